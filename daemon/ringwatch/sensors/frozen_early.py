"""Coarse sensors that froze before they had shown how often their last digit flickers.

They have no record to be judged by. So they are judged by the noise of the sensors like them or,
if all of those are still too, by their σ.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import bdtrc, log_ndtr, ndtr

from ringwatch.readings import Mask, Matrix, Vector
from ringwatch.state_json import Counts, Floats

BY_CHANCE = math.log(1e-9)
_MEMORY_EPOCHS = 200
_DECIMAL_DIGITS = np.array([10.0**power * m for power in range(1, -5, -1) for m in (1, 0.5, 0.2)])
_FLOAT32_ERROR = 2e-7
_ODD_FOR_ONE_KIND = math.log(0.01)
_SAME_REST = 0.75  # of the longest
_FEWEST_OTHERS, _FEWEST_STILL = 3, 16
_FLICKERING_DIGIT_SIGMAS = 2.1  # twice the σ, as float32 gives it

# In digits: each noise that sensors may have (rows), and each place of the true value (columns).
_NOISES = np.geomspace(0.02, 1.0, 30)
_PLACES = (np.arange(100) + 0.5) / 200


@cache
def _shown() -> tuple[Matrix, Matrix]:
    """The chance that a reading shows the nearest digit, and the variance of the readings."""
    digit = np.arange(-5, 6)[:, None, None]
    below, above = ((digit + edge - _PLACES) / _NOISES[:, None] for edge in (-0.5, 0.5))
    chance = ndtr(above) - ndtr(below)
    return chance[5], (chance * digit**2).sum(axis=0) - (chance * digit).sum(axis=0) ** 2


@dataclass
class Flicker:
    """What the channels have done since some of them came to rest."""

    step: Floats
    variance: Floats
    """The mean of minus the product of successive steps: white noise, without any drift."""
    epochs: int = 0

    def add(self, step: Vector) -> None:
        step, self.epochs = np.nan_to_num(step), self.epochs + 1
        self.variance += (-step * self.step - self.variance) / min(self.epochs, _MEMORY_EPOCHS)
        self.step = step


def digits(values: Vector, least_step: Vector, alike: list[Mask]) -> Vector:
    """Upper bounds of the resolutions. One that never changed has shown only its decimals."""
    found = least_step.copy()
    for group in alike:
        unknown = group & np.isinf(least_step) & ~np.isnan(values)
        if unknown.any():
            shown = values[unknown, None]
            apart = abs(shown - _DECIMAL_DIGITS * np.round(shown / _DECIMAL_DIGITS))
            on_grid = (apart <= _FLOAT32_ERROR * abs(shown)).all(axis=0)
            known = least_step[group & np.isfinite(least_step)]
            typical = np.median(known) if len(known) else 0.0
            found[unknown] = _DECIMAL_DIGITS[on_grid].max(initial=max(typical, _DECIMAL_DIGITS[-1]))
    return found


def _log_chance(flicker: Flicker, still: Mask, others: Mask, digit: Vector, epochs: int) -> float:
    """At the noise that best explains it: that so many are still, and the others flicker so much.

    Quiet sensors rest unless they stand near a digit's edge. But then some of them stand only
    fairly near, and change seldom. A frozen gateway leaves none in between.
    """
    stays, variance = _shown()
    rests = stays**epochs
    resting, changing = np.count_nonzero(still), np.count_nonzero(others)
    so_many = bdtrc(resting - 1, resting + changing, rests.mean(axis=1))

    # Others that have finer digits flicker less at the same noise, so this errs on the safe side.
    seen = flicker.variance[others] / max(np.median(digit[still]), np.median(digit[others])) ** 2
    mean = np.average(variance, axis=1, weights=1 - rests)
    square = np.average(variance**2, axis=1, weights=1 - rests)
    of_estimate = (5 * square + mean) / min(flicker.epochs, _MEMORY_EPOCHS)
    spread = np.maximum(square - mean**2 + of_estimate, seen.var())
    so_much = log_ndtr((mean - seen.mean()) / np.sqrt(spread / changing))
    return float((np.log(np.maximum(so_many, 1e-300)) + so_much).max())


def still_among_busy(
    flicker: Flicker, repeats: Counts, judged: Mask, digit: Vector, alike: list[Mask]
) -> Mask:
    """Those of `judged` that chance would not keep still, if they had the noise of their like."""
    still = judged & (repeats >= _SAME_REST * repeats[judged].max())
    found, log_chance = np.zeros(len(still), bool), 0.0
    for group in alike:
        own, others = group & still, group & (repeats < repeats[still].min())
        if own.any() and np.count_nonzero(others) >= _FEWEST_OTHERS:
            odds = _log_chance(flicker, own, others, digit, repeats[own].min() + 1)
            if odds < _ODD_FOR_ONE_KIND:
                found, log_chance = found | own, log_chance + odds
    return found & (log_chance < BY_CHANCE)


def from_an_instrument(values: Vector) -> Mask:
    """Decimals or float32. A simulation without noise gives more digits, and rightly rests."""
    return np.asarray((abs(values - values.round(6)) < 1e-10) | (values == values.astype("f4")))


def still_to_the_last(judged: Mask, digit: Vector, sigma: Vector, alike: list[Mask]) -> Mask:
    """Whole kinds of sensors that never change, although their σ says that they should.

    If other sensors rest too, but not all of their kind, the ring is merely quiet.
    """
    still = np.zeros(len(judged), bool)
    for group in alike:
        should_flicker = digit[group] < _FLICKERING_DIGIT_SIGMAS * sigma[group]
        if judged[group].all() and should_flicker.mean() > 0.5:
            still |= group
    enough = np.count_nonzero(still) >= min(_FEWEST_STILL, int(np.sum(alike)))
    quiet = np.count_nonzero(judged & ~still) > np.count_nonzero(~judged & np.any(alike, axis=0))
    return still & (enough and not quiet)
