"""A network's observation equations, exact and linearised."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, hstack

from ringwatch.leastsquares.arrays import Complexes, Floats
from ringwatch.leastsquares.plane_geometry import (
    direction_gradient,
    distance_gradients,
    gradient_rows,
    sagitta,
    sagitta_gradients,
)
from ringwatch.survey.angles import ARCSEC
from ringwatch.survey.network.model import Kind, Observation

# The Gauss-Krüger reductions for an earth of radius R = 6,383 km: both are 1/(6R²), per km².
_ARC_TO_CHORD = 0.000844 * ARCSEC
_STRETCH = 4.09e-9


def _wrapped(angle: Floats) -> Floats:
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


class Equations:
    """The unknowns are x and y of each moving point, then each round's orientation.

    An orientation is in metres of arc at its round's mean sight, so that all are of one unit.
    `start` has the positions less `origin`, which keeps the digits that map grids would use up.
    With `meridian_m`, the imaginary part of the central meridian's positions, the observations are
    reduced to the Gauss-Krüger plane.
    """

    def __init__(
        self,
        observations: Sequence[Observation],
        positions: Mapping[str, complex],
        moving: Collection[str],
        meridian_m: float | None = None,
    ) -> None:
        self.names = list(positions)
        index = {name: i for i, name in enumerate(self.names)}
        given = np.array(list(positions.values()), complex)
        self.origin = complex(np.round(given.mean()))
        self.start: Complexes = given - self.origin
        self.moving = np.array([i for name, i in index.items() if name in moving], np.intp)
        self._meridian_m = meridian_m
        # Two points are held as (from, to, to), so that one pass computes every kind.
        triples = [(*each.points, each.points[-1])[:3] for each in observations]
        self.ends = np.array([[index[name] for name in names] for names in triples], np.intp).T
        kinds = np.array([each.kind.value for each in observations])
        self._is = {kind: kinds == kind.value for kind in Kind}
        self.angular = ~(self._is[Kind.DISTANCE] | self._is[Kind.SAGITTA])
        self._observed = np.array([each.value for each in observations], float)
        self.sigma: Floats = np.array([each.sigma for each in observations], float)

        self._directions = np.flatnonzero(self._is[Kind.DIRECTION])
        rounds = np.array([each.round for each in observations], np.intp)[self._directions]
        _, self._round, sizes = np.unique(rounds, return_inverse=True, return_counts=True)
        sights = self.sights_m(self.start)[self._directions]
        self._arm_m = (np.bincount(self._round, sights, len(sizes)) / sizes).clip(min=1e-3)
        self._columns = (2 * self.moving[:, None] + np.arange(2)).ravel()
        self.unknowns = len(self._columns) + len(sizes)

    def sights_m(self, z: Complexes) -> Floats:
        """The shortest line that each observation's value depends on the direction of."""
        at, back, fore = z[self.ends]
        arms: Floats = np.minimum(np.abs(back - at), np.abs(fore - at))
        return np.asarray(np.where(self._is[Kind.SAGITTA], np.abs(fore - back), arms))

    def relative(self, misfit: Floats, z: Complexes) -> Floats:
        """Sizes free of weights and units: radians, or metres per metre of sight."""
        return np.abs(misfit) / np.where(self.angular, 1.0, self.sights_m(z))

    def misfit(self, z: Complexes) -> Floats:
        """Observed less computed, with each round turned to fit."""
        at, back, fore = z[self.ends]
        computed = np.where(self.angular, np.angle(fore - at), np.abs(fore - at))
        angles, sagittas = self._is[Kind.ANGLE], self._is[Kind.SAGITTA]
        computed[angles] -= np.angle(back - at)[angles]
        computed[sagittas] = sagitta(at[sagittas], back[sagittas], fore[sagittas])
        misfit = self._observed + self.reductions(z) - computed
        turns = np.zeros(len(self._arm_m), complex)
        weights = self.sigma[self._directions].clip(min=1e-15) ** -2
        np.add.at(turns, self._round, weights * np.exp(1j * misfit[self._directions]))
        misfit[self._directions] -= np.angle(turns)[self._round]
        return np.where(self.angular, _wrapped(misfit), misfit)

    def reductions(self, z: Complexes) -> Floats:
        """What takes each observation to the plane. Azimuths are taken to be grid azimuths."""
        if self._meridian_m is None:
            return np.zeros(len(self.sigma))
        at, back, fore = (z[self.ends] + self.origin - 1j * self._meridian_m) / 1000
        to_back, to_fore = (
            -_ARC_TO_CHORD * (target.real - at.real) * (2 * at.imag + target.imag)
            for target in (back, fore)
        )
        stretch = _STRETCH * (at.imag**2 + at.imag * fore.imag + fore.imag**2)
        reductions: Floats = np.select(
            [self._is[Kind.DIRECTION], self._is[Kind.ANGLE], ~self.angular],
            [to_fore, to_fore - to_back, stretch * self._observed],
        )
        return reductions

    def jacobian(self, z: Complexes) -> csr_array:
        gradients = np.zeros(self.ends.shape, complex)
        points = z[self.ends]
        rows = self._is[Kind.DISTANCE]
        gradients[:2, rows] = distance_gradients(*points[:2, rows])
        rows = self._is[Kind.SAGITTA]
        gradients[:, rows] = sagitta_gradients(*points[:, rows])
        for rows, target, sign in ((self.angular, 2, 1), (self._is[Kind.ANGLE], 1, -1)):
            across = sign * direction_gradient(points[0, rows], points[target, rows])
            gradients[target, rows] += across
            gradients[0, rows] -= across
        coordinates = gradient_rows(list(self.ends), list(gradients), 2 * len(z))[:, self._columns]
        orientations = csr_array(
            (-1 / self._arm_m[self._round], (self._directions, self._round)),
            (len(self.sigma), len(self._arm_m)),
        )
        return csr_array(hstack([coordinates, orientations], format="csr"))

    def of_unknowns(self, functions: csr_array) -> csr_array:
        """Rows over every point's x and y, as rows over the unknowns."""
        kept = functions[:, self._columns]
        return csr_array((kept.data, kept.indices, kept.indptr), (kept.shape[0], self.unknowns))

    def moves(self, step: Floats) -> Complexes:
        """How far a solution for the unknowns moves each point."""
        moves = np.zeros(len(self.names), complex)
        moves[self.moving] = np.ascontiguousarray(step[: len(self._columns)]).view(complex)
        return moves

    def similarities(self, z: Complexes) -> Floats:
        """Unknowns × 4: the moving points shifted in x and in y, turned, and enlarged."""
        arms = z[self.moving] - z[self.moving].mean()
        size_m = np.abs(arms).max() or 1.0
        ones = np.ones_like(arms)
        motions = np.zeros((self.unknowns, 4))
        coordinates = np.array([ones, 1j * ones, 1j * arms / size_m, arms / size_m]).view(float)
        motions[: len(self._columns)] = coordinates.T
        carried = np.isin(self.ends[:, self._directions], self.moving).any(axis=0)
        rounds = self._round[carried]
        motions[len(self._columns) + rounds, 2] = self._arm_m[rounds] / size_m
        return motions
