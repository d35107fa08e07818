"""The search for the few distances across a ring that help its worst point most."""

import numpy as np

from ringwatch.leastsquares.arrays import Floats
from ringwatch.leastsquares.plane_geometry import distance_gradients, gradient_rows
from ringwatch.ring.channels import Channel, parse_channel
from ringwatch.ring.equations import Layout
from ringwatch.ring.estimator import Estimator

_MOST_TIES = 8
_MOST_ENDS = 48
_MOST_ROUNDS = 3


def best_ties(
    estimator: Estimator, sigma_mm: float, target_mm: float
) -> tuple[list[Channel], float]:
    """The fewest ties found that bring every point's error within the target, or else the best
    eight; and the worst point's error with them. A local search: good, not proven the best.
    """
    layout = estimator.layout
    ties: list[Channel] = []
    worst_mm = _worst_mm(estimator)
    if worst_mm <= target_mm:
        return ties, worst_mm
    search = _Search(estimator, sigma_mm)
    chosen: list[int] = []
    most = min(_MOST_TIES, len(search.pairs))
    for count in range(1, most + 1):
        starts = [*chosen, search.best_addition(chosen)], search.spread_evenly(count)
        chosen = min((search.improve(s) for s in starts if len(set(s)) == count), key=search.cost)
        if search.variances(chosen).max() > target_mm**2 and count < most:
            continue
        names = ("d{}-{}".format(*search.pairs[k]) for k in sorted(chosen))
        ties = [parse_channel(name, len(layout.points_mm)) for name in names]
        tied = Layout(layout.points_mm, [*layout.channels, *ties])
        sigmas_mm = np.append(estimator.sigma_mm, [sigma_mm] * count)
        if (worst_mm := _worst_mm(Estimator(tied, estimator.datum, sigmas_mm))) <= target_mm:
            break
    return ties, worst_mm


def _worst_mm(estimator: Estimator) -> float:
    return float(np.sqrt(np.trace(estimator.point_blocks, axis1=1, axis2=2).max()))


def _cost(variances: Floats) -> Floats:
    """Nearly the largest, but unlike it improved by a tie that helps only some of the points."""
    return np.asarray(np.linalg.norm(variances, 8, axis=-1))


class _Search:
    """Works on the covariance of a sample of the points. A tie is an index into `pairs`."""

    def __init__(self, estimator: Estimator, sigma_mm: float) -> None:
        z = estimator.layout.points_mm
        ends = np.unique(np.arange(_MOST_ENDS) * len(z) // _MOST_ENDS)
        measured = {tuple(sorted(channel.points)) for channel in estimator.layout.channels}
        candidates = [
            (a, b)
            for a in range(len(ends))
            for b in range(a + 1, len(ends))
            if (ends[a] + 1, ends[b] + 1) not in measured
        ]
        self._ends = np.array(candidates, np.intp).reshape(-1, 2).T
        self.pairs: list[list[int]] = (ends[self._ends].T + 1).tolist()
        gradients = distance_gradients(*z[ends[self._ends]])
        self._rows = gradient_rows(list(self._ends), gradients, 2 * len(ends)).toarray() / sigma_mm
        picked = np.zeros((2 * len(ends), 2 * len(z)))
        picked[np.arange(len(picked)), (2 * ends[:, None] + np.arange(2)).ravel()] = 1
        self._untied = estimator.adjustment.joint_covariance(picked)

    def _covariance(self, ties: list[int]) -> Floats:
        """Woodbury: rows A of unit weight take Q·Aᵀ·(I + A·Q·Aᵀ)⁻¹·A·Q from Q."""
        spread = self._rows[ties] @ self._untied
        inner = np.eye(len(ties)) + spread @ self._rows[ties].T
        return np.asarray(self._untied - spread.T @ np.linalg.lstsq(inner, spread)[0])

    def variances(self, ties: list[int]) -> Floats:
        return np.asarray(np.diag(self._covariance(ties)).reshape(-1, 2).sum(axis=1))

    def cost(self, ties: list[int]) -> float:
        return float(_cost(self.variances(ties)))

    def best_addition(self, ties: list[int]) -> int:
        covariance = self._covariance(ties)
        spread = self._rows @ covariance
        left = np.diag(covariance) - spread**2 / (1 + (spread * self._rows).sum(axis=1))[:, None]
        costs = _cost(left[:, 0::2] + left[:, 1::2])
        costs[ties] = np.inf
        return int(np.argmax(costs <= costs.min() * (1 + 1e-7)))  # the first among equals

    def spread_evenly(self, count: int) -> list[int]:
        """Diameters at equal angles, which adding one tie at a time would never arrive at."""
        half = len(self._untied) / 4
        return [
            int(np.abs(self._ends.T - [start, start + half]).sum(axis=1).argmin())
            for start in np.arange(count) * half / count
        ]

    def improve(self, ties: list[int]) -> list[int]:
        """Exchange each tie in turn for the best that could stand in its place."""
        for _ in range(_MOST_ROUNDS):
            before = set(ties)
            for _ in range(len(ties)):
                ties = [*ties[1:], self.best_addition(ties[1:])]
            if set(ties) == before:
                break
        return ties
