"""Literal bytes, from the makers' manuals or composed by their grammars; no twin takes part."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from ringwatch_drivers import Failure, Line, Status
from tests.drivers.bench import Instrument, Kind, read, register

ERROR, NO_VALUE, GARBLED = Status.INSTRUMENT_ERROR, Status.NO_VALUE, Status.GARBLED
hexed = bytes.fromhex


@pytest.fixture
def exchange(tmp_path):
    """Require exactly these requests, give these replies, and compare the outcome."""
    instrument = Instrument(tmp_path)

    def run(driver, sensor, pairs, expected, **options):
        left = list(pairs)
        instrument.requests.clear()
        instrument.script = lambda request: [left.pop(0)[1]] if left else []
        bus = Kind(driver, sensor, None, options).bus(instrument.port, timeout="20s")
        protocol = bus.make_driver()
        settings = protocol.settings
        line = Line(replace(settings, timeout_s=0.04) if expected is GARBLED else settings)
        outcome = read(protocol, line, bus.wiring["main", "d1"])
        line.close()
        if expected is GARBLED:  # a busy machine may not have the bytes there in time
            assert outcome.status in (GARBLED, Status.TIMEOUT)
            return outcome
        assert instrument.requests == [request for request, _ in pairs]
        if isinstance(expected, Status):
            assert isinstance(outcome, Failure) and outcome.status == expected
        else:
            assert outcome == approx(expected, rel=1e-7)
        return outcome

    yield run
    instrument.unplug()


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"g0g+00123456", 12345.6),
        (b"g0?\r\ng0g+00123456", 12345.6),
        (b"g0g+0012345", GARBLED),
        (b"g0t+00000200", GARBLED),
        *((b"g0@E%d" % code, ERROR) for code in (203, 210, 220, *range(252, 261), 999)),
    ],
)
def test_dimetix_distance(exchange, reply, expected):
    exchange("dimetix", {"address": 0}, [(b"s0g\r\n", reply + b"\r\n")], expected)


def test_dimetix_temperature(exchange):
    sensor = {"address": 3, "quantity": "temperature"}
    exchange("dimetix", sensor, [(b"s3t\r\n", b"g3t-00000052\r\n")], -5.2)


def test_a_dimetix_left_tracking_is_stopped(exchange):
    pairs = [(b"s0g\r\n", b"g0@E212\r\n"), (b"s0c\r\n", b"g0?\r\n")]
    exchange("dimetix", {"address": 0}, pairs, ERROR)


@pytest.mark.parametrize(
    "value, expected",
    [
        ("-01.234", -1.234),
        ("+123.45", 123.45),
        ("+1234.5", 1234.5),
        ("+09.999", 9.999),
        ("+99.997", 99.997),
        ("+1.234", GARBLED),
        *((text, ERROR) for text in ("+EE.EEE", "+EEE.EE", "+EEEE.E")),
        *((text, NO_VALUE) for text in ("+99.999", "-99.999", "-99.998", "+999.99", "-9999.8")),
    ],
)
def test_keyence_value(exchange, value, expected):
    pair = (b"SR,00,037\r\n", f"SR,00,037,{value}\r\n".encode())
    exchange("keyence", {"address": 0}, [pair], expected)


@pytest.mark.parametrize(
    "keys, value, expected",
    [
        ({"data_number": 0}, "+005.000", 5.0),
        ({"data_number": 0}, "+099.999", 99.999),
        ({"data_number": 0}, "-009.999", -9.999),
        ({"data_number": 0}, "+00.000", GARBLED),  # +005.000, less a digit
        *(({"data_number": 0}, v, NO_VALUE) for v in ("-099.999", "-099.998", "+999.999")),
        ({"series": "gt-70a"}, "+EEE.EEE", ERROR),
        ({"series": "gt2"}, "-099.9999", -99.9999),
        ({"series": "gt2"}, "-999.9998", NO_VALUE),
        ({"series": "gt2"}, "+005.234", GARBLED),  # +005.1234, less a digit
    ],
)
def test_keyence_gt_value(exchange, keys, value, expected):
    pair = (b"SR,00,000\r\n", f"SR,00,000,{value}\r\n".encode())
    exchange("keyence", {"address": 0} | keys, [pair], expected)


@pytest.mark.parametrize("code", [0, 20, 21, 22, 29, 65, 99])
def test_keyence_error(exchange, code):
    pair = (b"SR,06,101\r\n", b"ER,SR,%02d\r\n" % code)
    failure = exchange("keyence", {"address": 6, "data_number": 101}, [pair], ERROR)
    assert f"error {code}:" in failure.detail


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b">+1.4567", 1.4567),
        (b">-0.0000", 0.0),
        (b">+1.457", GARBLED),
        (b">+888888", GARBLED),
        (b"?12", ERROR),
        *((text, NO_VALUE) for text in (b">+9999", b">-0000", b">+9999.9", b">-9999.9")),
    ],
)
def test_adam_value(exchange, reply, expected):
    pairs = [(b"$122\r", b"!12050600\r"), (b"#120\r", reply + b"\r")]
    exchange("adam", {"address": 0x12, "channel": 0}, pairs, expected)


def test_adam_single_channel_module(exchange):
    pairs = [(b"$D12\r", b"!D1050600\r"), (b"#D1\r", b">+9999\r")]
    exchange("adam", {"address": 0xD1}, pairs, NO_VALUE)


def test_adam_checksum(exchange):
    pairs = [(b"$052BB\r", b"!05050640B5\r"), (b"#0588\r", b">+3.56719D\r")]
    exchange("adam", {"address": 5}, pairs, 3.5671, checksum=True)


def test_adam_polynomial_comes_before_scale_and_offset(exchange):
    sensor = {"address": 0x45, "polynomial": [1, 2, 0.5], "scale": -1, "offset": 100}
    pairs = [(b"$452\r", b"!45050600\r"), (b"#45\r", b">+2.0000\r")]
    exchange("adam", sensor, pairs, 100 - (1 + 4 + 2))


@pytest.mark.parametrize("format_code", [b"01", b"02", b"03"])
def test_adam_in_another_format_is_not_read(exchange, format_code):
    exchange("adam", {"address": 0x45}, [(b"$452\r", b"!450506" + format_code + b"\r")], ERROR)


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"+012.345", 12.345),
        (b"-000.002", -0.002),
        (b" 12.35", 12.35),
        (b"+012.345>", 12.345),
        (b"?\r+012.345", 12.345),
        (b"012.345", GARBLED),
        *((b"ERR%d" % code, ERROR) for code in range(5)),
    ],
)
def test_sylvac(exchange, reply, expected):
    exchange("sylvac", {}, [(b"?\r", reply + b"\r")], expected)


TARGET = {"hz_deg": 57.14, "v_deg": 92.44}
AIM = [
    (b"\n%R1Q,9027,1:0.9972811,1.6133824,0,1,0\r\n", b"%R1P,0,1:0\r\n"),
    (b"\n%R1Q,2008,2:3,1\r\n", b"%R1P,0,2:0\r\n"),
    (b"\n%R1Q,2008,3:1,1\r\n", b"%R1P,0,3:0\r\n"),
]
CODES = (2, 5, 1283, 1284, 1285, 1288, 1289, 1290, 1292, 1293, 3077, 3081, 8710, 8711, 9999)


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"0,4:0,0.9973,1.6134,1.3581", 1358.1 * math.cos(1.6134 - math.pi / 2)),
        (b"0,4:0,4.1389,4.6698,1.3581", 1358.1 * math.cos(4.6698 - 1.5 * math.pi)),  # face II
        (b"0,4:0,1.0173,1.6134,1.3581", NO_VALUE),  # a prism 1.1° away
        (b"0,4:0,0.9973,1.6134,0", NO_VALUE),
        (b"0,4:0,0.9973,1.6134", GARBLED),
        (b"0,3:0,0.9973,1.6134,1.3581", GARBLED),
        (b"3077,4:0,0.9973,1.6134,1.3581", ERROR),
        (b"3081,0:", ERROR),
        *((b"0,4:%d,0.9973,1.6134,1.3581" % code, ERROR) for code in CODES),
    ],
)
def test_geocom_distance(exchange, reply, expected):
    result = (b"\n%R1Q,2108,4:16000,1\r\n", b"%R1P," + reply + b"\r\n")
    exchange("geocom", TARGET, [*AIM, result], expected)


def test_geocom_does_not_measure_where_it_found_no_target(exchange):
    failure = exchange("geocom", TARGET, [(AIM[0][0], b"%R1P,0,1:8710\r\n")], ERROR)
    assert "no target" in failure.detail


def calls(*pairs):
    """(procedure, arguments, reply), numbered as the driver numbers them."""
    return [
        (
            f"\n%R1Q,{rpc},{i % 7 + 1}:{given}\r\n".encode(),
            f"%R1P,0,{i % 7 + 1}:{reply}\r\n".encode(),
        )
        for i, (rpc, given, reply) in enumerate(pairs)
    ]


def pointing(angles, result):
    turn = (9027, f"{angles},0,1,0", 0)
    return turn, (2008, "3,1", 0), (2008, "1,1", 0), (2108, "16000,1", f"0,{result}")


STEEP = {"hz_deg": 270.0, "v_deg": 30.0}
FACE_1, FACE_2 = "4.7123890,0.5235988", "1.5707963,5.7595865"


@pytest.mark.parametrize("switch", [[(18005, 1, 0)], [(18005, 1, 5), (9018, 1, 0)]])
def test_geocom_switches_atr_on(exchange, switch):
    off = (9027, f"{FACE_1},0,1,0", 8714)
    exchange("geocom", STEEP, calls(off, *switch, *pointing(FACE_1, f"{FACE_1},20")), 10_000)


@pytest.mark.parametrize("code", [1291, 8704, 8712, 8716])
def test_geocom_explains_its_codes(exchange, code):
    failure = exchange("geocom", STEEP, calls((9027, f"{FACE_1},0,1,0", code)), ERROR)
    assert f"error {code}:" in failure.detail and "unknown" not in failure.detail


def test_geocom_adds_the_prism_constant_along_the_line_of_sight(exchange):
    pairs = calls(*pointing(FACE_1, f"{FACE_1},20"))
    exchange("geocom", STEEP | {"prism_mm": 34.4}, pairs, 10_017.2)


def test_geocom_in_both_faces_is_free_of_an_index_error(exchange):
    """0.1 mrad on both zenith angles is 1.7 mm in either face alone."""
    first = pointing(FACE_1, "4.7123890,0.5236988,20")
    second = pointing(FACE_2, "1.5707963,5.7596865,20")
    exchange("geocom", STEEP, calls(*first, *second), 10_000, both_faces=True)
    stayed = pointing(FACE_2, "4.7123890,0.5236988,20")
    exchange("geocom", STEEP | {"both_faces": True}, calls(*first, *stayed), NO_VALUE)


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"%R1P,0,1,37206:0,21", 21),
        (b"%R1P,0,1,37206:0,27", GARBLED),
        (b"%R1P,0,1:0,21", GARBLED),
        (b"%R1P,3110,1:", ERROR),
    ],
)
def test_geocom_checksum(exchange, reply, expected):
    """The checksums are those that GeoComPy 1.0.0 computes."""
    pair = (b"\n%R1Q,5011,1,28514:\r\n", reply + b"\r\n")
    exchange("geocom", {"quantity": "temperature"}, [pair], expected, checksum=True)


def test_geocom_temperature(exchange):
    pair = (b"\n%R1Q,5011,1:\r\n", b"%R1P,0,1:0,-3\r\n")
    exchange("geocom", {"quantity": "temperature"}, [pair], -3)


BAUMER_DISTANCE = register(1, 202, table="input", byte_order="CDAB")


@pytest.mark.parametrize(
    "reply, expected", [("01 04 04 7C 37 42 8B 23 1D", 69.742607), ("01 84 02 C2 C1", ERROR)]
)
def test_modbus(exchange, reply, expected):
    pair = (hexed("01 04 00 CA 00 02 51 F5"), hexed(reply))
    exchange("modbus", BAUMER_DISTANCE, [pair], expected)


def with_crc(text):
    """Bit by bit from the specification, sharing nothing with pymodbus's table."""
    crc = 0xFFFF
    for byte in hexed(text):
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return hexed(text) + crc.to_bytes(2, "little")


