"""A ring's own frame, and its datums as conditions in that frame.

Points are complex millimetres from the centre, with point 1 on the real axis and the numbers
running anticlockwise, whatever the user's coordinates do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ringwatch.leastsquares.arrays import Complexes, Floats
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.leastsquares.solver import FreeDatum
from ringwatch.ring.channels import RADIUS_M, check_points, check_within
from ringwatch.ring.datum import Datum


@dataclass(frozen=True)
class Frame:
    points_mm: Complexes
    centre_m: complex = 0j
    heading: complex = 1 + 0j  # of point 1 from the centre, in the user's axes
    mirrored: bool = False

    def to_user_m(self, points_mm: Complexes) -> Floats:
        turned = (points_mm.conj() if self.mirrored else points_mm) * self.heading
        return (turned / 1000 + self.centre_m).view(float).reshape(-1, 2)


def ring_frame(points: int, radius_m: float, coordinates_m: ArrayLike | None = None) -> Frame:
    check_points(points)
    check_within("radius_m", radius_m, RADIUS_M)
    if coordinates_m is not None:
        return _as_built_frame(points, radius_m, coordinates_m)
    angles = 2 * np.pi * np.arange(points) / points
    return Frame(np.asarray(1000 * radius_m * np.exp(1j * angles), complex))


def _as_built_frame(points: int, radius_m: float, coordinates_m: ArrayLike) -> Frame:
    """The centre is that of the best-fitting circle, which uneven spacing does not pull aside."""
    xy = np.array(coordinates_m, float, order="C")
    if xy.shape != (points, 2):
        raise GeometryError(f"coordinates must be {points} pairs of x and y, not {xy.shape}")
    if len(bad := np.flatnonzero(~(np.abs(xy) < 1e9).all(axis=1))):
        raise GeometryError(f"the coordinates of point {bad[0] + 1} are not usable numbers")
    z = xy.view(complex).ravel()
    if len(bad := np.flatnonzero(np.abs(np.roll(z, -1) - z) < 1e-6)):
        raise GeometryError(
            f"points {bad[0] + 1} and {(bad[0] + 1) % points + 1} have the same coordinates"
        )
    near = z - z.mean()
    # Kåsa's fit: |z|² = 2·x·cx + 2·y·cy + constant.
    terms = np.column_stack([2 * near.real, 2 * near.imag, np.ones(points)])
    fit, _, rank, _ = np.linalg.lstsq(terms, np.abs(near) ** 2, rcond=1e-9)
    if rank < 3:
        raise GeometryError("the coordinates lie on a straight line, not round a ring")
    offset = complex(fit[0], fit[1])
    spokes = near - offset
    steps = np.angle(np.roll(spokes, -1) * spokes.conj())
    mirrored = bool(np.median(steps) < 0)
    if len(bad := np.flatnonzero((-steps if mirrored else steps) <= 0)):
        raise GeometryError(
            f"the coordinates turn back between points {bad[0] + 1} and "
            f"{(bad[0] + 1) % points + 1}: number the points in order round the ring"
        )
    if abs(steps.sum()) > 3 * np.pi:
        raise GeometryError("the coordinates go round more than once: number the points in order")
    if not 0.5 < (mean_m := np.abs(spokes).mean()) / radius_m < 2:
        raise GeometryError(
            f"the coordinates describe a ring of radius {mean_m:.6g} m, not {radius_m:g} m: "
            "are both in metres?"
        )
    heading = complex(spokes[0] / abs(spokes[0]))
    own = 1000 * spokes / heading
    return Frame(own.conj() if mirrored else own, complex(z.mean()) + offset, heading, mirrored)


class Anchor:
    """A datum as two conditions on displacements d: Σ shift·d = 0 and Im Σ turn·d = 0."""

    def __init__(self, datum: Datum, points_mm: Complexes) -> None:
        chosen = np.array(datum.points) - 1 if datum.points else np.arange(len(points_mm))
        self._shift = np.zeros(len(points_mm), complex)
        held = chosen[:1] if datum.kind == "point" else chosen
        self._shift[held] = 1 / len(held)
        # Least squares over two points keeps their direction, so one formula serves every kind.
        arms = points_mm[chosen] - points_mm[chosen].mean()
        self._turn = np.zeros(len(points_mm), complex)
        self._turn[chosen] = arms.conj() / (np.abs(arms) ** 2).sum()
        if datum.kind == "stable":  # it holds the centre, so that uniform growth shifts nothing
            self._shift += (points_mm.mean() - points_mm[chosen].mean()) * self._turn
        self._arms = points_mm - self._shift @ points_mm

    def linear(self, displacement_mm: Complexes | float = 0.0) -> FreeDatum:
        """For small changes to the ring as displaced."""
        ones = np.ones_like(self._arms)
        motions = np.array([ones, 1j * ones, 1j * (self._arms + displacement_mm)])
        conditions = np.array([self._shift.conj(), 1j * self._shift.conj(), 1j * self._turn.conj()])
        return FreeDatum(motions.view(float).T, conditions.view(float))

    def hold(self, small: Floats) -> Floats:
        """Columns of small changes x1, y1, x2, y2…, moved into this datum (S-transformation)."""
        datum = self._at_rest
        amounts = np.linalg.solve(datum.conditions @ datum.motions, datum.conditions @ small)
        return np.asarray(small - datum.motions @ amounts)

    @cached_property
    def _at_rest(self) -> FreeDatum:
        return self.linear()

    def apply(self, displacement_mm: Complexes) -> Complexes:
        """Move the displaced ring rigidly, by a turn of any size, until the conditions hold."""
        similarity = 1 + complex(self._turn @ displacement_mm)
        back = similarity.conjugate() / abs(similarity)
        shifted = displacement_mm - self._shift @ displacement_mm
        return np.asarray(shifted * back + self._arms * (back - 1))
