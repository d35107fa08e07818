"""Each point's trend, and when it would reach its next limit if it went on at that rate."""

import itertools
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.history.compare import stored_result
from ringwatch.history.past_alerts import restarts_ms
from ringwatch.history.rates import (
    FEWEST_EPOCHS,
    Lines,
    days_to_go,
    fit_lines,
    running_rate,
    sample_times,
    steady_lines,
    trending,
)
from ringwatch.history.trends import sampled_epochs, unexplained_at
from ringwatch.readings import Mask, Matrix, Vector
from ringwatch.results.movement import Movement
from ringwatch.ring.model import Ring, between_neighbours
from ringwatch.store.epochs import Epoch
from ringwatch.store.rings import StoredRing
from ringwatch.times import DAY_MS, format_time, to_datetime

State = Literal["trend", "step", "none"]
_HORIZON_DAYS, _PARTS = 36_500, 8
_ECHO_SIGMAS = 3.0


@dataclass(frozen=True)
class Crossing:
    """A time is None if it is over a hundred years away."""

    level: str
    limit_mm: float
    earliest_ms: int | None
    likeliest_ms: int | None
    latest_ms: int | None

    def words(self, zone: tzinfo) -> str:
        limit = f"{self.level} limit of {self.limit_mm:g} mm"
        if self.earliest_ms is None:
            return f"{limit} in over 100 years"
        soon = self.latest_ms is not None and self.latest_ms - self.earliest_ms < 3 * DAY_MS
        first, last = (
            time_ms and f"{to_datetime(time_ms).astimezone(zone):%Y-%m-%d{' %H:%M' * soon}}"
            for time_ms in (self.earliest_ms, self.latest_ms)
        )
        return f"{limit} between {first} and {last}" if last else f"{limit} not before {first}"


@dataclass(frozen=True)
class Course:
    """Of one quantity. For `local` and `total`, the value is a length and the rate a speed."""

    point: int | None
    quantity: str
    state: State
    value_mm: float
    sigma_mm: float
    mm_per_day: float
    sigma_mm_per_day: float
    days: float
    has_limits: bool = False
    crossing: Crossing | None = None
    follows: int | None = None
    """The neighbour whose creep is enough to explain this `local` trend."""

    def outlook(self, zone: tzinfo) -> str:
        if self.follows:
            return f"follows point {self.follows}: {replace(self, follows=None).outlook(zone)}"
        if self.state != "trend":
            return "no trend" + ": a sudden change" * (self.state == "step")
        if self.crossing:
            return self.crossing.words(zone)
        return "a trend, " + ("past its last limit" if self.has_limits else "but no limit is set")

    def document(self) -> dict[str, object]:
        c = self.crossing
        times = (c.earliest_ms, c.likeliest_ms, c.latest_ms) if c else (None,) * 3
        return {
            "point": self.point,
            "quantity": self.quantity,
            "state": self.state,
            "value_mm": round(self.value_mm, 4),
            "sigma_mm": round(self.sigma_mm, 4),
            "rate_mm_per_day": round(self.mm_per_day, 7),
            "sigma_rate_mm_per_day": round(self.sigma_mm_per_day, 7),
            "window_days": round(self.days, 4),
            "follows": self.follows,
            "next_level": c and c.level,
            "next_limit_mm": c and c.limit_mm,
            **{
                name: None if time_ms is None else format_time(time_ms)
                for name, time_ms in zip(("earliest", "likeliest", "latest"), times, strict=True)
            },
        }


@dataclass(frozen=True)
class Forecast:
    time_ms: int | None
    """Of the epoch that it starts from."""
    courses: Sequence[Course] = ()
    problem: str | None = None
    """Why there are no courses."""

    @property
    def trends(self) -> list[Course]:
        """The first to reach a limit comes first, and after those the fastest.

        Those that only follow a neighbour come last.
        """

        def urgency(course: Course) -> tuple[bool, float, float]:
            past = course.has_limits and course.crossing is None
            soonest = (course.crossing and course.crossing.likeliest_ms) or math.inf
            return bool(course.follows), 0 if past else soonest, -abs(course.mm_per_day)

        return sorted((course for course in self.courses if course.state == "trend"), key=urgency)

    def of(self, point: int | None) -> list[Course]:
        return [course for course in self.courses if course.point == point]

    def document(self, point: int | None = None) -> dict[str, object]:
        return {
            "time": None if self.time_ms is None else format_time(self.time_ms),
            "problem": self.problem,
            "trends": [c.document() for c in (self.of(point) if point else self.courses)],
        }


