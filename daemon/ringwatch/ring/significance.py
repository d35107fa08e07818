"""How many σ make a movement significant."""

import math
from functools import cache

from scipy.special import stdtrit

from ringwatch.ring.solution import FALSE_ALARM

# A second epoch confirms nothing about an error that lasts. So where slow errors count, each test
# must be strict enough for the 10,000 hours of a year: one false alert in a hundred years.
_LASTING_FALSE_ALARM = 1e-6
_PRIOR_DOF = 8  # for the slow error's mean through time, and the configured σ as a lower bound


@cache
def significance_sigmas(
    count: int, planar: bool, dof: float = math.inf, rate: float = FALSE_ALARM
) -> float:
    """How many σ the largest of `count` values must reach, each tested at p = rate / count.

    For a σ that rests on `dof` degrees of freedom this is Student's t, or in the plane
    √(2·F(2, dof)) = √(dof · (p^(−2/dof) − 1)).
    """
    p, dof = rate / count, min(dof, 1e9)
    return (
        math.sqrt(dof * math.expm1(-2 * math.log(p) / dof))
        if planar
        else -float(stdtrit(dof, p / 2))
    )


def alert_sigmas(count: int, planar: bool, dof: float) -> float:
    """`dof` is finite where the errors include a slow one."""
    rate = FALSE_ALARM if math.isinf(dof) else _LASTING_FALSE_ALARM
    return significance_sigmas(count, planar, dof, rate)


def smooth_order(points: int) -> int:
    """The highest harmonic of a ring's smooth part, which may take a quarter of its channels."""
    return 1 + sum(points >= size for size in (8, 16, 48))


def slow_dof(points: int, slow_share: float) -> int | None:
    """Of a variance of which that share is slow error (Satterthwaite): ν / share².

    The slow error is estimated from the channels of one kind, less their smooth part. None stands
    for a variance that is as good as exact.
    """
    dof = (points - 2 * smooth_order(points) + _PRIOR_DOF) / max(slow_share, 1e-3) ** 2
    return round(1.25 ** round(math.log(dof, 1.25))) if slow_share > 0.2 else None
