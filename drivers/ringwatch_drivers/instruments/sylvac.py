"""Sylvac dial indicators on an Opto-RS cable, which draws its power from the control lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, coded_error
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

_REPLY = re.compile(r"([-+ ][0-9]{1,6}\.[0-9]{1,6}) ?[<=>]?|ERR([0-9])")
_MEANINGS = {0: "sensor fault", 1: "bad command", 2: "parity error", 3: "out of range"}
_PULSE_S = 0.15  # the cable needs 110 ms


class SylvacOptions(Options):
    cable: Literal["duplex", "simplex"] = "duplex"


def parse(text: str) -> float | Failure | None:
    """`SY…`, sent at power-up, is no reply."""
    if not (match := _REPLY.fullmatch(text)):
        return None
    return coded_error(int(match[2]), _MEANINGS) if match[2] else float(match[1])


class SylvacTwin(Twin[Sensor, SylvacOptions]):
    def check(self) -> None:
        if self.options.cable == "simplex" and not self.settings.port.startswith("rfc2217://"):
            raise ValueError("a simplex cable is asked by DTR, so simulate it on rfc2217://")

    def answer(self, request: bytes) -> bytes:
        if request != (b"?" if self.options.cable == "duplex" else b""):
            return b"ERR1\r" if request else b""
        raw = self.raw(self.sensors[0], -999.0, 999.0) if self.sensors else None
        return b"ERR0\r" if raw is None else b"%+08.3f\r" % raw


class Sylvac(Driver[Sensor, SylvacOptions]):
    options_model = SylvacOptions
    line_defaults = LineSettings(baud=4800, data_bits=7, parity="E", stop_bits=2, rts=False)
    twin = SylvacTwin

    def __init__(self, options: SylvacOptions, settings: LineSettings) -> None:
        if settings.rs485:
            raise ValueError("an Opto-RS cable draws its power from RTS: remove rs485")
        if options.cable == "simplex":
            if settings.port.startswith("socket://"):
                raise ValueError("a simplex cable is asked by DTR, which needs rfc2217://")
            settings = replace(settings, rts=True)
        super().__init__(options, settings)

    def measure(self, line: Line, sensor: Sensor) -> float:
        if self.options.cable == "simplex":
            return line.ask_line(b"", parse, terminator=b"\r", dtr_pulse_s=_PULSE_S)
        return line.ask_line(b"?\r", parse, terminator=b"\r")

    def cautions(self, sensors: Sequence[Sensor]) -> list[str]:
        line = self.settings
        if line.is_ours_to_set and (line.baud, line.data_bits, line.parity) != (4800, 7, "E"):
            return ["an Opto-RS cable uses 4800 baud, 7 data bits and even parity"]
        return []

    def least_time_s(self, sensors: Sequence[Sensor]) -> float:
        return 9 * self.settings.character_s + _PULSE_S * (self.options.cable == "simplex")

    def places(self, sensor: Sensor) -> list[str]:
        return ["the one indicator that a port can have"]
