"""What sensors and files deliver: readings, and a ring's round of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]

OK = "ok"
MISSING = "missing"


@dataclass(frozen=True, slots=True)
class Reading:
    """One channel in one sweep: a value in mm or °C, or the reason for having none."""

    value: float | None
    status: str = OK
    detail: str = ""
    spread: float | None = None


@dataclass(frozen=True, slots=True)
class RawEpoch:
    """A ring's readings at one time, in the order of `RingConfig.channel_names`.

    A value is NaN where there is none. `failures` then gives (status, detail) by position; a
    position without an entry is simply `missing`.
    """

    time_ms: int
    values: Vector
    failures: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    spreads: Vector | None = None
    time_trusted: bool = True


def some(values: NDArray[Any]) -> bool:
    """`values.any()`, in a fifth of the time."""
    return bool(np.count_nonzero(values))
