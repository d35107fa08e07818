"""Keyence displacement amplifiers behind a DL-RS1A communication unit."""

import re
from collections.abc import Sequence

from pydantic import Field

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status, coded_error
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

# Five digits (seven on wide heads) with the point anywhere between, so a lost digit shows.
_VALUE = re.compile(r"[+-](?=.{6}$|.{8}$)[0-9E]+\.[0-9E]+")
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

    @property
    def command(self) -> str:
        return f"SR,{self.address:02d},{self.data_number:03d}"


def parse(text: str, sensor: KeyenceSensor) -> float | Failure | None:
    if error := _ERROR.fullmatch(text):
        return coded_error(int(error[1]), _MEANINGS)
    command, _, value = text.rpartition(",")
    if command != sensor.command or not _VALUE.fullmatch(value):
        return None
    digits = value[1:].replace(".", "")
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
                return request + (b",+EE.EEE" if raw is None else b",%+07.3f" % raw) + b"\r\n"
        return b"ER,SR,65\r\n"


class Keyence(Driver[KeyenceSensor, Options]):
    sensor_model = KeyenceSensor
    twin = KeyenceTwin
    sensors_per_port = 15

    def measure(self, line: Line, sensor: KeyenceSensor) -> float:
        request = f"{sensor.command}\r\n".encode()
        return line.ask_line(request, lambda text: parse(text, sensor), identity=request)

    def least_time_s(self, sensors: Sequence[KeyenceSensor]) -> float:
        return 30 * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": position}
