"""The errors of a traverse not yet measured, by Hausbrandt's formula and rigorously.

A route is the positions from one known point to the other, with an angle at every one of them.
Results are for the new points between. A point's error is √(σx² + σy²).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from ringwatch.leastsquares.arrays import Complexes, Floats
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.leastsquares.solver import LeastSquares
from ringwatch.survey.network.equations import Equations
from ringwatch.survey.network.model import Kind, Observation

_COARSEST_ANGLE = 0.02  # radians; past about a degree the linear theory says nothing


@dataclass(frozen=True)
class Control:
    """The error of each known point, and the length of the orienting sights between them."""

    sigma_m: float = 0.0
    sight_m: float = 1000.0


@dataclass(frozen=True, eq=False)
class Forecast:
    from_start_m: Floats
    from_end_m: Floats
    measuring_m: Floats
    control_m: Floats
    total_m: Floats
    rigorous_m: Floats
    angular_misclosure: float
    linear_misclosure_m: float


@dataclass(frozen=True)
class Need:
    """`rigorous_angle` is the angle error that least squares allows with the same distances."""

    sigma_angle: float
    sigma_distance_m: float
    control_share: float
    rigorous_angle: float | None


def _hausbrandt(route: Complexes, sigma_angle: float, sigma_sides_m: Floats) -> Floats:
    """The variance of every point computed from the first, after the angles are adjusted."""
    z = route - route[0]
    before = np.arange(len(z))
    sums, squares = np.cumsum(z) - z, np.cumsum(np.abs(z) ** 2) - np.abs(z) ** 2
    # With f = z[j] − z[i] over the stations j before i, for x and y together.
    sum_f = sums - before * z
    sum_f2 = squares - 2 * (sums * z.conj()).real + before * np.abs(z) ** 2
    of_sides = np.concatenate([[0], np.cumsum(sigma_sides_m**2)])
    return np.asarray(of_sides + sigma_angle**2 * (sum_f2 - np.abs(sum_f) ** 2 / len(z)))


def _both_ways(
    route: Complexes, sigma_angle: float, sigma_sides_m: Floats
) -> tuple[Floats, Floats]:
    forward = _hausbrandt(route, sigma_angle, sigma_sides_m)
    return forward[1:-1], _hausbrandt(route[::-1], sigma_angle, sigma_sides_m[::-1])[-2:0:-1]


def _weighted_mean(first: Floats, second: Floats) -> Floats:
    """The variance of the weighted mean of two routes."""
    return np.asarray(first * second / (first + second).clip(min=1e-300))


def _of_control(reach_m: Floats, control: Control) -> Floats:
    return control.sigma_m**2 * (1 + (reach_m / control.sight_m) ** 2)


def _control_variance(route: Complexes, control: Control) -> Floats:
    return _weighted_mean(
        *(_of_control(np.abs(route[1:-1] - end), control) for end in route[[0, -1]])
    )


def _rigorous_m(
    route: Complexes, sigma_angle: float, sigma_sides_m: Floats, control: Control
) -> Floats:
    """Least squares on the known points as if faultless, with their errors carried through.

    The orienting sights continue the first and the last side. A loop has only the first.
    """
    names = [str(i) for i in range(len(route))]
    positions = {name: complex(z) for name, z in zip(names[1:-1], route[1:-1], strict=True)}
    for mark, end, inward in (("back", 0, 1), ("fore", -1, -2)):
        outward = (route[end] - route[inward]) / abs(route[end] - route[inward])
        positions |= {names[end]: route[end], mark: route[end] + control.sight_m * outward}
    walk = ["back", *names, "fore"]
    if route[0] == route[-1]:
        walk[-2:] = names[0], "back"
    observations = [
        Observation(Kind.DISTANCE, ends, None, sigma)
        for ends, sigma in zip(itertools.pairwise(walk[1:-1]), sigma_sides_m, strict=True)
    ] + [
        Observation(Kind.ANGLE, (at, back, fore), None, sigma_angle)
        for back, at, fore in zip(walk, walk[1:], walk[2:], strict=False)
    ]
    equations = Equations(observations, positions, positions)
    design, unknowns = equations.jacobian(equations.start), 2 * (len(route) - 2)
    solver = LeastSquares(design[:, :unknowns], equations.sigma)
    measuring = solver.covariance(csr_array(eye_array(unknowns)))[:, 0, 0]
    carried = (solver.solve(design[:, unknowns:].toarray()) ** 2).sum(axis=1)
    variance: Floats = measuring + carried * control.sigma_m**2 / 2
    return np.sqrt(variance[::2] + variance[1::2])


def forecast(
    route: Complexes, sigma_angle: float, sigma_sides_m: Floats, control: Control
) -> Forecast:
    """The permissible misclosures are twice their standard errors."""
    from_start, from_end = _both_ways(route, sigma_angle, sigma_sides_m)
    measuring, of_control = _weighted_mean(from_start, from_end), _control_variance(route, control)
    angular = len(route) * sigma_angle**2
    linear = _hausbrandt(route, sigma_angle, sigma_sides_m)[-1]
    if route[0] != route[-1]:  # a loop closes on itself, wherever its known point really is
        angular += 2 * (control.sigma_m / control.sight_m) ** 2
        linear += _of_control(np.abs(route[-1] - route[0]), control) + control.sigma_m**2
    return Forecast(
        np.sqrt(from_start),
        np.sqrt(from_end),
        np.sqrt(measuring),
        np.sqrt(of_control),
        np.sqrt(measuring + of_control),
        _rigorous_m(route, sigma_angle, sigma_sides_m, control),
        2 * math.sqrt(angular),
        2 * math.sqrt(linear),
    )


def need(route: Complexes, limit_m: float, control: Control) -> Need:
    """Errors that bring the weakest point to `limit_m`, angles and distances counting equally."""
    of_control, ones = _control_variance(route, control), np.ones(len(route) - 1)
    if of_control.max() >= limit_m**2:
        raise UnsolvableError(
            f"the control alone gives a point an error of {math.sqrt(of_control.max()):.3f} m, "
            f"and the class allows {limit_m:.3f} m"
        )
    angle = _weighted_mean(*_both_ways(route, 1.0, 0 * ones)).max() ** -0.5
    side_m = _weighted_mean(*_both_ways(route, 0.0, ones)).max() ** -0.5
    room = (limit_m**2 - of_control) / _weighted_mean(*_both_ways(route, angle, side_m * ones))
    weakest = np.argmin(room)
    angle, side_m = (float(sigma * np.sqrt(room[weakest])) for sigma in (angle, side_m))

    def within(sigma_angle: float) -> bool:
        return bool(_rigorous_m(route, sigma_angle, side_m * ones, control).max() <= limit_m)

    low, high, rigorous = angle / 100, _COARSEST_ANGLE, None
    if within(low) and not within(high):
        for _ in range(20):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if within(middle) else (low, middle)
        rigorous = low
    return Need(angle, side_m, math.sqrt(of_control[weakest]) / limit_m, rigorous)
