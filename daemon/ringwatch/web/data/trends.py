"""Quantities through time, thinned to each step's least and greatest so that peaks survive."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ringwatch.history.past_alerts import restarts_ms
from ringwatch.history.rates import running_rate
from ringwatch.history.trends import (
    AXES,
    Columns,
    channel_columns,
    point_columns,
    shape_columns,
)
from ringwatch.readings import Matrix, Vector
from ringwatch.results.measure import Measure
from ringwatch.sensors.corrections import possible
from ringwatch.store.database import reading
from ringwatch.times import format_time
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject

_AXIS = {"radial": "dr", "tangential": "ds"}
_RATE_WINDOWS = 8
_CHANNELS_PER_READ = 16  # SQLite joins at most 64 tables
Values = dict[str, tuple[Vector, Vector]]
"""By quantity: each epoch's value and standard error."""
Stretch = tuple[Columns, Values]


@dataclass(frozen=True)
class Series:
    least: Vector
    greatest: Vector
    sigma: Vector
    """The largest in each step."""
    mean: Vector


@dataclass(frozen=True)
class Trend:
    """Every vector has an entry for each step that holds an epoch."""

    period: Period
    step_ms: int
    first_ms: Vector
    last_ms: Vector
    epochs: Vector
    flawed: Vector
    series: dict[str, Series]

    def document(self) -> dict[str, object]:
        return self.period.document() | {
            "step_s": self.step_ms / 1000,
            "first": [format_time(int(time_ms)) for time_ms in self.first_ms],
            "last": [format_time(int(time_ms)) for time_ms in self.last_ms],
            "epochs": self.epochs.astype(int).tolist(),
            "flawed": self.flawed.astype(int).tolist(),
            "series": {
                name: {"min": known(s.least), "max": known(s.greatest), "sigma": known(s.sigma)}
                for name, s in self.series.items()
            },
        }


def known(values: Vector) -> list[float | None]:
    """For JSON, where unknown is null."""
    return [value + 0.0 if value == value else None for value in values.round(4).tolist()]


class _Steps(NamedTuple):
    quantities: list[str]
    table: Matrix
    """Four rows about the epochs, then five for each quantity."""


