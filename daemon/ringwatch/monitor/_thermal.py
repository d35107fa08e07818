"""How much the structure has warmed since the baseline, and which thermometers to believe."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace

from ringwatch._readings import Vector
from ringwatch.alerts._measures import Warming
from ringwatch.config._ring import RingConfig
from ringwatch.geodesy._ring import Ring
from ringwatch.geodesy._solution import Solution

_JUMP_K = 2.0
_JUMP_SIGMAS = 8.0
_FOLLOWED_SHARE = 0.3
_MISSED_K = 0.5  # how far the mean may be off for want of a thermometer
_DEPARTURE_KEPT = 0.999  # from one epoch to the next


@dataclass
class Thermometer:
    """As of its last sound reading."""

    warming_k: float
    implied_k: float
    """The warming that the ring's mean radius then implied."""
    doubted_epochs: int = 0
    offset_k: float = 0.0
    departure_k: float = 0.0
    """How far it has lately been from the thermometers' mean, beyond its noise."""


Thermometers = dict[int, Thermometer | None]
"""By channel. None stands for a new one, which is believed."""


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
        self, state: Thermometers, changes: Vector, solution: Solution | None
    ) -> dict[int, float]:
        """Thermometers that jumped alone while the ring kept its size, with their offsets in K.

        Compensating with one of those would show the ring moving when it has not.
        """
        now = {j: float(changes[j]) for j in self.channels if not math.isnan(changes[j])}
        size_k, jump_k = None, _JUMP_K
        if solution:
            size_k = solution.mean_radius_mm / self._radius_mm_per_k
            sigma = math.hypot(self._sigma_k, solution.sigma_mean_radius_mm / self._radius_mm_per_k)
            jump_k = max(_JUMP_K, _JUMP_SIGMAS * sigma)
        lasts = {
            j: state.get(j, Thermometer(0.0, 0.0)) or Thermometer(now[j], size_k or 0.0)
            for j in now
        }
        steps = {j: now[j] - lasts[j].warming_k for j in now}
        doubted = {}
        for j, last in lasts.items():
            implied = last.implied_k if size_k is None else size_k
            followed = implied - last.implied_k
            offset = steps[j] - followed
            agreed = any(abs(steps[k] - steps[j]) < abs(steps[j]) / 2 for k in now if k != j)
            fits_ring = size_k is not None and abs(now[j] - size_k) < jump_k / 2
            if last.doubted_epochs:
                wrong = abs(offset) > jump_k / 2
            else:
                alone = abs(followed) < _FOLLOWED_SHARE * abs(steps[j]) and not agreed
                wrong = size_k is not None and abs(steps[j]) > jump_k and alone
            if wrong and not fits_ring:
                doubted[j] = offset
                state[j] = replace(last, doubted_epochs=last.doubted_epochs + 1, offset_k=offset)
            else:
                state[j] = Thermometer(now[j], implied, departure_k=last.departure_k)
        if len(now) == len(self.channels) and not doubted:
            for j in now:
                if own := state[j]:
                    apart = abs(now[j] - sum(now.values()) / len(now)) - 3 * self._sigma_k
                    own.departure_k = max(apart, _DEPARTURE_KEPT * own.departure_k)
        return doubted

    def sound(self, changes: Vector, doubted: Container[int], state: Thermometers) -> list[int]:
        """The thermometers to go by: none, if those that are missing used to tell another story."""
        sound = [j for j in self.channels if j not in doubted and not math.isnan(changes[j])]
        missed_k = sum(own.departure_k for j, own in state.items() if own and j not in sound)
        return sound if missed_k <= _MISSED_K * len(sound) else []

    def warming(self, changes: Vector, sound: list[int], solution: Solution) -> Warming:
        """The sound thermometers' mean change or, without any, what the ring's size implies."""
        if sound:
            kelvins, sigma_k = float(changes[sound].mean()), self._sigma_k / math.sqrt(len(sound))
        else:
            kelvins = solution.mean_radius_mm / self._radius_mm_per_k
            sigma_k = solution.sigma_mean_radius_mm / self._radius_mm_per_k
        return Warming(kelvins, sigma_k, self._mm_per_k, self._radius_mm_per_k, bool(sound))
