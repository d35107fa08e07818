"""One epoch's displacements, with all that qualifies them."""

from dataclasses import dataclass, field

import numpy as np

from ringwatch.results.doubts import Cause, Doubts
from ringwatch.results.movement import Movement, Warming
from ringwatch.ring.solution import Solution
from ringwatch.state_json import Planar
from ringwatch.wording import name_some

BASELINE, OK, DEGRADED, UNSOLVED = "baseline", "ok", "degraded", "unsolved"
CLOSURE_FAILS_P = 1e-6

_CAUSES = {
    Cause.MISSING: "no reading from",
    Cause.ABSURD: "an impossible value from",
    Cause.STUCK: "stuck:",
    Cause.SUSPECT: "suspect, and given little weight:",
    Cause.NO_TEMPERATURE: "no temperature to correct",
    Cause.NO_BASELINE: "no baseline value for",
    Cause.VAGUE_ZERO: "a new baseline is needed to give full weight to",
}
_TRUSTED = {Cause.SUSPECT: "suspect, but taken as real:"}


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
    solution: Solution | None,
    doubts: Doubts,
    why_unsolved: str | None,
    noise_factor: float = 1.0,
    *,
    suspects_trusted: bool = False,
) -> tuple[str, str | None]:
    """An epoch's status, and the reason for any but `ok`."""
    reasons = [why_unsolved] if why_unsolved else []
    for cause, words in (_CAUSES | _TRUSTED if suspects_trusted else _CAUSES).items():
        if names := [name for name, doubt in doubts.items() if doubt.cause == cause]:
            reasons.append(f"{words} {name_some(names)}")
    if noise_factor != 1:
        reasons.append(f"the sensors are {noise_factor:g} times as noisy as their σ")
    if solution is not None and misclosed(solution):
        reasons.append(f"the readings contradict each other (m0 = {solution.m0:.1f})")
    status = UNSOLVED if solution is None else DEGRADED if reasons else OK
    return status, "; ".join(reasons) or None
