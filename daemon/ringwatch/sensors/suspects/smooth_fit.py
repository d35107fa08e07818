"""The smooth part of a change in the readings: uniform growth and the lowest harmonics.

Temperature and load act on the whole ring. Only what is left after them can single out one sensor.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ringwatch.readings import Mask, Vector
from ringwatch.ring.model import Ring

Matrix = NDArray[np.float64]
OUTLYING_SIGMAS = 6.0
_MOST_OUTLIERS = 12
_LEAST_CHECKED = 1e-6  # below this the fit just follows a channel; a lone tie is above it
_WELL_PREDICTED = 3.0  # the variance of a prediction, in units of the channel's own


@dataclass(frozen=True)
class Fit:
    """All in units of each channel's σ. A channel that was left out is predicted by the others."""

    smooth: Vector
    score: Vector
    """The residual over its standard error; 0 where there is no value."""


class Background:
    def __init__(self, ring: Ring) -> None:
        n = ring.points
        highest = 1 + sum(n >= size for size in (8, 16, 48))
        phase = np.outer(np.arange(n) * 2 * np.pi / n, np.arange(1, highest + 1))
        waves = np.column_stack([np.cos(phase), np.sin(phase)])
        shapes = np.kron(waves, np.eye(2))  # each wave once in dr and once in ds
        self._growth = ring.nominal_mm / ring.sigma_mm
        columns = (ring.design_matrix @ shapes) / ring.sigma_mm[:, None]
        columns = np.column_stack([columns, self._growth / (1000 * ring.radius_m)])
        basis, strength, _ = np.linalg.svd(columns, full_matrices=False)
        self._basis: Matrix = basis[:, strength > 1e-10 * strength[0]]  # shifts change no reading
        self._solver = lru_cache(32)(self._factorise)

    def _factorise(self, used_bytes: bytes) -> tuple[Matrix, Vector, Vector]:
        used = np.frombuffer(used_bytes, bool)
        rows = self._basis * used[:, None]
        spread = self._basis @ np.linalg.inv(rows.T @ rows + 1e-9 * np.eye(rows.shape[1]))
        leverage = (spread * self._basis).sum(axis=1)
        variance = np.where(used, 1 - leverage, 1 + leverage)
        checked = variance > _LEAST_CHECKED
        return spread, leverage, checked / np.sqrt(np.maximum(variance, _LEAST_CHECKED))

    def smooth(self, values: Matrix, used: Mask) -> Matrix:
        """The least-squares fit to the used rows of a vector, or of each column."""
        spread, _, _ = self._solver(used.tobytes())
        return spread @ (self._basis.T @ (values.T * used).T)

    def fit(self, values: Vector, present: Mask, used: Mask) -> Fit:
        """`values` are finite everywhere, `present` marks the real ones, `used` those to fit."""
        _, _, weight = self._solver(used.tobytes())
        smooth = self.smooth(values, used)
        return Fit(smooth, (values - smooth) * weight * present)

    def fit_without_outliers(self, values: Vector, present: Mask) -> tuple[Fit, Mask]:
        """Leave out the worst channel until none is outlying. Also gives those still used."""
        used = present.copy()
        fit = self.fit(values, present, used)
        for _ in range(min(_MOST_OUTLIERS, len(values) // 4)):
            scores = abs(fit.score) * used
            if scores.max() < OUTLYING_SIGMAS:
                break
            used[scores.argmax()] = False
            fit = self.fit(values, present, used)
        return fit, used

    def expected(self, values: Vector, used: Mask, fit: Fit) -> Vector:
        """The fit, except that a channel it can hardly predict (a tie) just grows with the ring."""
        _, leverage, _ = self._solver(used.tobytes())
        if leverage.max() < _WELL_PREDICTED:
            return fit.smooth
        growth = self._growth * used
        strain = growth @ values / max(float(growth @ growth), 1e-30)
        return np.where(leverage < _WELL_PREDICTED, fit.smooth, strain * self._growth)
