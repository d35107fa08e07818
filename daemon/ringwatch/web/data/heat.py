"""Every point through time: each step's peak, and the largest movements of a period."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ringwatch.history.trends import extremes, point_columns
from ringwatch.times import format_time
from ringwatch.web.data.period import HOUR_MS, Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.data.trends import known, point_values

COMPONENTS = ("radial", "tangential")
_MOST_STEPS = 240
# Steps under an hour are filled from single displacements, of which this many are read at most.
_MOST_SCANNED = 150_000


@dataclass(frozen=True)
class Heat:
    period: Period
    step_ms: int
    steps: list[tuple[int, int]]
    peaks_mm: NDArray[np.float64]
    """By component, point and step: the value farthest from zero, or NaN."""

    def document(self) -> dict[str, object]:
        return self.period.document() | {
            "step_s": self.step_ms / 1000,
            "from": [format_time(since_ms) for since_ms, _ in self.steps],
            **{
                name: [known(row) for row in grid]
                for name, grid in zip(COMPONENTS, self.peaks_mm, strict=True)
            },
        }


@dataclass(frozen=True)
class Peak:
    point: int
    component: str
    time_ms: int
    value_mm: float
    sigma_mm: float
    flawed: bool


def farthest(least: NDArray[np.float64], greatest: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(-least > greatest, least, greatest)


def heat(subject: Subject, period: Period) -> Heat:
    interval_ms = round(1000 * subject.site.interval_s)
    # A step shorter than the interval would be empty for no fault of the sensors.
    step_ms = max(period.step_ms(_MOST_STEPS), Period(0, interval_ms).step_ms(1))
    if period.length_ms / max(interval_ms, 1) * subject.ring.points > _MOST_SCANNED:
        step_ms = max(step_ms, HOUR_MS if period.length_ms > 6 * HOUR_MS else 0)
    steps = list(period.steps(step_ms))
    peaks = [
        farthest(*extremes(subject.db, subject.stored, *step, compensated=subject.compensated))
        for step in steps
    ]
    return Heat(period, step_ms, steps, np.stack(peaks, axis=-1))


def largest_movements(subject: Subject, grid: Heat, most: int) -> list[Peak]:
    """The points that went farthest, each traced to the very epoch."""
    size = np.nan_to_num(abs(grid.peaks_mm), nan=-1)
    by_point = size.max(axis=(0, 2))
    peaks = []
    for k in np.argsort(-by_point, kind="stable")[:most].tolist():
        if by_point[k] < 0:
            break
        which, step = divmod(int(size[:, k].argmax()), len(grid.steps))
        columns = point_columns(subject.db, subject.stored, *grid.steps[step], k + 1)
        value, sigma = point_values(subject, columns)[COMPONENTS[which]]
        i = int(np.nanargmax(abs(value)))
        time_ms, flawed = int(columns["time_ms"][i]), bool(columns["flawed"][i])
        peaks.append(Peak(k + 1, COMPONENTS[which], time_ms, value[i], sigma[i], flawed))
    return peaks
