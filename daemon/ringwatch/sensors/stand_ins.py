"""Estimates for the inputs that are unread or doubted: from the others, and then from the ring."""

import math
from typing import NamedTuple

import numpy as np

from ringwatch.readings import Matrix, Vector, some
from ringwatch.results.behaviour import follow
from ringwatch.sensors.input_state import InputStates, Step
from ringwatch.sensors.inputs import Input
from ringwatch.sensors.response import UNREAD_REACH_K, Response, robust_fit


class StandIn(NamedTuple):
    """What is known of an input without the ring."""

    change: float
    reach: float
    """How far it may be from that."""
    peers: Vector
    """The share of each other input in it."""


class Assumed(NamedTuple):
    changes: Matrix
    """Of the conditions since the baseline, by lag."""
    explained_mm: Vector
    stand_ins: dict[int, StandIn]
    kept_out: dict[int, float]
    """How much more each estimate would be, if the earlier movement were that input's error."""


def assume(
    response: Response,
    state: InputStates,
    base: Matrix,
    step: Step | None,
    values: Vector,
    rough_mm: Vector,
    sigma_mm: Vector,
    *,
    alerting: bool,
) -> Assumed:
    """While the ring is `alerting`, the movement that it already had is kept out of estimates."""
    assert state.conditions is not None
    now, inputs, conditions = values - base[0], state.inputs, state.conditions.reshape(base.shape)
    unknown = [k for k in response.used if math.isnan(now.item(k)) or inputs[k].offset is not None]
    if not unknown or some(np.isnan(base[0, unknown])):  # such an estimate is not kept in `step`
        state.moved_mm = None
    elif alerting and step and not all(inputs[k].epochs_since for k in unknown):
        then_mm = np.nan_to_num(step.conditions_before - base).ravel() @ response.matrix
        state.moved_mm = np.nan_to_num(rough_mm - step.lengths_mm - then_mm)
    changes, kept_out = conditions - base, {}
    if some(np.isnan(changes)):
        changes = np.nan_to_num(np.where(np.isnan(changes), now, changes))
    stand_ins = {k: _stand_in(response, k, inputs[k], unknown, base[0], values) for k in unknown}
    if stand_ins:
        changes[:, unknown] = np.nan_to_num([each.change for each in stand_ins.values()])
        if step:  # their running means go on from where they were, with the others' steps
            before = step.conditions_before
            steps = np.nan_to_num(values - before[0])
            steps[unknown] = [steps @ each.peers for each in stand_ins.values()]
            means = follow(before, before[0] + steps, step.elapsed_ms)
            changes[:, unknown] += np.nan_to_num(means - means[0] - (base - base[0]))[:, unknown]
        reach = np.array([each.reach for each in stand_ins.values()])
        left_mm = rough_mm - changes.ravel() @ response.matrix
        patterns_mm = response.gain[unknown] * reach[:, None]
        moved_mm = 0.0 if state.moved_mm is None else state.moved_mm
        found = robust_fit(patterns_mm, left_mm - moved_mm, sigma_mm)[0].clip(-1, 1) * reach
        if state.moved_mm is not None:
            whole = robust_fit(patterns_mm, left_mm, sigma_mm)[0] * reach
            kept_out = dict(zip(unknown, (whole - found).tolist(), strict=True))
        changes[:, unknown] += found
    return Assumed(changes, changes.ravel() @ response.matrix, stand_ins, kept_out)


def _stand_in(
    response: Response, k: int, own: Input, unknown: list[int], base: Vector, values: Vector
) -> StandIn:
    learnt, thermometer, peers = response.behaviour, k in response.thermometers, np.zeros(len(base))
    if learnt and unknown == [k] and learnt.relation_limit[k] and not math.isnan(base[k]):
        related = np.nan_to_num(values[k]) - response.departures(values)[k]
        peers -= learnt.relation.reshape(len(base), -1)[k, :-1] * (np.arange(len(base)) != k)
        return StandIn(related - base[k], 2 * learnt.relation_limit[k], peers)
    if thermometer and (others := [i for i in response.thermometers if i not in unknown]):
        # A learnt ring may have sun on one side, which parts its thermometers every day.
        apart, peers[others] = response.span[k] if learnt else own.apart, 1 / len(others)
        return StandIn((values - base)[others].mean(), apart + 3 * response.noise[k], peers)
    last = 0.0 if own.last_believed is None else own.last_believed - base[k]
    return StandIn(last, UNREAD_REACH_K if thermometer else response.span[k], peers)
