"""Judging a ring's movement against its rules: one finding per rule, however many points."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ringwatch.alerts.coverage import hidden_mm
from ringwatch.alerts.latch import Latch
from ringwatch.alerts.lifecycle import Finding, Findings
from ringwatch.alerts.rate import Slice, rate
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.results.measure import Measure
from ringwatch.results.movement import NO_MARGIN, Movement, watched_points
from ringwatch.times import format_duration
from ringwatch.wording import name_some

_HEADINGS = ("outward", "toward the next point", "inward", "toward the previous point")


@dataclass
class RuleState:
    latches: dict[str, Latch] = field(default_factory=dict)
    slices: list[Slice] = field(default_factory=list)
    open_levels: list[str] = field(default_factory=list)
    """Those passed under an earlier model or baseline, until the rule can decide again."""
    noise: float | None = None
    """The least significant value, when its alert was last found."""


class Caveat(NamedTuple):
    """What else the reader of a movement's alert should know, and which sensor to check."""

    words: str = ""
    channel: str | None = None


def judge_rules(
    states: dict[str, RuleState],
    ring: RingConfig,
    movement: Movement | None,
    *,
    time_ms: int | None,
    caveat: Callable[[Rule], Caveat],
) -> Findings:
    """Advance `states` by one epoch. `movement` is None if unsolved, `time_ms` if doubtful."""
    for key in states.keys() - {rule.key for rule in ring.rules}:
        del states[key]
    findings: Findings = {}
    for rule in ring.rules:
        state = states.get(rule.key) or states.setdefault(rule.key, RuleState())
        if time_ms is None:
            state.slices.clear()
        if state.open_levels and movement and _can_decide(rule, movement):
            _take_over(state, rule, movement)
        elif state.open_levels:
            findings[rule.key] = None
        if movement and not state.latches and movement.is_plainly_within(rule):
            continue
        measure = _measure(state, rule, movement, time_ms) if movement else None
        if movement is None or measure is None:
            findings[rule.key] = None
            continue
        if all(latch.idle_now for latch in state.latches.values()):
            state.latches = {}
            if not measure.may_be_past(min(rule.limits.values())):
                continue
        state.latches = {
            level: state.latches.get(level) or Latch.idle(len(measure.value))
            for level in rule.limits
        }
        for level, limit in rule.limits.items():
            state.latches[level].update(measure, limit, movement.is_whole(rule))
        on = {level for level, latch in state.latches.items() if latch.on.any()}
        if on and on.issuperset(rule.limits.keys() & state.open_levels):
            state.noise = _noise(measure)
            findings[rule.key] = _finding(state, rule, ring, measure.sharp, caveat(rule))
        elif any(latch.waiting for latch in state.latches.values()):
            findings[rule.key] = None  # a limit that is new takes over an open alert
    return findings


def _noise(measure: Measure) -> float:
    return measure.sigmas_needed * math.sqrt(measure.var_x.min())


def carry_over(states: dict[str, RuleState]) -> dict[str, RuleState]:
    """For when the values take on another meaning: only which alerts were open still holds."""
    carried = {}
    for key, own in states.items():
        levels = own.open_levels + [level for level, latch in own.latches.items() if latch.on.any()]
        carried[key] = RuleState(open_levels=levels, noise=own.noise)
    return carried


def _can_decide(rule: Rule, movement: Movement) -> bool:
    """Whether what lost inputs may hide makes no difference."""
    most_mm = movement.measure(rule).size.max() + hidden_mm([rule], movement)
    return movement.is_whole(rule) or bool(most_mm < min(rule.limits.values()))


def _take_over(state: RuleState, rule: Rule, movement: Movement) -> None:
    """An alert ends because a new model explains it, and never because its errors are wider."""
    if rule.quantity != "rate":
        measure = replace(movement, margin=NO_MARGIN).measure(rule)
        measure = measure.scaled(min((state.noise or math.inf) / _noise(measure), 1))
        for level in rule.limits.keys() & state.open_levels:
            state.latches[level] = Latch.closed(measure, rule.limits[level])
    state.open_levels = []


