"""Points placed one after another in one frame, with a way to take placements back."""

import cmath
import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ringwatch.survey.network.approximate.damped_fit import relax
from ringwatch.survey.network.approximate.loci import (
    DECISIVE,
    Arc,
    Circle,
    Line,
    Locus,
    Place,
    Ray,
    firmness,
    places,
)
from ringwatch.survey.network.approximate.sights import Bundle, Sights, bounded
from ringwatch.survey.network.model import Kind, Observation

CONTRADICTION = 30.0  # the score of a point that its loci leave no place for
_MOST_TARGETS = 5
_MOST_LOCI = 16
# Tidying waits for this many times the points. Much rarer, and a wide triangulation drifts away.
_TIDY_AFTER = 1.15
_FIRM = 0.2  # the sine of the least angle at which loci cross well


@dataclass
class Growth:
    """The worst score among the points placed, and the points with more than one place."""

    worst: float = 0.0
    forks: dict[str, list[Place]] = field(default_factory=dict)


class Sketch:
    """A frame that is not `oriented` ignores azimuths, and one not `scaled` ignores lengths."""

    def __init__(
        self,
        sights: Sights,
        held: Collection[str] = (),
        *,
        oriented: bool = True,
        scaled: bool = True,
    ) -> None:
        self.sights = sights
        self.positions: dict[str, complex] = {}
        self.oriented, self.scaled = oriented, scaled
        self.trials = 0
        self._held = held
        self._targets: defaultdict[Bundle, list[str]] = defaultdict(list)
        self._relaxed_at = 0

    def place(self, positions: Mapping[str, complex]) -> list[str]:
        """Returns the unplaced points that may have gained a locus."""
        affected: list[str] = []
        for name, position in positions.items():
            self.positions[name] = position
            affected += self.sights.neighbours[name]
            for bundle in self.sights.bundles_at[name]:
                affected += bundle.headings
            for bundle in self.sights.bundles_to[name]:
                self._targets[bundle].append(name)
                if len(self._targets[bundle]) == 1 and bundle.station in self.positions:
                    affected += bundle.headings
        return [name for name in dict.fromkeys(affected) if name not in self.positions]

    def take_back(self, keep: int) -> None:
        """Leave only the first `keep` points placed."""
        while len(self.positions) > keep:
            name, _ = self.positions.popitem()
            for bundle in self.sights.bundles_to[name]:
                self._targets[bundle].pop()

    def frontier(self) -> list[str]:
        """The unplaced points that are observed together with placed ones."""
        near = (other for name in self.positions for other in self.sights.neighbours[name])
        return [name for name in dict.fromkeys(near) if name not in self.positions]

    def orientation(self, bundle: Bundle) -> complex | None:
        """What turns a bundle's headings into this frame's: the middle one of its first sights."""
        if self.oriented and bundle.north is not None:
            return bundle.north.conjugate()
        if (station := self.positions.get(bundle.station)) is None:
            return None
        turns = [
            (self.positions[target] - station) / bundle.headings[target]
            for target in self._targets[bundle][:_MOST_TARGETS]
        ]
        units = [turn / abs(turn) for turn in sorted(turns, key=abs, reverse=True) if turn]
        if len(units) > 2:
            return min(units, key=lambda unit: sum(abs(unit - other) for other in units))
        return units[0] if units else None

    def loci(self, name: str) -> list[Locus]:
        kinds = (self._rays(name), self._circles(name), self._arcs(name), self._offsets(name))
        # One of each kind in turn, since the first few are the ones that get crossed.
        mixed = (locus for row in itertools.zip_longest(*kinds) for locus in row if locus)
        return list(itertools.islice(mixed, _MOST_LOCI))

    def grow(self, names: Iterable[str], most: float = math.inf, *, tidy: bool = False) -> Growth:
        """Place up to `most` points that have one place only, the best tied first.

        With `tidy`, all positions are improved whenever errors have built up; that can't be
        taken back.
        """
        growth = Growth()
        order, ties = itertools.count(), defaultdict[str, int](int)
        queue: list[tuple[int, int, str]] = []
        latest: dict[str, int] = {}

        def enqueue(name: str, rank: int) -> None:
            latest[name] = next(order)
            heapq.heappush(queue, (rank, latest[name], name))

        for name in names:
            enqueue(name, 0)
        while queue and most > 0:
            rank, turn, name = heapq.heappop(queue)
            if turn != latest[name] or name in self.positions:
                continue
            self.trials += 1
            growth.forks.pop(name, None)
            loci = self.loci(name)
            found = places(loci)
            if found and tidy and found[0].score > DECISIVE and self._tidy():
                enqueue(name, rank)
            elif not found:
                growth.worst = max(growth.worst, 0.0 if found is None else CONTRADICTION)
            elif len(found) > 1:
                growth.forks[name] = found
            elif rank < 1 and queue and firmness(loci, found[0].position) < _FIRM:
                enqueue(name, 1)
            else:
                most -= 1
                growth.worst = max(growth.worst, found[0].score)
                for other in self.place({name: found[0].position}):
                    ties[other] += 1
                    enqueue(other, -min(ties[other] - 1, 2))
        return growth

    def observations_among(self, moving: Iterable[str]) -> list[Observation]:
        """What bears on these points and joins placed points only, with the rest of its rounds."""
        ignored = set() if self.oriented else {Kind.AZIMUTH}
        ignored |= set() if self.scaled else {Kind.DISTANCE, Kind.SAGITTA}
        direct = dict.fromkeys(each for name in moving for each in self.sights.observations[name])
        rounds = {each.round: each.points[0] for each in direct if each.kind is Kind.DIRECTION}
        for station in dict.fromkeys(rounds.values()):
            for each in self.sights.observations[station]:
                if each.kind is Kind.DIRECTION and each.round in rounds:
                    direct[each] = None
        return [
            each
            for each in direct
            if each.kind not in ignored and all(name in self.positions for name in each.points)
        ]

    def _tidy(self) -> bool:
        if len(self.positions) < _TIDY_AFTER * self._relaxed_at + 1:
            return False
        self._relaxed_at = len(self.positions)
        moving = {name: None for name in self.positions if name not in self._held}
        if observations := self.observations_among(moving):
            self.positions.update(relax(observations, self.positions, moving, 4)[1])
        return True

    def _circles(self, name: str) -> Iterator[Locus]:
        if self.scaled:
            for other, (length_m, sigma_m) in self.sights.distances[name].items():
                if other in self.positions:
                    yield Circle(self.positions[other], length_m, sigma_m)

    def _rays(self, name: str) -> Iterator[Locus]:
        for bundle in self.sights.bundles_to[name]:
            if bundle.station in self.positions and (turn := self.orientation(bundle)):
                heading = turn * bundle.headings[name]
                yield Ray(self.positions[bundle.station], heading, bundle.sigma)

    def _arcs(self, name: str) -> Iterator[Locus]:
        for bundle in self.sights.bundles_at[name]:
            targets = self._targets[bundle][:_MOST_TARGETS]
            if self.oriented and bundle.north is not None:
                for target in targets:
                    heading = -bundle.headings[target] / bundle.north
                    yield Ray(self.positions[target], heading, bundle.sigma)
                continue
            for back, fore in itertools.pairwise(targets + targets[: len(targets) > 2]):
                if self.positions[back] != self.positions[fore]:
                    turn = bundle.headings[fore] / bundle.headings[back]
                    yield Arc(self.positions[back], self.positions[fore], turn, bundle.sigma)

    def _offsets(self, name: str) -> Iterator[Locus]:
        """A sagitta's point is taken to lie between its chord's ends."""
        for names, offset_m, sigma_m in self.sights.sagittas[name] if self.scaled else ():
            others = [self.positions.get(other) for other in names if other != name]
            first, second = others
            if first is None or second is None or first == second:
                continue
            length_m = abs(second - first)
            along, sigma_m = (second - first) / length_m, bounded(sigma_m, length_m)
            if name == names[0]:
                yield Line(first - 1j * offset_m * along, along, length_m, sigma_m)
            elif abs(offset_m) < length_m:
                # From the chord's placed end, past the sagitta's point.
                swing = math.asin(offset_m / length_m) * (1 if name == names[2] else -1)
                foot_m = length_m * math.cos(swing)
                yield Ray(second, -along * cmath.exp(1j * swing), sigma_m / length_m, foot_m)
