"""A control room's session with the bridge, through pyepics. Run only by test_epics.py."""

import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

assert [name for _, name in socket.if_nameindex()] == ["lo"], "needs a network of its own"
ringwatch, config, search_at = sys.argv[1:]
beacons = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
beacons.bind((search_at, 5065))
beacons.settimeout(40)


def wait_for(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def unroutable_packets():
    names, values = Path("/proc/net/snmp").read_text().splitlines()[:2]
    return int(dict(zip(names.split(), values.split(), strict=True))["OutNoRoutes"])


def session():
    seen = {"beacon": beacons.recv(99)[:2].hex(), "unroutable": unroutable_packets()}
    beacons.close()
    os.environ |= {"EPICS_CA_ADDR_LIST": search_at, "EPICS_CA_AUTO_ADDR_LIST": "NO"}
    import epics

    def connect(name):
        pv = epics.PV(f"SR:RW:{name}", form="time")
        assert pv.wait_for_connection(40), name
        return pv

    def look(pv):
        got = pv.get_with_metadata(use_monitor=False, timeout=40, as_numpy=False)
        value = got["value"]
        text = pv.get(as_string=True, timeout=40) if "MESSAGE" in pv.pvname else None
        return {
            "value": text or (list(value) if hasattr(value, "__len__") else value),
            "severity": got["severity"],
            "time": got["timestamp"],
        }

    names = "DR SEVERITY STATE MESSAGE OVALITY P7:LOCAL_DR P2:DR.VAL P3:DR P7:SIGMA_DR"
    pvs = {name: connect(f"main:{name}") for name in [*names.split(), "DR_COMPENSATED"]}
    seen["fresh"] = {name: look(pv) for name, pv in pvs.items()}
    point, heartbeat = pvs["P7:LOCAL_DR"], connect("HEARTBEAT")
    seen["units"] = point.get_ctrlvars(timeout=40)["units"]
    seen["states"] = pvs["STATE"].get_ctrlvars(timeout=40)["enum_strs"]
    seen["writable"] = any(pv.write_access for pv in pvs.values())
    unknown, first_beat = epics.PV("SR:RW:main:P25:DR"), heartbeat.get(timeout=40)

    monitored = []
    point.add_callback(lambda severity, **_: monitored.append(severity), with_ctrlvars=False)
    with sqlite3.connect(Path(config).with_name("site.db"), timeout=20) as db:
        db.execute("UPDATE _epochs SET time_ms = time_ms - 3600000")
    wait_for(lambda: 3 in monitored and heartbeat.get() != first_beat)
    seen["stale"] = {name: look(pv) for name, pv in pvs.items()}
    return seen | {"unknown": unknown.connected}


command = [ringwatch, "bridge", "-c", config, "--json"]
with subprocess.Popen(command, stdout=subprocess.PIPE) as bridge:
    try:
        result = {"listening": json.loads(bridge.stdout.readline())} | session()
    finally:
        bridge.terminate()
print(json.dumps(result | {"exit": bridge.returncode}), flush=True)
os._exit(0)  # libca takes seconds to give up its circuits
