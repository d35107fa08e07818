"""What a ring cannot resolve: limits finer than its noise, or any movement at all."""

import math

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.results.movement import Movement, watched_points


def resolution_warnings(ring: RingConfig, *, figures: bool = True) -> list[str]:
    """Such a rule raises no false alert, but it stays quiet until well past its limit.

    The `figures` hold for a sound ring at rest. Leave them out beside an epoch's own thresholds.
    """
    if not ring.rules or solvability_problems(ring):
        return []
    model = ring.model()
    sigma_mm = model.sigma_mm * math.sqrt(1 + 1 / ring.baseline_epochs)
    at_rest = Movement(model.solve(np.zeros(len(sigma_mm)), sigma_mm))
    local = [rule for rule in ring.rules if rule.quantity == "local"]
    locally_watched = {k for rule in local for k in watched_points(rule, ring.points)}
    warnings = []
    for rule in ring.rules:
        measure = at_rest.measure(rule)
        variance = measure.var_x if measure.var_y is None else np.fmax(measure.var_x, measure.var_y)
        days = rule.window_s / 86400 if rule.quantity == "rate" else 1.0
        resolved = measure.sigmas_needed * math.sqrt(variance.max()) / days
        level, limit = next(iter(rule.limits.items()))
        if resolved > limit:
            helps = [f"sensors {resolved / limit:.1f} times finer" if figures else "finer sensors"]
            if rule.quantity == "rate":
                helps.append("a longer window")
            if rule.quantity != "local":
                helps.append("ties across the ring (see ringwatch design --target-mm)")
            if not locally_watched.issuperset(watched_points(rule, ring.points)):
                helps.append("a local rule")
            until = f"{resolved:.3g} {rule.unit}" if figures else "its threshold"
            warnings.append(
                f"ring {ring.name!r}: the {rule.key} {level} limit of {limit:g} {rule.unit} is "
                f"finer than the ring can resolve, and may stay quiet until {until}. "
                f"What would help: {', or '.join(helps)}"
            )
    return warnings


def solvability_problems(ring: RingConfig) -> list[str]:
    """Why the ring could not be solved even with every sensor working."""
    try:
        ring.model().precision()
    except GeometryError as error:
        return [f"ring {ring.name!r} cannot be solved: {error}"]
    return []
