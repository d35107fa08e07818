"""When epochs are due. Only the monotonic clock counts: setting the time changes nothing here."""

import math
import time
from collections.abc import Callable

_SWEEP_SHARE = 0.9
_LEAST_SWEEP_S = 0.25


def sweep_budget_s(interval_s: float) -> float:
    """How long a sweep may take. The rest of the interval is for solving and storing."""
    return max(_SWEEP_SHARE * interval_s, _LEAST_SWEEP_S)


class Schedule:
    """Slots on a fixed grid from the start, so that delays never add up."""

    def __init__(self, interval_s: float, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._interval_s = interval_s
        self._monotonic = monotonic
        self._start = monotonic()
        self._slot = 0

    @property
    def due_in_s(self) -> float:
        return self._start + self._slot * self._interval_s - self._monotonic()

    def advance(self) -> int:
        """Move to the next slot, and say how many were too far gone: they are not made up for."""
        reached = (self._monotonic() - self._start) / self._interval_s
        slot = max(self._slot + 1, math.ceil(reached - 0.5))
        missed, self._slot = slot - self._slot - 1, slot
        return missed
