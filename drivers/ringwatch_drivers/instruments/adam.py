"""Advantech ADAM-4000 analogue input modules, in their ASCII protocol."""

import re
import time
from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

from pydantic import AfterValidator, Field

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

T = TypeVar("T")

_VALUE = re.compile(r">[+-](?=.{6}$)[0-9]+\.[0-9]*")
# Matched as text, since -0000 would parse as zero. The last two are those of compatible modules.
_SENTINELS = {
    ">+9999": "over range",
    ">-0000": "under range",
    ">+9999.9": "over range",
    ">-9999.9": "under range",
}
_FORMAT_BITS = 0b11
_CHECKSUM_BIT = 0x40
_RECHECK_S = 60.0


def _not_constant(coefficients: list[float]) -> list[float]:
    if not any(coefficients[1:]):
        raise ValueError("a constant would hide every movement: write [c0, c1, c2, …]")
    return coefficients


class AdamOptions(Options):
    checksum: bool = False


class AdamSensor(Sensor):
    address: int = Field(ge=0, le=255)
    channel: int | None = Field(default=None, ge=0, le=7)
    polynomial: Annotated[list[float], Field(max_length=10), AfterValidator(_not_constant)] = Field(
        default=[0.0, 1.0]
    )

    @property
    def command(self) -> str:
        return f"#{self.address:02X}{'' if self.channel is None else self.channel}"

    def convert(self, raw: float) -> float:
        calibrated = 0.0
        for coefficient in reversed(self.polynomial):
            calibrated = calibrated * raw + coefficient
        return super().convert(calibrated)


def frame(text: str, checksum: bool) -> bytes:
    data = text.encode("latin-1")
    return data + (b"%02X\r" % (sum(data) % 256) if checksum else b"\r")


def unframe(text: str, checksum: bool) -> str:
    """The text less its checksum; nothing if that is wrong."""
    if not checksum:
        return text
    return text[:-2] if frame(text[:-2], True)[:-1].decode("latin-1") == text else ""


def parse(text: str, sensor: AdamSensor) -> float | Failure | None:
    if text in _SENTINELS:
        return Failure(Status.NO_VALUE, f"{text[1:]}: {_SENTINELS[text]}")
    if text == f"?{sensor.address:02X}":
        return Failure(
            Status.INSTRUMENT_ERROR, "the module refuses the command: is the channel on?"
        )
    return float(text[1:]) if _VALUE.fullmatch(text) else None


def parse_configuration(text: str, sensor: AdamSensor) -> bool | Failure | None:
    """Per cent of full scale looks just like a voltage, so the format must be asked for."""
    if not re.fullmatch(f"!{sensor.address:02X}[0-9A-F]{{6}}", text):
        return None
    if int(text[-2:], 16) & _FORMAT_BITS:
        return Failure(Status.INSTRUMENT_ERROR, "set the module's format to engineering units")
    return True


class AdamTwin(Twin[AdamSensor, AdamOptions]):
    def answer(self, request: bytes) -> bytes:
        checksum = self.options.checksum
        command = unframe(request.decode("latin-1"), checksum)
        for sensor in self.sensors:
            if command == f"${sensor.address:02X}2":
                return frame(f"!{command[1:3]}0806{checksum * _CHECKSUM_BIT:02X}", checksum)
            if command == sensor.command:
                # A calibration curve holds only over a voltage range; a line also suits °C.
                reach = 9.999 if len(sensor.polynomial) > 2 else 99.99
                if (raw := self.raw(sensor, -reach, reach)) is None:
                    return frame(">+9999", checksum)
                return frame(f">{raw:+.{4 if abs(raw) <= 9.999 else 3}f}", checksum)
        return b""


class Adam(Driver[AdamSensor, AdamOptions]):
    sensor_model = AdamSensor
    options_model = AdamOptions
    line_defaults = LineSettings(timeout_s=0.5)
    twin = AdamTwin
    sensors_per_port = 255 * 8

    def __init__(self, options: AdamOptions, settings: LineSettings) -> None:
        super().__init__(options, settings)
        self._trusted_until: dict[int, float] = {}

    def measure(self, line: Line, sensor: AdamSensor) -> float:
        # This reply names its module and a value doesn't, so a dead module is cheaper to find here.
        address = sensor.address
        trusted_until = self._trusted_until.pop(address, 0.0)
        if time.monotonic() >= trusted_until:
            self._ask(line, f"${address:02X}2", lambda t: parse_configuration(t, sensor), address)
            trusted_until = time.monotonic() + _RECHECK_S
        value = self._ask(line, sensor.command, lambda text: parse(text, sensor), None)
        self._trusted_until[address] = trusted_until
        return value

    def _ask(
        self,
        line: Line,
        command: str,
        read: Callable[[str], T | Failure | None],
        identity: int | None,
    ) -> T:
        checksum = self.options.checksum
        return line.ask_line(
            frame(command, checksum),
            lambda text: read(unframe(text, checksum)),
            terminator=b"\r",
            identity=identity,
        )

    def places(self, sensor: AdamSensor) -> list[str]:
        channels = range(8) if sensor.channel is None else [sensor.channel]
        return [f"address {sensor.address}, channel {channel}" for channel in channels]

    def cautions(self, sensors: Sequence[AdamSensor]) -> list[str]:
        line = self.settings
        usual = 1200 <= line.baud <= 115_200 and (line.data_bits, line.parity) == (8, "N")
        if line.is_ours_to_set and not usual:
            return ["ADAM modules use 1200 to 115200 baud, 8 data bits and no parity"]
        return []

    def least_time_s(self, sensors: Sequence[AdamSensor]) -> float:
        return 13 * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": 1 + position // 8, "channel": position % 8}
