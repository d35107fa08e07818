"""What a driver is: an instrument's grammar, with no port, thread or retry of its own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from ringwatch_drivers.failure import Failure
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

SensorT = TypeVar("SensorT", bound=Sensor)
OptionsT = TypeVar("OptionsT", bound=Options)

Outcome = float | Failure


class Driver(ABC, Generic[SensorT, OptionsT]):
    """One bus's protocol. Only `measure` is required; an instance is used by one thread."""

    sensor_model: ClassVar[type[Sensor]] = Sensor
    options_model: ClassVar[type[Options]] = Options
    line_defaults: ClassVar[LineSettings] = LineSettings()
    twin: ClassVar[type[Twin[Any, Any]] | None] = None
    sensors_per_port: ClassVar[int] = 1
    """How many sensors `ringwatch init` may put on one port."""
    schemes: ClassVar[tuple[str, ...]] = ()
    """For a driver with its own network client: what its `port` may begin with, like "mqtt".

    Such a driver reads the latest value of a sensor that someone else measures.
    """

    def __init__(self, options: OptionsT, settings: LineSettings) -> None:
        """Raise ValueError if the options do not suit the line."""
        self.options = options
        self.settings = settings

    @abstractmethod
    def measure(self, line: Line, sensor: SensorT) -> float:
        """The instrument's number, before scale and offset. Raises Failure where there is none."""

    def _warm_up(self, sensors: Sequence[SensorT]) -> None:
        """Load what measuring will need, so that the first sweep's time is not spent on it."""

    def batches(self, sensors: Sequence[SensorT]) -> list[list[int]]:
        """The positions in `sensors`, grouped into those that one request can read."""
        return [[i] for i in range(len(sensors))]

    def measure_batch(self, line: Line, sensors: Sequence[SensorT]) -> list[Outcome]:
        """One outcome for each sensor of a batch. A raised Failure counts for all of them."""
        return [self.measure(line, sensor) for sensor in sensors]

    def places(self, sensor: SensorT) -> list[str]:
        """What the sensor occupies on its bus, in words: two that share a place clash.

        Raises ValueError if the sensor cannot be read on this bus at all.
        """
        own = sensor.model_dump(exclude=set(Sensor.model_fields), exclude_none=True)
        return [", ".join(f"{key} {value}" for key, value in own.items()) or "the instrument"]

    def cautions(self, sensors: Sequence[SensorT]) -> list[str]:
        """Warnings for `check`: settings that are allowed, but that the maker's manual lacks."""
        return []

    def least_time_s(self, sensors: Sequence[SensorT]) -> float:
        """A lower bound on reading one batch, for judging whether a sweep can fit."""
        return 12 * self.settings.character_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        """The keys that `ringwatch init` writes for a port's sensors, counted from 0."""
        return {}

    @classmethod
    def example_options(cls) -> dict[str, object]:
        """The keys that `ringwatch init` adds to the bus."""
        return {}
