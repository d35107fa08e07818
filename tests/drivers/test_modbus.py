"""Batching, and the wire format against mbpoll (libmodbus), which shares no code with ours."""

import re
import shutil
import subprocess

import pytest

from ringwatch.config.bus import Bus
from ringwatch.config.wiring_checks import requests
from ringwatch.simulation.instruments import serve
from tests.drivers.bench import Kind, register
from tests.support import free_port

needs_mbpoll = pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")


def batches(sensors):
    table = {"name": "b", "driver": "modbus", "port": "p", "sensors": {"main": sensors}}
    bus = Bus.model_validate(table)
    return [[channel for _, channel in keys] for keys, _ in requests(bus, bus.make_driver())]


def test_only_adjacent_registers_share_a_request():
    sensors = {
        "d1": register(1, 2),
        "d2": register(1, 0),
        "d3": register(1, 4, type="int16"),
        "d4": register(1, 6),
        "h1": register(1, 8, table="input"),
        "h2": register(2, 8),
        "h3": register(2, 10, samples=3),
    }
    assert batches(sensors) == [["d2", "d1", "d3"], ["d4"], ["h1"], ["h2"], ["h3"]]


def test_a_request_holds_at_most_125_registers():
    sensors = {f"d{i + 1}": register(1, 2 * i) for i in range(100)}
    assert [len(batch) for batch in batches(sensors)] == [62, 38]


def mbpoll(port, *arguments):
    if port.startswith("tcp://"):
        where = ["-m", "tcp", "-p", port.rpartition(":")[2], "127.0.0.1"]
    else:
        where = ["-m", "rtu", "-P", "none", port]
    command = ["mbpoll", "-1", "-0", "-o", "10", "-a", "9", *arguments, *where]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


CODINGS = [
    ({}, ["-t", "4:float", "-B"], -1234.5),
    ({"byte_order": "CDAB", "table": "input"}, ["-t", "3:float"], 69.75),
    ({"type": "int32"}, ["-t", "4:int", "-B"], -123456),
    ({"type": "int32", "byte_order": "CDAB"}, ["-t", "4:int"], 654321),
    ({"type": "uint16", "table": "input"}, ["-t", "3"], 12345),
]


@needs_mbpoll
@pytest.mark.parametrize("tcp", [False, True])
@pytest.mark.parametrize("keys, flags, value", CODINGS)
def test_mbpoll_reads_the_twin(tmp_path, tcp, keys, flags, value):
    port = f"tcp://127.0.0.1:{free_port()}" if tcp else str(tmp_path / "ttyS0")
    bus = Kind("modbus", register(9, 300, **keys), None).bus(port)
    with serve([bus], lambda *_: float(value)):
        shown = mbpoll(port, "-r", "300", *flags).stdout
        refused = mbpoll(port, "-r", "7", *flags)
    assert float(re.search(r"\[300\]:\s+(\S+)", shown)[1]) == value
    assert "Illegal data address" in refused.stdout + refused.stderr


@needs_mbpoll
@pytest.mark.parametrize("scheme", ["", "tcp"])
def test_the_driver_asks_exactly_as_mbpoll_does(bench, scheme):
    b = bench(Kind("modbus", register(9, 300, table="input"), None, scheme=scheme))
    assert mbpoll(b.instrument.port, "-r", "300", "-t", "3:float").returncode == 0
    assert b.read() == 12.5
    theirs, ours = b.instrument.requests
    assert theirs == ours
