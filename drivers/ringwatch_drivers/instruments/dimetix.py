"""Dimetix laser distance sensors, several on one RS-422 line."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from pydantic import Field

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, coded_error
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

_REPLY = re.compile(r"g([0-9]{1,2})(?:([gt])([+-][0-9]{8})|@E([0-9]{3}))")
_TRACKING = 212
_DLS_ADDRESSES = 10
_MEANINGS = {
    203: "the command was not understood",
    210: "not tracking",
    212: "the sensor was tracking, and has been told to stop",
    220: "communication error",
    252: "too hot",
    253: "too cold",
    254: "poor signal",
    255: "signal too weak",
    256: "signal too strong",
    258: "supply voltage too high",
    259: "supply voltage too low",
    260: "ambiguous target",
}


class DimetixSensor(Sensor):
    address: int = Field(ge=0, le=99)
    quantity: Literal["distance", "temperature"] = "distance"

    @property
    def command(self) -> str:
        return "g" if self.quantity == "distance" else "t"


def parse(text: str, sensor: DimetixSensor) -> float | Failure | None:
    """Both quantities come in tenths. `gN?`, sent at power-up, is no reply."""
    match = _REPLY.fullmatch(text)
    if not match or int(match[1]) != sensor.address:
        return None
    if match[4]:
        return coded_error(int(match[4]), _MEANINGS)
    return int(match[3]) / 10 if match[2] == sensor.command else None


class DimetixTwin(Twin[DimetixSensor, Options]):
    terminator = b"\r\n"

    def answer(self, request: bytes) -> bytes:
        match = re.fullmatch(rb"s([0-9]{1,2})(.*)", request)
        device = {s.command: s for s in self.sensors if match and s.address == int(match[1])}
        if not match or not device:
            return b""
        command = match[2].decode("latin-1")
        if command not in device:
            body = "?" if command == "c" else "@E203"
        elif (raw := self.raw(device[command], -9_999_999, 9_999_999)) is None:
            body = "@E255"
        else:
            body = f"{command}{round(raw * 10):+09d}"
        return b"g" + match[1] + body.encode() + self.terminator


class Dimetix(Driver[DimetixSensor, Options]):
    sensor_model = DimetixSensor
    line_defaults = LineSettings(baud=19200, data_bits=7, parity="E", timeout_s=10.0)
    twin = DimetixTwin
    sensors_per_port = _DLS_ADDRESSES

    def measure(self, line: Line, sensor: DimetixSensor) -> float:
        address = sensor.address
        request = f"s{address}{sensor.command}\r\n".encode()
        try:
            return line.ask_line(request, lambda text: parse(text, sensor), identity=address)
        except Failure as failure:
            if failure.code == _TRACKING:
                stop, stopped = f"s{address}c\r\n".encode(), f"g{address}?"
                with suppress(Failure):
                    line.ask_line(stop, lambda text: text == stopped or None, identity=address)
            raise

    def cautions(self, sensors: Sequence[DimetixSensor]) -> list[str]:
        if any(sensor.address >= _DLS_ADDRESSES for sensor in sensors):
            return ["DLS sensors have addresses 0 to 9 only; higher ones are not verified"]
        return []

    def least_time_s(self, sensors: Sequence[DimetixSensor]) -> float:
        return 19 * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": position}
