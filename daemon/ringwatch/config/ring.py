"""A `[[ring]]` table."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from ringwatch.config.base import FilePath, Model, Name, Sigma
from ringwatch.config.channel import ChannelConfig, Influence, InfluenceName, Thermometer
from ringwatch.config.rule import Rule
from ringwatch.errors import InputError
from ringwatch.ring.channels import ring_channels
from ringwatch.ring.datum import parse_datum
from ringwatch.wording import suggest

if TYPE_CHECKING:
    from ringwatch.ring.model import Ring

Label = Annotated[str, Field(min_length=1, max_length=200)]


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
    influences: dict[InfluenceName, Influence] = Field({}, max_length=32)
    labels: dict[str, Label] = {}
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
        numbers = set(map(str, range(1, self.points + 1)))
        problems = [
            f"labels: there is no point {name!r}; the ring has 1 to {self.points}"
            for name in self.labels
            if name not in numbers
        ]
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
    def influence_names(self) -> tuple[str, ...]:
        return tuple(sorted(self.influences, key=lambda name: int(name[1:])))

    @cached_property
    def channel_names(self) -> tuple[str, ...]:
        """Every channel, as in an epoch's vectors: geometric, thermometers, influences."""
        return self.geometric_channels + self.thermometers + self.influence_names

    def unit(self, channel: str) -> str:
        if channel in self.influences:
            return self.influences[channel].unit
        return "°C" if channel in self.thermometers else "mm"

    def require_point(self, point: int) -> None:
        if not 1 <= point <= self.points:
            raise InputError(f"there is no point {point}; the ring has 1 to {self.points}")

    def label(self, point: int) -> str | None:
        return self.labels.get(str(point))

    @cached_property
    def coordinates_m(self) -> list[tuple[float, float]] | None:
        if self.coordinates is None:
            return None
        from ringwatch.config.coordinates import read_coordinates  # slow to load

        return read_coordinates(self.coordinates, self.points)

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
