"""Rates of movement, with errors that allow for the sensors' slow error.

See docs/methods-trends.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ringwatch.readings import Mask, Matrix, Vector
from ringwatch.ring.significance import significance_sigmas
from ringwatch.times import DAY_MS

FEWEST_EPOCHS = 12
_SAMPLES, _WINDOWS, _WINDOW_RATIO, _LONGEST_MS = 25, 6, 3, 365 * DAY_MS
_FALSE_TREND = 0.05
_AGREEMENT_SIGMAS, _JUMP_SIGMAS = 4.0, 4.0
# The error of a line's rise is at most this many σ of a change since the baseline, for noise, for
# wander, for a random walk and for steady drift alike.
_MOST_SHARE = 1.2
_LEAST_SIGMA_MM = 1e-4  # as stored


@dataclass(frozen=True)
class Lines:
    """A straight line through each of several series."""

    end_mm: Vector
    mm_per_day: Vector
    sigma_mm_per_day: Vector
    days: Vector
    """The length of the window that it was fitted to."""
    stepped: Mask
    """One sudden change describes the series far better than the line."""
    jumped: Mask
    """And that change is larger than the stated error explains."""

    def replaced(self, where: Mask, other: "Lines") -> "Lines":
        names = [field.name for field in fields(self)]
        return Lines(*(np.where(where, getattr(other, n), getattr(self, n)) for n in names))


def sample_times(since_ms: int, until_ms: int) -> list[list[int]]:
    """For each window, shortest first, the times at which to look. All end at `until_ms`."""
    longest_ms = min(until_ms - since_ms, _LONGEST_MS)
    return [
        np.linspace(until_ms - longest_ms / _WINDOW_RATIO**k, until_ms, _SAMPLES)
        .astype(np.int64)
        .tolist()
        for k in reversed(range(_WINDOWS))
    ]


def _robust_scale(values: Vector) -> float:
    """The root mean square of those within 3.5 σ, by the median absolute deviation from zero."""
    size = np.abs(values)
    return float(np.sqrt(np.mean(size[size <= 3.5 * 1.4826 * np.median(size)] ** 2)))


def _best_steps(centred: Matrix) -> tuple[Vector, Vector]:
    """For each column, the height of the one step that fits best, and the squares left."""
    count = len(centred)
    before, sums = np.arange(1, count)[:, None], centred.cumsum(axis=0)[:-1]
    heights = sums * count / (before * (count - before))
    best = (heights * sums).argmax(axis=0), np.arange(centred.shape[1])
    return abs(heights[best]), (centred**2).sum(axis=0) - heights[best] * sums[best]


def fit_lines(
    times_ms: Vector, values_mm: Matrix, sigma_mm: Vector, margin_mm: Vector, witnesses: slice
) -> Lines:
    """Least squares on each column. `sigma_mm` is the sensors' error of a change since the
    baseline, and `margin_mm` what compensating adds to it.

    One series cannot tell its sensors' drift from creep. The `witnesses`, which are the local
    displacements, can: their errors are nearly independent, and most of them stand still.
    """
    days = (times_ms - times_ms[-1]) / DAY_MS
    t, centred = days - days.mean(), values_mm - values_mm.mean(axis=0)
    slope = t @ centred / (t @ t)
    length = math.sqrt(12 * (t @ t) / len(t))
    share = min(_robust_scale((slope * length / sigma_mm)[witnesses]), _MOST_SHARE)
    by_ring = np.hypot(share * sigma_mm, margin_mm) / length

    # The series' own scatter, with the effective sample size n · (1 − r) / (1 + r).
    residuals = centred - np.outer(t, slope)
    squares = (residuals**2).sum(axis=0)
    r = ((residuals[1:] * residuals[:-1]).sum(axis=0) / np.maximum(squares, 1e-30)).clip(0, 1)
    effective = np.maximum(len(t) * (1 - r) / (1 + r) - 2, 1)
    by_scatter = np.sqrt(squares / effective / (t @ t))

    sigma = np.maximum(np.maximum(by_ring, by_scatter), _LEAST_SIGMA_MM / length)
    height_mm, step_squares = _best_steps(centred)
    stepped = step_squares < squares / 2
    jumped = stepped & (height_mm > _JUMP_SIGMAS * np.hypot(sigma_mm, margin_mm))
    end = np.where(stepped, values_mm[-1], values_mm.mean(axis=0) + slope * t[-1])
    return Lines(end, slope, sigma, np.full(len(slope), -days[0]), stepped, jumped)


def steady_lines(windows: Sequence[Lines]) -> Lines:
    """For each series, its longest window whose rate agrees with every shorter one's (Lepski).

    So creep that has lately begun, quickened or stopped is judged by its recent rate.
    """
    chosen, steady = windows[0], ~windows[0].jumped
    for k, longer in enumerate(windows[1:], 1):
        for shorter in windows[:k]:
            apart = abs(longer.mm_per_day - shorter.mm_per_day)
            steady &= shorter.stepped | (apart <= _AGREEMENT_SIGMAS * shorter.sigma_mm_per_day)
        chosen = chosen.replaced(steady & ~longer.stepped, longer)
    return chosen


def trending(lines: Lines, points: int) -> Mask:
    """By Student's t, with Bonferroni's correction for every series and window of the ring."""
    needed = significance_sigmas(_WINDOWS * len(lines.days), False, points, _FALSE_TREND)
    return (abs(lines.mm_per_day) > needed * lines.sigma_mm_per_day) & ~lines.stepped


def days_to_go(
    distance_mm: float, sigma_mm: float, rate: float, sigma_rate: float, points: int
) -> tuple[float, float, float]:
    """The earliest, the likeliest and the latest time, at 90% or more. The latest may be infinite.

    A drifting sensor falsifies both the position and the rate, so their errors are added in full.
    """
    k = significance_sigmas(1, False, points, 0.1)

    def days(way: int) -> float:
        speed = rate - way * k * sigma_rate
        return max(distance_mm + way * k * sigma_mm, 0) / speed if speed > 0 else math.inf

    return days(-1), days(0), days(1)


def running_rate(
    times_ms: Vector,
    values_mm: Vector,
    sigma_mm: Vector,
    window_ms: float,
    breaks_ms: Sequence[int],
) -> tuple[Vector, Vector]:
    """At each time, the slope in mm a day over the window before it, and the most that its
    standard error can be. Unknown where the window is half empty, or holds one of the breaks."""
    rate, sigma = np.full((2, len(times_ms)), np.nan)
    usable = np.flatnonzero(~np.isnan(values_mm + sigma_mm))
    times = times_ms[usable]
    for last, first in enumerate(np.searchsorted(times, times - window_ms).tolist()):
        if last - first < 2 or times[last] - times[first] < window_ms / 2:
            continue
        if any(times[first] <= at_ms <= times[last] for at_ms in breaks_ms):
            continue
        inside = usable[first : last + 1]
        t = (times_ms[inside] - times_ms[inside].mean()) / DAY_MS
        rate[usable[last]] = t @ values_mm[inside] / (t @ t)
        typical = np.sqrt(np.mean(sigma_mm[inside] ** 2))
        sigma[usable[last]] = _MOST_SHARE * typical / math.sqrt(12 * (t @ t) / len(t))
    return rate, sigma
