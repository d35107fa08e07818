"""The quantities that rules watch, taken from a solution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringwatch.config.rule import Rule
from ringwatch.lazy import lazy
from ringwatch.leastsquares.arrays import largest
from ringwatch.readings import Vector
from ringwatch.results.measure import Measure
from ringwatch.ring.solution import Solution, displacements, local_displacements

_NEGLIGIBLE = 0.1  # of a rule's lowest limit


class Margin(NamedTuple):
    """Standard errors that taking off the normal behaviour adds, each at the worst point."""

    dr_mm: float = 0.0
    ds_mm: float = 0.0
    local_mm: float = 0.0
    radius_mm: float = 0.0
    ovality_mm: float = 0.0

    def of(self, rule: Rule) -> float:
        return {
            "radial": self.dr_mm,
            "tangential": self.ds_mm,
            "local": self.local_mm,
            "mean_radius": self.radius_mm,
            "ovality": self.ovality_mm,
        }.get(rule.quantity, max(self.dr_mm, self.ds_mm))


NO_MARGIN = Margin()


@dataclass(frozen=True)
class Movement:
    solution: Solution
    margin: Margin = NO_MARGIN
    """From the errors of thermometers and influences, and from going beyond the learnt range."""
    unseen: Margin = NO_MARGIN
    """How much real movement may have been taken for a temperature or influence that is unread."""
    dof: float = math.inf
    fast_share: float = 1.0
    """The share of the solution's variance that is new in each epoch."""
    slow_shares: Mapping[int, float] = field(default_factory=dict)
    """By a rate's window in milliseconds: the variance of the slow error over that time."""
    bias: Margin = NO_MARGIN
    """From the unknown weather before the baseline. It never fades, so it raises no threshold."""

    @lazy
    def displacement(self) -> Measure:
        s, m = self.solution, self.margin
        var_r, var_s = s.sigma_dr_mm**2 + m.dr_mm**2, s.sigma_ds_mm**2 + m.ds_mm**2
        return Measure(displacements(s), var_r, var_s, s.covariance_mm2, self.dof)

    @lazy
    def local(self) -> Measure:
        s, added = self.solution, self.margin.local_mm**2
        var_r, var_s = s.sigma_local_dr_mm**2 + added, s.sigma_local_ds_mm**2 + added
        return Measure(local_displacements(s), var_r, var_s, s.local_covariance_mm2, self.dof)

    @lazy
    def local_mm(self) -> Vector:
        """The size of each point's local movement."""
        return np.asarray(abs(local_displacements(self.solution)), float)

    @property
    def stated(self) -> Margin:
        """All that is added to the errors of the published values."""
        return Margin(*map(math.hypot, self.margin, self.unseen, self.bias))

    def slow_share(self, rule: Rule) -> float:
        """Until it has been measured over the rule's window, all the slow error counts."""
        return self.slow_shares.get(round(1000 * rule.window_s), 1 - self.fast_share)

    def is_whole(self, rule: Rule) -> bool:
        """Whether the rule's quantity is fully known."""
        return not any(self.unseen) or self.unseen.of(rule) < _NEGLIGIBLE * min(
            rule.limits.values()
        )

    def is_plainly_within(self, rule: Rule) -> bool:
        """A quick test, without the errors, that most epochs pass. False tells nothing."""
        s, limit = self.solution, min(rule.limits.values())
        match rule.quantity:
            case "radial":
                return largest(s.dr_mm) <= limit
            case "tangential":
                return largest(s.ds_mm) <= limit
            case "total":
                return largest(displacements(s)) <= limit
            case "local":
                return largest(self.local_mm) <= limit
        return False

    def measure(self, rule: Rule) -> Measure:
        """The rule's quantity at its points. For a rate, the displacement it is the rate of."""
        s, moved, dof = self.solution, self.displacement, self.dof
        match rule.quantity:
            case "radial":
                measure = Measure(moved.value.real.astype(complex), moved.var_x, dof=dof)
            case "tangential":
                assert moved.var_y is not None
                measure = Measure(moved.value.imag.astype(complex), moved.var_y, dof=dof)
            case "total" | "rate":
                measure = moved
            case "local":
                measure = self.local
            case "ovality":
                c = s.ovality_covariance_mm2 + self.margin.ovality_mm**2 * np.eye(2)
                value = np.array([complex(*s.ovality_components_mm)])
                measure = Measure(value, c[0, :1], c[1, 1:], c[0, 1:], dof)
            case "mean_radius":
                variance = s.sigma_mean_radius_mm**2 + self.margin.radius_mm**2
                measure = Measure(np.array([s.mean_radius_mm + 0j]), np.array([variance]), dof=dof)
        return measure.at(watched_points(rule, len(s.dr_mm))) if rule.points else measure


def watched_points(rule: Rule, points: int) -> list[int]:
    """The point that each value of the rule's measure belongs to."""
    return sorted(set(rule.points)) if rule.points else list(range(1, points + 1))
