"""Noticing that the sensors are noisier than their configured σ, which would cause false alerts."""

import math
from dataclasses import dataclass, field

import numpy as np

from ringwatch.readings import Vector
from ringwatch.ring.model import Ring
from ringwatch.sensors.suspects.smooth_fit import Background
from ringwatch.state_json import Floats

_MEDIAN_SCORE = 0.6745
_FASTEST_STEP = 0.05  # per epoch, for 24 channels of a kind or more: the estimate is good to 5%
_NOTICED = 1.35
_FORGOTTEN = 1.15


@dataclass
class NoiseState:
    recent: list[Floats] = field(default_factory=list)
    ratios: dict[str, float] = field(default_factory=lambda: {"d": 1.0, "h": 1.0})
    """The noise of distances and of sagittas, over their configured σ."""
    factor: float = 1.0
    """What every σ is multiplied by. It moves in steps, so that factorisations last."""


class NoiseGauge:
    """Tracks the median of second differences in time, less their smooth part.

    Steady movement has none, a sudden one has two, and a few faulty channels do not move a median.
    """

    def __init__(self, ring: Ring, background: Background) -> None:
        self._background = background
        self._unit_mm = math.sqrt(6) * ring.sigma_mm
        self._kinds = {kind: np.array([c[0] == kind for c in ring.channels]) for kind in "dh"}

    def run(self, state: NoiseState, values_mm: Vector) -> None:
        recent, state.recent = state.recent, [*state.recent[-1:], values_mm]
        if len(recent) < 2:
            return
        scale = max(state.ratios.values())
        bends = (values_mm - 2 * recent[1] + recent[0]) / (scale * self._unit_mm)
        present = ~np.isnan(bends)
        fit, _ = self._background.fit_without_outliers(np.where(present, bends, 0.0), present)
        scores = scale * abs(fit.score)
        for kind, of_kind in self._kinds.items():
            own = scores[of_kind & present]
            excess = 2 * np.count_nonzero(own > _MEDIAN_SCORE * state.ratios[kind]) - len(own)
            step = _FASTEST_STEP * excess / max(len(own), 24)
            state.ratios[kind] = max(state.ratios[kind] * math.exp(step), 1.0)
        ratio = max(state.ratios.values())
        if ratio < _FORGOTTEN:
            state.factor = 1.0
        elif not 1 / _NOTICED < ratio / state.factor < _NOTICED:
            state.factor = round(ratio, 1)
