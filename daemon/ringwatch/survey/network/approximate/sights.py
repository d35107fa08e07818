"""A network's measured observations, arranged by point for finding approximate coordinates."""

import cmath
import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ringwatch.survey.network.model import Kind, Observation

# Stated errors count only within these bounds, in radians or per metre, so that weights on
# another scale lead to the same places.
_SIGMA_BOUNDS = (1e-6, 2e-4)
_NORTH = -1

_Turns = dict[str | int, list[tuple[str | int, complex]]]


@dataclass(frozen=True, eq=False)
class Bundle:
    """Sights from one station whose directions, as unit numbers, are known against each other."""

    station: str
    headings: dict[str, complex]
    north: complex | None
    sigma: float


def bounded(sigma: float, length_m: float = 1.0) -> float:
    return min(max(sigma, _SIGMA_BOUNDS[0] * length_m), _SIGMA_BOUNDS[1] * length_m)


def _bundles(station: str, turns: _Turns, sigma: float) -> Iterable[Bundle]:
    """Join angles, rounds and azimuths wherever they share a target."""
    seen: set[str | int] = set()
    for root in turns:
        if root in seen:
            continue
        headings, queue = {root: 1 + 0j}, [root]
        for node in queue:
            for other, turn in turns[node]:
                if other not in headings:
                    headings[other] = headings[node] * turn
                    queue.append(other)
        seen.update(headings)
        targets = {name: heading for name, heading in headings.items() if isinstance(name, str)}
        yield Bundle(station, targets, headings.get(_NORTH), sigma)


class Sights:
    """Repeated distances are merged, and every error is `bounded`."""

    def __init__(self, observations: Iterable[Observation]) -> None:
        self.observations: defaultdict[str, list[Observation]] = defaultdict(list)
        self.distances: defaultdict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        self.sagittas: defaultdict[str, list[tuple[tuple[str, ...], float, float]]]
        self.sagittas = defaultdict(list)
        self.bundles_at: defaultdict[str, list[Bundle]] = defaultdict(list)
        self.bundles_to: defaultdict[str, list[Bundle]] = defaultdict(list)
        self.neighbours: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self.kinds: set[Kind] = set()
        turns: defaultdict[str, _Turns] = defaultdict(lambda: defaultdict(list))
        angle_sigmas: dict[str, float] = {}
        repeats: defaultdict[tuple[str, ...], list[tuple[float, float]]] = defaultdict(list)

        def link(station: str, back: str | int, fore: str, turn: complex, sigma: float) -> None:
            turns[station][back].append((fore, turn))
            turns[station][fore].append((back, turn.conjugate()))
            angle_sigmas[station] = max(sigma, angle_sigmas.get(station, 0.0))

        for each in observations:
            if (value := each.value) is None:
                continue
            self.kinds.add(each.kind)
            first, *_, last = each.points
            if each.kind is Kind.DISTANCE:
                sigma = bounded(each.sigma, value)
                repeats[tuple(sorted(each.points))].append((value, sigma))
            elif each.kind is Kind.SAGITTA:
                sigma = max(each.sigma, 1e-6)
                for name in each.points:
                    self.sagittas[name].append((each.points, value, sigma))
            else:
                sigma, turn = bounded(each.sigma), cmath.exp(1j * value)
                zeros: dict[Kind, str | int] = {
                    Kind.ANGLE: each.points[1],
                    Kind.DIRECTION: each.round,
                }
                link(first, zeros.get(each.kind, _NORTH), last, turn, sigma)
                if each.kind is Kind.AZIMUTH:
                    link(last, _NORTH, first, -turn, sigma)
            tempered = replace(each, sigma=sigma)
            for name in each.points:
                self.observations[name].append(tempered)
                self.neighbours[name].update((n, None) for n in each.points if n != name)
        for (start, end), values in repeats.items():
            self.distances[start][end] = self.distances[end][start] = statistics.median_low(values)
        for station, links in turns.items():
            for bundle in _bundles(station, links, 2 * angle_sigmas[station]):
                self.bundles_at[station].append(bundle)
                for target in bundle.headings:
                    self.bundles_to[target].append(bundle)
