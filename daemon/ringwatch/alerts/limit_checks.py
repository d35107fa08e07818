"""What a ring cannot resolve: limits finer than its noise, or any movement at all."""

import math

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.results.movement import Movement


def resolution_warnings(ring: RingConfig) -> list[str]:
    """Such a rule raises no false alert, but it stays quiet until well past its limit."""
    if not ring.rules or solvability_problems(ring):
        return []
    model = ring.model()
    sigma_mm = model.sigma_mm * math.sqrt(1 + 1 / ring.baseline_epochs)
    at_rest = Movement(model.solve(np.zeros(len(sigma_mm)), sigma_mm))
    warnings = []
    for rule in ring.rules:
        measure = at_rest.measure(rule)
        variance = measure.var_x if measure.var_y is None else np.fmax(measure.var_x, measure.var_y)
        days = rule.window_s / 86400 if rule.quantity == "rate" else 1.0
        resolved = measure.sigmas_needed * math.sqrt(variance.max()) / days
        level, limit = next(iter(rule.limits.items()))
        if resolved > limit:
            helps = [f"sensors {resolved / limit:.1f} times finer"]
            if rule.quantity == "rate":
                helps.append("a longer window")
            if rule.quantity != "local":
                helps += ["ties across the ring (see ringwatch design --target-mm)", "a local rule"]
            warnings.append(
                f"ring {ring.name!r}: the {rule.key} {level} limit of {limit:g} {rule.unit} is "
                f"finer than the ring can resolve, and may stay quiet until {resolved:.3g} "
                f"{rule.unit}. What would help: {', or '.join(helps)}"
            )
    return warnings


def solvability_problems(ring: RingConfig) -> list[str]:
    """Why the ring could not be solved even with every sensor working."""
    try:
        ring.model().precision()
    except GeometryError as error:
        return [f"ring {ring.name!r} cannot be solved: {error}"]
    return []
