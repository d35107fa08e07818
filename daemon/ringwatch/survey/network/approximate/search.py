"""Approximate coordinates from the observations.

Points are placed where their loci cross. Where that stalls, a piece is built in a frame of its own
and fitted to the placed points. What is still left is searched for from many random starts.
"""

import cmath
import math
import random
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from ringwatch.survey.network.approximate.damped_fit import relax
from ringwatch.survey.network.approximate.loci import Circle, Ray, places
from ringwatch.survey.network.approximate.mirror_choices import advance, choose
from ringwatch.survey.network.approximate.placements import Sketch
from ringwatch.survey.network.approximate.sights import Sights
from ringwatch.survey.network.model import Kind, Network, Role

Positions = dict[str, complex]

_ARBITRARY_SIDE_M = 1000.0
_ENOUGH_IN_COMMON = 4
_STARTS = 40
_MOST_SEARCHED_POINTS = 100
_MOST_SEARCHES = 10


@dataclass(frozen=True)
class Approximation:
    """`twins` has two places that fit equally, for unplaced points where those were found."""

    positions: Positions
    twins: dict[str, tuple[complex, complex]]
    mirror_is_arbitrary: bool = False


def _seeds(sights: Sights) -> Iterator[tuple[str, str, float | None]]:
    """Lines to begin a frame with: measured ones, then ones that are only sighted."""
    for start, ends in list(sights.distances.items()):
        yield from ((start, end, length_m) for end, (length_m, _) in ends.items() if start < end)
    for station, bundles in list(sights.bundles_at.items()):
        yield from ((station, target, None) for bundle in bundles for target in bundle.headings)


def _pieces(main: Sketch, start: str, end: str, length_m: float | None) -> list[Sketch]:
    """What can be built on one line: one piece, or two where it can't tell left from right."""

    def build(positions: Positions) -> tuple[Sketch, list[Positions]]:
        piece = Sketch(main.sights, oriented=False, scaled=length_m is not None)
        forks, size = advance(piece, piece.place(positions), most=16), 0
        while size < len(piece.positions) and (
            sum(name in main.positions for name in piece.positions) < _ENOUGH_IN_COMMON
        ):
            size = len(piece.positions)
            forks = advance(piece, piece.frontier(), most=size)
        if len(piece.positions) > 2 or not forks:
            return piece, []
        name = max(forks, key=lambda name: len(main.sights.neighbours[name]))
        return piece, [{**positions, name: place.position} for place in forks[name]]

    piece, images = build({start: 0j, end: complex(length_m or _ARBITRARY_SIDE_M)})
    return [build(image)[0] for image in images] or [piece]


def _turn_and_scale(main: Sketch, piece: Sketch) -> complex | None:
    """From the azimuths and distances inside a piece; arbitrary where the network has none."""
    sights, inside, free = main.sights, piece.positions, len(main.positions) < 2
    turns = (
        bundle.north.conjugate() / turn
        for name in inside
        for bundle in sights.bundles_at[name]
        if bundle.north is not None and (turn := piece.orientation(bundle))
    )
    scales = (
        length_m / abs(inside[end] - inside[start])
        for start in inside
        for end, (length_m, _) in sights.distances[start].items()
        if inside.get(end, inside[start]) != inside[start]
    )
    turn = next(turns, 1 if free and Kind.AZIMUTH not in sights.kinds else None)
    scale = next(scales, 1 if free and Kind.DISTANCE not in sights.kinds else None)
    return None if turn is None or scale is None else turn * scale


def _fitted(main: Sketch, piece: Sketch) -> Positions | None:
    """The piece's new points in the main frame, by a Helmert transformation."""
    pairs = [(z, main.positions[n]) for n, z in piece.positions.items() if n in main.positions]
    if main.positions and not pairs:
        return None
    own, there = (sum(pair[side] for pair in pairs) / (len(pairs) or 1) for side in (0, 1))
    if spread := sum(abs(z - own) ** 2 for z, _ in pairs):
        factor = sum((w - there) * (z - own).conjugate() for z, w in pairs) / spread
    elif (found := _turn_and_scale(main, piece)) is None:
        return None
    else:
        factor = found
    return {
        n: there + factor * (z - own) for n, z in piece.positions.items() if n not in main.positions
    }


def _fittings(main: Sketch) -> Iterator[list[Positions]]:
    """For each piece that can be fitted, its one or two images in the main frame."""
    built: dict[tuple[str, bool], int] = {}
    for number, (start, end, length_m) in enumerate(_seeds(main.sights)):
        scaled = length_m is not None
        if start in main.positions and end in main.positions:
            continue
        if built.get((start, scaled), -1) == built.get((end, scaled), -2):
            continue
        pieces = _pieces(main, start, end, length_m)
        options = [option for piece in pieces if (option := _fitted(main, piece))]
        inside = set.intersection(*(set(piece.positions) for piece in pieces))
        if len(inside) > 2 and len(options) in (0, len(pieces)):
            built.update(((name, scaled), number) for name in inside)
        if len(options) == len(pieces):  # an image that can't be fitted can't be ruled out
            yield options


