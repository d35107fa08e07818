"""Solving stored epochs again: one against its baseline, or any two against each other."""

import sqlite3
from dataclasses import dataclass, replace

import numpy as np

from ringwatch.errors import JobError
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.pipeline.solver import Changes, Solver
from ringwatch.readings import Vector
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import LAGS_H
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.movement import Margin
from ringwatch.results.result import Compensation, Result, closing, qualify, remarks
from ringwatch.results.stable_points import StableState
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.sensors.input_state import InputStates
from ringwatch.sensors.normal import Explained, Normal
from ringwatch.store.epochs import Epoch
from ringwatch.store.readings import read_epoch
from ringwatch.store.references import read_reference
from ringwatch.store.results import Judged, read_judged
from ringwatch.store.rings import StoredRing

_OF_THE_BASELINE = (Cause.NO_BASELINE, Cause.VAGUE_ZERO)
_LEFT_OUT = (Cause.STUCK, Cause.NO_TEMPERATURE)


@dataclass(frozen=True)
class _Side:
    """One end of a comparison. The baseline has no epoch."""

    values: Vector
    doubts: Doubts
    reference: Reference | None
    epoch: Epoch | None = None
    judged: Judged | None = None


def _epoch_side(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> _Side:
    names = ring.config.channel_names
    doubts = {name: d for name, d in epoch.doubts.items() if d.cause not in _OF_THE_BASELINE}
    shown = possible(read_epoch(db, ring, epoch).values)
    shown[[names.index(name) for name, d in doubts.items() if d.cause in _LEFT_OUT]] = np.nan
    own = read_reference(db, ring, epoch.reference_serial) if epoch.reference_serial else None
    values = Corrections(ring.config).apply(shown) - (own.zeros if own else 0.0)
    return _Side(values, doubts, own, epoch, read_judged(db, epoch))


def _baseline_side(ring: StoredRing, reference: Reference | None, anchor: Epoch) -> _Side:
    if reference is None:
        raise JobError(f"ring {ring.config.name!r} has no baseline yet: compare two epochs instead")
    doubts = {name: d for name, d in anchor.doubts.items() if d.cause == Cause.VAGUE_ZERO}
    for j in np.flatnonzero(np.isnan(reference.values)):
        doubts[ring.config.channel_names[j]] = Doubt(Cause.NO_BASELINE)
    return _Side(reference.values, doubts, reference)


def _weights(model: Ring, before: _Side, after: _Side, reference: Reference | None) -> Weights:
    """Each epoch's own, which are those of its change since the baseline.

    Between two epochs the larger counts, with the other's noise in place of the baseline's. For
    epochs close together that overstates the slow error, never the reverse.
    """
    share = reference.share if reference else np.zeros(len(model.channels))

    def own(epoch: Epoch, judged: Judged | None) -> Weights:
        configured_mm = (epoch.noise_factor or 1.0) * model.sigma_mm * np.sqrt(1 + share)
        return judged.weights if judged else Weights(configured_mm)

    each = [own(side.epoch, side.judged) for side in (before, after) if side.epoch]
    if len(each) == 1:
        return each[0]
    first, second = (side.reference.zeros if side.reference else 0.0 for side in (before, after))
    rezeroed = (np.zeros(len(before.values)) + first != second)[: len(share)]
    least = model.sigma_mm**2
    larger = np.maximum(*(weights.sigma_mm**2 for weights in each))
    dof = min((weights.dof for weights in each if weights.dof), default=None)
    own_end = np.maximum(larger - least * share * ~rezeroed, least)
    other_end = least if dof else larger / (1 + share)  # without slow error, all of it is noise
    return Weights(np.sqrt(own_end + np.maximum(other_end, least)), dof=dof)


def _explain(
    ring: StoredRing, model: Ring, before: _Side, after: _Side, changes: Vector, weights: Weights
) -> Explained | None:
    """By the model that both ends were judged with, or else by the expansion coefficient."""
    config, count = ring.config, len(model.channels)
    ends = [(sign, side) for sign, side in ((-1, before), (1, after)) if side.epoch]
    judged = [(sign, side.judged) for sign, side in ends if side.judged]
    bases = {
        side.reference and (side.reference.from_ms, side.reference.behaviour_id) for _, side in ends
    }
    reference = ends[-1][1].reference
    as_judged = len(judged) == len(ends) and len(bases) == 1
    behaviour = reference.behaviour if reference and as_judged else None
    if not (behaviour or config.expansion_ppm_per_k):
        return None
    normal, inputs = Normal(config, model, behaviour), changes[count:].copy()
    doubted = (before.doubts | after.doubts).items()
    inputs[
        [
            config.channel_names.index(n) - count
            for n, d in doubted
            if d.offset and n not in model.channels
        ]
    ] = np.nan
    start = Reference(
        0,
        0,
        0,
        1,
        np.zeros(len(changes)),
        np.zeros(0),
        np.zeros(0),
        np.zeros(len(normal.response.matrix)),
    )
    state = InputStates(np.tile(inputs, 1 + len(LAGS_H)))
    found = normal.explain(state, start, inputs, changes[:count], weights.sigma_mm)
    if as_judged:
        conditions = np.zeros(len(normal.response.matrix))
        for sign, each in judged:
            conditions[: len(each.conditions)] += sign * each.conditions
        margin, unseen = (
            Margin(*np.linalg.norm([getattr(each, name) for _, each in judged], axis=0).tolist())
            for name in ("margin", "unseen")
        )
        known = found.compensation.warming_k is not None
        warming_k = normal.warming_k(conditions) if known else None
        found = Explained(
            conditions @ normal.response.matrix,
            Compensation(conditions, behaviour is not None, warming_k),
            margin,
            unseen,
            {},
            normal.held_margin(reference.unsure if reference and len(ends) == 1 else None),
        )
    return found


def compare(
    db: sqlite3.Connection,
    ring: StoredRing,
    earlier: Epoch | None,
    later: Epoch | None,
    *,
    trust_suspects: bool = False,
) -> Result:
    """Later minus earlier. None is the baseline that the other epoch was judged against."""
    config, names = ring.config, ring.config.channel_names
    anchor = later or earlier
    assert anchor is not None
    reference = read_reference(db, ring, anchor.reference_serial or 1)
    before, after = (
        _epoch_side(db, ring, epoch) if epoch else _baseline_side(ring, reference, anchor)
        for epoch in (earlier, later)
    )
    model = config.model()
    count = len(model.channels)
    offsets: dict[int, float] = {}
    for sign, side in ((-1, before), (1, after)):
        for name, doubt in side.doubts.items():
            if doubt.offset is not None and not trust_suspects and (j := names.index(name)) < count:
                offsets[j] = offsets.get(j, 0.0) + sign * doubt.offset

    changes, doubts = after.values - before.values, before.doubts | after.doubts
    weights = _weights(model, before, after, reference)
    start_mm = (before.values - reference.values)[:count] if earlier and reference else None
    stable, unstable = StableState(), after.judged and not earlier and after.judged.unstable
    if isinstance(unstable, list):
        stable.too_few = len(unstable) == config.points
        stable.moved = [] if stable.too_few else [point - 1 for point in unstable]
    try:
        measured_mm = _on_the_undeformed_ring(model, start_mm, changes[:count], weights, offsets)
        explained = _explain(ring, model, before, after, changes, weights)
        solution, left, held = Solver(model).solve(
            Changes(measured_mm, weights, offsets, explained),
            stable,
            review=not isinstance(unstable, list),
        )
    except UnsolvableError as error:
        return Result(*qualify(None, doubts, [str(error)]), doubts=doubts)
    compensation = explained.compensation if explained else None
    said = remarks(config, left, held)
    status, reason = qualify(
        closing(solution, left, compensation), doubts, said, suspects_trusted=trust_suspects
    )
    return Result(status, reason, solution, doubts, None, left, compensation, weights, held)


def _on_the_undeformed_ring(
    model: Ring,
    start_mm: Vector | None,
    changes_mm: Vector,
    weights: Weights,
    offsets: dict[int, float],
) -> Vector:
    """The ring may already have been deformed at the start, which alters what a change means.

    So both ends are solved against the baseline. Their difference is then put as readings on the
    undeformed ring, which gives it its own errors and tests.
    """
    if start_mm is None or (np.isnan(start_mm) & ~np.isnan(changes_mm)).any():
        return changes_mm
    try:
        a, b = (weights.solve(model, start_mm + share * changes_mm, offsets) for share in (0, 1))
    except UnsolvableError:
        return changes_mm
    fitted = model.changes_mm(b.dr_mm - a.dr_mm, b.ds_mm - a.ds_mm)
    return fitted - (b.residuals_mm - a.residuals_mm)


def stored_result(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> Result:
    """The epoch's whole solution, as it was judged."""
    status = epoch.status or "unsolved"
    if epoch.reference_serial is None:
        return Result(status, epoch.reason, doubts=epoch.doubts)
    return replace(compare(db, ring, None, epoch), status=status, reason=epoch.reason)