def _steps(columns: Columns, values: Values, step_ms: int) -> _Steps:
    times = columns["time_ms"]
    starts = np.flatnonzero(np.diff(times.astype(np.int64) // step_ms, prepend=-np.inf))
    reductions: list[tuple[np.ufunc, Vector]] = [(np.fmin, times), (np.fmax, times)]
    reductions += [(np.add, np.ones_like(times)), (np.add, columns["flawed"])]
    for value, sigma in values.values():
        there = ~np.isnan(value)
        reductions += [(np.fmin, value), (np.fmax, value), (np.fmax, sigma)]
        reductions += [(np.add, np.where(there, value, 0)), (np.add, 1.0 * there)]
    rows = [reduce.reduceat(vector, starts) for reduce, vector in reductions]
    return _Steps(list(values), np.array(rows))


def _thin(
    subject: Subject, period: Period, read: Callable[[Subject, int, int], Iterable[Stretch]]
) -> list[Trend]:
    """Walking through the epochs is most of the cost, so one walk serves several trends.

    SQLite does that without Python's lock, so a second thread takes the earlier half.
    """
    step_ms, slices, trends = period.step_ms(), list(period.slices()), []
    half = len(slices) // 2

    def walk(own: Subject, part: Sequence[tuple[int, int]]) -> list[list[_Steps]]:
        return [[_steps(*stretch, step_ms) for stretch in read(own, *ends)] for ends in part]

    def walk_earlier() -> list[list[_Steps]]:
        with reading(subject.site.database) as db:
            return walk(replace(subject, db=db), slices[:half])

    with ThreadPoolExecutor(1) as helper:
        earlier, later = helper.submit(walk_earlier), walk(subject, slices[half:])
    for pieces in zip(*earlier.result(), *later, strict=True):
        table, series = np.hstack([piece.table for piece in pieces]), {}
        for i, name in enumerate(pieces[0].quantities):
            least, greatest, sigma, total, count = table[4 + 5 * i : 9 + 5 * i]
            series[name] = Series(least, greatest, sigma, total / np.where(count, count, np.nan))
        trends.append(Trend(period, step_ms, table[0], table[1], table[2], table[3], series))
    return trends


def _kind(subject: Subject) -> str:
    return "left" if subject.compensated else "measured"


def _component(subject: Subject, c: Columns, axis: str) -> tuple[Vector, Vector]:
    moved, sigma = c[f"{axis}_{_kind(subject)}"], c[f"sigma_{axis}_mm"]
    if subject.compensated:
        if subject.ring.expansion_ppm_per_k:
            moved = moved - c["warming_k"] * c[f"{axis}_mm_per_k"]
        sigma = np.sqrt(sigma**2 + c[f"margin_{axis}_mm"] ** 2) + 0 * moved
    return moved, sigma


def _local(subject: Subject, c: Columns, point: int) -> Measure:
    """Uniform growth has no local part, so only a learnt model's compensation matters."""
    kind = _kind(subject)
    three = (c[f"{side}dr_{kind}"] + 1j * c[f"{side}ds_{kind}"] for side in ("a_", "", "b_"))
    added = c["margin_local_mm"] ** 2 * subject.compensated
    var_r, var_s = (c[f"sigma_local_{axis}_mm"] ** 2 + added for axis in AXES)
    return Measure(subject.plan.local_mm(point, *three), var_r, var_s, np.zeros(len(added)))


def _point_values(subject: Subject, c: Columns, point: int, *, with_local: bool) -> Values:
    values = {name: _component(subject, c, axis) for name, axis in _AXIS.items()}
    (dr, sigma_dr), (ds, sigma_ds) = values.values()
    moved = dr + 1j * ds
    total = Measure(np.nan_to_num(moved), sigma_dr**2, sigma_ds**2, c["covariance_mm2"])
    values["total"] = np.abs(moved), total.sigma_along(total.direction)
    if with_local:
        local = _local(subject, c, point)
        judged = replace(local, value=np.nan_to_num(local.value))  # without a dead side's noise
        size, sigma = (judged.size, judged.sigma) if len(moved) else (dr, dr)
        values["local"] = size + 0 * local.value.real, sigma
    return values


def read_point(
    subject: Subject, since_ms: int, before_ms: int, point: int, *, local: bool = False
) -> Stretch:
    db, ring, kinds, learnt = subject.db, subject.stored, [_kind(subject)], subject.has_learnt
    [c] = point_columns(
        db, ring, since_ms, before_ms, [point], kinds=kinds, neighbours=local, learnt=learnt
    )
    return c, _point_values(subject, c, point, with_local=local)


def point_trend(subject: Subject, period: Period, point: int, *, local: bool = False) -> Trend:
    return _thin(subject, period, lambda own, a, b: [read_point(own, a, b, point, local=local)])[0]


def parts_trends(
    subject: Subject, period: Period, points: Sequence[int], quantity: str
) -> dict[int, Trend]:
    """`measured`, and on a ring that is compensated, its parts `explained` and `unexplained`.

    Lengths would not add up, so `local` here is the signed part across the wall.
    """
    ring, measured = subject.stored, replace(subject, compensated=False)
    local = quantity == "local"

    def signed(shown: Subject, c: Columns, point: int) -> tuple[Vector, Vector]:
        if not local:
            return _component(shown, c, _AXIS[quantity])
        apart = _local(shown, c, point)
        return apart.value.real, np.sqrt(apart.var_x)

    def read(own: Subject, since_ms: int, before_ms: int) -> Iterator[Stretch]:
        each = point_columns(
            own.db,
            ring,
            since_ms,
            before_ms,
            points,
            axes=AXES if local else [_AXIS[quantity]],
            kinds=["measured", _kind(subject)],
            neighbours=local,
            learnt=own.has_learnt,
        )
        for point, c in zip(points, each, strict=True):
            parts = {"measured": signed(measured, c, point)}
            if subject.compensated:
                whole, left = parts["measured"], signed(subject, c, point)
                parts |= {"explained": (whole[0] - left[0], whole[1] * np.nan), "unexplained": left}
            yield c, parts

    return dict(zip(points, _thin(subject, period, read), strict=True))


def rate_trend(subject: Subject, trend: Trend, quantity: str) -> tuple[Trend, int]:
    """The series `rate`, and the window in milliseconds that each rate is taken over."""
    series, window_ms = trend.series[quantity], trend.period.step_ms(_RATE_WINDOWS)
    breaks_ms = restarts_ms(subject.db, subject.stored)
    times_ms = (trend.first_ms + trend.last_ms) / 2
    rate, sigma = running_rate(times_ms, series.mean, series.sigma, window_ms, breaks_ms)
    return replace(trend, series={"rate": Series(rate, rate, sigma, rate)}), window_ms


def shape_trend(subject: Subject, period: Period) -> Trend:
    def read(own: Subject, since_ms: int, before_ms: int) -> Iterator[Stretch]:
        c = shape_columns(own.db, subject.stored, since_ms, before_ms)
        radius, sigma = c["mean_radius_mm"], c["sigma_mean_radius_mm"]
        ovality = c["ovality_mm"], c["sigma_ovality_mm"]
        if subject.compensated:
            learnt = ~np.isnan(c["radius_unexplained_mm"])
            if subject.ring.expansion_ppm_per_k:
                radius = radius - c["warming_k"] * subject.plan.radius_mm_per_k
            radius = np.where(learnt, c["radius_unexplained_mm"], radius)
            sigma = np.hypot(sigma, c["margin_dr_mm"]) + 0 * radius
            ovality = (
                np.where(learnt, c["ovality_unexplained_mm"], c["ovality_mm"]),
                c["sigma_ovality_mm"],
            )
        yield c, {"mean_radius": (radius, sigma), "ovality": ovality}

    return _thin(subject, period, read)[0]


def channel_trends(subject: Subject, period: Period, channels: Sequence[str]) -> dict[str, Trend]:
    def read(own: Subject, since_ms: int, before_ms: int) -> Iterator[Stretch]:
        for first in range(0, len(channels), _CHANNELS_PER_READ):
            some = channels[first : first + _CHANNELS_PER_READ]
            for c in channel_columns(own.db, subject.stored, since_ms, before_ms, some):
                yield c, {"reading": (possible(c["value"]), c["value"] * np.nan)}

    return dict(zip(channels, _thin(subject, period, read), strict=True))
