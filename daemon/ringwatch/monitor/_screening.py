"""Which channels are suspect: jumps against the recent past, drifts against the baseline."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ringwatch._readings import Vector
from ringwatch._saved import Floats
from ringwatch.geodesy._errors import UnsolvableError
from ringwatch.geodesy._ring import Ring
from ringwatch.monitor._isolation import Isolator, Search

_MEMORY_EPOCHS = 12
_FLOOR_SIGMAS = 4.0
_JUMP_MARGIN = 9.0
# A slow movement is put to the test in thousands of epochs, so this test has to be the stricter.
_DRIFT_MARGIN = 16.0
# It takes more to release a suspect on the closure's word than to spare a new one.
_CLOSES_P, _NEEDED_MARGIN = 1e-5, 12.0
_CLOSES_WELL_P, _RELEASE_MARGIN = 0.01, 40.0
_NEW_OFFSET_SIGMAS = 5.0
_EPOCHS_TO_RELEASE = 3
_LARGEST_WEIGHTED_SIGMAS = 1e4


@dataclass
class Suspect:
    offset_mm: float
    """The running mean of its departure, over `epochs`."""
    epochs: int
    stated_mm: float
    """What its alert says: the offset, without the noise."""


@dataclass
class ScreenState:
    level_mm: Floats
    """Each channel's recent mean change. A silent or suspect one follows the rest of the ring."""
    epochs: int
    """How many have gone into the level."""
    restless: bool = False
    candidates: list[int] = field(default_factory=list)
    suspects: dict[int, Suspect] = field(default_factory=dict)


def weigh(
    changes_mm: Vector, sigma_mm: Vector, offsets_mm: dict[int, float]
) -> tuple[Vector, Vector]:
    """Give each suspect channel a σ that covers its offset.

    It may be a crack, so it is not discarded, and the stated errors hold whichever it is. Nor does
    it use up one of the three degrees of freedom. Powers of two keep the factorisations few.
    """
    if not offsets_mm:
        return changes_mm, sigma_mm
    changes_mm, sigma_mm = changes_mm.copy(), sigma_mm.copy()
    for j, offset in offsets_mm.items():
        ratio = max(2 * abs(offset) / sigma_mm[j], 1.0)
        if ratio > _LARGEST_WEIGHTED_SIGMAS:
            changes_mm[j] = np.nan
        else:
            sigma_mm[j] *= 2.0 ** math.ceil(math.log2(ratio))
    return changes_mm, sigma_mm


class _Closure:
    """A second opinion: an offset that the ring needs in order to close is no fault."""

    def __init__(self, ring: Ring, changes_mm: Vector, sigma_mm: Vector) -> None:
        self._ring, self._changes_mm, self._sigma_mm = ring, changes_mm, sigma_mm

    def _solve(self, changes_mm: Vector) -> tuple[float, float]:
        try:
            solution = self._ring.solve(changes_mm, self._sigma_mm)
        except UnsolvableError:
            return 0.0, math.inf
        return solution.closure_p or 0.0, solution.pvv

    @cached_property
    def _as_read(self) -> tuple[float, float]:
        return self._solve(self._changes_mm)

    def holds(self, least_p: float) -> bool:
        return self._as_read[0] > least_p

    def cost_of_removing(self, offsets_mm: dict[int, float]) -> float:
        """The rise in χ²."""
        without = self._changes_mm.copy()
        without[list(offsets_mm)] -= list(offsets_mm.values())
        return self._solve(without)[1] - self._as_read[1]