def excuse(
    states: dict[str, RuleState], ring: RingConfig, as_read: Movement, corrected: Movement
) -> None:
    """End the alerts that a sensor's drift caused, now that the sensor has been named."""
    for rule in ring.rules:
        if (state := states.get(rule.key)) and rule.quantity != "rate":
            for level in state.latches.keys() & rule.limits.keys():
                measures = as_read.measure(rule), corrected.measure(rule)
                state.latches[level].excuse(*measures, rule.limits[level])


def is_alerting(states: dict[str, RuleState]) -> bool:
    return any(latch.on.any() for state in states.values() for latch in state.latches.values())


def awaits_confirmation(states: dict[str, RuleState]) -> bool:
    return any(latch.waiting for state in states.values() for latch in state.latches.values())


def _measure(
    state: RuleState, rule: Rule, movement: Movement, time_ms: int | None
) -> Measure | None:
    if rule.quantity != "rate":
        return movement.measure(rule)
    if time_ms is None or not movement.is_whole(rule):
        return None
    return rate(state.slices, movement, rule, time_ms)


def _finding(
    state: RuleState, rule: Rule, ring: RingConfig, measure: Measure, caveat: Caveat
) -> Finding:
    level = [level for level, latch in state.latches.items() if latch.on.any()][-1]
    past = np.flatnonzero(np.any([latch.on for latch in state.latches.values()], axis=0))
    order = past[np.argsort(-abs(measure.value[past]), kind="stable")]
    numbers = watched_points(rule, ring.points)
    points = () if rule.whole_ring else tuple(numbers[i] for i in order)
    worst = complex(measure.value[order[0]])
    sigma = float(measure.sigma_along(measure.direction)[order[0]])
    limit = rule.limits[level]

    amount = f"{abs(worst):.2f} ± {sigma:.{2 if sigma >= 0.01 else 4}f} {rule.unit}"
    relation = "past" if abs(worst) > limit else "not yet clearly back within"
    message = (
        f"{_what_moved(rule, ring, worst, amount, points)}, "
        f"{relation} the {level} limit of {limit:g} {rule.unit}."
    )
    if points[1:] and abs(worst) > limit:
        message += f" Also past a limit: point{'s' * (len(points) > 2)} {name_some(points[1:])}."
    value = abs(worst) if measure.planar else worst.real
    sizes = abs(measure.value[order]) if measure.planar else measure.value[order].real
    directions_deg = np.angle(measure.value[order], deg=True).round(1) % 360
    return Finding(
        rule.quantity,
        level,
        message + caveat.words,
        channel=caveat.channel,
        direction_deg=round(math.degrees(cmath.phase(worst)) % 360, 1) if measure.planar else None,
        points=points,
        sizes=tuple(sizes.round(4).tolist()) if points else (),
        directions_deg=tuple(directions_deg.tolist()) if points and measure.planar else (),
        value=round(value, 4),
        sigma=round(sigma, 4),
        limit=limit,
        guidance=rule.guidance,
    )


def _what_moved(
    rule: Rule, ring: RingConfig, worst: complex, amount: str, points: tuple[int, ...]
) -> str:
    turn = cmath.phase(worst * 1j if rule.quantity == "tangential" else worst) / math.tau
    heading = _HEADINGS[round(4 * turn) % 4]
    match rule.quantity:
        case "mean_radius":
            return f"The mean radius has {'grown' if worst.real > 0 else 'shrunk'} by {amount}"
        case "ovality":
            near, far = (
                round((turn % 1 + half) * ring.points / 2) % ring.points + 1 for half in (0, 1)
            )
            return f"The ring has gone oval by {amount}, longest between points {near} and {far}"
        case "rate":
            over = format_duration(rule.window_s)
            return f"Point {points[0]} is moving at {amount} over {over}, mainly {heading}"
        case "local":
            return f"Point {points[0]} has moved {amount} against its neighbours, mainly {heading}"
        case "total":
            return f"Point {points[0]} has moved {amount}, mainly {heading}"
    return f"Point {points[0]} has moved {amount} {heading}"
