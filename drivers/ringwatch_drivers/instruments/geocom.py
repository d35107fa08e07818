"""Leica total stations over GeoCOM: turn to a target, measure, reduce to the horizontal."""

import math
import re
from collections.abc import Sequence
from statistics import fmean
from typing import Literal, Self

from pydantic import Field, model_validator

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status, coded_error
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

_NUMBER = r"[+-]?[0-9]{1,20}(?:\.[0-9]{0,30})?(?:[eE][+-]?0?[0-9]{1,2})?"
_CODE = "([0-9]{1,5})"
_REPLY = re.compile(rf"%R1P,{_CODE}(?:,{_CODE})?:(?:{_CODE}(,.*)?)?")
_REQUEST = re.compile(rf"%R1Q,{_CODE}(?:,{_CODE})?:((?:{_NUMBER}(?:,|$))*)")
_WITH_CHECKSUM = re.compile(rf"(%R1[PQ],[0-9]+,[0-9]+),{_CODE}(:.*)")
_PING, _MEASURE, _RESULT, _TEMPERATURE, _TURN = 0, 2008, 2108, 5011, 9027
_SET_ATR, _SET_ATR_TPS1000 = 18005, 9018
_NOT_IMPLEMENTED, _UNKNOWN_PROCEDURE, _ATR_OFF = 5, 3081, 8714
_POINTING_S = 2.0  # to turn, centre and measure once: an estimate, low even for a fast station
_LAST_ID = 7  # the permitted range is not documented for every model, so stay low
_MEANINGS = {
    2: "bad parameter",
    5: "not implemented",
    27: "not available: the instrument may lack the GeoCOM robotics licence",
    1283: "measured without full correction",
    1284: "accuracy cannot be guaranteed",
    1285: "angles only, no distance",
    1288: "angles only, without full correction",
    1289: "angles only, accuracy not guaranteed",
    1290: "no angle measurement",
    1291: "wrong ppm or prism setting for the distance meter",
    1292: "no distance measurement",
    1293: "busy",
    3077: "timed out",
    3081: "unknown procedure",
    3101: "the request arrived with a wrong checksum",
    3108: "the instrument is asleep",
    3109: "the instrument is shutting down",
    3110: "the instrument has no checksums: set checksum = false",
    8704: "the telescope did not reach the position in time",
    8705: "the telescope cannot turn to this position",
    8706: "angle measurement error",
    8707: "motor error",
    8708: "the position was not reached exactly",
    8709: "ATR could not measure the offset from the prism",
    8710: "no target found",
    8711: "several targets found",
    8712: "conditions are too bad for ATR, such as stray light or fog",
    8713: "ATR detector error",
    8714: "ATR is switched off",
    8715: "the ATR calibration failed",
    8716: "ATR did not centre on the prism within its tolerance",
    8718: "supply voltage too high",
    8719: "supply voltage too low",
}


class GeocomOptions(Options):
    checksum: bool = False
    both_faces: bool = False


class GeocomSensor(Sensor):
    quantity: Literal["distance", "temperature"] = "distance"
    hz_deg: float = Field(default=0.0, ge=0, le=360)
    v_deg: float = Field(default=90.0, gt=0, lt=360)
    atr: bool = True
    tolerance_deg: float = Field(default=0.5, gt=0, le=10)
    both_faces: bool | None = None
    prism_mm: float = Field(default=0.0, ge=-1000, le=1000)

    @model_validator(mode="after")
    def _has_target(self) -> Self:
        if self.quantity == "distance" and not {"hz_deg", "v_deg"} <= self.model_fields_set:
            raise ValueError("a target needs hz_deg and v_deg")
        if abs(math.sin(math.radians(self.v_deg))) < 0.01:
            raise ValueError("v_deg is the zenith angle: 90 is level")
        return self

    def direction(self, other_face: bool) -> tuple[float, float]:
        """The horizontal and the zenith angle to turn to, in radians."""
        if other_face:
            return math.radians((self.hz_deg + 180) % 360), math.radians(360 - self.v_deg)
        return math.radians(self.hz_deg), math.radians(self.v_deg)

    def degrees_from(self, hz_rad: float, v_rad: float) -> float:
        """The angle between a line of sight and the stored one, by the spherical cosine rule."""
        hz, v = math.radians(self.hz_deg), math.radians(self.v_deg)
        cosine = math.cos(v) * math.cos(v_rad) + math.sin(v) * math.sin(v_rad) * math.cos(
            hz - hz_rad
        )
        return math.degrees(math.acos(max(-1.0, min(1.0, cosine))))