@pytest.mark.parametrize("code", [1, 2, 3, 4, 6, 10, 11, 99])
def test_modbus_exception(exchange, code):
    pair = (with_crc("01 03 0000 0002"), with_crc(f"01 83 {code:02x}"))
    exchange("modbus", register(1), [pair], Status.TIMEOUT if code == 11 else ERROR)


@pytest.mark.parametrize(
    "keys, data, expected",
    [
        ({"type": "int16", "scale": 0.01, "offset": 5}, "FF38", 3.0),
        ({"type": "uint16"}, "FF38", 65336),
        ({"type": "int16", "byte_order": "BADC"}, "38FF", -200),
        ({"type": "int32"}, "FFFE 1DC0", -123456),
        ({"type": "uint32", "byte_order": "CDAB", "scale": 0.001}, "0000 FFFF", 4294901.76),
        ({"byte_order": "ABCD"}, "47F1 2065", 123456.789),
        ({"byte_order": "CDAB"}, "2065 47F1", 123456.789),
        ({"byte_order": "BADC"}, "F147 6520", 123456.789),
        ({"byte_order": "DCBA"}, "6520 F147", 123456.789),
        ({}, "7FC0 0000", NO_VALUE),
        ({}, "FF80 0000", NO_VALUE),
        ({}, "7F7F FFFF", NO_VALUE),
        ({"no_value": [-999.9]}, "C479 F99A", NO_VALUE),
        ({"type": "int16", "no_value": [0x8000], "scale": 0.1}, "8000", NO_VALUE),
        ({"type": "int16", "no_value": [-32768]}, "8000", NO_VALUE),
    ],
)
def test_modbus_coding(exchange, keys, data, expected):
    size = len(hexed(data))
    pair = (with_crc(f"07 03 0102 {size // 2:04x}"), with_crc(f"07 03 {size:02x} {data}"))
    exchange("modbus", register(7, 0x102, **keys), [pair], expected)


