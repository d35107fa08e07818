"""Learning a ring's normal behaviour from its stored history, and saying what was found."""

import math
import sqlite3
from dataclasses import dataclass

import numpy as np

from ringwatch.alerts.sensor_findings import UNSETTLED_BASELINE
from ringwatch.config.ring import RingConfig
from ringwatch.errors import JobError
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import Matrix, Vector
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import LAGS_H, Behaviour, fading
from ringwatch.results.doubts import Cause
from ringwatch.results.movement import Movement
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring, survey_estimator
from ringwatch.ring.significance import significance_sigmas, slow_dof
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.sensors.explanations import Explainer
from ringwatch.sensors.learning import (
    LEAST_HOURS,
    Hours,
    Learnt,
    conditions_through,
    hourly,
    learn,
    seldom_read,
)
from ringwatch.sensors.normal import Normal
from ringwatch.sensors.slow_error import SlowError, SlowState
from ringwatch.sensors.smooth_fit import SmoothFit
from ringwatch.store.epochs import epochs_between
from ringwatch.store.readings import read_epoch
from ringwatch.store.references import read_references
from ringwatch.store.rings import StoredRing
from ringwatch.times import HOUR_MS, format_duration, format_time
from ringwatch.wording import name_some

_RUN_IN_MS = round(4 * max(LAGS_H) * HOUR_MS)  # for the running means to settle
_ADVISED_DAYS = 14
_MOST_READINGS = 20_000_000  # as hourly means: two years of 500 points
_WORST_SENSORS = 5
_END_HOURS = 24


@dataclass(frozen=True)
class Response:
    """Of the ring to one unit of an influence, or to 1 K on all the thermometers."""

    channels: list[str]
    label: str
    unit: str
    radius_mm_per_unit: float
    least_dr_mm_per_unit: float
    greatest_dr_mm_per_unit: float
    lag_h: float | None
    low: float
    high: float


@dataclass(frozen=True)
class Fit:
    """Root mean squares in the last quarter of the period, by a model fitted to the rest."""

    sigma_before_mm: float
    sigma_after_mm: float


@dataclass(frozen=True)
class Lesson:
    behaviour: Behaviour
    from_ms: int
    to_ms: int
    responses: list[Response]
    dr: Fit
    readings: Fit
    worst_sensors: dict[str, Fit]
    moved_points: dict[int, float]
    changed_sensors: dict[str, float]
    warnings: list[str]


def _read_hours(
    db: sqlite3.Connection,
    ring: StoredRing,
    references: dict[int, Reference],
    since_ms: int,
    until_ms: int,
) -> Hours:
    """Corrected readings less their zeros, without those of stuck sensors."""
    config, count = ring.config, len(ring.config.geometric_channels)
    corrections, column = (
        Corrections(config),
        {name: j for j, name in enumerate(config.channel_names)},
    )
    epochs = [
        e for e in epochs_between(db, ring, since_ms - _RUN_IN_MS, until_ms) if e.time_trusted
    ]
    if not epochs or epochs[-1].time_ms < since_ms:
        return Hours(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), since_ms)
    if (
        min(len(epochs), (epochs[-1].time_ms - epochs[0].time_ms) / HOUR_MS) * count
        > _MOST_READINGS
    ):
        raise JobError(
            "that period is too long to learn from on so large a ring: shorten it with --since"
        )
    times_ms = np.array([epoch.time_ms for epoch in epochs], float)
    inputs, means, hour_rows = [], [], list[Vector]()
    for epoch, following in zip(epochs, [*epochs[1:], None], strict=True):
        shown = possible(read_epoch(db, ring, epoch).values)
        # Suspects stay in: the fit is not misled by a jump or a drift.
        stuck = (name for name, doubt in epoch.doubts.items() if doubt.cause == Cause.STUCK)
        shown[[column[name] for name in stuck if name in column]] = np.nan
        own = references.get(epoch.reference_serial or 0)
        values = corrections.apply(shown) - (own.zeros if own else 0.0)
        inputs.append(values[count:])
        hour_rows.append(values[:count])
        if following is None or following.time_ms // HOUR_MS != epoch.time_ms // HOUR_MS:
            means.append(
                hourly(
                    np.zeros(len(hour_rows)), np.zeros((len(hour_rows), 0)), np.array(hour_rows)
                ).readings_mm[0]
            )
            hour_rows = []
    hours = hourly(
        times_ms, conditions_through(times_ms, np.array(inputs)), np.zeros((len(epochs), 0))
    )
    within = hours.times_ms >= since_ms
    return Hours(
        hours.times_ms[within], hours.conditions[within], np.array(means)[within], times_ms[0]
    )


