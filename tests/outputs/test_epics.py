"""The EPICS server, read by EPICS Base's own client library, in a network with only loopback."""

import json
import math
import os
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest

from tests.outputs.sites import MOVED_MM, append, new_alert, record
from tests.support import RINGWATCH, cli

ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "-"]
NONE, MAJOR, INVALID = 0, 2, 3


@pytest.mark.parametrize(
    ("keys", "search_at", "listening"),
    [
        ("", "127.0.0.1", ["127.0.0.1"]),
        ('interfaces = ["127.0.0.1/8"]', "127.255.255.255", ["127.0.0.1", "127.255.255.255"]),
    ],
    ids=["loopback", "broadcast searches"],
)
def test_a_control_room_s_session(moved, keys, search_at, listening):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("a network namespace cannot be made here")
    append(moved, f'[epics]\nprefix = "SR:RW:"\n{keys}')
    solved = cli("solve", "-c", moved, "--json").json
    record(moved, "raised", 1, new_alert(1, "unwatched", points=(3,)))
    script = Path(__file__).with_name("epics_session.py")
    done = subprocess.run(
        [*ISOLATED, sys.executable, script, RINGWATCH, moved, search_at],
        capture_output=True,
        text=True,
        env={name: value for name, value in os.environ.items() if not name.startswith("EPICS")},
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    fresh = seen["fresh"]

    assert seen["listening"]["epics"]["addresses"] == listening
    assert (seen["beacon"], seen["unroutable"]) == ("000d", 0)
    assert (seen["units"], seen["writable"], seen["unknown"], seen["exit"]) == (
        "mm",
        False,
        False,
        0,
    )
    assert fresh["P7:LOCAL_DR"] == {
        "value": pytest.approx(MOVED_MM, abs=0.1),
        "severity": MAJOR,
        "time": pytest.approx(datetime.fromisoformat(solved["time"]).timestamp(), abs=0.002),
    }
    assert fresh["DR"]["value"] == [point["dr_mm"] for point in solved["points"]]
    assert fresh["OVALITY"]["value"] == solved["ovality_mm"]
    assert fresh["SEVERITY"]["value"][:8] == [0, 0, INVALID, 0, 0, 0, MAJOR, 0]
    severities = [fresh[name]["severity"] for name in ("P2:DR.VAL", "P3:DR", "P7:SIGMA_DR", "DR")]
    assert severities == [NONE, INVALID, NONE, INVALID]
    assert (seen["states"][fresh["STATE"]["value"]], fresh["STATE"]["severity"]) == ("alarm", MAJOR)
    assert "Point 7" in fresh["MESSAGE"]["value"]
    assert all(map(math.isnan, fresh["DR_COMPENSATED"]["value"]))
    assert {pv["severity"] for pv in seen["stale"].values()} == {INVALID}
    assert "Traceback" not in done.stderr
