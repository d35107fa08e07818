"""A `[[ring]]` table."""

import re
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ringwatch.config.base import FilePath, Model, Name, Sigma
from ringwatch.config.coordinates import read_coordinates
from ringwatch.config.rule import Rule
from ringwatch.ring.channels import ring_channels
from ringwatch.ring.datum import parse_datum
from ringwatch.wording import suggest

if TYPE_CHECKING:
    from ringwatch.ring.model import Ring

REFERENCE_C = 20.0
THERMOMETER = re.compile(r"t[1-9][0-9]{0,3}")


def _thermometer(name: str) -> str:
    if not THERMOMETER.fullmatch(name):
        raise ValueError(f"{name!r} is not a temperature channel: those are t1, t2, …")
    return name


Thermometer = Annotated[str, AfterValidator(_thermometer)]


class ChannelConfig(Model):
    """How one sensor is mounted: value = sign × reading + offset − expansion × (t − 20 °C)."""

    sigma_mm: Sigma | None = None
    sign: Literal[1, -1] = 1
    offset_mm: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    temperature: Thermometer | None = None
    expansion_mm_per_k: Annotated[float, Field(ge=-100, le=100)] | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.temperature is None) != (self.expansion_mm_per_k is None):
            raise ValueError("temperature and expansion_mm_per_k go together")
        return self


class RingConfig(Model):
    name: Name
    points: int = Field(ge=4, le=10_000)
    radius_m: float = Field(ge=0.01, le=100_000)
    sigma_distance_mm: Sigma
    sigma_sagitta_mm: Sigma
    datum: str = "free"
    datum_weight: Annotated[float, Field(gt=0)] | None = None
    baseline_epochs: int = Field(12, ge=1, le=1000)
    ties: list[str] = Field([], max_length=1000)
    absent: list[str] = []
    coordinates: FilePath | None = None
    channels: dict[str, ChannelConfig] = {}
    temperatures: list[Thermometer] = []
    expansion_ppm_per_k: Annotated[float, Field(gt=0, le=1000)] | None = None
    structure_temperatures: Annotated[list[Thermometer], Field(min_length=1)] | None = None
    sigma_temperature_c: Sigma = 0.1
    suspect_mm: Annotated[float, Field(gt=0)] | None = None
    silent_epochs: int = Field(3, ge=2, le=10_000)
    stuck_epochs: int = Field(12, ge=6, le=1_000_000)
    rules: list[Rule] = Field([], alias="alert", max_length=200)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = [*self._geometry_problems(), *self._channel_problems(), *self._rule_problems()]
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _geometry_problems(self) -> list[str]:
        problems = []
        for check in (
            lambda: parse_datum(self.datum, self.points, self.datum_weight),
            lambda: self.coordinates_m,
        ):
            try:
                check()
            except ValueError as error:
                problems.append(str(error))
        return problems

    def _channel_problems(self) -> list[str]:
        try:
            known = self.geometric_channels
        except ValueError as error:
            return [str(error)]
        problems = [
            f"channels.{name}: the ring has no such channel: {suggest(name, known)}"
            for name in self.channels
            if name not in known
        ]
        wanted = {c.temperature for c in self.channels.values() if c.temperature}
        problems += [
            f"{name} is used, but is neither wired on a bus nor listed in temperatures"
            for name in sorted(wanted.union(self.structure_temperatures or ()))
            if name not in self.temperatures
        ]
        if self.expansion_ppm_per_k and not self.temperatures:
            problems.append("expansion_ppm_per_k needs a thermometer: wire t1, or list it "
                            'as temperatures = ["t1"]')  # fmt: skip
        return problems

    def _rule_problems(self) -> list[str]:
        keys = [rule.key for rule in self.rules]
        problems = []
        for i, rule in enumerate(self.rules):
            if rule.key in keys[:i]:
                problems.append(
                    f"alert {i + 1} repeats the rule for {rule.key}: put both limits in one table"
                )
            if rule.quantity == "ovality" and self.points < 5:
                problems.append(f"alert {i + 1}: four points cannot resolve ovality")
            problems += [
                f"alert {i + 1}: there is no point {point}; the ring has 1 to {self.points}"
                for point in rule.points or ()
                if not 1 <= point <= self.points
            ]
        return problems

    @cached_property
    def geometric_channels(self) -> tuple[str, ...]:
        return ring_channels(self.points, self.ties, self.absent)

    @cached_property
    def thermometers(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.temperatures), key=lambda name: int(name[1:])))

    @cached_property
    def channel_names(self) -> tuple[str, ...]:
        """Every channel, in the order of an epoch's vectors: geometric ones, then temperatures."""
        return self.geometric_channels + self.thermometers

    @cached_property
    def coordinates_m(self) -> list[tuple[float, float]] | None:
        return read_coordinates(self.coordinates, self.points) if self.coordinates else None

    def model(self) -> "Ring":
        """The ring as the solver sees it."""
        from ringwatch.ring.model import Ring

        return Ring(
            self.points,
            self.radius_m,
            sigma_distance_mm=self.sigma_distance_mm,
            sigma_sagitta_mm=self.sigma_sagitta_mm,
            datum=self.datum,
            datum_weight=self.datum_weight,
            ties=self.ties,
            absent=self.absent,
            sigma_mm={name: c.sigma_mm for name, c in self.channels.items() if c.sigma_mm},
            coordinates_m=self.coordinates_m,
        )
