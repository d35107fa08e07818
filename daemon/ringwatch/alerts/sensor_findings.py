"""Findings about the measuring itself: faulty sensors, misclosure, and being unable to solve."""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from ringwatch.alerts.latch import Latch
from ringwatch.alerts.lifecycle import ALARM, WARNING, Finding, Findings
from ringwatch.config.ring import RingConfig
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement
from ringwatch.results.result import CLOSURE_FAILS_P
from ringwatch.ring.channels import parse_channel
from ringwatch.ring.solution import Solution

_CLOSURE_SIGMAS = -NormalDist().inv_cdf(CLOSURE_FAILS_P)
_CONFIRMING_EPOCHS = 2


@dataclass
class SolvingState:
    closure: Latch = field(default_factory=lambda: Latch.idle(1))
    closure_dof: int = 0
    """When it failed. With fewer, the channel at fault may merely be missing."""
    unsolved: bool = False
    contrary_epochs: int = 0
    """How many epochs running have disagreed with `unsolved`."""


def _about(kind: str, channel: str, message: str) -> Findings:
    return {f"{kind} {channel}": Finding(kind, WARNING, message, channel=channel)}


def silent(channel: str, epochs: int, why: str) -> Findings:
    message = (
        f"Sensor {channel} has given no reading for {epochs} epochs ({why}). Check it and its line."
    )
    return _about("sensor_silent", channel, message)


def without_baseline(channel: str) -> Findings:
    message = (
        f"Thermometer {channel} gave no reading while the baseline was taken, so it cannot "
        "compensate the ring. Take a new baseline."
    )
    return _about("sensor_silent", channel, message)


def stuck(channel: str, value: float, epochs: int) -> Findings:
    message = (
        f"Sensor {channel} has read exactly {value:.10g} for {epochs} epochs, when it should have "
        "changed. It is left out until it does."
    )
    return _about("sensor_stuck", channel, message)


def suspect_thermometer(channel: str, offset_k: float) -> Findings:
    message = (
        f"Thermometer {channel} has changed by {offset_k:+.1f} K that the ring's size does not "
        "show. It is left out of the compensation."
    )
    finding = Finding(
        "sensor_suspect", WARNING, message, channel=channel, offset=round(offset_k, 2)
    )
    return {f"sensor_suspect {channel}": finding}


def suspect(ring: RingConfig, channel: str, offset_mm: float, per_mm: Movement) -> Findings:
    """It could be a crack, so it carries the size and level of the movement that it would be."""
    level, limit = WARNING, None
    size, what = abs(offset_mm) * float(abs(per_mm.displacement.value).max()), "total"
    gravest = (False, 0.0)
    for rule in ring.rules:
        if rule.quantity == "rate":
            continue
        largest = abs(offset_mm) * float(abs(per_mm.measure(rule).value).max())
        alarming = rule.alarm is not None and largest > rule.alarm
        at_stake = rule.limits[ALARM] if alarming else min(rule.limits.values())
        if (alarming, largest / at_stake) > gravest:
            gravest = (alarming, largest / at_stake)
            level, limit, size, what = (
                ALARM if alarming else WARNING,
                at_stake,
                largest,
                rule.quantity,
            )
    points = parse_channel(channel, ring.points).centres
    against = f" against a limit of {limit:g} mm" if limit else ""
    message = (
        f"Sensor {channel} alone has changed by {offset_mm:+.2f} mm: a faulty sensor, or a crack "
        f"at point {' or '.join(map(str, points))}. If real, the {what.replace('_', ' ')} movement "
        f"is {size:.2f} mm{against}. Inspect it."
    )
    finding = Finding(
        "sensor_suspect",
        level,
        message,
        points=points,
        channel=channel,
        value=round(size, 4),
        limit=limit,
        offset=round(offset_mm, 4),
    )
    return {f"sensor_suspect {channel}": finding}


def closure(state: SolvingState, solution: Solution | None) -> Findings:
    if solution is None or solution.closure_p is None or solution.m0 is None:
        return {"closure": None}
    score = -NormalDist().inv_cdf(min(max(solution.closure_p, 1e-300), 0.5))
    state.closure.update(
        Measure(np.array([score + 0j]), np.ones(1)),
        _CLOSURE_SIGMAS,
        1.0,
        solution.dof >= state.closure_dof,
    )
    if not state.closure.on.any():
        state.closure_dof = solution.dof
        return {}
    if score < _CLOSURE_SIGMAS:
        return {"closure": None}
    message = (
        f"The readings contradict each other: they miss closing the ring by {solution.m0:.1f} "
        "times their noise. A sensor, a sign or a σ is wrong, and the displacements are in doubt."
    )
    return {"closure": Finding("closure", WARNING, message, value=round(solution.m0, 2), sigma=0.5)}


def noisy(factor: float) -> Findings:
    if factor == 1:
        return {}
    message = (
        f"The sensors are {factor:g} times as noisy as their configured σ. Errors are widened to "
        "match, so small movements may be missed. Find the cause, or correct the σ."
    )
    return {"noise": Finding("closure", WARNING, message, value=factor)}


def unsolved(state: SolvingState, why: str | None) -> Findings:
    agrees = state.unsolved == (why is not None)
    state.contrary_epochs = 0 if agrees else state.contrary_epochs + 1
    if state.contrary_epochs >= _CONFIRMING_EPOCHS:
        state.unsolved, state.contrary_epochs = not state.unsolved, 0
    if not state.unsolved:
        return {}
    message = f"The ring cannot be solved, so its movement is not being watched: {why}."
    return {"unsolved": Finding("unsolved", ALARM, message) if why else None}