def study(db: sqlite3.Connection, ring: StoredRing, since_ms: int, until_ms: int) -> Lesson:
    config = ring.config
    names = config.thermometers + config.influence_names
    if not names:
        raise JobError(
            f"ring {config.name!r} has no thermometer and no influence "
            "to learn from: add them to its table"
        )
    references = {reference.serial: reference for _, reference in read_references(db, ring)}
    if not references:
        raise JobError(f"ring {config.name!r} has no baseline yet")
    hours = _read_hours(db, ring, references, since_ms, until_ms)
    if len(hours.times_ms) < LEAST_HOURS:
        raise JobError(
            "the period is too short to learn from: it has readings "
            f"in {len(hours.times_ms)} hours, "
            f"and needs at least {LEAST_HOURS}; {_ADVISED_DAYS} days or more are better"
        )
    reference = references[max(references)]
    at_baseline = reference.conditions
    if at_baseline is None:
        then = _read_hours(
            db, ring, references, reference.from_ms // HOUR_MS * HOUR_MS, reference.to_ms
        )
        inputs = reference.values[-len(names) :]
        lags = (
            then.conditions.mean(axis=0).reshape(-1, len(names))
            if len(then.times_ms)
            else np.zeros((1 + len(LAGS_H), len(names)))
        )
        at_baseline = (inputs + np.nan_to_num(lags - lags[0])).ravel()
    unzeroed = [n for n, value in zip(names, at_baseline, strict=False) if math.isnan(value)]
    if unzeroed and len(unzeroed) == len(names):
        raise JobError(
            f"{name_some(unzeroed)} had no reading in the baseline: take a new baseline first"
        )
    learnt, model = learn(config, hours, at_baseline), config.model()
    dr, readings, worst = _check(model, hours, learnt)
    span_ms = round(hours.times_ms[0]), round(hours.times_ms[-1])
    responses = _responses(config, model, learnt)
    # At first, a wall that lags also shows the weather from before the first reading.
    settled_ms = hours.start_ms + 4 * HOUR_MS * max(r.lag_h or 0 for r in responses)
    first = min(int(hours.times_ms.searchsorted(settled_ms)), len(hours.times_ms) - LEAST_HOURS)
    points, sensors = _movement(model, hours, learnt.behaviour, first)
    warnings = _warnings(config, learnt, unzeroed, span_ms, dr, model)
    normal = Normal(config, model, learnt.behaviour)
    if normal.matters(normal.held_margin(reference.unsure)):
        warnings.append(UNSETTLED_BASELINE)
    return Lesson(
        learnt.behaviour, *span_ms, responses, dr, readings, worst, points, sensors, warnings
    )


def _radial_mm(model: Ring, changes_mm: Matrix) -> Matrix:
    """Points × columns, to first order and in the free datum."""
    estimator = survey_estimator(model)
    return np.asarray(estimator.layout.polar_rows @ estimator.linear_solution(changes_mm))[::2]


def _time_constant_h(shares: Vector) -> float:
    """How long after a step 63% of the response has come, with these shares of it by lag."""
    hours = np.arange(0, 10 * max(LAGS_H), 0.05)
    short = np.flatnonzero(fading(hours * HOUR_MS) @ shares > math.exp(-1))
    return round(float(hours[short[-1]]), 2) if len(short) else 0.0


def _responses(ring: RingConfig, model: Ring, learnt: Learnt) -> list[Response]:
    behaviour, names = learnt.behaviour, ring.thermometers + ring.influence_names
    response = behaviour.response.reshape(1 + len(LAGS_H), len(names), -1)
    groups = [(list(ring.thermometers), "temperature", "K")]
    groups += [
        ([name], ring.influences[name].label or name, ring.unit(name))
        for name in ring.influence_names
    ]
    found = []
    for channels, label, unit in groups:
        if set(channels) - set(learnt.still):
            own = [names.index(name) for name in channels]
            by_lag = _radial_mm(model, response[:, own].sum(axis=1).T)
            dr = by_lag.sum(axis=1)
            lag_h = _time_constant_h(dr @ by_lag / (dr @ dr)) if dr.any() else None
            low, high = float(behaviour.low[own].min()), float(behaviour.high[own].max())
            found.append(
                Response(
                    channels,
                    label,
                    unit,
                    float(dr.mean()),
                    float(dr.min()),
                    float(dr.max()),
                    lag_h,
                    low,
                    high,
                )
            )
    return found