def series_of(model: Ring, dr_mm: Matrix, ds_mm: Matrix) -> Matrix:
    """A row for each epoch: every point's dr, then ds, local dr and local ds."""
    a, b = between_neighbours(model)
    moved = dr_mm + 1j * ds_mm
    local = moved - a * np.roll(moved, 1, axis=1) - b * np.roll(moved, -1, axis=1)
    return np.hstack([dr_mm, ds_mm, local.real, local.imag])


def _errors(movement: Movement) -> tuple[Vector, Vector]:
    """For `series_of`, then the mean radius and the ovality: the sensors' part, and the rest."""
    s, m = movement.solution, movement.stated
    each = [s.sigma_dr_mm, s.sigma_ds_mm, s.sigma_local_dr_mm, s.sigma_local_ds_mm]
    margins = np.repeat([m.dr_mm, m.ds_mm, m.local_mm, m.local_mm], len(s.dr_mm))
    sigmas = np.concatenate([*each, [s.sigma_mean_radius_mm, s.sigma_ovality_mm]])
    return np.fmax(sigmas, 1e-6), np.append(margins, [m.radius_mm, m.ovality_mm])


def _crossing(
    ring: RingConfig, course: Course, along_mm: float, across_mm: float, time_ms: int
) -> Course:
    """`along_mm` is the position in the direction of travel, and `across_mm` at right angles."""
    limits = sorted(
        (limit, level)
        for rule in ring.rules
        if rule.quantity == course.quantity and (not rule.points or course.point in rule.points)
        for level, limit in rule.limits.items()
    )
    shrinking = course.quantity == "ovality" and course.mm_per_day < 0
    ahead = [(limit, level) for limit, level in limits if limit > abs(course.value_mm)]
    if course.state != "trend" or not ahead or shrinking:
        return replace(course, has_limits=bool(limits) and not ahead)
    limit, level = ahead[0]
    to_go_mm = math.sqrt(limit**2 - across_mm**2) - along_mm
    days = days_to_go(
        to_go_mm, course.sigma_mm, abs(course.mm_per_day), course.sigma_mm_per_day, ring.points
    )
    times = (time_ms + round(d * DAY_MS / 1000) * 1000 if d < _HORIZON_DAYS else None for d in days)
    return replace(course, has_limits=True, crossing=Crossing(level, limit, *times))


def _leaders(model: Ring, lines: Lines, real: Mask) -> dict[int, int]:
    """By point, the faster neighbour that explains its local trend.

    A point that moves alone shifts its neighbours' local values by about half, the other way.
    """
    n, leaders = model.points, dict[int, int]()
    dr, ds = slice(2 * n, 3 * n), slice(3 * n, 4 * n)
    steady = lines.mm_per_day * real  # the rest is noise, which may be far larger
    rate = steady[dr] + 1j * steady[ds]
    sigma = np.hypot(lines.sigma_mm_per_day[dr], lines.sigma_mm_per_day[ds])
    for step, factors in zip((-1, 1), between_neighbours(model), strict=True):
        beside = (np.arange(n) + step) % n
        explained = abs(rate + factors * rate[beside]) < _ECHO_SIGMAS * sigma
        led = (rate != 0) & explained & (abs(rate[beside]) > abs(rate))
        leaders |= {k + 1: int(beside[k]) + 1 for k in np.flatnonzero(led).tolist()}
    return leaders


def _courses(ring: RingConfig, lines: Lines, sigma_mm: Vector, time_ms: int) -> Iterator[Course]:
    n, real = ring.points, trending(lines, ring.points)
    table = (lines.end_mm, sigma_mm, lines.mm_per_day, lines.sigma_mm_per_day, lines.days)
    rows = np.array(table).T.tolist()

    def state(*columns: int) -> State:
        if any(real[j] for j in columns):
            return "trend"
        return "step" if any(lines.jumped[j] for j in columns) else "none"

    def signed(point: int | None, quantity: str, j: int) -> Course:
        course = Course(point, quantity, state(j), *rows[j])
        along_mm = course.value_mm * math.copysign(1, course.mm_per_day)
        return _crossing(ring, course, along_mm, 0.0, time_ms)

    def planar(point: int, quantity: str, i: int, j: int) -> Course:
        at, sigma, rate, sigma_rate, days = map(complex, rows[i], rows[j])
        if real[i] != real[j]:  # the other component's rate is noise, which may be far larger
            rate = complex(rate.real * real[i], rate.imag * real[j])
        way = rate / abs(rate) if rate else 1 + 0j
        errors = [math.hypot(e.real * way.real, e.imag * way.imag) for e in (sigma, sigma_rate)]
        length = days.real if abs(way.real) > abs(way.imag) else days.imag
        course = Course(
            point, quantity, state(i, j), abs(at), errors[0], abs(rate), errors[1], length
        )
        return _crossing(ring, course, (at / way).real, (at / way).imag, time_ms)

    total = any(rule.quantity == "total" for rule in ring.rules)
    leaders = _leaders(ring.model(), lines, real)
    for k in range(n):
        yield signed(k + 1, "radial", k)
        yield signed(k + 1, "tangential", n + k)
        yield replace(planar(k + 1, "local", 2 * n + k, 3 * n + k), follows=leaders.get(k + 1))
        if total:
            yield planar(k + 1, "total", k, n + k)
    yield signed(None, "mean_radius", 4 * n)
    if n > 4:
        yield signed(None, "ovality", 4 * n + 1)


