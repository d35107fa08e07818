"""How far a point really has to move before a rule notices: its limit, or what the errors allow."""

import math
from typing import Any

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.readings import Matrix
from ringwatch.results.movement import Movement


def least_movement(rule: Rule, movement: Movement, limit: float) -> Matrix:
    """In the rule's unit, for each of its values (columns) in each of its directions (rows)."""
    measure = movement.measure(rule)
    variance = np.array(
        [measure.var_x] if measure.var_y is None else [measure.var_x, measure.var_y]
    )
    if rule.quantity == "rate":
        share = 2 * movement.fast_share + movement.slow_share(rule)
        variance = variance * share / (rule.window_s / 86400) ** 2
    least: Matrix = np.maximum(limit, measure.sigmas_needed * np.sqrt(variance))
    if rule.quantity == "local" and not rule.points:  # each neighbour shows half of the movement
        beside = np.minimum(np.roll(least, 1, axis=1), np.roll(least, -1, axis=1))
        least = np.minimum(least, 2 * math.cos(math.pi / least.shape[1]) * beside)
    return least


def thresholds(ring: RingConfig, movement: Movement | None) -> list[dict[str, Any]]:
    """For each rule, at its worst point. They are null while the ring cannot be solved."""

    def worst(rule: Rule, limit: float | None) -> float | None:
        if movement is None or limit is None:
            return None
        return round(float(least_movement(rule, movement, limit).max()), 3)

    return [
        {
            "rule": rule.key,
            "quantity": rule.quantity,
            "unit": rule.unit,
            "warning_limit": rule.warning,
            "alarm_limit": rule.alarm,
            "warning_threshold": worst(rule, rule.warning),
            "alarm_threshold": worst(rule, rule.alarm),
            "suspended": movement is None or not movement.is_whole(rule),
        }
        for rule in ring.rules
    ]
