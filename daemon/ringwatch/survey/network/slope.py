"""Slope distances reduced to the horizontal. The earth is flat here, as it is in the adjustment."""

import math
from typing import NamedTuple


class Measured(NamedTuple):
    """A value and its standard error, in metres or radians."""

    value: float
    sigma: float


def mean_zenith(angles: list[Measured]) -> Measured:
    """The weighted mean, with face II (over half a turn) brought to face I."""
    weights = [angle.sigma**-2 for angle in angles]
    values = [abs(math.remainder(angle.value, math.tau)) for angle in angles]
    mean = math.fsum(w * value for w, value in zip(weights, values, strict=True)) / sum(weights)
    return Measured(mean, sum(weights) ** -0.5)


def by_zenith(slope: Measured, zenith: Measured, rise_m: float = 0.0) -> Measured:
    """D = s·sin z, and σD² = (sin z·σs)² + (s·cos z·σz)².

    `rise_m` is how much more the distance's line of sight rises than the angle's, where the two
    had other heights of instrument or target. The angle's line then has the length r, from
    s² = r² + 2·r·rise·cos z + rise², and r takes the place of s. That rise is small beside s, so
    it is left out of the error.
    """
    sin, cos = math.sin(zenith.value), math.cos(zenith.value)
    length_m = math.sqrt(max(slope.value**2 - (rise_m * sin) ** 2, 0.0)) - rise_m * cos
    sigma = math.hypot(sin * slope.sigma, length_m * cos * zenith.sigma)
    return _checked(Measured(length_m * sin, sigma))


def by_height(slope: Measured, rise_m: float) -> Measured:
    """D = √(s² − Δh²), and σD = σs·s / D, where Δh is free of error."""
    level = _checked(Measured(math.sqrt(max(slope.value**2 - rise_m**2, 0.0)), 0.0))
    return Measured(level.value, slope.sigma * slope.value / level.value)


def _checked(level: Measured) -> Measured:
    if level.value < 1e-6:
        raise ValueError("the sight is vertical, so it has no horizontal distance")
    return level