def _clusters(main: Sketch, names: list[str]) -> Iterator[list[str]]:
    """Unplaced points that hang together, without those that one observation leaves loose."""
    left = {name: None for name in names if len(main.sights.observations[name]) > 1}
    while left:
        cluster = [left.popitem()[0]]
        for name in cluster:
            sighted = (t for bundle in main.sights.bundles_to[name] for t in bundle.headings)
            for other in (*main.sights.neighbours[name], *sighted):
                if other in left:
                    del left[other]
                    cluster.append(other)
        yield cluster


def _guess(main: Sketch, name: str, reach_m: float, rng: random.Random) -> complex:
    loci = main.loci(name)
    if found := places(loci):
        return rng.choice(found).position
    locus = rng.choice(loci) if loci else None
    anywhere = cmath.rect(1, rng.uniform(0, math.tau))
    if isinstance(locus, Circle):
        return locus.anchor + locus.radius * anywhere
    away_m = reach_m * rng.lognormvariate(0, 0.8)
    if isinstance(locus, Ray):
        return locus.anchor + away_m * locus.heading
    near = [main.positions[n] for n in main.sights.neighbours[name] if n in main.positions]
    return sum(near) / (len(near) or 1) + away_m * anywhere


def _search(main: Sketch, cluster: list[str]) -> Approximation:
    """The points on which all the best fits from random starts agree."""
    rng, keep, neighbours = random.Random(0), len(main.positions), main.sights.neighbours
    near = [main.positions[n] for name in cluster for n in neighbours[name] if n in main.positions]
    if not near:
        return Approximation({}, {})
    lengths = [length for name in cluster for length, _ in main.sights.distances[name].values()]
    spans = [abs(z - near[0]) for z in near if z != near[0]]
    reach_m = statistics.median(lengths or spans or [_ARBITRARY_SIDE_M])
    fits = []
    for _ in range(_STARTS):
        while left := [name for name in cluster if name not in main.positions]:
            rng.shuffle(left)
            name = max(left, key=lambda name: sum(n in main.positions for n in neighbours[name]))
            main.grow(main.place({name: _guess(main, name, reach_m, rng)}))
        observations = main.observations_among(cluster)
        involved = {n: main.positions[n] for each in observations for n in each.points}
        if involved.keys() >= set(cluster):
            fits.append(relax(observations, involved, cluster, 40))
        main.take_back(keep)
    least, best = min(fits, key=lambda fit: fit[0], default=(math.inf, {}))
    good = [positions for cost, positions in fits if cost < 2 * least + 25]
    if least > 25 + 4 * len(observations) or len(good) < 3:
        return Approximation({}, {})
    agreed, twins = {}, {}
    for name in cluster:
        others = [fit[name] for fit in good if abs(fit[name] - best[name]) > 0.01 * reach_m]
        if not others:
            agreed[name] = best[name]
        elif all(abs(other - others[0]) < 0.01 * reach_m for other in others):
            twins[name] = (best[name], others[0])
    return Approximation(agreed, twins)


def approximate(network: Network) -> Approximation:
    """Positions for all the points that can be placed. Those given are kept as they are."""
    given = {n: point.position for n, point in network.points.items() if point.position is not None}
    if len(given) == len(network.points):
        return Approximation(given, {})
    sights = Sights(network.observations)
    main = Sketch(sights, {name for name in given if network.points[name].role is Role.FIXED})
    forks = advance(main, main.place({n: z for n, z in given.items() if n in sights.neighbours}))
    arbitrary = False
    if len(main.positions) < 2:
        nothing: list[Positions] = [{}]
        options = max(_fittings(main), key=lambda images: len(images[0]), default=nothing)
        chosen = choose(main, options) if len(options) > 1 else 0
        arbitrary = chosen is None
        forks = advance(main, main.place(options[chosen or 0]))
    twins: dict[str, tuple[complex, complex]] = {}
    searched: set[frozenset[str]] = set()
    size = 0
    while size < len(main.positions) < len(network.points):
        size = len(main.positions)
        for options in _fittings(main):
            if (chosen := choose(main, options) if len(options) > 1 else 0) is not None:
                forks = advance(main, [*main.place(options[chosen]), *forks])
            else:
                first, second = options[:2]
                twins |= {name: (z, second[name]) for name, z in first.items() if name in second}
        if size < len(main.positions):
            continue
        for cluster in _clusters(main, [n for n in network.points if n not in main.positions]):
            settled = frozenset(cluster) in searched or (len(cluster) == 1 and cluster[0] in forks)
            if settled or len(cluster) > _MOST_SEARCHED_POINTS or len(searched) >= _MOST_SEARCHES:
                continue
            searched.add(frozenset(cluster))
            found = _search(main, cluster)
            twins |= found.twins
            if found.positions:
                forks = advance(main, [*main.place(found.positions), *forks])
                break
    twins |= {name: (found[0].position, found[1].position) for name, found in forks.items()}
    return Approximation(main.positions | given, twins, arbitrary)
