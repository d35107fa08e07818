"""Leica total stations over GeoCOM: turn to a target, measure, reduce to the horizontal."""

import math
import re
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status, coded_error
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

_NUMBER = r"[+-]?[0-9]{1,20}(?:\.[0-9]{0,30})?(?:[eE][+-]?0?[0-9]{1,2})?"
_REPLY = re.compile(r"%R1P,([0-9]{1,5})(?:,([0-9]{1,5}))?:(?:([0-9]{1,5})(,.*)?)?")
_REQUEST = re.compile(rf"%R1Q,([0-9]{{1,5}})(?:,([0-9]{{1,5}}))?:((?:{_NUMBER}(?:,|$))*)")
_PING, _MEASURE, _RESULT, _TEMPERATURE, _TURN = 0, 2008, 2108, 5011, 9027
_LAST_ID = 7  # the permitted range is not documented for every model, so stay low
_MEANINGS = {
    2: "bad parameter",
    5: "not implemented",
    1283: "measured without full correction",
    1284: "accuracy cannot be guaranteed",
    1285: "angles only, no distance",
    1288: "angles only, without full correction",
    1289: "angles only, accuracy not guaranteed",
    1290: "no angle measurement",
    1292: "no distance measurement",
    1293: "busy",
    3077: "timed out",
    3081: "unknown procedure",
    8710: "no target found",
    8711: "several targets found",
}


class GeocomSensor(Sensor):
    quantity: Literal["distance", "temperature"] = "distance"
    hz_deg: float = Field(default=0.0, ge=0, le=360)
    v_deg: float = Field(default=90.0, gt=0, lt=360)
    atr: bool = True
    tolerance_deg: float = Field(default=0.5, gt=0, le=10)

    @model_validator(mode="after")
    def _has_target(self) -> Self:
        if self.quantity == "distance" and not {"hz_deg", "v_deg"} <= self.model_fields_set:
            raise ValueError("a target needs hz_deg and v_deg")
        if abs(math.sin(math.radians(self.v_deg))) < 0.01:
            raise ValueError("v_deg is the zenith angle: 90 is level")
        return self

    def degrees_from(self, hz_rad: float, v_rad: float) -> float:
        """The angle between a line of sight and the stored one, by the spherical cosine rule."""
        hz, v = math.radians(self.hz_deg), math.radians(self.v_deg)
        cosine = math.cos(v) * math.cos(v_rad) + math.sin(v) * math.sin(v_rad) * math.cos(
            hz - hz_rad
        )
        return math.degrees(math.acos(max(-1.0, min(1.0, cosine))))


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
    sound = len(values) == count and all(re.fullmatch(_NUMBER, value) for value in values)
    return [float(value) for value in values] if sound else None


class GeocomTwin(Twin[GeocomSensor, Options]):
    terminator = b"\r\n"
    _target: GeocomSensor | None = None
    _measured = False

    def answer(self, request: bytes) -> bytes:
        if not (match := _REQUEST.fullmatch(request.decode("latin-1").rpartition("\n")[2])):
            return b""
        arguments = [float(number) for number in match[3].split(",") if number]
        result = self._run(int(match[1]), arguments)
        reply = f"3081,{match[2] or 0}:0" if result is None else f"0,{match[2] or 0}:{result}"
        return f"%R1P,{reply}\r\n".encode()

    def _run(self, procedure: int, arguments: list[float]) -> str | None:
        if procedure == _TURN and len(arguments) == 5:
            targets = [sensor for sensor in self.sensors if sensor.quantity == "distance"]
            seen = [(s.degrees_from(*arguments[:2]), i) for i, s in enumerate(targets)]
            self._target = targets[min(seen)[1]] if seen and min(seen)[0] < 1 else None
            return "0" if self._target else "8710"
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
        hz, v = math.radians(self._target.hz_deg), math.radians(self._target.v_deg)
        level_mm = self.raw(self._target, 100, 3e6) if self._measured else None
        if level_mm is None:
            return f"1285,{hz:.12f},{v:.12f},0"
        return f"0,{hz:.12f},{v:.12f},{level_mm / 1000 / abs(math.sin(v)):.8f}"


class Geocom(Driver[GeocomSensor, Options]):
    sensor_model = GeocomSensor
    line_defaults = LineSettings(timeout_s=30.0)
    twin = GeocomTwin
    sensors_per_port = 240
    _transaction = 0

    def measure(self, line: Line, sensor: GeocomSensor) -> float:
        if sensor.quantity == "temperature":
            return self._call(line, _TEMPERATURE, "", 1)[0]
        hz, v = math.radians(sensor.hz_deg), math.radians(sensor.v_deg)
        self._call(line, _TURN, f"{hz:.7f},{v:.7f},0,{sensor.atr:d},0")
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
        return 1000 * slope_m * abs(math.sin(v))

    def _call(self, line: Line, procedure: int, arguments: str, count: int = 0) -> list[float]:
        transaction = self._transaction = self._transaction % _LAST_ID + 1
        # The leading line feed clears the instrument's input.
        request = f"\n%R1Q,{procedure},{transaction}:{arguments}\r\n".encode()
        return line.ask_line(request, lambda t: parse(t, transaction, count), identity=transaction)

    def places(self, sensor: GeocomSensor) -> list[str]:
        if sensor.quantity == "temperature":
            return ["the instrument's temperature"]
        return [f"the target at hz_deg {sensor.hz_deg % 360}, v_deg {sensor.v_deg}"]

    def least_time_s(self, sensors: Sequence[GeocomSensor]) -> float:
        return (28 if sensors[0].quantity == "temperature" else 170) * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"hz_deg": 1.5 * position, "v_deg": 90.0}