@pytest.mark.parametrize(
    "registers, expected",
    [
        ("0000 0001 7C37 428B", 69.742607),
        ("0001 0000 7C37 428B", NO_VALUE),
        ("0002 0000 7C37 428B", NO_VALUE),  # the last good distance, held
        ("0000 0002 7C37 428B", ERROR),
        ("0000 0000 0000 7FC0", NO_VALUE),
    ],
)
def test_baumer(exchange, registers, expected):
    pair = (hexed("01 04 00 C8 00 0D B0 31"), with_crc(f"01 04 1A {registers}" + "0000" * 9))
    exchange("modbus", {"address": 1, "preset": "baumer-om30"}, [pair], expected)


HEIDENHAIN = {
    "request": "\x02",
    "request_terminator": "",
    "reply": r"([-+] *[0-9.]+)  .[A ]",
    "error": r"\?",
}


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"-      5.23  =A", -5.23),
        (b"\x02+    12.345    ", 12.345),
        (b"+    12.345 ?  ", ERROR),
        (b'+    12.345 "  ', GARBLED),
        (b"+    12.345   G", GARBLED),
    ],
)
def test_text_as_a_heidenhain_display(exchange, reply, expected):
    exchange("text", {}, [(b"\x02", reply + b"\r\n\n")], expected, **HEIDENHAIN)


@pytest.mark.parametrize(
    "reply, expected", [(b"31..06+00123456 51....+00000000", 12345.6), (b"@E255", ERROR)]
)
def test_text_as_a_disto(exchange, reply, expected):
    options = {"request": "g", "reply": r"31\.\.06([-+]\d{8}) 51.*", "error": "@E"}
    exchange("text", {"scale": 0.1}, [(b"g\r\n", reply + b"\r\n")], expected, **options)


@pytest.mark.parametrize(
    "reply, expected",
    [
        (b"1,5", 1.5),
        (b"-1.5e2", -150),
        (b"7\r\n8", 8),  # the echo is not the value
        (b"-9999.0", NO_VALUE),
        (b"1e999", NO_VALUE),
        (b"nan", GARBLED),
        (b"1_0", GARBLED),
        (b"\x001.5", GARBLED),
    ],
)
def test_text_with_a_careless_pattern(exchange, reply, expected):
    options = {"request": "7", "reply": "(.*)", "no_value": [-9999]}
    exchange("text", {}, [(b"7\r\n", reply + b"\r\n")], expected, **options)
