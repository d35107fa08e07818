"""Findings about the measuring itself: faulty sensors, misclosure, and being unable to solve."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from ringwatch.alerts.latch import Latch
from ringwatch.alerts.lifecycle import ALARM, WARNING, Finding, Findings
from ringwatch.config.ring import RingConfig
from ringwatch.results.baseline import Disagreement
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement
from ringwatch.results.result import CLOSURE_FAILS_P, misclosed
from ringwatch.ring.channels import parse_channel
from ringwatch.ring.solution import Solution
from ringwatch.wording import name_some

_CLOSURE_SIGMAS = -NormalDist().inv_cdf(CLOSURE_FAILS_P)
_CONFIRMING_EPOCHS = 2
NOISY_RATIO, _QUIET_AGAIN = 1.5, 1.2
UNSETTLED_BASELINE = (
    "The wall follows its temperature or load late, and these were not known in the hours before "
    "the baseline. So the displacements have a lasting error, which can raise or hide an alert. "
    "Check them and what learn said of movement, and then take a new baseline."
)


@dataclass
class SolvingState:
    closure: Latch = field(default_factory=lambda: Latch.idle(1))
    closure_dof: int = 0
    """When it failed. With fewer, the channel at fault may merely be missing."""
    unsolved: bool = False
    contrary_epochs: int = 0
    """How many epochs running have disagreed with `unsolved`."""
    noisy: bool = False


def _about(kind: str, channel: str, message: str) -> Findings:
    return {f"{kind} {channel}": Finding(kind, WARNING, message, channel=channel)}


def silent(channel: str, epochs: int, why: str, consequence: str) -> Findings:
    message = (
        f"Sensor {channel} has given no reading for {epochs} epochs ({why}). Check it and its line."
    )
    return _about("sensor_silent", channel, message + consequence)


def without_baseline(channel: str, consequence: str) -> Findings:
    message = (
        f"Sensor {channel} had too few good readings while the baseline was taken, so it cannot "
        f"compensate the ring.{consequence} Repair it, and run replace-sensor if it is suspect. "
        "If it is only logged less often than the others, raise silent_epochs. Then take a new "
        "baseline."
    )
    return _about("baseline", channel, message)


def unsettled_baseline() -> Findings:
    return {"baseline unsettled": Finding("baseline", WARNING, UNSETTLED_BASELINE)}


def stuck(channel: str, value: float, epochs: int, consequence: str) -> Findings:
    message = (
        f"Sensor {channel} has read exactly {value:.10g} for {epochs} epochs, when it should have "
        "changed. It is left out until it does."
    )
    return _about("sensor_stuck", channel, message + consequence)


def noisy_sensor(channel: str, sigma_mm: float, usual_mm: float) -> Findings:
    message = (
        f"Sensor {channel} has become noisy: its readings scatter by {sigma_mm:.2g} mm, against "
        f"{usual_mm:.2g} mm for the others. It is given less weight. Check its mounting and cable."
    )
    finding = Finding(
        "sensor_noisy",
        WARNING,
        message,
        channel=channel,
        value=round(sigma_mm, 4),
        sigma=round(sigma_mm / 6, 4),
    )
    return {f"sensor_noisy {channel}": finding}


def suspect_input(ring: RingConfig, channel: str, offset: float, consequence: str) -> Findings:
    """A thermometer, or an influence."""
    thermometer = channel in ring.thermometers
    amount = f"{offset:+.1f} K" if thermometer else f"{offset:+.3g} {ring.unit(channel)}".strip()
    message = (
        f"{'Thermometer' if thermometer else 'Sensor'} {channel} has changed by {amount}, but the "
        f"ring has not followed it. It is left out of the compensation.{consequence} Check it. "
        "If this alert stays when it reads correctly, run replace-sensor."
    )
    finding = Finding("sensor_suspect", WARNING, message, channel=channel, offset=round(offset, 2))
    return {f"sensor_suspect {channel}": finding}


def disagreement(ring: RingConfig, found: Disagreement) -> Findings:
    alarms = [rule.alarm for rule in ring.rules if rule.alarm and rule.quantity != "rate"]
    level = ALARM if alarms and found.size_mm > min(alarms) else WARNING
    places = [f"near point {name_some(found.points)}"] if found.points else []
    places += [f"in sensor {name_some(found.channels)}"] if found.channels else []
    message = (
        f"The epochs of the baseline disagree by {found.size_mm:.2f} mm "
        f"{' and '.join(places) or 'all round the ring'}. Something moved while it was taken, and "
        "the displacements may not show that. Inspect it, and then take a new baseline."
    )
    value, points = round(found.size_mm, 4), tuple(found.points)
    return {"baseline": Finding("baseline", level, message, points=points, value=value)}


def suspect(ring: RingConfig, channel: str, offset_mm: float, per_mm: Movement) -> Findings:
    """It could be a crack, so it carries the size and level of the movement that it would be."""
    level, limit = WARNING, None
    size, what = abs(offset_mm) * float(abs(per_mm.displacement.value).max()), "total"
    worst = (False, 0.0)
    for rule in ring.rules:
        if rule.quantity == "rate":
            continue
        measure = per_mm.measure(rule)
        largest = abs(offset_mm) * float(abs(measure.value).max())
        scaled = replace(measure, value=offset_mm * measure.value)
        alarming = rule.alarm is not None and bool(scaled.past(rule.alarm).any())
        at_stake = rule.limits[ALARM] if alarming else min(rule.limits.values())
        if (alarming, largest / at_stake) > worst:
            worst = (alarming, largest / at_stake)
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
    if state.closure.idle_now and not misclosed(solution):
        state.closure_dof = solution.dof
        return {}
    score = -NormalDist().inv_cdf(min(max(solution.closure_p, 1e-300), 0.5))
    state.closure.update(
        Measure(np.array([score + 0j]), np.ones(1)),
        _CLOSURE_SIGMAS,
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


def noise(state: SolvingState, ratio: float) -> Findings:
    """`ratio` is the noise of a typical sensor over its configured σ."""
    state.noisy = ratio > (_QUIET_AGAIN if state.noisy else NOISY_RATIO)
    if not state.noisy:
        return {}
    message = (
        f"The sensors are {ratio:.1f} times as noisy as their configured σ. Errors are widened to "
        "match, so small movements may be missed. Find the cause, or correct the σ."
    )
    return {"noise": Finding("closure", WARNING, message, value=round(ratio, 1))}


def unsolved(state: SolvingState, why: str | None) -> Findings:
    agrees = state.unsolved == (why is not None)
    state.contrary_epochs = 0 if agrees else state.contrary_epochs + 1
    if state.contrary_epochs >= _CONFIRMING_EPOCHS:
        state.unsolved, state.contrary_epochs = not state.unsolved, 0
    if not state.unsolved:
        return {}
    message = f"The ring cannot be solved, so its movement is not being watched: {why}."
    return {"unsolved": Finding("unsolved", ALARM, message) if why else None}
