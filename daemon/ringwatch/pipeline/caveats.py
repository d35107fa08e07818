"""What else could be behind a movement's alert."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ringwatch.alerts.rules import Caveat
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.readings import Vector, some
from ringwatch.results.movement import Movement
from ringwatch.results.result import Result, misclosed
from ringwatch.wording import name_some

_PLAUSIBLE_SIGMAS = 4.0


def caveat(
    ring: RingConfig,
    rule: Rule,
    result: Result,
    faults_mm: Mapping[int, float],
    inputs: Iterable[tuple[list[str], Vector]],
    without: Callable[[Vector], Movement],
) -> Caveat:
    """`faults_mm` and `inputs` would explain a part of the changes about as well as movement."""
    for j, fault_mm in faults_mm.items():
        left = without(fault_mm * (np.arange(len(ring.geometric_channels)) == j))
        if rule.quantity == "rate" or not some(left.measure(rule).past(min(rule.limits.values()))):
            name = ring.channel_names[j]
            words = (
                f" The cause may instead be a fault of {fault_mm:+.2f} mm in sensor {name}: "
                "the readings cannot tell which. Check that sensor."
            )
            return Caveat(words, name)
    if result.closing and misclosed(result.closing):
        return Caveat(" The readings also contradict each other, so check the sensors there.")
    if result.compensation and not result.compensation.known:
        return Caveat(
            " No temperature is known, but none could explain this, or it was there before."
        )
    if result.unexplained and rule.quantity != "rate":
        size_mm, bias_mm = (
            result.unexplained.measure(rule).size.max(),
            result.unexplained.bias.of(rule),
        )
        if size_mm < _PLAUSIBLE_SIGMAS * bias_mm:
            return Caveat(
                " The cause may instead be the unknown weather before the baseline, whose "
                f"effect has a σ of {bias_mm:.2g} mm. See the baseline alert."
            )
        names = [
            name
            for group, part_mm in inputs
            if (rest := without(part_mm).measure(rule)).size.max() < size_mm / 2
            and not some(rest.past(min(rule.limits.values())))
            for name in group
        ]
        if names:
            words = f" A fault of {name_some(names)} would look the same, so check that too."
            return Caveat(words, None if names[1:] else names[0])
    return Caveat()
