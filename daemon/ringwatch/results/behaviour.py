"""How a ring behaves in normal use, as `learn` found it. Once stored, it never changes."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Matrix, Vector, some
from ringwatch.state_json import Floats

LAGS_H = (1.0, 4.0, 16.0)
"""The time constants of the running means through which a structure can follow an input late."""


@dataclass(frozen=True)
class Behaviour:
    """explained change = (conditions − conditions at the baseline) · response.

    The inputs are the thermometers, then the influences. The conditions are the inputs as read,
    followed by their running means for each of `LAGS_H`.
    """

    mounting: str
    """The `mounting` of the ring that it was fitted to."""
    response: Floats
    """Conditions × geometric channels, row by row, in mm per unit."""
    low: Floats
    high: Floats
    """The range of each input in the learnt period."""
    noise: Floats
    """Each input's own standard error."""
    relation: Floats
    """Inputs × (inputs and 1). For an input that always followed the others, its row gives how far
    it now departs from them. Other rows are zero."""
    relation_limit: Floats
    """The largest such departure in the learnt period."""
    baseline_conditions: Floats
    """For a baseline from database format 1, which has none of its own."""
    swing: Floats | None = None
    """Each input's standard deviation about its slowest running mean. Older releases have none."""


def mounting(ring: RingConfig) -> str:
    """What a model's numbers depend on, besides the readings."""
    mounts = sorted(
        (name, c.sign, c.temperature, c.expansion_mm_per_k)
        for name, c in ring.channels.items()
        if c.sign != 1 or c.temperature
    )
    return repr((ring.channel_names, mounts))


@lru_cache(maxsize=1)
def _kept(elapsed_ms: float) -> Matrix:
    return np.array([[0.0], *([math.exp(-elapsed_ms / 3.6e6 / lag)] for lag in LAGS_H)])


def follow(conditions: Matrix | None, inputs: Vector, elapsed_ms: float) -> Matrix:
    """The conditions after new readings: mean += (1 − exp(−Δt/τ)) · (input − mean).

    An input without a reading stays as it was.
    """
    if conditions is None:
        return np.tile(inputs, (1 + len(LAGS_H), 1))
    new: Matrix = inputs + _kept(max(elapsed_ms, 0)) * (conditions - inputs)
    if some(np.isnan(new)):
        new = np.where(np.isnan(inputs), conditions, np.where(np.isnan(conditions), inputs, new))
    return new


def taken_in(elapsed_ms: float) -> Vector:
    """The share of an input's step that is in each of its conditions, so long after it."""
    return follow(np.zeros((1 + len(LAGS_H), 1)), np.ones(1), elapsed_ms).ravel()


def fading(elapsed_ms: Vector) -> Matrix:
    """Times × conditions' rows: the share of an error in a running mean that is still there."""
    return np.column_stack(
        [0 * elapsed_ms, np.exp(-np.outer(elapsed_ms / 3.6e6, 1 / np.array(LAGS_H)))]
    )
