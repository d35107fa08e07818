"""Every point through time: each step's peak, and the largest movements of a period."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ringwatch.history.peaks import extremes, last_local, local_peaks, noise_levels
from ringwatch.results.measure import UNEVEN_RATIO
from ringwatch.ring.significance import alert_sigmas
from ringwatch.times import format_time
from ringwatch.web.data.epoch import last_solved
from ringwatch.web.data.period import HOUR_MS, Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.data.trends import known, read_point

COMPONENTS = ("radial", "tangential")
QUANTITIES = (*COMPONENTS, "local")
_MOST_STEPS = 240
# Steps under an hour are filled from single displacements, of which this many are read at most.
_MOST_SCANNED = 150_000
_MOST_TRACED = 8_000  # epochs


@dataclass(frozen=True)
class Heat:
    period: Period
    step_ms: int
    steps: list[tuple[int, int]]
    peaks_mm: NDArray[np.float64]
    """By quantity, point and step: the value farthest from zero, or NaN."""
    noise_mm: NDArray[np.float64]
    """Likewise, the least value that is significant."""

    @property
    def significant_mm(self) -> NDArray[np.float64]:
        """The peaks' sizes, with zero for those that are unknown or within the noise."""
        size = np.nan_to_num(abs(self.peaks_mm))
        return np.where(size <= self.noise_mm, 0, size)

    def document(self) -> dict[str, object]:
        return self.period.document() | {
            "step_s": self.step_ms / 1000,
            "from": [format_time(since_ms) for since_ms, _ in self.steps],
            **{
                name: [known(row) for row in grid]
                for name, grid in zip(QUANTITIES, self.peaks_mm, strict=True)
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
    db, ring, compensated = subject.db, subject.stored, subject.compensated
    peaks = [
        [
            *farthest(*extremes(db, ring, *step, compensated=compensated)),
            local_peaks(db, ring, *step, subject.plan.neighbour_factors),
        ]
        for step in steps
    ]
    noise = np.stack(list(noise_levels(db, ring, steps, compensated=compensated)), axis=-1)
    _add_local_noise(subject, steps, noise)
    either_way = np.array([noise[0], noise[1], noise[2:].max(axis=0)])
    grid = Heat(period, step_ms, steps, np.stack(peaks, axis=-1), either_way)
    _trace_brief_peaks(subject, grid, min(_MOST_TRACED * max(interval_ms, 1) // step_ms, 200))
    _look_beside_dead_sensors(subject, grid, noise[2:])
    return grid


def _add_local_noise(
    subject: Subject, every_step: list[tuple[int, int]], noise_mm: NDArray[np.float64]
) -> None:
    """Database format 1 kept no errors of local movement, so they come from solving again.

    Steps with the same errors of dr and ds share one solution.
    """
    lacking = np.flatnonzero(np.isnan(noise_mm[2, 0]) & ~np.isnan(noise_mm[0, 0])).tolist()
    steps = [every_step[step] for step in lacking]
    stated = noise_levels(subject.db, subject.stored, steps, compensated=False)
    solved: dict[bytes, NDArray[np.float64]] = {}
    for step, (since_ms, before_ms), errors in zip(lacking, steps, stated, strict=True):
        if (key := errors.tobytes()) not in solved:
            last = last_solved(subject, Period(since_ms, before_ms - 1))
            if last is None or last.movement is None:
                continue
            s = last.movement.solution
            sigma = np.array([s.sigma_local_dr_mm, s.sigma_local_ds_mm])
            solved[key] = last.movement.local.sigmas_needed * sigma
        noise_mm[2:, :, step] = solved[key]


def _look_beside_dead_sensors(
    subject: Subject, grid: Heat, by_axis_mm: NDArray[np.float64]
) -> None:
    """As in `Measure.sharp`: a dead side must not hide a move across the wall.

    A peak has no direction, so the step's last epoch gives the move, without the other's noise.
    """
    peak, coarse, fine = grid.peaks_mm[2], grid.noise_mm[2], by_axis_mm.min(axis=0)
    unclear = (coarse > UNEVEN_RATIO * fine) & (peak > fine) & (peak <= coarse)
    db, ring, factors = subject.db, subject.stored, subject.plan.neighbour_factors
    for step in np.flatnonzero(unclear.any(axis=0)).tolist():
        local = last_local(db, ring, *grid.steps[step], factors)
        parts_mm = np.abs([local.real, local.imag])
        real_mm = (parts_mm * (parts_mm > by_axis_mm[..., step])).max(axis=0)
        moved = unclear[:, step] & (real_mm > 0)
        peak[moved, step], coarse[moved, step] = real_mm[moved], fine[moved, step]


def _trace_brief_peaks(subject: Subject, grid: Heat, most: int) -> None:
    """Judge the largest brief peaks by their own epoch's error, which a sensor's spike widens."""
    size, needed = grid.significant_mm, alert_sigmas(subject.ring.points, False, math.inf)
    padded = np.pad(np.nan_to_num(abs(grid.peaks_mm)), ((0, 0), (0, 0), (1, 1)))
    brief = size * (size > 2 * np.minimum(padded[:, :, :-2], padded[:, :, 2:]))
    for which, k, step in np.argwhere(brief)[np.argsort(-brief[brief > 0])[:most]].tolist():
        since_ms, before_ms = grid.steps[step]
        _, values = read_point(subject, since_ms, before_ms, k + 1, local=True)
        value, sigma = values[QUANTITIES[which]]
        if len(known_at := np.flatnonzero(~np.isnan(value + sigma))):
            i = known_at[abs(value[known_at]).argmax()]
            own = needed * sigma[i]
            grid.noise_mm[which, k, step] = max(grid.noise_mm[which, k, step], own)


def watched_first(subject: Subject) -> list[str]:
    """The quantities of a heat map, beginning with those that rules watch."""
    watched = {rule.quantity for rule in subject.ring.rules}
    return sorted(QUANTITIES, key=lambda quantity: quantity not in watched)


def largest_movements(subject: Subject, grid: Heat, most: int) -> list[Peak]:
    """The points that went farthest beyond their noise, each traced to the very epoch."""
    size = grid.significant_mm
    if not subject.rules("local"):
        size = size[: len(COMPONENTS)]
    by_point = size.max(axis=(0, 2))
    peaks = []
    for k in np.argsort(-by_point, kind="stable")[:most].tolist():
        if not by_point[k]:
            break
        which, step = divmod(int(size[:, k].argmax()), len(grid.steps))
        columns, values = read_point(subject, *grid.steps[step], k + 1, local=True)
        value, sigma = values[QUANTITIES[which]]
        if np.isnan(value).all():  # the hour's extremes may outlast its epochs
            continue
        i = int(np.nanargmax(abs(value)))
        time_ms, flawed = int(columns["time_ms"][i]), bool(columns["flawed"][i])
        peaks.append(Peak(k + 1, QUANTITIES[which], time_ms, value[i], sigma[i], flawed))
    return peaks
