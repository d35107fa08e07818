"""Which thermometers and influences to believe.

Two witnesses outvote an input: the ring, and either the other thermometers or its own last value.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

SPIKE_EPOCHS = 2
_APART_KEPT, _APART_STEP_K = 0.999, 1.0  # from one epoch to the next
_JUMP_PACES = 1.5


@dataclass
class Input:
    """Its values are changes since the baseline, in its own unit."""

    believed: float | None = None
    """The last that was."""
    misfit: float = 0.0
    """How far the ring disagreed with it then."""
    apart: float = 0.0
    """How far it has lately been from the other thermometers."""
    pace: float = 0.0
    """A thermometer's largest recent step from one epoch to the next."""
    unbroken: bool = False
    """Whether `believed` is from the epoch before."""
    offset: float | None = None
    """Only while it is doubted."""
    doubted_epochs: int = 0
    agreeing_epochs: int = 0

    @property
    def suspect(self) -> bool:
        return self.doubted_epochs > SPIKE_EPOCHS

    def has_jumped(self, now: float) -> bool:
        """A step that the weather makes every day is no sign of a fault."""
        return self.believed is not None and abs(now - self.believed) > _JUMP_PACES * self.pace


def peak(before: float, value: float) -> float:
    """It grows by a little at a time, so that a spike does not stay in it."""
    return max(min(abs(value), before + _APART_STEP_K), _APART_KEPT * before)


class Evidence(NamedTuple):
    """On one input in one epoch. What is unknown is NaN."""

    now: float
    from_peers: float
    """Less what the other inputs say of it."""
    misfit: float
    """Less what the ring implies."""
    least_fault: float
    ring_resolves: float
    """The least misfit that is more than the ring's own error."""


def _is_step(step: float, misfit: float) -> bool:
    """Whether the misfit is about that step. With lags, only a part of it shows at once."""
    return misfit != 0 and 0.5 < step / misfit < 3


def accuse(own: Input, seen: Evidence) -> bool:
    """Start to doubt it, if the witnesses agree."""
    if not abs(seen.misfit) > seen.least_fault / 2:
        return False
    if own.believed is not None and own.has_jumped(seen.now):
        step, by_ring = seen.now - own.believed, seen.misfit - own.misfit
        if abs(by_ring) > seen.least_fault and _is_step(step, by_ring):
            own.offset, own.doubted_epochs = step, 1
            return True
    if abs(seen.misfit) > seen.least_fault > 2 * abs(seen.from_peers - seen.misfit):
        own.offset, own.doubted_epochs, own.misfit = seen.misfit, 1, 0.0
    return own.offset is not None


def acquit(own: Input, seen: Evidence) -> bool:
    """Believe it again, once either witness has agreed with it for long enough."""
    assert own.offset is not None
    if math.isnan(seen.now):
        return False
    close = min(seen.least_fault, abs(own.offset)) / 2
    by_ring = seen.ring_resolves < abs(own.offset) and abs(seen.misfit - own.misfit) < close
    # If the other inputs still show the same fault, it is the ring that has changed.
    by_ring &= not abs(seen.from_peers - own.offset) < abs(own.offset) / 3
    own.agreeing_epochs = (own.agreeing_epochs + 1) * (by_ring or abs(seen.from_peers) < close)
    if own.agreeing_epochs > SPIKE_EPOCHS * own.suspect:
        own.offset, own.doubted_epochs, own.agreeing_epochs = None, 0, 0
    else:
        own.doubted_epochs += 1
    return own.offset is None


def remember(own: Input, seen: Evidence, *, thermometer: bool) -> None:
    unbroken, own.unbroken = own.unbroken, own.offset is None and not math.isnan(seen.now)
    if own.unbroken:
        if thermometer and unbroken and own.believed is not None:
            own.pace = peak(own.pace, seen.now - own.believed)
        own.believed, own.misfit = seen.now, seen.misfit
