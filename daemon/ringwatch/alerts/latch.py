"""Deciding, under noise, when something has passed a limit and when it is back."""

from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Mask, Vector
from ringwatch.results.measure import Measure
from ringwatch.ring.significance import significance_sigmas
from ringwatch.state_json import Flags, Floats, Planar

_HYSTERESIS_SIGMAS = 3.0
_HYSTERESIS_SHARE = 0.1
_CALM_TO_CLEAR = 8.0
_MOST_CALM_PER_EPOCH = 4.5  # so that one epoch alone never clears
_CALM_DISCOUNT = 0.25
_CALM_DISCOUNT_DEGRADED = 2.0
_DEGRADED_RATIO = 1.5
_EXCESS_KEPT, _EXCESS_TO_CLOSE = 0.97, 2.75  # three times in five epochs, or every tenth for long
_EXCESS_TO_HOLD, _MOST_EXCESS = 2.0, 4.0
_TINY = 1e-12


@dataclass
class Latch:
    """One limit's state for each value of a measure.

    It closes on a value that is past the limit twice running in one direction, or three times in
    a few epochs in any. An epoch that is too imprecise to show that value counts for nothing.
    It opens when a cumulative sum shows the value to be below that threshold less the hysteresis:
    two epochs for a clear return, more where the noise leaves doubt.
    """

    on: Flags
    last_past: Planar
    """The value when it was last past, until an epoch shows otherwise."""
    direction: Planar
    sigma: Floats
    """The least since it closed, scaled so that the normal distribution gives its threshold."""
    calm: Floats
    excess: Floats | None = None
    """How often it has lately gone past, as a fading count."""
    waiting: bool = False
    """Whether the next epoch may close it for the first time."""

    @classmethod
    def idle(cls, count: int) -> "Latch":
        directions = np.zeros(count, complex), np.ones(count, complex)
        return cls(np.zeros(count, bool), *directions, np.zeros(count), np.zeros(count))

    @classmethod
    def closed(cls, measure: Measure, limit: float) -> "Latch":
        """Wherever the value is past the limit, without waiting for a second epoch."""
        on, sharp = measure.past(limit), measure.sharp
        sigma = measure.sigma * _student(measure)
        return cls(on, sharp.value * on, sharp.direction, sigma, np.zeros(len(on)))

    @property
    def idle_now(self) -> bool:
        return self.excess is None and not np.count_nonzero(self.on)

    def update(self, measure: Measure, limit: float, may_clear: bool) -> None:
        if self.idle_now and not measure.may_be_past(limit):
            return
        past = measure.past(limit)
        direction, last_size = measure.sharp.direction, abs(self.last_past)
        last_direction = self.last_past / np.maximum(last_size, _TINY)
        sigma_there = measure.sigma_along(last_direction)
        silent = ~past & (measure.sigmas_needed * sigma_there > _DEGRADED_RATIO * last_size)
        silent &= last_size > 0
        before = 0.0 if self.excess is None else self.excess
        again = (direction * last_direction.conj()).real > 0.5
        excess = np.minimum(
            before * np.where(silent, 1, _EXCESS_KEPT) + (past & ~again), _MOST_EXCESS
        )
        confirmed = past & (again | (excess > _EXCESS_TO_CLOSE))
        self.excess = excess if excess.max() > 0.25 or past.any() else None
        self.last_past = np.where(past, measure.sharp.value, self.last_past * silent)
        self.sigma = np.where(confirmed & ~self.on, measure.sigma * _student(measure), self.sigma)
        self.direction = np.where(confirmed, direction, self.direction)
        self.on = self.on | confirmed
        self.waiting = bool(past.any() and not self.on.any())
        if self.on.any():
            self._calm_down(
                measure, limit, self.on & ~past & (excess < _EXCESS_TO_HOLD) & may_clear
            )

    def _threshold(self, measure: Measure, limit: float) -> Vector:
        """It rests on the best σ since closing: lost channels or wider errors must not lift it."""
        return np.maximum(limit, measure.sigmas_needed / _student(measure) * self.sigma)

    def _calm_down(self, measure: Measure, limit: float, may: Mask) -> None:
        sigma = measure.sigma_along(self.direction) * _student(measure)
        self.sigma = np.minimum(self.sigma, sigma)
        threshold = self._threshold(measure, limit)
        hysteresis = np.maximum(_HYSTERESIS_SIGMAS * self.sigma, _HYSTERESIS_SHARE * threshold)
        below = threshold - hysteresis - (measure.value * self.direction.conj()).real
        degraded = sigma > _DEGRADED_RATIO * self.sigma
        discount = np.where(degraded, _CALM_DISCOUNT_DEGRADED, _CALM_DISCOUNT)
        evidence = below / np.maximum(sigma, _TINY) - discount
        calm = self.calm + np.minimum(evidence, _MOST_CALM_PER_EPOCH)
        self.calm = np.where(may, np.maximum(calm, 0), 0.0)
        self.on = self.on & (self.calm < _CALM_TO_CLEAR)

    def excuse(self, as_read: Measure, corrected: Measure, limit: float) -> None:
        """Open at once where a sensor's fault, just found, is what took the value past."""
        threshold = self._threshold(corrected, limit)
        caused = abs(as_read.value - corrected.value) > self.sigma
        self.on = self.on & ~(caused & (abs(corrected.value) < threshold))
        self.last_past = self.last_past * ~caused


def _student(measure: Measure) -> float:
    return measure.sigmas_needed / significance_sigmas(len(measure.value), measure.planar)
