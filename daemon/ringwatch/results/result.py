"""One epoch's displacements, with all that qualifies them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Vector
from ringwatch.results.doubts import Cause, Doubts
from ringwatch.results.movement import Movement
from ringwatch.results.weights import Weights
from ringwatch.ring.solution import Solution, displacements
from ringwatch.state_json import Planar
from ringwatch.wording import name_some

BASELINE, OK, DEGRADED, UNSOLVED = "baseline", "ok", "degraded", "unsolved"
CLOSURE_FAILS_P = 1e-6

_CAUSES = {
    Cause.MISSING: "no reading from",
    Cause.ABSURD: "an impossible value from",
    Cause.STUCK: "stuck:",
    Cause.SUSPECT: "suspect, and given little weight:",
    Cause.NOISY: "noisy, and given less weight:",
    Cause.NO_TEMPERATURE: "no temperature to correct",
    Cause.NO_BASELINE: "no baseline value for",
    Cause.VAGUE_ZERO: "a new baseline is needed to give full weight to",
    Cause.OUT_OF_RANGE: "errors are widened, because the learnt range does not cover",
}
_TRUSTED = {Cause.SUSPECT: "suspect, but taken as real:"}


@dataclass(frozen=True)
class Compensation:
    """What was taken off as normal behaviour."""

    conditions: Vector
    """As changes since the baseline. See `Behaviour`."""
    learnt: bool
    """If not, it is the uniform growth by the expansion coefficient."""
    warming_k: float | None
    """The thermometers' mean change; None when none of them can be used."""

    @property
    def known(self) -> bool:
        return self.learnt or self.warming_k is not None


@dataclass(frozen=True)
class Result:
    status: str
    reason: str | None = None
    solution: Solution | None = None
    """As measured."""
    doubts: Doubts = field(default_factory=dict)
    reference_serial: int | None = None
    unexplained: Movement | None = None
    """What the rules judge: the solution less the normal behaviour, if any is known."""
    compensation: Compensation | None = None
    weights: Weights | None = None
    stable_points: tuple[int, ...] | None = None
    """Those that hold the datum `stable`. It is empty if too few are stable."""

    @property
    def warming_k(self) -> float | None:
        return self.compensation.warming_k if self.compensation else None

    @property
    def compensated_mm(self) -> Planar | None:
        """dr + i·ds less the normal behaviour; NaN while that is unknown."""
        if self.unexplained is None or self.compensation is None:
            return None
        compensated = displacements(self.unexplained.solution)
        return compensated if self.compensation.known else compensated * np.nan

    @property
    def closing(self) -> Solution | None:
        if self.solution is None or self.unexplained is None:
            return None
        return closing(self.solution, self.unexplained, self.compensation)


def closing(measured: Solution, unexplained: Movement, taken: Compensation | None) -> Solution:
    """The solution whose closure counts: a sensor's own learnt response is no contradiction."""
    return unexplained.solution if taken and taken.learnt else measured


def misclosed(solution: Solution) -> bool:
    return solution.closure_p is not None and solution.closure_p < CLOSURE_FAILS_P


def suspended(ring: RingConfig, movement: Movement | None) -> str:
    """The rules that lack a thermometer or an influence, in words; or nothing."""
    if movement is None or not any(movement.unseen):
        return ""
    rules = [rule.key for rule in ring.rules if not movement.is_whole(rule)]
    named = f"rule{'s' * (len(rules) > 1)} {name_some(rules)}"
    return f"{named} cannot see movement that looks like normal behaviour" * bool(rules)


def remarks(
    ring: RingConfig, movement: Movement | None, stable_points: tuple[int, ...] | None
) -> list[str]:
    """What limits an epoch, besides its channels."""
    found = [f"the {words}"] if (words := suspended(ring, movement)) else []
    return found + ["too few points are stable, so the datum is free"] * (stable_points == ())


def qualify(
    solution: Solution | None,
    doubts: Doubts,
    said: Sequence[str | None] = (),
    *,
    suspects_trusted: bool = False,
) -> tuple[str, str | None]:
    """An epoch's status, and the reason for any but `ok`."""
    reasons = [remark for remark in said if remark]
    if doubts:
        for cause, words in (_CAUSES | _TRUSTED if suspects_trusted else _CAUSES).items():
            if names := [name for name, doubt in doubts.items() if doubt.cause == cause]:
                reasons.append(f"{words} {name_some(names)}")
    if solution is not None and misclosed(solution):
        reasons.append(f"the readings contradict each other (m0 = {solution.m0:.1f})")
    status = UNSOLVED if solution is None else DEGRADED if reasons else OK
    return status, "; ".join(reasons) or None
