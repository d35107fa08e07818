"""A traverse's observations adjusted by least squares."""

import cmath
import itertools

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.survey.network.adjustment import Adjustment, adjust
from ringwatch.survey.network.model import Kind, Network, Observation, Point, Role
from ringwatch.survey.traverse.approximate import Form, Traverse


def adjust_traverse(
    traverse: Traverse, form: Form, sigma_angle: float, sigma_distance_m: float
) -> Adjustment:
    """It starts from the form's coordinates. Errors are a priori: three checks say little of m0."""
    stations = list(traverse.stations)
    points = {
        name: Point(Role.NEW, complex(x, y) / 1000)
        for name, x, y in zip(stations, form.x.coordinates_mm, form.y.coordinates_mm, strict=True)
    }
    points[stations[0]] = Point(Role.FIXED, traverse.start)
    points[stations[-1]] = Point(Role.FIXED, traverse.end)
    observations = [
        Observation(
            Kind.DISTANCE,
            ends,
            traverse.sides_m[i],
            traverse.side_sigmas_m.get(i, sigma_distance_m),
        )
        for i, ends in enumerate(itertools.pairwise(stations))
    ]
    if traverse.polygon:
        route = [*stations, stations[1]]
        first_side = (stations[0], stations[1])
        observations.append(Observation(Kind.AZIMUTH, first_side, traverse.start_azimuth, 0.0))
    else:
        # A known azimuth is a sight to a fixed mark anywhere along it. The names' spaces keep
        # them apart from a file's.
        route = [" backsight", *stations, " foresight"]
        back = traverse.start - cmath.rect(1000, traverse.start_azimuth)
        points[route[0]] = Point(Role.FIXED, back)
        points[route[-1]] = Point(Role.FIXED, traverse.end + cmath.rect(1000, traverse.end_azimuth))
    for i, angle in enumerate(traverse.angles):
        back_name, at, fore_name = route[i : i + 3]
        names = (at, back_name, fore_name) if traverse.left else (at, fore_name, back_name)
        sigma = traverse.angle_sigmas.get(i, sigma_angle)
        observations.append(Observation(Kind.ANGLE, names, angle, sigma))
    result = adjust(Network(points, tuple(observations), scale_by_m0=False))
    if result.undetermined:
        raise UnsolvableError(result.network.warnings[0])
    return result
