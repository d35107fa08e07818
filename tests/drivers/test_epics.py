"""The epics driver against caproto's server, in a network namespace that has only loopback."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

ISOLATED = [
    "unshare",
    "-rn",
    "sh",
    "-c",
    'PATH=$PATH:/usr/sbin; ip link set lo up && exec "$@"',
    "-",
]


@pytest.fixture(scope="module")
def trial():
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("a network namespace cannot be made")
    command = [*ISOLATED, sys.executable, "-m", "tests.drivers.epics_trial"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_good_values_are_read_beside_bad_ones(trial):
    values = {pv: value for pv, (status, value, _) in trial["after"].items() if status == "ok"}
    assert values == {"good": 12.5, "whole": -7, "high": 12.5} | {f"many:{i}": i for i in range(60)}


@pytest.mark.parametrize(
    "pv, status, reason",
    [
        ("invalid", "no_value", "INVALID, with alarm status LINK"),
        ("simulated", "no_value", "SIMM"),
        ("stale", "no_value", "stale"),
        ("nan", "no_value", "nan"),
        ("array", "instrument_error", "not one number"),
        ("text", "instrument_error", "not one number"),
        ("secret", "instrument_error", "access"),
        ("absent", "timeout", "disconnected"),
    ],
)
def test_a_bad_value_is_a_failure_with_its_reason(trial, pv, status, reason):
    found_status, value, detail = trial["after"][pv]
    assert (found_status, value) == (status, None) and reason in detail


def test_without_an_ioc_every_pv_is_disconnected(trial):
    assert {status for status, _, _ in trial["before"].values()} == {"timeout"}


def test_searches_go_only_where_the_configuration_says(trial):
    assert trial["sent_to"] == [["127.0.0.1", 15064], ["127.0.0.1", 15098]]
