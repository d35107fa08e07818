"""Quantities through time, thinned to each step's least and greatest so that peaks survive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringwatch.history.trends import (
    Columns,
    channel_columns,
    point_columns,
    shape_columns,
)
from ringwatch.readings import Vector
from ringwatch.results.measure import Measure
from ringwatch.sensors.corrections import possible
from ringwatch.times import format_time
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject

Values = dict[str, tuple[Vector, Vector]]
"""By quantity: each epoch's value and standard error."""


@dataclass(frozen=True)
class Series:
    least: Vector
    greatest: Vector
    sigma: Vector
    """The largest in each step."""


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
        tables.append([reduce.reduceat(vector, starts) for reduce, vector in reductions])
    table = np.hstack(tables)
    series = {name: Series(*table[4 + 3 * i : 7 + 3 * i]) for i, name in enumerate(values)}
    return Trend(period, step_ms, table[0], table[1], table[2], table[3], series)


def point_values(subject: Subject, c: Columns) -> Values:
    moved = c["dr"] + 1j * c["ds"]
    var_r, var_s, covariance = c["sigma_dr_mm"] ** 2, c["sigma_ds_mm"] ** 2, c["covariance_mm2"]
    if subject.compensated:
        per_k = c["dr_mm_per_k"] + 1j * c["ds_mm_per_k"]
        learnt = c["dr_unexplained"] + 1j * c["ds_unexplained"]
        moved = np.where(np.isnan(learnt), moved - c["warming_k"] * per_k, learnt)
        unknown = 0 * moved.real
        var_r, var_s = (
            var_r + c["margin_dr_mm"] ** 2 + unknown,
            var_s + c["margin_ds_mm"] ** 2 + unknown,
        )
    total = Measure(np.nan_to_num(moved), var_r, var_s, covariance)
    return {
        "radial": (moved.real, np.sqrt(var_r)),
        "tangential": (moved.imag, np.sqrt(var_s)),
        "total": (abs(moved), total.sigma_along(total.direction)),
    }


def point_trend(subject: Subject, period: Period, point: int, *, local: bool = False) -> Trend:
    """The errors of `local` are not stored, so they are unknown here."""
    db, ring = subject.db, subject.stored

    def read(since_ms: int, before_ms: int) -> tuple[Columns, Values]:
        c = point_columns(db, ring, since_ms, before_ms, point, neighbours=local)
        values = point_values(subject, c)
        if local:
            a, own, b = (c[f"{side}dr"] + 1j * c[f"{side}ds"] for side in ("a_", "", "b_"))
            size: Vector = np.abs(subject.plan.local_mm(point, a, own, b))
            values["local"] = (size, np.full(len(size), np.nan))
        return c, values

    return _thin(period, read)


def shape_trend(subject: Subject, period: Period) -> Trend:
    def read(since_ms: int, before_ms: int) -> tuple[Columns, Values]:
        c = shape_columns(subject.db, subject.stored, since_ms, before_ms)
        radius, sigma = c["mean_radius_mm"], c["sigma_mean_radius_mm"]
        ovality = c["ovality_mm"], c["sigma_ovality_mm"]
        if subject.compensated:
            learnt = ~np.isnan(c["radius_unexplained_mm"])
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
