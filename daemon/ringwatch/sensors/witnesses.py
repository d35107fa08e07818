"""When the ring and its inputs disagree: have inputs failed, or has the ring moved?

Both explanations fit the readings, but they need different weather. If the ring has moved, the
inputs changed as they read. If some have failed, those changed as the ring shows. So the question
is which change is the more usual one. With χ² its squared Mahalanobis distance, and the heavy tails
of a multivariate Student's t, a change has the log-likelihood −4 · ln(4 + χ²).
"""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ringwatch.readings import Mask, Matrix, Vector, some
from ringwatch.sensors.explanations import DECISIVE
from ringwatch.sensors.response import OUTLIER_SIGMAS

_TAILS = 4.0
_LACKING_SHARE = 2 / 3  # a lag that is not quite right leaves less
_CONTRADICTED_SIGMAS = 2.0  # every failed input must be, both with the ring and without it


class Change(NamedTuple):
    """Of all inputs, between two times."""

    read: Vector
    judged: Mask
    """For the others, `read` is only what was assumed."""
    usual: Matrix
    """Its covariance, when nothing has failed."""
    least_fault: Vector

    @property
    def surprise(self) -> float:
        return _cost(_given(self.read, self.usual, self.judged).chi2)

    @property
    def unusual(self) -> bool:
        """Whether any other explanation could be decisively better."""
        return self.surprise > _cost(1) + DECISIVE


class RingView(NamedTuple):
    """What the ring did meanwhile, in units of each channel's σ."""

    misfit: Vector
    response: Matrix
    """Inputs × channels, by now."""
    final_response: Matrix
    error: Matrix | float
    """The covariance of what the ring responds to, less the true change of the inputs."""


class _Given(NamedTuple):
    residual: Vector
    sigma: Vector
    chi2: float


class _Explanation(NamedTuple):
    cost: float
    faults: dict[int, float]
    unexpected: Vector
    """The part of their change that the other inputs do not predict."""


def _cost(chi2: float) -> float:
    return _TAILS * math.log(_TAILS + chi2)


def _given(values: Vector, covariance: Matrix, believed: Mask) -> _Given:
    """A normal vector's other components, less what the believed ones predict."""
    rows = covariance[believed]
    solved = np.linalg.solve(rows[:, believed], np.column_stack([values[believed], rows]))
    variance = covariance.diagonal() - (rows * solved[:, 1:]).sum(axis=0)
    sigma, chi2 = np.sqrt(np.maximum(variance, 1e-30)), values[believed] @ solved[:, 0]
    return _Given(values - solved[:, 0] @ rows, sigma, float(chi2))


def _explanations(change: Change, values: Vector, covariance: Matrix) -> Iterator[_Explanation]:
    """A forward search: from all inputs failed, believe one at a time, the best fitting first.

    Values after the inputs' are the ring's, and are always believed.
    """
    count, failed = len(change.read), change.judged.copy()
    of_ring = np.ones(len(values) - count, bool)
    while some(failed):
        believed = change.judged & ~failed
        alone = _given(change.read, change.usual, believed)
        residual, sigma, chi2 = _given(values, covariance, np.append(believed, of_ring))
        size, sigma = abs(residual[:count]), sigma[:count]
        contradicted = size > np.maximum(_CONTRADICTED_SIGMAS * sigma, change.least_fault)
        contradicted &= abs(alone.residual) > _CONTRADICTED_SIGMAS * alone.sigma
        if not some(failed & ~contradicted):
            faults = {k: residual.item(k) for k in np.flatnonzero(failed).tolist()}
            cost = _cost(chi2 + len(faults))  # each true change has E[χ²] = 1
            yield _Explanation(cost, faults, alone.residual * failed)
        failed[np.argmin(np.where(failed, size / sigma, np.inf))] = False


def failed_inputs(change: Change, ring: RingView, peers: Mask) -> dict[int, float]:
    """Those that have decisively failed, and by how much.

    Some of `peers` may also have failed while the ring moved, if one of them is left to show that.
    """
    patterns, strength, channels = np.linalg.svd(ring.response, full_matrices=False)
    seen = strength > 1e-6 * strength[0]
    view, usual = (patterns * strength).T[seen], change.usual
    misfit = channels[seen] @ ring.misfit
    values = np.append(change.read, view @ change.read + misfit)
    of_ring = view @ (usual + ring.error) @ view.T + np.eye(len(view))
    covariance = np.block([[usual, usual @ view.T], [view @ usual, of_ring]])

    def not_followed(unexpected: Vector, *, moved: bool) -> bool:
        """Whether the ring clearly lacks most of its effect. A wall that lags needs time."""
        effect = view @ unexpected
        least = (np.sign(unexpected) * change.least_fault) @ ring.final_response
        size = max(math.hypot(*effect), 1e-30)
        # A ring that has moved may be off either way, so half as much will do.
        lacking = 2 * math.hypot(*misfit) if moved else -misfit @ effect / size
        return bool(lacking > max(_LACKING_SHARE * size, math.hypot(*least), OUTLIER_SIGMAS))

    options: list[tuple[float, dict[int, float]]] = [(change.surprise - DECISIVE, {})]
    options += [
        (cost, faults)
        for cost, faults, unexpected in _explanations(change, values, covariance)
        if not_followed(unexpected, moved=False)
    ]
    others = set(np.flatnonzero(peers & change.judged).tolist())
    options += [
        (cost + DECISIVE, faults)
        for cost, faults, unexpected in _explanations(change, change.read, usual)
        if faults.keys() < others and not_followed(unexpected, moved=True)
    ]
    return min(options, key=itemgetter(0))[1]
