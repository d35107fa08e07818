"""One epoch's displacements, with all that qualifies them."""

from dataclasses import dataclass, field

import numpy as np

from ringwatch._saved import Planar
from ringwatch.alerts._measures import Movement, Warming
from ringwatch.alerts._sensors import CLOSURE_FAILS_P
from ringwatch.geodesy._channels import name_some
from ringwatch.geodesy._solution import Solution

BASELINE, OK, DEGRADED, UNSOLVED = "baseline", "ok", "degraded", "unsolved"

Doubts = dict[str, tuple[str, float | None]]
"""Channels that took no full part: each one's cause and, if it is suspect, its offset."""

_CAUSES = {
    "missing": "no reading from",
    "absurd": "an impossible value from",
    "stuck": "stuck:",
    "suspect": "suspect, and given little weight:",
    "no_temperature": "no temperature to correct",
    "no_baseline": "no baseline value for",
    "vague_zero": "a new baseline is needed to give full weight to",
}


@dataclass(frozen=True)
class Result:
    status: str
    reason: str | None = None
    solution: Solution | None = None
    doubts: Doubts = field(default_factory=dict)
    reference_serial: int | None = None
    warming: Warming | None = None
    """Only on a ring with an expansion coefficient."""
    noise_factor: float = 1.0

    @property
    def warming_k(self) -> float | None:
        return self.warming.kelvins if self.warming and self.warming.measured else None

    @property
    def compensated_mm(self) -> Planar | None:
        """dr + i·ds less the structure's expansion; NaN while its temperature is unknown."""
        if self.solution is None or self.warming is None:
            return None
        compensated = Movement(self.solution, self.warming).displacement.value
        return compensated if self.warming.measured else compensated * np.nan


def misclosed(solution: Solution) -> bool:
    return solution.closure_p is not None and solution.closure_p < CLOSURE_FAILS_P


def qualify(
    solution: Solution | None, doubts: Doubts, why_unsolved: str | None, noise_factor: float = 1.0
) -> tuple[str, str | None]:
    """An epoch's status, and the reason for any but `ok`."""
    reasons = [why_unsolved] if why_unsolved else []
    for cause, words in _CAUSES.items():
        if names := [name for name, doubt in doubts.items() if doubt[0] == cause]:
            reasons.append(f"{words} {name_some(names)}")
    if noise_factor != 1:
        reasons.append(f"the sensors are {noise_factor:g} times as noisy as their σ")
    if solution is not None and misclosed(solution):
        reasons.append(f"the readings contradict each other (m0 = {solution.m0:.1f})")
    status = UNSOLVED if solution is None else DEGRADED if reasons else OK
    return status, "; ".join(reasons) or None
