"""Every point through time: each step's peak, and the largest movements of a period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ringwatch.history.peaks import last_values, noise_levels, peaks, worst_sigmas
from ringwatch.ring.significance import alert_sigmas
from ringwatch.times import HOUR_MS, format_time
from ringwatch.web.data.epoch import last_solved
from ringwatch.web.data.period import Period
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
    real_mm: NDArray[np.float64]
    """Likewise, the farthest that is known to be significant, or zero."""

    @property
    def significant_mm(self) -> NDArray[np.float64]:
        return abs(self.real_mm)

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
    factors = subject.plan.neighbour_factors
    each = (peaks(db, ring, *step, factors, compensated=compensated) for step in steps)
    peaks_mm = np.stack([[*farthest(*extremes), local] for extremes, local in each], axis=-1)
    noise = np.stack(list(noise_levels(db, ring, steps, compensated=compensated)), axis=-1)
    _add_local_noise(subject, steps, noise)
    grid = Heat(period, step_ms, steps, peaks_mm, np.zeros_like(peaks_mm))
    shares = _judge_peaks(subject, grid, noise)
    # A brief move must not hide behind another epoch's errors, so the likeliest are looked up.
    most, usual = min(_MOST_TRACED * max(interval_ms, 1) // step_ms, 200), _either_way(noise)
    for cell in map(tuple, np.argwhere(shares)[np.argsort(-shares[shares > 0])[:most]].tolist()):
        if (found := _traced(subject, grid, *cell)) and abs(found.value_mm) > usual[cell]:
            grid.real_mm[cell] = found.value_mm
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


def _either_way(noise_mm: NDArray[np.float64]) -> NDArray[np.float64]:
    """From `noise_levels` to `QUANTITIES`. A local peak has no direction."""
    return np.array([*noise_mm[:2], noise_mm[2:].max(axis=0)])


def _judge_peaks(
    subject: Subject, grid: Heat, noise_mm: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Fill in `real_mm`. `noise_mm` has the `noise_levels` of each step's last epoch.

    A missing or doubted reading widens one epoch's errors many times. A peak has no time, so it
    must also pass the worst errors of its step. If it does not, the last epoch's value stands.
    Returns, for the peaks that only those errors hold back, what share of them they reach.
    """
    db, ring, compensated = subject.db, subject.stored, subject.compensated
    factors, size = subject.plan.neighbour_factors, abs(grid.peaks_mm)
    needed = np.c_[[_sigmas_needed(subject, quantity) for quantity in QUANTITIES]]
    may_be_real = size > np.array([*noise_mm[:2], noise_mm[2:].min(axis=0)])
    shares = np.zeros_like(size)
    for step in np.flatnonzero(may_be_real.any(axis=(0, 1))).tolist():
        k, ends = np.flatnonzero(may_be_real[..., step].any(axis=0)), grid.steps[step]
        own, peak = noise_mm[:, k, step], grid.peaks_mm[:, k, step]
        last = last_values(db, ring, *ends, factors, compensated=compensated)[:, k]
        last = np.where(abs(last) > own, last, 0)
        usual = _either_way(own)
        worst = needed * worst_sigmas(db, ring, *ends, (k + 1).tolist(), compensated=compensated)
        passes = abs(peak) > np.fmax(usual, worst)
        grid.real_mm[:, k, step] = np.where(passes, peak, [*last[:2], np.hypot(*last[2:])])
        shares[:, k, step] = np.where(~passes & (abs(peak) > usual), abs(peak) / worst, 0)
    return shares


def _sigmas_needed(subject: Subject, quantity: str) -> float:
    return alert_sigmas(subject.ring.points, quantity == "local", math.inf)


def _traced(subject: Subject, grid: Heat, which: int, k: int, step: int) -> Peak | None:
    """The largest value in a step that is significant by its own epoch's error."""
    quantity = QUANTITIES[which]
    columns, values = read_point(subject, *grid.steps[step], k + 1, local=quantity == "local")
    value, sigma = values[quantity]
    noise = abs(value) <= _sigmas_needed(subject, quantity) * sigma  # format 1 lacks local errors
    size = np.where(noise, 0, np.nan_to_num(abs(value)))
    if not size.any():  # the hour's extremes may also outlast its epochs
        return None
    i = int(size.argmax())
    time_ms, flawed = int(columns["time_ms"][i]), bool(columns["flawed"][i])
    return Peak(k + 1, quantity, time_ms, value[i], sigma[i], flawed)


def watched_first(subject: Subject) -> list[str]:
    """The quantities of a heat map, beginning with those that rules watch."""
    watched = {rule.quantity for rule in subject.ring.rules}
    return sorted(QUANTITIES, key=lambda quantity: quantity not in watched)


def largest_movements(subject: Subject, grid: Heat, most: int) -> list[Peak]:
    """The points that went farthest beyond their noise, each traced to the very epoch.

    Local movement is ranked apart, so that a point's larger dr or ds does not hide it.
    """
    largest = _farthest_points(subject, grid, range(len(COMPONENTS)), most)
    if subject.rules("local"):
        largest += _farthest_points(subject, grid, [QUANTITIES.index("local")], most)
    return sorted(largest, key=lambda peak: -abs(peak.value_mm))


def _farthest_points(subject: Subject, grid: Heat, among: Sequence[int], most: int) -> list[Peak]:
    size = grid.significant_mm[list(among)]
    by_point = size.max(axis=(0, 2))
    largest = []
    for k in np.argsort(-by_point, kind="stable")[:most].tolist():
        if not by_point[k]:
            break
        which, step = divmod(int(size[:, k].argmax()), len(grid.steps))
        if peak := _traced(subject, grid, among[which], k, step):
            largest.append(peak)
    return largest
