"""A ring's `channels` and `influences` tables."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ringwatch.config.base import Model, Sigma

REFERENCE_C = 20.0
THERMOMETER = re.compile(r"t[1-9][0-9]{0,3}")
INFLUENCE = re.compile(r"x[1-9][0-9]{0,3}")
AIR_C = (-60.0, 100.0)
AIR_HPA = (500.0, 1300.0)
"""From a high mountain to a deep mine. A value outside is a fault, or is in another unit."""
PRESSURE_UNITS = ("hpa", "mbar")


def _thermometer(name: str) -> str:
    if not THERMOMETER.fullmatch(name):
        raise ValueError(f"{name!r} is not a temperature channel: those are t1, t2, …")
    return name


Thermometer = Annotated[str, AfterValidator(_thermometer)]


def _pressure(given: object) -> object:
    if isinstance(given, str) and INFLUENCE.fullmatch(given):
        return given
    if isinstance(given, int | float) and AIR_HPA[0] <= given <= AIR_HPA[1]:
        return float(given)
    raise ValueError(
        f"should be a pressure in hPa, from {AIR_HPA[0]:g} to {AIR_HPA[1]:g}, "
        'or a barometer\'s influence channel, like "x1"'
    )


class ChannelConfig(Model):
    """How one sensor is mounted: value = sign × reading + offset − expansion × (t − 20 °C).

    A laser's reading is first corrected for the air. Its reference defaults to that of Dimetix.
    """

    sigma_mm: Sigma | None = None
    sign: Literal[1, -1] = 1
    offset_mm: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    temperature: Thermometer | None = None
    expansion_mm_per_k: Annotated[float, Field(ge=-100, le=100)] | None = None
    air_temperature: Thermometer | None = None
    air_pressure: Annotated[float | str, BeforeValidator(_pressure)] | None = None
    air_reference_c: float = Field(default=20.0, ge=AIR_C[0], le=AIR_C[1])
    air_reference_hpa: float = Field(default=953.0, ge=AIR_HPA[0], le=AIR_HPA[1])

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.temperature is None) != (self.expansion_mm_per_k is None):
            raise ValueError("temperature and expansion_mm_per_k go together")
        for_air = self.model_fields_set & {"air_pressure", "air_reference_c", "air_reference_hpa"}
        if for_air and self.air_temperature is None:
            raise ValueError(f"{min(for_air)} needs air_temperature")
        return self


def _influence(name: str) -> str:
    if not INFLUENCE.fullmatch(name):
        raise ValueError(f"{name!r} is not an influence channel: those are x1, x2, …")
    return name


InfluenceName = Annotated[str, AfterValidator(_influence)]


class Influence(Model):
    """A quantity that the structure follows in normal use, such as a fill level."""

    label: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    unit: Annotated[str, Field(max_length=16)] = ""
