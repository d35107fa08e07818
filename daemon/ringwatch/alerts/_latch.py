"""Deciding, under noise, when something has passed a limit and when it is back."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from ringwatch._readings import Mask, Vector
from ringwatch._saved import Flags, Floats, Planar
from ringwatch.geodesy._solution import FALSE_ALARM

_HYSTERESIS_SIGMAS = 3.0
_HYSTERESIS_SHARE = 0.1
_CALM_TO_CLEAR = 8.0
_MOST_CALM_PER_EPOCH = 4.5  # so that one epoch alone never clears
_CALM_DISCOUNT = 0.25
_CALM_DISCOUNT_DEGRADED = 2.0
_VAGUE_RATIO = 5.0
_TINY = 1e-12


@cache
def significance_sigmas(count: int, planar: bool) -> float:
    """How many σ the largest of `count` values must reach (Bonferroni; Rayleigh in the plane)."""
    each = FALSE_ALARM / count
    return math.sqrt(-2 * math.log(each)) if planar else -NormalDist().inv_cdf(each / 2)


@dataclass(frozen=True)
class Measure:
    """Values with their errors: signed numbers, or vectors in the plane where `var_y` is given."""

    value: Planar
    var_x: Vector
    var_y: Vector | None = None
    covariance: Vector | None = None

    @property
    def planar(self) -> bool:
        return self.var_y is not None

    @cached_property
    def direction(self) -> Planar:
        size = abs(self.value)
        return np.where(size > 0, self.value / np.maximum(size, _TINY), 1)

    @property
    def sigmas_needed(self) -> float:
        return significance_sigmas(len(self.value), self.planar)

    def sigma_along(self, direction: Planar) -> Vector:
        if self.var_y is None or self.covariance is None:
            return np.sqrt(self.var_x)
        x, y = direction.real, direction.imag
        variance = x * x * self.var_x + y * y * self.var_y + 2 * x * y * self.covariance
        return np.sqrt(np.maximum(variance, 0))

    @cached_property
    def sharp(self) -> "Measure":
        """Without a component that is far vaguer than the other, unless that is significant itself.

        Beside a dead side nothing is known along the wall, yet a move across it is plain.
        """
        if self.var_y is None:
            return self
        x, y, needed = self.value.real, self.value.imag, self.sigmas_needed**2
        x = x * ((self.var_x < _VAGUE_RATIO**2 * self.var_y) | (x * x > needed * self.var_x))
        y = y * ((self.var_y < _VAGUE_RATIO**2 * self.var_x) | (y * y > needed * self.var_y))
        return replace(self, value=np.asarray(x + 1j * y, complex))

    def at(self, points: list[int]) -> "Measure":
        i = np.array(points) - 1
        var_y, covariance = (v if v is None else v[i] for v in (self.var_y, self.covariance))
        return Measure(self.value[i], self.var_x[i], var_y, covariance)


@dataclass
class Latch:
    """One limit's state for each value of a measure.

    It closes on a value that is past the limit and significant twice running, in one direction.
    It opens when a cumulative sum shows the value to be below that threshold less the hysteresis:
    two epochs for a clear return, more where the noise leaves doubt.
    """

    on: Flags
    last_past: Planar
    direction: Planar
    sigma: Floats
    calm: Floats

    @classmethod
    def idle(cls, count: int) -> "Latch":
        directions = np.zeros(count, complex), np.ones(count, complex)
        return cls(np.zeros(count, bool), *directions, np.zeros(count), np.zeros(count))

    @property
    def waiting(self) -> bool:
        """Whether the next epoch may close it for the first time."""
        return bool(self.last_past.any() and not self.on.any())

    def update(self, measure: Measure, limit: float, noise_share: float, may_clear: bool) -> None:
        """`noise_share` is the part of σ that is new in each epoch; the baseline's is frozen."""
        if abs(measure.value).max() <= limit and not self.on.any():
            self.last_past = np.zeros(len(self.on), complex)
            return
        size, direction = abs(measure.sharp.value), measure.sharp.direction
        sigma = measure.sigma_along(direction)
        past = size > np.maximum(limit, measure.sigmas_needed * sigma)
        confirmed = past & ((direction * self.last_past.conj()).real > 0.5)
        self.last_past = np.where(past, direction, 0)
        self.sigma = np.where(confirmed & ~self.on, sigma, self.sigma)
        self.direction = np.where(confirmed, direction, self.direction)
        self.on = self.on | confirmed
        if self.on.any():
            self._calm_down(measure, limit, noise_share, self.on & ~past & may_clear)

    def _calm_down(self, measure: Measure, limit: float, noise_share: float, may: Mask) -> None:
        # The threshold rests on the best σ since it closed: losing channels must not lift it.
        sigma = measure.sigma_along(self.direction)
        self.sigma = np.minimum(self.sigma, sigma)
        threshold = np.maximum(limit, measure.sigmas_needed * self.sigma)
        hysteresis = np.maximum(
            _HYSTERESIS_SIGMAS * noise_share * self.sigma, _HYSTERESIS_SHARE * threshold
        )
        below = threshold - hysteresis - (measure.value * self.direction.conj()).real
        discount = np.where(sigma > 1.5 * self.sigma, _CALM_DISCOUNT_DEGRADED, _CALM_DISCOUNT)
        evidence = below / np.maximum(noise_share * sigma, _TINY) - discount
        calm = self.calm + np.minimum(evidence, _MOST_CALM_PER_EPOCH)
        self.calm = np.where(may, np.maximum(calm, 0), 0.0)
        self.on = self.on & (self.calm < _CALM_TO_CLEAR)
