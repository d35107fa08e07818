"""Keyence displacement amplifiers behind a DL-RS1A communication unit."""

import re
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field, model_validator

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status, coded_error
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

# Each series has a fixed width, so a lost digit shows. On IL and IG the point moves with the head.
_FORMATS = {
    "il": r"(?=.{6}$|.{8}$)[0-9E]+\.[0-9E]+",
    "gt-70a": r"[0-9E]{3}\.[0-9E]{3}",
    "gt2": r"[0-9E]{3}\.[0-9E]{4}",
}
_FORMATS["ig"] = _FORMATS["il"]
_FIRST_IL_NUMBER = 33  # the GT series keep their values at lower data numbers
# The GT-70A's range ends at -99.999, so its sentinels are padded with a zero.
_PADDED = {"-099.999": "-999.999", "-099.998": "-999.998"}
_ERROR = re.compile(r"ER,SR,([0-9]{2})")
_MEANINGS = {
    0: "unknown command",
    20: "wrong length",
    21: "wrong number of parameters",
    22: "bad parameter",
    29: "line error",
    65: "no amplifier has this ID",
}


class KeyenceSensor(Sensor):
    address: int = Field(ge=0, le=14)
    data_number: int = Field(default=37, ge=0, le=999)
    series: Literal["il", "ig", "gt-70a", "gt2"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _usual_data_number(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("series") in ("gt-70a", "gt2"):
            return {"data_number": 0} | data
        return data

    @property
    def possible_series(self) -> tuple[str, ...]:
        if self.series:
            return (self.series,)
        return ("gt-70a", "gt2") if self.data_number < _FIRST_IL_NUMBER else ("il",)

    @property
    def command(self) -> str:
        return f"SR,{self.address:02d},{self.data_number:03d}"


def parse(text: str, sensor: KeyenceSensor) -> float | Failure | None:
    if error := _ERROR.fullmatch(text):
        return coded_error(int(error[1]), _MEANINGS)
    command, _, value = text.rpartition(",")
    formats = (f"[+-]{_FORMATS[series]}" for series in sensor.possible_series)
    if command != sensor.command or not any(re.fullmatch(form, value) for form in formats):
        return None
    digits = _PADDED.get(value, value)[1:].replace(".", "")
    if "E" in digits:
        return Failure(Status.INSTRUMENT_ERROR, f"{value}: amplifier fault")
    if digits.lstrip("9") == "":
        return Failure(Status.NO_VALUE, f"{value}: out of range")
    if digits.lstrip("9") == "8":
        return Failure(Status.NO_VALUE, f"{value}: no value yet")
    return float(value)


class KeyenceTwin(Twin[KeyenceSensor, Options]):
    def answer(self, request: bytes) -> bytes:
        if not request.startswith(b"SR,"):
            return b"ER," + request[:2] + b",00\r\n"
        for sensor in self.sensors:
            if request == sensor.command.encode():
                raw = self.raw(sensor, -99.99, 99.99)
                form = {"gt-70a": "+08.3f", "gt2": "+09.4f"}.get(
                    sensor.possible_series[0], "+07.3f"
                )
                value = format(0, form).replace("0", "E") if raw is None else format(raw, form)
                return request + f",{value}\r\n".encode()
        return b"ER,SR,65\r\n"


class Keyence(Driver[KeyenceSensor, Options]):
    sensor_model = KeyenceSensor
    twin = KeyenceTwin
    sensors_per_port = 15

    def measure(self, line: Line, sensor: KeyenceSensor) -> float:
        request = f"{sensor.command}\r\n".encode()
        return line.ask_line(request, lambda text: parse(text, sensor), identity=request)

    def places(self, sensor: KeyenceSensor) -> list[str]:
        return [f"address {sensor.address}, data_number {sensor.data_number}"]

    def least_time_s(self, sensors: Sequence[KeyenceSensor]) -> float:
        return 30 * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": position}
