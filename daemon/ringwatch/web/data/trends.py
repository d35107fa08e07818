"""Quantities through time, thinned to each step's least and greatest so that peaks survive."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringwatch.history.past_alerts import restarts_ms
from ringwatch.history.rates import running_rate
from ringwatch.history.trends import (
    Columns,
    channel_columns,
    point_columns,
    shape_columns,
)
from ringwatch.readings import Vector
from ringwatch.results.measure import Measure
from ringwatch.sensors.corrections import possible
from ringwatch.state_json import Planar
from ringwatch.times import format_time
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject

_RATE_WINDOWS = 8
Values = dict[str, tuple[Vector, Vector]]
"""By quantity: each epoch's value and standard error."""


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


def _thin(period: Period, read: Callable[[int, int], tuple[Columns, Values]]) -> Trend:
    step_ms = period.step_ms()
    tables = []
    for since_ms, before_ms in period.slices():
        columns, values = read(since_ms, before_ms)
        times = columns["time_ms"]
        starts = np.unique(times // step_ms, return_index=True)[1]
        reductions: list[tuple[np.ufunc, Vector]] = [(np.fmin, times), (np.fmax, times)]
        reductions += [(np.add, np.ones_like(times)), (np.add, columns["flawed"])]
        for value, sigma in values.values():
            reductions += [(np.fmin, value), (np.fmax, value), (np.fmax, sigma)]
            reductions += [(np.add, np.nan_to_num(value)), (np.add, 1.0 - np.isnan(value))]
        tables.append([reduce.reduceat(vector, starts) for reduce, vector in reductions])
    table = np.hstack(tables)
    series = {}
    for i, name in enumerate(values):
        least, greatest, sigma, total, count = table[4 + 5 * i : 9 + 5 * i]
        series[name] = Series(least, greatest, sigma, total / np.where(count, count, np.nan))
    return Trend(period, step_ms, table[0], table[1], table[2], table[3], series)


def _moved(c: Columns, side: str, *, unexplained: bool) -> Planar:
    """As a learnt model left it, if that is wanted and there was one. Otherwise as measured."""
    moved = c[f"{side}dr"] + 1j * c[f"{side}ds"]
    if not unexplained or "dr_unexplained" not in c:
        return np.asarray(moved)
    learnt = c[f"{side}dr_unexplained"] + 1j * c[f"{side}ds_unexplained"]
    return np.where(np.isnan(learnt), moved, learnt)


def point_values(subject: Subject, c: Columns, point: int) -> Values:
    """With `local` if the columns hold the neighbours."""
    moved = _moved(c, "", unexplained=subject.compensated)
    var_r, var_s, covariance = c["sigma_dr_mm"] ** 2, c["sigma_ds_mm"] ** 2, c["covariance_mm2"]
    if subject.compensated:
        if subject.ring.expansion_ppm_per_k:
            grown = c["warming_k"] * (c["dr_mm_per_k"] + 1j * c["ds_mm_per_k"])
            moved = moved - np.where(np.isnan(c.get("dr_unexplained", np.nan)), grown, 0)
        unknown = 0 * moved.real
        var_r = var_r + c["margin_dr_mm"] ** 2 + unknown
        var_s = var_s + c["margin_ds_mm"] ** 2 + unknown
    total = Measure(np.nan_to_num(moved), var_r, var_s, covariance)
    values: Values = {
        "radial": (moved.real, np.sqrt(var_r)),
        "tangential": (moved.imag, np.sqrt(var_s)),
        "total": (np.abs(moved), total.sigma_along(total.direction)),
    }
    if "a_dr" in c:
        three = (_moved(c, side, unexplained=subject.compensated) for side in ("a_", "", "b_"))
        apart = subject.plan.local_mm(point, *three)
        added = c["margin_local_mm"] ** 2 * subject.compensated
        var_r, var_s = (c[f"sigma_local_{axis}_mm"] ** 2 + added for axis in ("dr", "ds"))
        local = Measure(np.nan_to_num(apart), var_r, var_s, np.zeros(len(apart)))
        values["local"] = (np.abs(apart), local.sigma_along(local.direction))
    return values


def read_point(
    subject: Subject, since_ms: int, before_ms: int, point: int, *, local: bool = False
) -> tuple[Columns, Values]:
    db, ring, learnt = subject.db, subject.stored, subject.has_learnt
    c = point_columns(db, ring, since_ms, before_ms, point, neighbours=local, learnt=learnt)
    return c, point_values(subject, c, point)


def point_trend(subject: Subject, period: Period, point: int, *, local: bool = False) -> Trend:
    return _thin(period, lambda a, b: read_point(subject, a, b, point, local=local))


def parts_trend(subject: Subject, period: Period, point: int, component: str) -> Trend:
    """`measured`, and on a ring that is compensated, its parts `explained` and `unexplained`."""
    measured = replace(subject, compensated=False)

    def read(since_ms: int, before_ms: int) -> tuple[Columns, Values]:
        c, left = read_point(subject, since_ms, before_ms, point)
        whole = point_values(measured, c, point)[component]
        if not subject.compensated:
            return c, {"measured": whole}
        explained = whole[0] - left[component][0], whole[1] * np.nan
        return c, {"measured": whole, "explained": explained, "unexplained": left[component]}

    return _thin(period, read)


def rate_trend(subject: Subject, trend: Trend, quantity: str) -> tuple[Trend, int]:
    """The series `rate`, and the window in milliseconds that each rate is taken over."""
    series, window_ms = trend.series[quantity], trend.period.step_ms(_RATE_WINDOWS)
    breaks_ms = restarts_ms(subject.db, subject.stored)
    times_ms = (trend.first_ms + trend.last_ms) / 2
    rate, sigma = running_rate(times_ms, series.mean, series.sigma, window_ms, breaks_ms)
    return replace(trend, series={"rate": Series(rate, rate, sigma, rate)}), window_ms


def shape_trend(subject: Subject, period: Period) -> Trend:
    def read(since_ms: int, before_ms: int) -> tuple[Columns, Values]:
        c = shape_columns(subject.db, subject.stored, since_ms, before_ms)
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
        return c, {"mean_radius": (radius, sigma), "ovality": ovality}

    return _thin(period, read)


def channel_trend(subject: Subject, period: Period, channel: str) -> Trend:
    def read(since_ms: int, before_ms: int) -> tuple[Columns, Values]:
        c = channel_columns(subject.db, subject.stored, since_ms, before_ms, channel)
        return c, {"reading": (possible(c["value"]), c["value"] * np.nan)}

    return _thin(period, read)