def _check(model: Ring, hours: Hours, learnt: Learnt) -> tuple[Fit, Fit, dict[str, Fit]]:
    """About its own mean, so that what the sensors have drifted before does not count."""
    before = hours.readings_mm[learnt.first_checked :]
    conditions = hours.conditions[learnt.first_checked :]
    used = learnt.trial_response.any(axis=1)
    after = before - conditions[:, used] @ learnt.trial_response[used]
    read = ~np.isnan(after)
    counts = np.maximum(read.sum(axis=0), 1)
    tables = [
        np.where(read, t - np.where(read, t, 0).sum(axis=0) / counts, 0) for t in (before, after)
    ]
    by_channel = [np.sqrt((table**2).sum(axis=0) / counts) for table in tables]
    order = np.argsort(-by_channel[1] / model.sigma_mm)[:_WORST_SENSORS]
    worst = {model.channels[j]: Fit(*(float(each[j]) for each in by_channel)) for j in order}
    # A gap would show as a large change in its channel, so only the fullest hours count for dr.
    full = read.sum(axis=1) >= np.median(read.sum(axis=1))
    dr = Fit(*(float(np.sqrt(np.mean(_radial_mm(model, table[full].T) ** 2))) for table in tables))
    return dr, Fit(*(float(np.sqrt(np.mean(each**2))) for each in by_channel)), worst


def _movement(
    model: Ring, hours: Hours, behaviour: Behaviour, first_hour: int
) -> tuple[dict[int, float], dict[str, float]]:
    """What the model leaves of the change from the period's first day to its last."""
    response = behaviour.response.reshape(-1, len(model.channels))
    used = response.any(axis=1)
    left = hours.readings_mm - hours.conditions[:, used] @ response[used]
    ends = np.r_[left[first_hour:][:_END_HOURS], left[-_END_HOURS:]]
    first, last = hourly(np.repeat([0.0, HOUR_MS], _END_HOURS), ends[:, :0], ends).readings_mm
    change_mm, smooth = last - first, SmoothFit(model)
    read = ~np.isnan(change_mm)
    noise = model.sigma_mm**2 * 2 / _END_HOURS
    finite_mm = np.nan_to_num(change_mm)
    # One faulty sensor breaks the closure, which must not pass for the drift of them all.
    loudest = np.argsort(-abs(smooth.fit(finite_mm, read).standardised_mm) * read)[:_WORST_SENSORS]
    misclosure = min(
        smooth.misclosure(finite_mm, read & (np.arange(len(read)) != j)) for j in loudest
    )
    slow, _ = SlowError(model, smooth).update(SlowState(), finite_mm, noise, read, misclosure)
    sigma_mm, dof = (
        np.sqrt(np.maximum(slow + noise, model.sigma_mm**2)),
        slow_dof(model.points, 1.0) or math.inf,
    )
    gate = significance_sigmas(len(read), False, dof)
    verdict = Explainer(model, smooth).explain(np.nan_to_num(change_mm), sigma_mm, read, gate)
    sensors = {model.channels[j]: mm for j, mm in (verdict.faults | verdict.undecided).items()}
    try:
        solution = Weights(sigma_mm).solve(model, change_mm, verdict.faults)
    except UnsolvableError:
        return {}, sensors
    moved = Movement(solution, dof=dof)
    sizes = np.maximum(*(each.size * each.past(0) for each in (moved.displacement, moved.local)))
    order = np.argsort(-sizes)[: np.count_nonzero(sizes)].tolist()
    return {k + 1: float(sizes[k]) for k in order}, sensors


def _warnings(
    ring: RingConfig,
    learnt: Learnt,
    unzeroed: list[str],
    span_ms: tuple[int, int],
    dr: Fit,
    model: Ring,
) -> list[str]:
    warnings = []
    if (length_s := (span_ms[1] - span_ms[0]) / 1000) < (_ADVISED_DAYS - 0.5) * 86400:
        warnings.append(
            f"The period is short ({format_duration(length_s)}, up to {format_time(span_ms[1])}). "
            f"Learn again when there are {_ADVISED_DAYS} days or more."
        )
    if unzeroed:
        warnings.append(
            f"{name_some(unzeroed)} had no reading in the baseline, and "
            "cannot be used. Take a new baseline."
        )
    if learnt.seldom:
        warnings.append(f"{seldom_read(learnt.seldom)}.")
    if still := [name for name in learnt.still if name not in (*unzeroed, *learnt.seldom)]:
        warnings.append(
            f"{name_some(still)} did not vary enough, or only in one direction, so the ring's "
            "response to that was not learnt."
        )
    if learnt.entangled:
        warnings.append(
            f"{name_some(learnt.entangled)} always changed together, "
            "so their effects cannot be told "
            "apart. If they later differ, errors are widened."
        )
    limits = [
        min(rule.limits.values()) for rule in ring.rules if rule.quantity in ("radial", "total")
    ]
    noise_mm = float(model.precision().sigma_dr_mm.mean())
    if limits and 3 * dr.sigma_after_mm > max(min(limits), 3 * 2.5 * noise_mm):
        warnings.append(
            f"Much is left unexplained, so the limit of {min(limits):g} "
            "mm may be passed in normal use. "
            "An influence may be missing, or the ring has moved."
        )
    return warnings
