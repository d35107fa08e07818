"""How much the structure has warmed since the baseline, and which thermometers to believe."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from statistics import fmean

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Vector
from ringwatch.results.movement import Warming
from ringwatch.ring.model import Ring
from ringwatch.ring.solution import Solution

_JUMP_K = 2.0
_JUMP_SIGMAS = 8.0
_FOLLOWED_SHARE = 0.3
_MISSED_K = 0.5  # how far the mean may be off for want of a thermometer
_DEPARTURE_KEPT = 0.999  # from one epoch to the next


@dataclass
class Thermometer:
    """As of its last sound reading."""

    warming_k: float = 0.0
    implied_k: float = 0.0
    """The warming that the ring's mean radius then implied."""
    doubted_epochs: int = 0
    offset_k: float = 0.0
    latest_k: float = 0.0
    """Its last change, sound or not."""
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
        """Thermometers that the ring's size and the other thermometers contradict, and by how much.

        Compensating with one of those would show the ring moving when it has not.
        """
        now = {j: float(changes[j]) for j in self.channels if not math.isnan(changes[j])}
        if solution is None:
            _watch_for_return(state, now)
        else:
            size_k = solution.mean_radius_mm / self._radius_mm_per_k
            sigma = math.hypot(self._sigma_k, solution.sigma_mean_radius_mm / self._radius_mm_per_k)
            _judge(state, now, size_k, max(_JUMP_K, _JUMP_SIGMAS * sigma))
        known = {j: own for j in now if (own := state.get(j))}
        doubted = {j: own.offset_k for j, own in known.items() if own.doubted_epochs}
        for j, own in known.items():
            own.latest_k = now[j]
            if len(now) == len(self.channels) and not doubted:
                apart = abs(now[j] - fmean(now.values())) - 3 * self._sigma_k
                own.departure_k = max(apart, _DEPARTURE_KEPT * own.departure_k)
        return doubted

    def warming(
        self, state: Thermometers, changes: Vector, doubted: Container[int], solution: Solution
    ) -> Warming:
        """The sound thermometers' mean change or, without any, what the ring's size implies."""
        per_k = self._mm_per_k, self._radius_mm_per_k
        sound = [j for j in self.channels if j not in doubted and not math.isnan(changes[j])]
        if not sound:
            size = solution.mean_radius_mm / per_k[1], solution.sigma_mean_radius_mm / per_k[1]
            return Warming(*size, *per_k, measured=False)
        missed = [
            own for j, own in state.items() if own and j not in sound and not own.doubted_epochs
        ]
        slack_k = sum(own.departure_k for own in missed) / len(sound)
        kelvins, sigma_k = float(changes[sound].mean()), self._sigma_k / math.sqrt(len(sound))
        return Warming(kelvins, sigma_k, *per_k, slack_k=slack_k if slack_k > _MISSED_K else 0.0)


def _judge(state: Thermometers, now: dict[int, float], size_k: float, jump_k: float) -> None:
    """`size_k` is the warming that the ring's mean radius implies."""
    lasts = {j: state.get(j, Thermometer()) or Thermometer(now[j], size_k) for j in now}
    steps = {j: now[j] - lasts[j].warming_k for j in now}
    believed = [j for j in now if not lasts[j].doubted_epochs]
    for j, last in lasts.items():
        followed = size_k - last.implied_k
        others = [k for k in believed if k != j]
        if last.doubted_epochs:
            wrong = abs(steps[j] - followed) > jump_k / 2
        elif others and abs(fmean(now[k] for k in believed) - size_k) > jump_k > 2 * abs(
            fmean(now[k] for k in others) - size_k
        ):
            wrong, last = True, Thermometer()  # it has drifted: measure it from the baseline
        else:
            agreed = any(abs(steps[k] - steps[j]) < abs(steps[j]) / 2 for k in others)
            wrong = not agreed and abs(steps[j]) > max(jump_k, abs(followed) / _FOLLOWED_SHARE)
        if wrong and abs(now[j] - size_k) > jump_k / 2:
            offset_k = (now[j] - last.warming_k) - (size_k - last.implied_k)
            state[j] = replace(last, doubted_epochs=last.doubted_epochs + 1, offset_k=offset_k)
        else:
            state[j] = Thermometer(now[j], size_k, departure_k=last.departure_k)


def _watch_for_return(state: Thermometers, now: dict[int, float]) -> None:
    """With no ring to compare it with, only jumping back clears a thermometer."""
    for j, own in state.items():
        if own and own.doubted_epochs and j in now:
            back = abs(now[j] - own.latest_k + own.offset_k) < _FOLLOWED_SHARE * abs(own.offset_k)
            own.doubted_epochs = 0 if back else own.doubted_epochs + 1
