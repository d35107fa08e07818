"""The quantities that rules watch, taken from a solution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringwatch.config.rule import Rule
from ringwatch.results.measure import Measure
from ringwatch.ring.solution import Solution
from ringwatch.state_json import Planar


@dataclass(frozen=True)
class Warming:
    """The structure's expansion, to be taken off before the rules apply."""

    kelvins: float
    sigma_k: float
    mm_per_k: Planar
    radius_mm_per_k: float
    measured: bool = True
    """If not, it is inferred from the ring's own size, and only the shape is left to judge."""
    slack_k: float = 0.0
    """How far it may be off for want of a thermometer that used to differ from the others."""

    def lenient(self, solution: Solution) -> "Warming":
        """As near to what the ring's size implies as the slack allows."""
        implied = solution.mean_radius_mm / self.radius_mm_per_k
        kelvins = min(max(implied, self.kelvins - self.slack_k), self.kelvins + self.slack_k)
        return replace(self, kelvins=kelvins) if self.slack_k else self


@dataclass(frozen=True)
class Movement:
    solution: Solution
    warming: Warming | None = None

    @cached_property
    def displacement(self) -> Measure:
        s, w = self.solution, self.warming
        value: Planar = s.dr_mm + 1j * s.ds_mm
        if w is None:
            return Measure(value, s.sigma_dr_mm**2, s.sigma_ds_mm**2, s.covariance_mm2)
        doubt = w.sigma_k * w.mm_per_k
        return Measure(
            value - w.kelvins * w.mm_per_k,
            s.sigma_dr_mm**2 + doubt.real**2,
            s.sigma_ds_mm**2 + doubt.imag**2,
            s.covariance_mm2 + doubt.real * doubt.imag,
        )

    def is_whole(self, rule: Rule) -> bool:
        """Whether the rule's quantity is fully known. Shape does not depend on temperature."""
        w = self.warming
        return w is None or (w.measured and not w.slack_k) or rule.quantity in ("local", "ovality")

    def measure(self, rule: Rule) -> Measure:
        """The rule's quantity at its points. For a rate, the displacement it is the rate of."""
        s, w, moved = self.solution, self.warming, self.displacement
        match rule.quantity:
            case "radial":
                measure = Measure(moved.value.real.astype(complex), moved.var_x)
            case "tangential":
                assert moved.var_y is not None
                measure = Measure(moved.value.imag.astype(complex), moved.var_y)
            case "total" | "rate":
                measure = moved
            case "local":
                variances = s.sigma_local_dr_mm**2, s.sigma_local_ds_mm**2, s.local_covariance_mm2
                measure = Measure(s.local_dr_mm + 1j * s.local_ds_mm, *variances)
            case "ovality":
                c = s.ovality_covariance_mm2
                value = np.array([complex(*s.ovality_components_mm)])
                measure = Measure(value, c[0, :1], c[1, 1:], c[0, 1:])
            case "mean_radius":
                grown_mm = w.kelvins * w.radius_mm_per_k if w else 0.0
                doubt_mm = w.sigma_k * w.radius_mm_per_k if w else 0.0
                variance = s.sigma_mean_radius_mm**2 + doubt_mm**2
                measure = Measure(
                    np.array([s.mean_radius_mm - grown_mm + 0j]), np.array([variance])
                )
        return measure.at(watched_points(rule, len(s.dr_mm))) if rule.points else measure


def watched_points(rule: Rule, points: int) -> list[int]:
    """The point that each value of the rule's measure belongs to."""
    return sorted(set(rule.points)) if rule.points else list(range(1, points + 1))
