"""What the solver makes of a suspect channel: its weight, and whether the ring closes with it."""

import math
from functools import cached_property

import numpy as np

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import Vector
from ringwatch.ring.model import Ring

_LARGEST_WEIGHTED_SIGMAS = 1e4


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


class Closure:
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
