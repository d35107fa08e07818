"""How much the structure has warmed since the baseline, and which thermometers to believe."""

import math
from dataclasses import dataclass

import numpy as np

from ringwatch._readings import Vector
from ringwatch.alerts._measures import Warming
from ringwatch.config._ring import RingConfig
from ringwatch.geodesy._ring import Ring
from ringwatch.geodesy._solution import Solution

_JUMP_K = 2.0
_JUMP_SIGMAS = 8.0
_UNFOLLOWED_SHARE = 0.7


@dataclass
class Thermometer:
    """As of its last sound reading."""

    warming_k: float
    implied_k: float
    """The warming that the ring's mean radius then implied."""
    doubted_epochs: int = 0
    offset_k: float = 0.0


class Expansion:
    """The structure's own thermal expansion: a uniform change of scale."""

    def __init__(self, config: RingConfig, ring: Ring, ppm_per_k: float) -> None:
        per_k = ring.solve(ring.nominal_mm * ppm_per_k * 1e-6)
        self._mm_per_k = per_k.dr_mm + 1j * per_k.ds_mm
        self._radius_mm_per_k = per_k.mean_radius_mm
        names = config.structure_temperatures or config.thermometers
        self.channels = sorted({config.channel_names.index(name) for name in names})
        self._sigma_k = config.sigma_temperature_c

    def doubted(
        self, state: dict[int, Thermometer | None], changes: Vector, solution: Solution
    ) -> dict[int, float]:
        """Thermometers that jumped while the ring kept its size, each with its offset in kelvins.

        Compensating with one of those would show the ring moving when it has not. In `state`,
        None stands for a new thermometer, which is believed.
        """
        implied = solution.mean_radius_mm / self._radius_mm_per_k
        sigma = math.hypot(self._sigma_k, solution.sigma_mean_radius_mm / self._radius_mm_per_k)
        jump_k = max(_JUMP_K, _JUMP_SIGMAS * sigma)
        doubted = {}
        for j in self.channels:
            now = float(changes[j])
            if math.isnan(now):
                continue
            last = state.setdefault(j, Thermometer(0.0, 0.0)) or Thermometer(now, implied)
            step = now - last.warming_k
            offset = step - (implied - last.implied_k)
            jumped = abs(step) > jump_k and abs(offset) > max(jump_k, _UNFOLLOWED_SHARE * abs(step))
            if abs(offset) > jump_k / 2 if last.doubted_epochs else jumped:
                last.doubted_epochs += 1
                last.offset_k = doubted[j] = offset
            else:
                state[j] = Thermometer(now, implied)
        return doubted

    def warming(self, changes: Vector, doubted: dict[int, float], solution: Solution) -> Warming:
        """The sound thermometers' mean change or, without any, what the ring's size implies."""
        sound = [changes[j] for j in self.channels if j not in doubted and not np.isnan(changes[j])]
        if sound:
            kelvins, sigma_k = float(sum(sound)) / len(sound), self._sigma_k / math.sqrt(len(sound))
        else:
            kelvins = solution.mean_radius_mm / self._radius_mm_per_k
            sigma_k = solution.sigma_mean_radius_mm / self._radius_mm_per_k
        return Warming(kelvins, sigma_k, self._mm_per_k, self._radius_mm_per_k, bool(sound))
