"""Solving stored epochs again: one against its baseline, or any two against each other."""

import sqlite3
from dataclasses import dataclass, replace

import numpy as np

from ringwatch.errors import JobError
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import Vector
from ringwatch.results.baseline import Reference
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.result import Result, qualify
from ringwatch.ring.model import Ring
from ringwatch.ring.solution import Solution
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.sensors.suspect_weights import weigh
from ringwatch.sensors.thermometers import Expansion
from ringwatch.store.epochs import Epoch
from ringwatch.store.readings import read_epoch
from ringwatch.store.results import read_reference
from ringwatch.store.rings import StoredRing

_OF_THE_BASELINE = (Cause.NO_BASELINE, Cause.VAGUE_ZERO)
_LEFT_OUT = (Cause.STUCK, Cause.NO_TEMPERATURE)


@dataclass(frozen=True)
class _Side:
    values: Vector
    share: Vector | float
    doubts: Doubts
    zeros: Vector | float


def _epoch_side(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> _Side:
    names = ring.config.channel_names
    doubts = {name: d for name, d in epoch.doubts.items() if d.cause not in _OF_THE_BASELINE}
    shown = possible(read_epoch(db, ring, epoch).values)
    shown[[names.index(name) for name, (cause, _) in doubts.items() if cause in _LEFT_OUT]] = np.nan
    own = read_reference(db, ring, epoch.reference_serial) if epoch.reference_serial else None
    zeros = own.zeros if own else 0.0
    return _Side(Corrections(ring.config).apply(shown) - zeros, 1.0, doubts, zeros)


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
    model = config.model()
    count = len(model.channels)
    anchor = later or earlier
    assert anchor is not None
    reference = read_reference(db, ring, anchor.reference_serial or 1)

    def side(epoch: Epoch | None) -> _Side:
        if epoch is not None:
            return _epoch_side(db, ring, epoch)
        if reference is None:
            raise JobError(f"ring {config.name!r} has no baseline yet: compare two epochs instead")
        doubts = {name: d for name, d in anchor.doubts.items() if d.cause == Cause.VAGUE_ZERO}
        for j in np.flatnonzero(np.isnan(reference.values)):
            doubts[names[j]] = Doubt(Cause.NO_BASELINE)
        return _Side(reference.values, reference.share, doubts, 0.0)

    before, after = side(earlier), side(later)
    share = np.ones(count) * (before.share + after.share)
    if earlier and later and reference:  # a sensor replaced in between brings its zero's error
        share += reference.share * (np.zeros(len(names)) + before.zeros != after.zeros)[:count]
    factor = max(epoch.noise_factor or 1.0 for epoch in (earlier, later) if epoch)
    offsets: dict[int, float] = {}
    for sign, doubts in ((-1, before.doubts), (1, after.doubts)):
        for name, (_, offset) in doubts.items():
            if offset is not None and not trust_suspects:
                offsets[names.index(name)] = offsets.get(names.index(name), 0.0) + sign * offset

    changes = after.values - before.values
    geometric = {j: offset for j, offset in offsets.items() if j < count}
    weighed, sigma_mm = weigh(changes[:count], factor * model.sigma_mm * np.sqrt(share), geometric)
    doubts = before.doubts | after.doubts
    try:
        if earlier and reference:
            solution = _solve_from(model, before.values, reference, weighed, sigma_mm)
        else:
            solution = model.solve(weighed, sigma_mm)
    except UnsolvableError as error:
        return Result(*qualify(None, doubts, str(error)), doubts=doubts)
    ppm = config.expansion_ppm_per_k
    warming = Expansion(config, model, ppm).warming({}, changes, offsets, solution) if ppm else None
    status, reason = qualify(solution, doubts, None, factor, suspects_trusted=trust_suspects)
    return Result(status, reason, solution, doubts, warming=warming, noise_factor=factor)


def _solve_from(
    model: Ring, start: Vector, reference: Reference, changes_mm: Vector, sigma_mm: Vector
) -> Solution:
    """The ring may already have been deformed at `start`, which alters what a change means.

    So both ends are solved against the baseline. Their difference is then put as readings on the
    undeformed ring, which gives it its own errors and tests.
    """
    start_mm = np.where(np.isnan(changes_mm), np.nan, (start - reference.values)[: len(sigma_mm)])
    if not np.array_equal(np.isnan(start_mm), np.isnan(changes_mm)):
        return model.solve(changes_mm, sigma_mm)
    try:
        a, b = model.solve(start_mm, sigma_mm), model.solve(start_mm + changes_mm, sigma_mm)
    except UnsolvableError:
        return model.solve(changes_mm, sigma_mm)
    fitted = model.changes_mm(b.dr_mm - a.dr_mm, b.ds_mm - a.ds_mm)
    return model.solve(fitted - (b.residuals_mm - a.residuals_mm), sigma_mm)


def stored_result(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> Result:
    """The epoch's whole solution, as it was judged."""
    status = epoch.status or "unsolved"
    if epoch.reference_serial is None:
        return Result(status, epoch.reason, doubts=epoch.doubts)
    return replace(compare(db, ring, None, epoch), status=status, reason=epoch.reason)