def project(
    ring: RingConfig, windows: Sequence[tuple[Vector, Matrix]], movement: Movement
) -> Forecast:
    """Each window has its times, and `series_of` with the mean radius and the ovality added.
    `movement` is the last epoch's, and gives the errors."""
    sigma_mm, margin_mm = _errors(movement)
    local = slice(2 * ring.points, 4 * ring.points)
    lines = steady_lines([fit_lines(*window, sigma_mm, margin_mm, local) for window in windows])
    time_ms = int(windows[0][0][-1])
    return Forecast(time_ms, list(_courses(ring, lines, np.hypot(sigma_mm, margin_mm), time_ms)))


def _since_ms(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> int:
    return max((t for t in restarts_ms(db, ring) if t <= epoch.time_ms), default=epoch.time_ms)


def forecast(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch | None) -> Forecast:
    """As it stood at an epoch, from the displacements that the rules judge."""
    if epoch is None:
        return Forecast(None, problem="no epoch has been solved against a baseline yet")
    since_ms = _since_ms(db, ring, epoch)
    movement = stored_result(db, ring, epoch).unexplained
    picks = [
        sampled_epochs(db, ring, times, since_ms) for times in sample_times(since_ms, epoch.time_ms)
    ]
    picks = [found for found in picks if len(found) >= FEWEST_EPOCHS]
    if movement is None or not picks:
        words = (
            f"a trend needs {FEWEST_EPOCHS} solved epochs, spread over the time since the "
            "baseline or the learnt model"
        )
        return Forecast(epoch.time_ms, problem=words)
    ids = sorted({id_ for found in picks for id_ in found})
    dr, ds, shape = unexplained_at(db, ring, ids)
    series = np.hstack([series_of(ring.config.model(), dr, ds), shape])
    windows = [
        (np.array([*found.values()], float), series[np.searchsorted(ids, [*found])])
        for found in picks
    ]
    return project(ring.config, windows, movement)


@dataclass(frozen=True)
class Rate:
    since_ms: int
    until_ms: int
    quantity: str
    mm_per_day: float
    sigma_mm_per_day: float

    def document(self) -> dict[str, object]:
        return {
            "from": format_time(self.since_ms),
            "to": format_time(self.until_ms),
            "quantity": self.quantity,
            "rate_mm_per_day": round(self.mm_per_day, 7),
            "sigma_rate_mm_per_day": round(self.sigma_mm_per_day, 7),
        }


def past_rates(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch, point: int) -> list[Rate]:
    """A point's rates in equal parts of the time that `forecast` may use, with today's errors."""
    movement, since_ms = stored_result(db, ring, epoch).unexplained, _since_ms(db, ring, epoch)
    if movement is None:
        return []
    sigma_mm, model, rates = np.hypot(*_errors(movement)), ring.config.model(), []
    edges = np.linspace(since_ms, epoch.time_ms, _PARTS + 1).astype(np.int64).tolist()
    own: dict[int, int] = {}
    for start_ms, end_ms in itertools.pairwise(edges):
        wanted = np.linspace(start_ms, end_ms, FEWEST_EPOCHS + 1).astype(np.int64).tolist()
        # Each part begins with the last epoch of the one before, so no step falls between two.
        shared = dict([*own.items()][-1:])
        if not (own := sampled_epochs(db, ring, wanted[1:], start_ms)):
            continue
        found = shared | own
        window_ms = end_ms - min([start_ms, *shared.values()])
        series = series_of(model, *unexplained_at(db, ring, [*found])[:2])
        times = np.array([*found.values()], float)
        for k, quantity in enumerate(("radial", "tangential", "local_dr", "local_ds")):
            j = k * ring.config.points + point - 1
            errors = np.full(len(times), sigma_mm[j])
            rate, sigma = running_rate(times, series[:, j], errors, window_ms, ())
            if not np.isnan(rate[-1]):
                rates.append(Rate(start_ms, end_ms, quantity, rate[-1], sigma[-1]))
    return rates
