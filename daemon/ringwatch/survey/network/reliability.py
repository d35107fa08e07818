"""How well observations check each other: the test of m0, and Baarda's test for one blunder."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import chdtri, ndtri

from ringwatch.leastsquares.arrays import Floats
from ringwatch.survey.network.iteration import Fit

_UNCHECKED = 1e-6  # a redundancy number below this leaves nothing to test
_AS_LIKELY = 4.0  # a w² this close to the largest is over an eighth as likely


@dataclass(frozen=True)
class Blunder:
    """The observation whose omission would help most, and those that would help about as much."""

    row: int
    size: float  # observed less true
    w: float
    limit: float
    rivals: tuple[int, ...]

    @property
    def significant(self) -> bool:
        return abs(self.w) > self.limit


@dataclass(frozen=True, eq=False)
class Reliability:
    """`w` is each residual over its own a priori error, and NaN where there is none to test.

    `m0_ratio` is m0 over its a priori value; `m0_bounds` is where it should lie.
    """

    dof: int
    redundancy: Floats
    w: Floats
    m0_ratio: float | None = None
    m0_bounds: tuple[float, float] | None = None
    blunder: Blunder | None = None


def reliability(fit: Fit, confidence: float, *, planned: bool) -> Reliability:
    count, exact = len(fit.residuals), fit.equations.sigma == 0
    weights = csr_array(fit.whitening.T @ fit.whitening)
    # With A the design, P the weights and Q the covariance of the unknowns, the redundancy numbers
    # are the diagonal of I − A·Q·(PA)ᵀ, and the covariance of P·v is P − PA·Q·(PA)ᵀ.
    both = csr_array(vstack([fit.design, weights @ fit.design], format="csr"))
    blocks = fit.solver.covariance(both[np.arange(2 * count).reshape(2, -1).T.ravel()], 2)
    redundancy = np.where(exact, 0.0, 1 - blocks[:, 0, 1])
    redundancy[np.abs(redundancy) < 1e-12] = 0
    # An exact value that others already imply is no further check.
    dof = fit.solver.dof - (round(fit.solver.redundancy()[exact].sum()) if exact.any() else 0)
    variance = weights.diagonal() - blocks[:, 1, 1]
    testable = ~exact & (variance > _UNCHECKED * weights.diagonal())
    w = np.full(count, np.nan)
    if planned or not dof:
        return Reliability(dof, redundancy, w)
    w[testable] = (weights @ fit.residuals)[testable] / np.sqrt(variance[testable])
    risk = 1 - confidence
    low, high = (math.sqrt(chdtri(dof, tail) / dof) for tail in (1 - risk / 2, risk / 2))
    blunder = None
    if testable.any():
        row, *others = (int(i) for i in np.argsort(-np.abs(w), kind="stable"))
        blunder = Blunder(
            row,
            float(-w[row] / np.sqrt(variance[row])),
            float(w[row]),
            # Bonferroni: the risk is for the whole network, not for each observation.
            float(-ndtri(risk / 2 / testable.sum())),
            tuple(i for i in others if w[i] ** 2 > 0.999 * w[row] ** 2 - _AS_LIKELY),
        )
    return Reliability(dof, redundancy, w, math.sqrt(fit.squares / dof), (low, high), blunder)