class Screen:
    def __init__(self, ring: Ring, isolator: Isolator, suspect_mm: float | None) -> None:
        self._ring = ring
        self._isolator = isolator
        self._floor_mm = np.maximum(_FLOOR_SIGMAS * ring.sigma_mm, suspect_mm or 0.0)

    def since_level(
        self, state: ScreenState, changes_mm: Vector, without: list[int], noise_factor: float
    ) -> Search:
        step = changes_mm - state.level_mm
        step[[*state.suspects, *without]] = np.nan
        return self._isolator.search(
            step, noise_factor * math.sqrt(1 + _level_share(state)), _JUMP_MARGIN
        )

    def run(
        self, state: ScreenState, changes_mm: Vector, share: Vector, noise_factor: float
    ) -> dict[int, float]:
        """Take in one epoch, and return the offset of each channel not to be trusted in it.

        `share` is the variance of each channel's baseline value, in units of its σ².
        """
        step = changes_mm - state.level_mm
        closure = _Closure(
            self._ring, changes_mm, noise_factor * self._ring.sigma_mm * np.sqrt(1 + share)
        )
        recent = self.since_level(state, changes_mm, [], noise_factor)
        jumped = self._believed(recent, closure)
        doubted = self._follow_suspects(state, step - recent.expected_mm, closure)

        sound = ~np.isnan(step)
        sound[[*doubted, *jumped]] = False
        restless = bool(recent.restless - jumped.keys())
        if not restless or state.restless:
            # Real movement that lasts starts the mean afresh; a single spike never enters it.
            state.epochs = 1 if restless else state.epochs + 1
            pull = np.where(sound, step, recent.expected_mm) / min(state.epochs, _MEMORY_EPOCHS)
            state.level_mm = state.level_mm + pull
        state.restless = restless

        sound &= share < 2
        noise = noise_factor * math.sqrt(share.max(where=sound, initial=0) + _level_share(state))
        lasting = self._isolator.search(
            np.where(sound, state.level_mm, np.nan), noise, _DRIFT_MARGIN
        )
        drifted = self._believed(lasting, closure)

        found = jumped | drifted
        for j in found.keys() & state.candidates:
            state.suspects[j] = Suspect(found[j], _MEMORY_EPOCHS if j in drifted else 1, found[j])
            state.level_mm[j] -= drifted.get(j, 0.0)
        state.candidates = [j for j in found if j not in state.suspects]
        return doubted | found

    def _believed(self, search: Search, closure: _Closure) -> dict[int, float]:
        large = {j: mm for j, mm in search.isolated.items() if abs(mm) >= self._floor_mm[j]}
        if not large or not closure.holds(_CLOSES_P):
            return large
        if closure.cost_of_removing(large) > _NEEDED_MARGIN:
            return {}
        return {j: offset for j, offset in large.items() if j not in search.balanced}

    def _follow_suspects(
        self, state: ScreenState, offsets_mm: Vector, closure: _Closure
    ) -> dict[int, float]:
        doubted = {}
        known = {j: suspect.offset_mm for j, suspect in state.suspects.items()}
        needed = (
            bool(known)
            and closure.holds(_CLOSES_WELL_P)
            and closure.cost_of_removing(known) > _RELEASE_MARGIN
        )
        for j, suspect in list(state.suspects.items()):
            now, sigma = float(offsets_mm[j]), self._ring.sigma_mm[j]
            if math.isnan(now):
                continue
            if abs(now - suspect.offset_mm) > _NEW_OFFSET_SIGMAS * sigma:
                suspect.epochs = 0
            suspect.epochs += 1
            suspect.offset_mm += (now - suspect.offset_mm) / min(suspect.epochs, _MEMORY_EPOCHS)
            doubted[j] = suspect.offset_mm
            if suspect.epochs < 2:
                continue  # a new offset, like a new suspect, counts once it is confirmed
            back = abs(suspect.offset_mm) < self._floor_mm[j] / 2
            if back or needed:
                if suspect.epochs >= _EPOCHS_TO_RELEASE:
                    state.level_mm[j] += suspect.offset_mm
                    del state.suspects[j]
            elif abs(suspect.offset_mm - suspect.stated_mm) > max(
                3 * sigma, 0.05 * abs(suspect.stated_mm)
            ):
                suspect.stated_mm = suspect.offset_mm
        return doubted


def _level_share(state: ScreenState) -> float:
    """The level's variance in units of σ²: that of a plain mean, then of an exponential one."""
    return 1 / min(state.epochs, 2 * _MEMORY_EPOCHS - 1)
