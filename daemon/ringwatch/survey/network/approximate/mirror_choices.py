"""Choosing between mirror images, by following each until the observations contradict it."""

from collections.abc import Iterable, Mapping, Sequence

from ringwatch.survey.network.approximate.loci import DECISIVE, Place, score
from ringwatch.survey.network.approximate.placements import Sketch

_DEPTHS = (0, 2, 5, 9)
_POINTS_AHEAD = 12
_MOST_TRIALS = 30_000


def _outlook(
    sketch: Sketch,
    positions: Mapping[str, complex],
    waiting: Mapping[str, list[Place]],
    depth: int,
    enough: float,
) -> float:
    """The worst score to be met after placing these, choosing well at `depth` further forks."""
    keep = len(sketch.positions)
    worst, affected = 0.0, []
    for name, position in positions.items():
        worst = max(worst, score(sketch.loci(name), position))
        affected += sketch.place({name: position})
    growth = sketch.grow(affected, _POINTS_AHEAD)
    worst = max(worst, growth.worst)
    forks = {
        name: found
        for name, found in {**waiting, **growth.forks}.items()
        if name not in sketch.positions
    }
    worst = max(worst, 0.0, *(found[0].score for found in forks.values()))
    if depth and forks and worst < enough:
        # A fork with a waiting neighbour closes a figure soonest.
        neighbours = sketch.sights.neighbours
        name = max(forks, key=lambda name: sum(other in forks for other in neighbours[name]))
        best = enough
        for place in forks[name]:
            best = min(best, _outlook(sketch, {name: place.position}, forks, depth - 1, best))
            if best <= max(worst, 1.0):
                break
        worst = max(worst, best)
    sketch.take_back(keep)
    return worst


def choose(
    sketch: Sketch, options: Sequence[Mapping[str, complex]], depths: Iterable[int] = _DEPTHS
) -> int | None:
    """The one option that the observations bear out, if there is one."""
    for depth in depths:
        scores = [_outlook(sketch, option, {}, depth, 8 * DECISIVE) for option in options]
        best, second = sorted(scores)[:2]
        if second > best + DECISIVE:
            return scores.index(best)
    return None


def advance(
    sketch: Sketch, names: Iterable[str], most: float = float("inf")
) -> dict[str, list[Place]]:
    """Place what can be placed, up to about `most` points; returns the forks left undecided."""
    target = len(sketch.positions) + most
    forks = sketch.grow(names, most, tidy=True).forks
    tried: dict[str, int] = {}
    wasted = level = 0
    while forks and level < len(_DEPTHS) and len(sketch.positions) < target:
        name = next((name for name in forks if tried.get(name, -1) < level), None)
        if name is None or wasted > _MOST_TRIALS:
            level += 1
            continue
        tried[name], before = level, sketch.trials
        options = [{name: place.position} for place in forks[name]]
        chosen = choose(sketch, options, _DEPTHS[level : level + 1])
        if chosen is None:
            wasted += sketch.trials - before
            continue
        affected = sketch.place(options[chosen])
        # Tidying may move what the other forks hang on, so they are found afresh.
        forks = sketch.grow([*affected, *forks], target - len(sketch.positions), tidy=True).forks
        tried, level = (
            {other: at for other, at in tried.items() if other not in affected and at < 1},
            0,
        )
    return forks