def crc16(text: str) -> int:
    """CRC-16/ARC: the reflected polynomial 0xA001, starting from 0."""
    crc = 0
    for byte in text.encode("latin-1"):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc


def add_checksum(message: str) -> str:
    """The checksum is that of the message without it, and follows the transaction id."""
    return message.replace(":", f",{crc16(message)}:", 1)


def remove_checksum(message: str) -> str | None:
    """None if the message has no checksum, or a wrong one."""
    match = _WITH_CHECKSUM.fullmatch(message)
    return match[1] + match[3] if match and crc16(match[1] + match[3]) == int(match[2]) else None


def parse_checked(text: str, transaction: int, count: int) -> list[float] | Failure | None:
    """An error counts without a checksum too: it may say that the instrument has none."""
    if (checked := remove_checksum(text)) is not None:
        return parse(checked, transaction, count)
    if isinstance(unchecked := parse(text, transaction, count), list):
        return Failure(Status.GARBLED, "the reply has no checksum: set checksum = false")
    return unchecked


def parse(text: str, transaction: int, count: int) -> list[float] | Failure | None:
    """The `count` values of a reply. A reply with any code but 0 has none, whatever it carries."""
    if not (match := _REPLY.fullmatch(text)):
        return None
    communication, echoed = int(match[1]), int(match[2] or 0)
    if communication and echoed in (0, transaction):  # an unreadable request has no id to echo
        return coded_error(communication, _MEANINGS)
    if echoed != transaction or match[3] is None:
        return None
    if code := int(match[3]):
        return coded_error(code, _MEANINGS)
    values = (match[4] or "").split(",")[1:]
    valid = len(values) == count and all(re.fullmatch(_NUMBER, value) for value in values)
    return [float(value) for value in values] if valid else None


class GeocomTwin(Twin[GeocomSensor, GeocomOptions]):
    """Like a real station, it starts with ATR switched off."""

    terminator = b"\r\n"
    _target: GeocomSensor | None = None
    _measured = _atr_on = _other_face = False

    def answer(self, request: bytes) -> bytes:
        text = request.decode("latin-1").rpartition("\n")[2]
        checked = remove_checksum(text)
        if not (match := _REQUEST.fullmatch(checked or text)):
            return b""
        arguments = [float(number) for number in match[3].split(",") if number]
        result = self._run(int(match[1]), arguments)
        reply = f"3081,{match[2] or 0}:0" if result is None else f"0,{match[2] or 0}:{result}"
        reply = f"%R1P,{reply}"
        return (add_checksum(reply) if checked else reply).encode() + self.terminator

    def _run(self, procedure: int, arguments: list[float]) -> str | None:
        if procedure == _SET_ATR:
            self._atr_on = arguments == [1]
            return "0"
        if procedure == _TURN and len(arguments) == 5:
            if arguments[3] and not self._atr_on:
                return str(_ATR_OFF)
            targets = [sensor for sensor in self.sensors if sensor.quantity == "distance"]
            seen = [(s.degrees_from(*arguments[:2]), i) for i, s in enumerate(targets)]
            self._target = targets[min(seen)[1]] if seen and min(seen)[0] < 1 else None
            if not self._target:
                return "8710"
            self._other_face = (arguments[1] > math.pi) != (self._target.v_deg > 180)
            return "0"
        if procedure == _MEASURE:
            self._measured = arguments[:1] == [1]
            return "0"
        if procedure == _RESULT:
            return self._result()
        if procedure == _TEMPERATURE:
            wired = [sensor for sensor in self.sensors if sensor.quantity == "temperature"]
            celsius = self.raw(wired[0], -100, 100) if wired else None
            return "1293" if celsius is None else f"0,{celsius:.1f}"
        return "0" if procedure == _PING else None

    def _result(self) -> str:
        if not self._target:
            return "1292,0,0,0"
        hz, v = self._target.direction(self._other_face)
        level_mm = self.raw(self._target, 100, 3e6) if self._measured else None
        if level_mm is None:
            return f"1285,{hz:.12f},{v:.12f},0"
        slope_mm = level_mm / abs(math.sin(v)) - self._target.prism_mm
        return f"0,{hz:.12f},{v:.12f},{slope_mm / 1000:.8f}"


