"""Fitting each channel's response to thermometers and influences.

A channel is its response, a level that wanders, and noise. So the fit is made on the innovations
of a local level model, e(t) = Δ(t) + (1 − g) · e(t − 1), which is generalised least squares for
such errors. Creep is a constant in Δ while it lasts, and a step is one outlier: neither is learnt.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ringwatch.config.ring import RingConfig
from ringwatch.errors import JobError
from ringwatch.readings import Mask, Matrix, Vector
from ringwatch.results.behaviour import LAGS_H, Behaviour, fading, follow, mounting
from ringwatch.sensors.creep_episodes import episodes
from ringwatch.sensors.response import expansion_response
from ringwatch.times import HOUR_MS
from ringwatch.wording import name_some

LEAST_HOURS = 48
_LEVEL_HOURS = 8.0  # 1/g: what changes more slowly than this may be the sensor's own wander
_OUTLIER_SIGMAS = 6.0
_VARIED = 3.0  # times its own noise
_WORST_GAIN_SIGMAS = 20.0  # the error of a response over its input's range, against a reading's
_ENTANGLED_R2 = 0.98  # a variance inflation factor of 50
_FITTED_SHARE = 0.75  # the rest checks the fit
_MOST_GAPS = 8
MOST_HOURS_APART = 6  # between an input's regular readings
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Hours:
    """Hourly means; NaN where there was no reading."""

    times_ms: Vector
    conditions: Matrix
    readings_mm: Matrix
    start_ms: float
    """When the running means began."""


@dataclass(frozen=True)
class Learnt:
    behaviour: Behaviour
    still: list[str]
    """Inputs that did not vary enough, or were seldom read."""
    seldom: list[str]
    entangled: list[str]
    """Inputs that always followed the others."""
    first_checked: int
    """The first of the hours that `trial_response` was not fitted to."""
    trial_response: Matrix


def seldom_read(names: Sequence[str]) -> str:
    return (
        f"{name_some(names)} had too few readings to learn from: an input needs one at least every "
        f"{MOST_HOURS_APART} hours, for {LEAST_HOURS} hours or more"
    )


def conditions_through(times_ms: Vector, inputs: Matrix) -> Matrix:
    """Each epoch's conditions, as the pipeline makes them; NaN where an input has no reading.

    Across an absence it has changed steadily, and across a brief or regular one it counts as read.
    """
    filled, known = inputs.copy(), ~np.isnan(inputs)
    for k in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        read_ms = times_ms[known[:, k]]
        filled[:, k] = np.interp(times_ms, read_ms, inputs[known[:, k], k], np.nan)
        gaps_ms = np.diff(read_ms, prepend=-np.inf, append=np.inf)
        brief_ms = np.clip(1.5 * np.median(gaps_ms), 2 * HOUR_MS, 1.1 * MOST_HOURS_APART * HOUR_MS)
        known[:, k] |= gaps_ms[read_ms.searchsorted(times_ms)] <= brief_ms
    rows, now = [], None
    for elapsed_ms, row in zip(
        np.diff(times_ms, prepend=times_ms[0]).tolist(), filled, strict=True
    ):
        now = follow(now, row, elapsed_ms)
        rows.append(now.ravel())
    return np.where(np.tile(known, 1 + len(LAGS_H)), rows, np.nan)


def hourly(times_ms: Vector, conditions: Matrix, readings_mm: Matrix) -> Hours:
    starts = np.flatnonzero(np.diff(times_ms // HOUR_MS, prepend=-np.inf))

    def means(table: Matrix) -> Matrix:
        counts = np.add.reduceat(1.0 * ~np.isnan(table), starts)
        sums = np.add.reduceat(np.nan_to_num(table), starts)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    return Hours(means(times_ms[:, None])[:, 0], means(conditions), means(readings_mm), times_ms[0])


def robust_sigma(table: Matrix) -> Vector:
    """By column: the median absolute deviation from zero, scaled for normal errors."""
    ordered = np.sort(abs(table), axis=0)  # NaN goes last
    middle = (~np.isnan(table)).sum(axis=0) // 2
    return np.asarray(
        np.nan_to_num(_MAD_TO_SIGMA * np.take_along_axis(ordered, middle[None], axis=0)[0])
    )


def learn(ring: RingConfig, hours: Hours, baseline_conditions: Vector) -> Learnt:
    from scipy.signal import lfilter

    names = ring.thermometers + ring.influence_names
    prior = expansion_response(ring, ring.model())
    inputs = hours.conditions[:, : len(names)]
    gain = min(1.0, float(np.median(np.diff(hours.times_ms))) / HOUR_MS / _LEVEL_HOURS)

    def innovations(steps: Matrix) -> Matrix:
        return np.asarray(lfilter([1.0], [1.0, gain - 1], np.nan_to_num(steps), axis=0))

    steps = np.diff(hours.conditions, axis=0)
    # Third differences of a smooth quantity are its noise, with 20 times the variance.
    noise = robust_sigma(np.diff(inputs, 3, axis=0)) / np.sqrt(20)
    noise = np.where(
        np.isin(names, ring.thermometers), np.minimum(noise, ring.sigma_temperature_c), noise
    )
    seldom = np.count_nonzero(~np.isnan(steps[:, : len(names)]), axis=0) < LEAST_HOURS - 1
    varied = innovations(steps[:, : len(names)]).std(axis=0) > _VARIED * noise + 1e-12
    elapsed_h = np.diff(hours.times_ms) / HOUR_MS
    for k in np.flatnonzero(varied):
        own = innovations(np.column_stack([elapsed_h, steps[:, k :: len(names)]]))
        span = np.nanmax(inputs[:, k]) - np.nanmin(inputs[:, k])
        varied[k] = span * _gain_error(own) < _WORST_GAIN_SIGMAS
    varied &= ~np.isnan(baseline_conditions[: len(names)]) & ~seldom
    if seldom.all():
        raise JobError(seldom_read(names))
    if not varied.any():
        raise JobError(
            f"{name_some(names)} did not vary enough in that period to learn from: "
            "choose a period in which the structure is in normal use"
        )
    wanted = np.tile(varied, 1 + len(LAGS_H))
    # Creep, and what the running means lacked after a gap, are fitted and then dropped.
    dropped = np.column_stack([elapsed_h, np.diff(_transients(hours, wanted), axis=0)])
    design, own_from = np.column_stack([dropped, steps[:, wanted]]), dropped.shape[1]
    targets = np.diff(hours.readings_mm - np.nan_to_num(hours.conditions) @ prior, axis=0)
    targets[np.isnan(steps[:, wanted | prior.any(axis=1)]).any(axis=1)] = np.nan
    good = _without_outliers(np.nan_to_num(design), targets)
    if np.median(good.sum(axis=0)) < LEAST_HOURS - 1:
        raise JobError(f"fewer than {LEAST_HOURS} hours of that period have all of their readings")

    crept = episodes(np.nan_to_num(design), targets, good, elapsed_h, innovations)
    design, own_from = np.hstack([crept, design]), own_from + crept.shape[1]
    split = round(_FITTED_SHARE * len(design))
    trial, whole = np.zeros((2, good.shape[1], design.shape[1] + 1, design.shape[1] + 1))
    for j, own in enumerate(good.T):
        table = innovations(np.column_stack([design, targets[:, j]]) * own[:, None]) * own[:, None]
        trial[j], whole[j] = table[:split].T @ table[:split], table.T @ table
    lag, owner = np.divmod(np.flatnonzero(wanted), len(names))
    counts, chosen = good.sum(axis=0), np.zeros(len(names), int)

    def columns(lags: NDArray[np.int64]) -> Mask:
        return np.append(np.ones(own_from, bool), lag <= lags[owner])

    # The thermometers share their lags. A slow influence cannot show any, and must not borrow them.
    # So it is held to Schwarz's criterion, and they only to Akaike's.
    influences = np.eye(len(names), dtype=bool)[len(ring.thermometers) :]
    schwarz = np.log(np.maximum(counts, 1)).sum()
    for group, penalty in (
        (np.isin(names, ring.thermometers), 2.0 * len(counts)),
        *((influence, schwarz) for influence in influences),
    ):
        options = [np.where(group, lags, chosen) for lags in range(1 + len(LAGS_H))]
        chosen = min(options, key=lambda lags: _criterion(whole, columns(lags), counts, penalty))
    used = columns(chosen)
    # Ridge regression. Thermometers and their means are much alike, so least squares would give
    # them large responses that cancel only while all of them work. The prior σ of a response is
    # the channel's range over the input's, which the thermometers share.
    spans = _spans(inputs) * np.where(np.isin(names, ring.thermometers), len(ring.thermometers), 1)
    noise_shares = (
        _squares(whole, used)
        / np.maximum(counts, 1)
        / np.maximum(_spans(hours.readings_mm), 1e-6) ** 2
    )
    ridge = np.outer(noise_shares, np.append(np.zeros(own_from), spans[owner])[used] ** 2)

    def response(products: Matrix) -> Matrix:
        total = prior.copy()
        total[np.flatnonzero(wanted)[used[own_from:]]] += _solve(products, used, ridge)[
            :, own_from:
        ].T
        return total

    relation, limit = _relations(inputs, varied)
    behaviour = Behaviour(
        mounting(ring),
        response(whole).ravel(),
        np.fmin.reduce(inputs),
        np.fmax.reduce(inputs),
        np.where(np.isin(names, ring.thermometers), ring.sigma_temperature_c, noise),
        relation.ravel(),
        limit,
        baseline_conditions,
        robust_sigma(inputs - hours.conditions[:, -len(names) :]),
    )
    still = [name for name, own in zip(names, varied, strict=True) if not own]
    entangled = [name for name, row in zip(names, relation, strict=True) if row.any()]
    unread = [name for name, own in zip(names, seldom, strict=True) if own]
    return Learnt(behaviour, still, unread, entangled, split + 1, response(trial))


def _transients(hours: Hours, wanted: Mask) -> Matrix:
    """exp(−t/τ) for each lag, from the first reading and from the ends of the longest gaps."""
    times_ms = hours.times_ms[~np.isnan(hours.conditions[:, wanted]).any(axis=1)]
    gaps_ms = np.diff(times_ms)
    least_ms = 2.5 * np.median(gaps_ms) if len(gaps_ms) else 0
    longest = [i for i in np.argsort(-gaps_ms)[:_MOST_GAPS] if gaps_ms[i] > least_ms]
    since_ms = [hours.times_ms - at_ms for at_ms in (hours.start_ms, *times_ms[1:][longest])]
    return np.hstack([fading(ms.clip(0))[:, 1:] * (ms >= 0)[:, None] for ms in since_ms])


def _gain_error(design: Matrix) -> float:
    """The standard error of the sum of all coefficients but the first, for readings of unit σ.

    It is large for an input that only rose or fell steadily, which cannot be told from creep.
    """
    total = np.arange(design.shape[1]) > 0
    return float(np.linalg.norm(total @ np.linalg.pinv(design, rtol=1e-12)))


def _without_outliers(design: Matrix, targets: Matrix) -> Mask:
    """The differences that are neither missing, nor spikes or steps."""
    inverse, read = np.linalg.pinv(design), ~np.isnan(targets)
    good, fitted = read, np.zeros_like(targets)
    for _ in range(5):
        fitted = design @ (inverse @ np.where(good, targets, fitted))
        residuals = targets - fitted
        sigma = np.maximum(
            robust_sigma(residuals), 0.1 * np.sqrt(np.nan_to_num(residuals**2 * good).mean(axis=0))
        )
        good = abs(residuals) <= _OUTLIER_SIGMAS * sigma + 1e-6
    return good


def _spans(table: Matrix) -> Vector:
    """By column, without outliers: from the 2nd to the 98th percentile."""
    ordered, counts = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    low, high = np.take_along_axis(ordered, np.outer([0.02, 0.98], counts).astype(int), axis=0)
    return np.asarray(np.nan_to_num(high - low))


def _solve(products: Matrix, used: Mask, ridge: Matrix | None = None) -> Matrix:
    """Each channel's coefficients of the used columns, from [X y]ᵀ[X y]."""
    i = np.flatnonzero(used)
    normal = products[:, i[:, None], i]
    if ridge is not None:
        normal += ridge[:, None] * np.eye(len(i))
    scale = np.sqrt(np.maximum(np.diagonal(normal, axis1=1, axis2=2), 1e-30))
    # This small term only shares a response among inputs that are exactly alike.
    scaled = normal / scale[:, :, None] / scale[:, None, :] + 1e-7 * np.eye(len(i))
    right = (products[:, i, -1] / scale)[..., None]
    return np.asarray(np.linalg.solve(scaled, right)[..., 0] / scale)


