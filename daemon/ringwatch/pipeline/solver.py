"""From a ring's changes to its two solutions: as measured, and less the normal behaviour."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

from ringwatch.readings import Vector
from ringwatch.results.movement import Movement
from ringwatch.results.stable_points import Congruence, StableState
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring, held_by
from ringwatch.ring.solution import Solution, less_growth
from ringwatch.sensors.normal import Explained


@dataclass(frozen=True)
class Changes:
    measured_mm: Vector
    weights: Weights
    offsets_mm: Mapping[int, float]
    """Of the channels that are not trusted."""
    explained: Explained | None = None


class Solved(NamedTuple):
    measured: Solution
    unexplained: Movement
    stable_points: tuple[int, ...] | None = None


class Solver:
    def __init__(self, model: Ring) -> None:
        self._model = model
        self._congruence = Congruence(model) if model.datum == "stable" else None
        self._held_by = lru_cache(2)(partial(held_by, model))

    def solve(self, changes: Changes, stable: StableState, *, review: bool = True) -> Solved:
        """In the ring's datum. Raises UnsolvableError."""
        if self._congruence is None:
            return self._solve(self._model, changes)
        if review:
            free = self._solve(self._model, changes)
            self._congruence.review(stable, free.unexplained)
        points = stable.points(self._model.points)
        if stable.moved or not review:
            free = self._solve(self._held_by(points) if stable.moved else self._model, changes)
        return free._replace(stable_points=points)

    def without(self, changes: Changes, stable: StableState, part_mm: Vector | float) -> Movement:
        """What the epoch would have shown without that part of its changes."""
        other = replace(changes, measured_mm=changes.measured_mm - part_mm)
        return self.solve(other, stable, review=False).unexplained

    @staticmethod
    def _solve(model: Ring, changes: Changes) -> Solved:
        weights, explained = changes.weights, changes.explained
        measured = left = weights.solve(model, changes.measured_mm, changes.offsets_mm)
        if explained and explained.compensation.learnt:
            left = weights.solve(
                model, changes.measured_mm - explained.changes_mm, changes.offsets_mm
            )
        elif explained:
            left = less_growth(measured, explained.changes_mm.item(0) / model.nominal_mm.item(0))
        dof = weights.dof or math.inf
        if explained is None:
            return Solved(measured, Movement(left, dof=dof))
        margin, unseen, bias = explained.margin, explained.unseen, explained.bias
        return Solved(measured, Movement(left, margin, unseen, dof, bias=bias))
