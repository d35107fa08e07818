"""Deciding, under noise, when something has passed a limit and when it is back."""

from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Mask
from ringwatch.results.measure import Measure
from ringwatch.state_json import Flags, Floats, Planar

_HYSTERESIS_SIGMAS = 3.0
_HYSTERESIS_SHARE = 0.1
_CALM_TO_CLEAR = 8.0
_MOST_CALM_PER_EPOCH = 4.5  # so that one epoch alone never clears
_CALM_DISCOUNT = 0.25
_CALM_DISCOUNT_DEGRADED = 2.0
_TINY = 1e-12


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
        past, direction, sigma = measure.past(limit), measure.sharp.direction, measure.sigma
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
