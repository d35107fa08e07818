"""The strength of a network: errors of sides and triples (J. Gaździcki, 1976).

With complex points, a side J→K has log-length + i·azimuth = ln(K − J), and a triple L, C, P has
longian + i·angle = ln((P − C)/(L − C)). Their errors are in radians, or relative.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ringwatch.leastsquares.arrays import Complexes, Floats, Indices
from ringwatch.leastsquares.ellipse import Ellipses, ellipses
from ringwatch.leastsquares.plane_geometry import complex_rows

# As LeastSquares.covariance: the covariance blocks of each `size` consecutive linear functions.
Covariance = Callable[[csr_array, int], Floats]


@dataclass(frozen=True)
class Figures:
    """Root mean squares over all sides, or all triples."""

    angular: float  # Mα or M′α
    linear: float  # Mβ or M′β
    combined: float  # M or M′
    point_mm: float  # M1 or M2: a point's error with one neighbour held, or two


@dataclass(frozen=True, eq=False)
class Strength:
    sides: Indices  # rows of (from, to)
    triples: Indices  # rows of (left, centre, right)
    side_errors: Ellipses  # azimuth first, log-length second
    relative_mm: Ellipses  # the side's far end with its near end held: along it, then across
    triple_errors: Ellipses  # angle first, longian second
    mean_side_mm: float
    of_sides: Figures | None
    of_triples: Figures | None


def strength(
    points_mm: Complexes, sides: Indices, triples: Indices, covariance: Covariance
) -> Strength:
    """Analyse `sides` and `triples`, given as indices into `points_mm`.

    `covariance` is asked about functions of x0, y0, x1, y1… in millimetres. Angles run from the
    real axis toward the imaginary one.
    """
    sides, triples = sides.reshape(-1, 2), triples.reshape(-1, 3)

    def blocks(points: Indices, factors: list[Complexes]) -> Floats:
        if not len(points):
            return np.zeros((0, 2, 2))
        return covariance(complex_rows(list(points.T), factors, 2 * len(points_mm)), 2)

    start, end = points_mm[sides.T]
    left, centre, right = points_mm[triples.T]
    to_left, to_right = 1 / (left - centre), 1 / (right - centre)
    of_sides = blocks(sides, [1 / (start - end), 1 / (end - start)])
    of_triples = blocks(triples, [-to_left, to_left - to_right, to_right])
    side_errors = ellipses(of_sides[:, ::-1, ::-1])
    triple_errors = ellipses(of_triples[:, ::-1, ::-1])
    lengths = np.abs(end - start)
    mean_side_mm = float(lengths.mean()) if len(lengths) else 0.0
    return Strength(
        sides,
        triples,
        side_errors,
        ellipses(of_sides * lengths[:, None, None] ** 2),
        triple_errors,
        mean_side_mm,
        _figures(side_errors, mean_side_mm),
        _figures(triple_errors, mean_side_mm),
    )


def _figures(errors: Ellipses, mean_side_mm: float) -> Figures | None:
    if not len(errors.sigma):
        return None
    angular, linear, combined = (
        float(np.sqrt(np.mean(sigma**2)))
        for sigma in (errors.sigma_first, errors.sigma_second, errors.sigma)
    )
    return Figures(angular, linear, combined, combined * mean_side_mm)
