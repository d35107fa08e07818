"""A ring's `channels` and `influences` tables."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ringwatch.config.base import Model, Sigma

REFERENCE_C = 20.0
THERMOMETER = re.compile(r"t[1-9][0-9]{0,3}")
INFLUENCE = re.compile(r"x[1-9][0-9]{0,3}")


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


def _influence(name: str) -> str:
    if not INFLUENCE.fullmatch(name):
        raise ValueError(f"{name!r} is not an influence channel: those are x1, x2, …")
    return name


InfluenceName = Annotated[str, AfterValidator(_influence)]


class Influence(Model):
    """A quantity that the structure follows in normal use, such as a fill level."""

    label: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    unit: Annotated[str, Field(max_length=16)] = ""
