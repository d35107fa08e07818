"""Why a channel took no full part in an epoch."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    MISSING = "missing"
    ABSURD = "absurd"
    STUCK = "stuck"
    NOISY = "noisy"
    SUSPECT = "suspect"
    NO_TEMPERATURE = "no_temperature"
    NO_BASELINE = "no_baseline"
    VAGUE_ZERO = "vague_zero"
    OUT_OF_RANGE = "out_of_range"


class Doubt(NamedTuple):
    """Stored as the JSON list [cause, offset]."""

    cause: Cause
    offset: float | None = None
    """Of a suspect channel, in mm or K."""


Doubts = dict[str, Doubt]
"""By channel name."""