def _squares(products: Matrix, used: Mask) -> Vector:
    """Each channel's residual sum of squares."""
    explained = (_solve(products, used) * products[:, np.flatnonzero(used), -1]).sum(axis=1)
    return np.asarray(np.maximum(products[:, -1, -1] - explained, 1e-12))


def _criterion(products: Matrix, used: Mask, counts: Vector, penalty: float) -> float:
    """Σ [n · ln(residual sum of squares) + coefficients · p], with p = 2 (AIC) or ln n (BIC)."""
    return float(counts @ np.log(_squares(products, used)) + used.sum() * penalty)


def _relations(inputs: Matrix, varied: Mask) -> tuple[Matrix, Vector]:
    """Regress each input on the others, and keep the relations that are close."""
    count = len(varied)
    rows = inputs[~np.isnan(inputs[:, varied]).any(axis=1)]
    table = np.column_stack([np.where(varied, rows, 0), np.ones(len(rows))])
    relation, limit = np.zeros((count, count + 1)), np.zeros(count)
    for k in np.flatnonzero(varied):
        others = np.arange(count + 1) != k
        row = np.insert(-np.linalg.lstsq(table[:, others], table[:, k])[0], k, 1.0)
        if (table @ row).var() < (1 - _ENTANGLED_R2) * table[:, k].var():
            relation[k], limit[k] = row, abs(table @ row).max()
    return relation, limit
