"""Values with their errors, and the one test of whether a value is past a limit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ringwatch.lazy import lazy
from ringwatch.readings import Mask, Vector
from ringwatch.ring.significance import alert_sigmas
from ringwatch.state_json import Planar

_TINY = 1e-12
UNEVEN_RATIO = 5.0


@dataclass(frozen=True)
class Measure:
    """Values with their errors: signed numbers, or vectors in the plane where `var_y` is given."""

    value: Planar
    var_x: Vector
    var_y: Vector | None = None
    covariance: Vector | None = None
    dof: float = math.inf
    """How well the errors are known. It is finite where they include a slow error."""

    @property
    def planar(self) -> bool:
        return self.var_y is not None

    @lazy
    def direction(self) -> Planar:
        size = abs(self.value)
        return np.where(size > 0, self.value / np.maximum(size, _TINY), 1)

    @property
    def sigmas_needed(self) -> float:
        return alert_sigmas(len(self.value), self.planar, self.dof)

    def sigma_along(self, direction: Planar) -> Vector:
        if self.var_y is None or self.covariance is None:
            return np.sqrt(self.var_x)
        x, y = direction.real, direction.imag
        variance = x * x * self.var_x + y * y * self.var_y + 2 * x * y * self.covariance
        return np.sqrt(np.maximum(variance, 0))

    @lazy
    def sharp(self) -> "Measure":
        """Without a component that is far less precise than the other, unless that is
        significant itself.

        Beside a dead side nothing is known along the wall, yet a move across it is plain.
        """
        if self.var_y is None:
            return self
        x, y, needed = self.value.real, self.value.imag, self.sigmas_needed**2
        x = x * ((self.var_x < UNEVEN_RATIO**2 * self.var_y) | (x * x > needed * self.var_x))
        y = y * ((self.var_y < UNEVEN_RATIO**2 * self.var_x) | (y * y > needed * self.var_y))
        return replace(self, value=np.asarray(x + 1j * y, complex))

    @lazy
    def size(self) -> Vector:
        """What is compared with a limit."""
        return np.asarray(abs(self.sharp.value), float)

    @lazy
    def sigma(self) -> Vector:
        """The standard error of `size`."""
        return self.sigma_along(self.sharp.direction)

    def may_be_past(self, limit: float) -> bool:
        """A quick test that most epochs fail."""
        size = abs(self.value)
        beyond = size > limit
        if self.var_y is None and np.count_nonzero(beyond):
            beyond &= size * size > self.sigmas_needed**2 * self.var_x
        return bool(np.count_nonzero(beyond))

    def past(self, limit: float) -> Mask:
        """Which values are beyond the limit, and beyond what noise would explain."""
        return self.size > np.maximum(limit, self.sigmas_needed * self.sigma)

    def scaled(self, factor: float) -> "Measure":
        """With errors that many times as large."""
        var_y, covariance = (
            v if v is None else v * factor**2 for v in (self.var_y, self.covariance)
        )
        return Measure(self.value, self.var_x * factor**2, var_y, covariance, self.dof)

    def at(self, points: list[int]) -> "Measure":
        i = np.array(points) - 1
        var_y, covariance = (v if v is None else v[i] for v in (self.var_y, self.covariance))
        return Measure(self.value[i], self.var_x[i], var_y, covariance, self.dof)
