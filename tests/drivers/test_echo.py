"""Echoes on binary protocols, for parsers that know nothing of them and for those that do."""

import pytest

from ringwatch_drivers import Failure, Line, LineSettings
from ringwatch_drivers.echo import EchoFilter, find_line
from ringwatch_drivers.instruments.modbus import find_reply
from tests.drivers.bench import Instrument
from tests.drivers.test_exchanges import with_crc

MIRROR = bytes.fromhex("04 03 02 B0 00 01 84 00")


def received(request, data, find, echo=None):
    """The outcome when the bytes arrive one by one, and the timeout follows."""
    echo = echo or EchoFilter()
    for size in range(1, len(data) + 1):
        if (found := echo.find(request, data[:size], find)) is not None:
            return found
    return echo.find_at_timeout(request, data, find)


def registers(address, count):
    return lambda data: find_reply(data, address, 3, count, None)


def test_no_modbus_request_is_its_own_reply():
    mirrors = 0
    for address, count, low in ((a, c, r) for a in (1, 4, 247) for c in (1, 2) for r in range(256)):
        request, find = (
            with_crc(f"{address:02x} 03 {2 * count:02x}{low:02x} {count:04x}"),
            registers(address, count),
        )
        for data in (request, request + b"\0", b"\0" + request + b"\0\0", request + b"\0x"):
            if find(data) is not None:
                mirrors += 1
                assert received(request, data, find) is None
    assert mirrors > 2000


@pytest.mark.parametrize("echo", [b"", MIRROR])
def test_a_true_reply_that_looks_like_the_echo_is_read(echo):
    assert received(MIRROR, echo + MIRROR[:7], registers(4, 1)) == [45056]


def test_an_echo_cut_short_is_no_reply_on_a_port_known_to_echo():
    echo = EchoFilter()
    assert received(MIRROR, MIRROR + with_crc("04 03 02 0007"), registers(4, 1), echo) == [7]
    assert received(MIRROR, MIRROR[:7], registers(4, 1), echo) is None


def four_bytes(data):
    return int.from_bytes(data[:4]) if len(data) >= 4 else None


@pytest.mark.parametrize(
    "data, expected",
    [
        (b"R1\0\0\1\2", 258),
        (b"\0\0\1\2", 258),
        (b"\0R1\0\0\1\2", 258),
        (b"\1R1\2", 0x01523102),  # the request's bytes, by chance
        (b"R1", None),
        (b"R1\0\0", None),
        (b"R1\0\0\1", None),
    ],
)
def test_a_parser_that_takes_any_four_bytes(data, expected):
    assert received(b"R1", data, four_bytes) == expected


def test_a_parser_that_expects_the_request_in_the_reply():
    def find(data):
        return data[2:-1] if data.startswith(b"R1") and data.endswith(b";") else None

    assert received(b"R1", b"R112.5;", find) == b"12.5"


def test_no_line_of_a_longer_request_is_a_reply():
    assert find_line(b"1\r2\r", b"\xff1\r2\r", b"\r", str) is None
    assert find_line(b"1\r2\r", b"1\r2\r3\r", b"\r", str) == "3"


def test_the_line_does_this_for_every_driver(tmp_path):
    instrument = Instrument(tmp_path)
    line = Line(LineSettings(instrument.port, timeout_s=20))
    instrument.script = lambda request: [request, b"\0\0\1\2"]
    assert line.ask(b"READ", four_bytes) == 258
    instrument.script = lambda request: [request]
    assert line.ask(b"READ", four_bytes, keep_echo=True) == int.from_bytes(b"READ")
    line.settings = LineSettings(instrument.port, timeout_s=0.05)
    with pytest.raises(Failure, match="timeout"):
        line.ask(b"READ", four_bytes)
    line.close()
    instrument.unplug()