class Geocom(Driver[GeocomSensor, GeocomOptions]):
    sensor_model = GeocomSensor
    options_model = GeocomOptions
    line_defaults = LineSettings(timeout_s=30.0)
    twin = GeocomTwin
    sensors_per_port = 240
    _transaction = 0

    def measure(self, line: Line, sensor: GeocomSensor) -> float:
        if sensor.quantity == "temperature":
            return self._call(line, _TEMPERATURE, "", 1)[0]
        # The mean of both faces is free of the vertical circle's index error.
        return fmean(self._level_mm(line, sensor, other) for other in self._faces(sensor))

    def _faces(self, sensor: GeocomSensor) -> tuple[bool, ...]:
        """For each pointing, whether it is in the other face than the stored direction."""
        both = self.options.both_faces if sensor.both_faces is None else sensor.both_faces
        return (False, True) if both else (False,)

    def _level_mm(self, line: Line, sensor: GeocomSensor, other_face: bool) -> float:
        aimed_hz, aimed_v = sensor.direction(other_face)
        self._turn(line, f"{aimed_hz:.7f},{aimed_v:.7f},0,{sensor.atr:d},0")
        # Clear first, or the result could be the previous target's distance.
        self._call(line, _MEASURE, "3,1")
        self._call(line, _MEASURE, "1,1")
        wait_ms = round(800 * self.settings.timeout_s)
        hz, v, slope_m = self._call(line, _RESULT, f"{wait_ms},1", 3)
        if slope_m <= 0:
            raise Failure(Status.NO_VALUE, f"the distance is {slope_m:g}")
        if (off_deg := sensor.degrees_from(hz, v)) > sensor.tolerance_deg:
            detail = f"measured {off_deg:.2f}° from the stored direction: another target?"
            raise Failure(Status.NO_VALUE, detail)
        if len(self._faces(sensor)) == 2 and (v > math.pi) != (aimed_v > math.pi):
            raise Failure(Status.NO_VALUE, "the telescope did not change face")
        return (1000 * slope_m + sensor.prism_mm) * abs(math.sin(v))

    def _turn(self, line: Line, arguments: str) -> None:
        """ATR is switched on whenever it is found off, as it may be after any restart."""
        try:
            self._call(line, _TURN, arguments)
        except Failure as failure:
            if failure.code != _ATR_OFF:
                raise
            self._switch_atr_on(line)
            self._call(line, _TURN, arguments)

    def _switch_atr_on(self, line: Line) -> None:
        try:
            self._call(line, _SET_ATR, "1")
        except Failure as failure:
            if failure.code not in (_NOT_IMPLEMENTED, _UNKNOWN_PROCEDURE):
                raise
            self._call(line, _SET_ATR_TPS1000, "1")

    def _call(self, line: Line, procedure: int, arguments: str, count: int = 0) -> list[float]:
        transaction = self._transaction = self._transaction % _LAST_ID + 1
        message, read = f"%R1Q,{procedure},{transaction}:{arguments}", parse
        if self.options.checksum:
            message, read = add_checksum(message), parse_checked
        # The leading line feed clears the instrument's input.
        request = f"\n{message}\r\n".encode()
        return line.ask_line(request, lambda t: read(t, transaction, count), identity=transaction)

    def places(self, sensor: GeocomSensor) -> list[str]:
        if sensor.quantity == "temperature":
            return ["the instrument's temperature"]
        return [f"the target at hz_deg {sensor.hz_deg % 360}, v_deg {sensor.v_deg}"]

    def least_time_s(self, sensors: Sequence[GeocomSensor]) -> float:
        if sensors[0].quantity == "temperature":
            return 28 * self.settings.character_s
        return len(self._faces(sensors[0])) * (_POINTING_S + 170 * self.settings.character_s)

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"hz_deg": 1.5 * position, "v_deg": 90.0}
