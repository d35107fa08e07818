"""Sensors that need no port: each is a function in this process."""

from collections.abc import Sequence

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Truth

_STATUS = {"silent": Status.TIMEOUT, "garbage": Status.GARBLED, "error": Status.INSTRUMENT_ERROR}


class Simulated(Driver[Sensor, Options]):
    sensors_per_port = 100_000

    def connect(self, wired: Sequence[tuple[Sensor, Truth]]) -> None:
        self._truth = {id(sensor): truth for sensor, truth in wired}

    def measure(self, line: Line, sensor: Sensor) -> float:
        value = self._truth[id(sensor)]()
        if isinstance(value, str):
            raise Failure(_STATUS[value], "simulated fault")
        return (value - sensor.offset) / sensor.scale

    def places(self, sensor: Sensor) -> list[str]:
        return []

    def least_time_s(self, sensors: Sequence[Sensor]) -> float:
        return 0.0
