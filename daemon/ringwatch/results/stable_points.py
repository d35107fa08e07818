"""The datum `stable`: finding the points that have not moved, by a test of congruence."""

from dataclasses import dataclass, field

import numpy as np

from ringwatch.readings import Mask, Vector, some
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement
from ringwatch.ring.model import Ring
from ringwatch.state_json import Planar

_LEAVES_SIGMAS, _REJOINS_SIGMAS = 3.0, 2.0
_QUIET_EPOCHS = 12
_LEAST_SHARE = 1 / 3


@dataclass
class StableState:
    """It changes only when a stable point moves significantly, or another has long been back."""

    moved: list[int] = field(default_factory=list)
    """Counted from 0."""
    too_few: bool = False
    quiet_epochs: int = 0

    def points(self, count: int) -> tuple[int, ...]:
        """Counted from 1. None at all means that too few are stable, and the datum is `free`."""
        moved = set(self.moved)
        return () if self.too_few else tuple(k + 1 for k in range(count) if k not in moved)


def _least(points: int) -> float:
    return max(3, _LEAST_SHARE * points)


def _leave_out_kinks(state: StableState, local: Measure) -> None:
    """On a large ring a point is known far better against its neighbours than against the whole.

    It also shifts their local values, by half, so only the largest of three has moved for sure.
    """
    if state.too_few or not some(kinked := local.past(0)):
        return
    size = local.size
    kinked &= size >= np.maximum(np.roll(size, 1), np.roll(size, -1))
    kinked[state.moved] = True
    if np.count_nonzero(~kinked) >= _least(len(size)):
        state.moved = np.flatnonzero(kinked).tolist()


class Congruence:
    def __init__(self, ring: Ring) -> None:
        self._places: Planar = ring.coordinates_m @ np.array([1, 1j])
        ones, none = np.ones(ring.points), np.zeros(ring.points)
        self._outward, self._along = (
            1000 * (ring.displaced_m(*step) @ np.array([1, 1j]) - self._places)
            for step in ((ones, none), (none, ones))
        )

    def _misfits(self, plan_mm: Planar, held: Mask, *, scaled: bool = True) -> Vector:
        """Each point's distance from the similarity transformation that fits the held ones."""
        arms = self._places - self._places[held].mean()
        turn = np.vdot(arms[held], plan_mm[held]) / np.vdot(arms[held], arms[held])
        fitted = plan_mm[held].mean() + arms * (turn if scaled else 1j * turn.imag)
        return np.asarray(abs(plan_mm - fitted), float)

    def review(self, state: StableState, free: Movement) -> None:
        """Bring the state up to date with an epoch's movement in the free datum."""
        moved = free.displacement
        assert moved.var_y is not None
        plan_mm = moved.value.real * self._outward + moved.value.imag * self._along
        sigma_mm = np.sqrt(np.maximum(moved.var_x, moved.var_y))
        held = np.ones(len(plan_mm), bool)
        held[state.moved] = False
        scores = self._misfits(plan_mm, held) / sigma_mm
        kinked = ~held & (free.local.size > _LEAVES_SIGMAS * free.local.sigma)
        if state.too_few:
            state.quiet_epochs += 1
            if state.quiet_epochs >= _QUIET_EPOCHS:
                self._choose(state, plan_mm, sigma_mm, ~kinked)
        elif some(held & (scores > moved.sigmas_needed)):
            self._choose(state, plan_mm, sigma_mm, ~kinked)
        elif state.moved:
            back = ~kinked & (self._misfits(plan_mm, held | True) < _REJOINS_SIGMAS * sigma_mm)
            state.quiet_epochs = (state.quiet_epochs + 1) * bool(back[~held].mean() > 0.5)
            if state.quiet_epochs >= _QUIET_EPOCHS:  # no held point has moved, so none leaves
                state.moved = np.flatnonzero(~held & (kinked | (scores > _LEAVES_SIGMAS))).tolist()
                state.quiet_epochs = 0
        _leave_out_kinks(state, free.local)

    def _choose(self, state: StableState, plan_mm: Planar, sigma_mm: Vector, held: Mask) -> None:
        """Leave out the worst of the `held` points until the rest are congruent."""
        everyone, least = np.ones(len(plan_mm), bool), _least(len(plan_mm))
        while (count := np.count_nonzero(held)) >= least:
            scores = self._misfits(plan_mm, held) / sigma_mm * held
            if scores.max() < _LEAVES_SIGMAS:
                break
            held[np.argsort(-scores)[: 1 + count // 100]] = False
        # A short arc is congruent even on an oval ring, but holding it makes all the rest larger.
        sums = [self._misfits(plan_mm, each, scaled=False).sum() for each in (held, everyone)]
        state.too_few = bool(count < least or sums[0] > sums[1] + sigma_mm.sum())
        state.moved = [] if state.too_few else np.flatnonzero(~held).tolist()
        state.quiet_epochs = 0
