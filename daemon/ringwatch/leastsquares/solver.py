"""Weighted least squares for any sparse network: rank, datum, solution and precision."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from ringwatch.leastsquares.arrays import Floats, Indices
from ringwatch.leastsquares.elimination_order import Tree, plan_elimination
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.leastsquares.sparse_qr import Factor

# An exact observation outweighs the heaviest other one by this factor squared.
_EXACT = 1e6


class UndeterminedError(UnsolvableError):
    """`unknowns` are the columns that can change without changing any observation."""

    def __init__(self, unknowns: Indices) -> None:
        super().__init__(f"the observations leave {len(unknowns)} unknowns undetermined")
        self.unknowns = unknowns


@dataclass(frozen=True)
class FreeDatum:
    """The k motions that no observation sees, and the k conditions that settle them."""

    motions: Floats  # unknowns × k
    conditions: Floats  # k × unknowns; the solution satisfies conditions @ x = 0

    @classmethod
    def least_norm(cls, motions: Floats, chosen: Indices) -> Self:
        """The least sum of squares of the chosen unknowns."""
        conditions = np.zeros(motions.shape[::-1])
        conditions[:, chosen] = motions[chosen].T
        return cls(motions, conditions)


class LeastSquares:
    """The factorised problem design @ x ≈ observed, for any number of right-hand sides.

    `sigma` is each row's standard error; 0 holds the row exactly. Rank is decided on the rows
    scaled to unit length, so neither weights nor the observations' units play a part: a motion
    counts as unobserved if it changes those rows by less than about `tolerance` times its own
    size. The unknowns should therefore be in comparable units.
    """

    def __init__(
        self,
        design: csr_array,
        sigma: Floats,
        datum: FreeDatum | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        rows, unknowns = design.shape
        datum = datum or FreeDatum(np.zeros((unknowns, 0)), np.zeros((0, unknowns)))
        self.dof = rows - unknowns + len(datum.conditions)
        self._sigma = sigma
        self._set_datum(datum)
        # The factor holds a few unknowns still; results are then moved into the datum.
        pinned = _firmest(datum)
        self._pins = csr_array(
            (np.ones(len(pinned)), (np.arange(len(pinned)), pinned)), (len(pinned), unknowns)
        )
        held = self._with_pins(design)
        self._tree = plan_elimination(held)
        loose = _undetermined(design, held, self._tree, datum.motions, tolerance)
        if len(loose):
            raise UndeterminedError(loose)
        self._factorise(design)

    def relinearised(self, design: csr_array, datum: FreeDatum | None = None) -> Self:
        """The same problem with new coefficients in the same places; rank is not tested again."""
        other = copy.copy(self)
        if datum is not None:
            other._set_datum(datum)
        other._factorise(design)
        return other

    def reweighted(self, design: csr_array, sigma: Floats) -> Self:
        """The same problem with other errors, which cannot change its rank."""
        other = copy.copy(self)
        other._sigma = sigma
        other._factorise(design)
        return other

    def solve(self, observed: Floats) -> Floats:
        """The unknowns, for a vector of observations or for each column of a matrix."""
        padded = np.concatenate([observed, np.zeros((self._pins.shape[0], *observed.shape[1:]))])
        solution = self._factor.solve((padded.T * self._scale).T)
        solution -= self._motions @ (self._amounts @ solution)
        return solution

    def covariance(self, functions: csr_array, size: int = 1) -> Floats:
        """Covariance blocks (groups × size × size) of linear functions of the unknowns.

        Each `size` consecutive rows of `functions` are one group.
        """
        blocks = self._factor.covariance(functions, size)
        if k := len(self._amounts):
            # The S-transformation: F becomes F − (F·motions)·amounts.
            white = self._factor.whiten(self._amounts.T)
            seen = (functions @ self._motions).reshape(-1, size, k)
            shared = (functions @ self._factor.colour(white)).reshape(-1, size, k)
            cross = seen @ shared.transpose(0, 2, 1)
            blocks += seen @ (white.T @ white) @ seen.transpose(0, 2, 1)
            blocks -= cross + cross.transpose(0, 2, 1)
            diagonal = np.arange(size)
            blocks[:, diagonal, diagonal] = blocks[:, diagonal, diagonal].clip(min=0)
        return blocks

    def joint_covariance(self, functions: Floats) -> Floats:
        """The full covariance matrix of a few dense functions, one in each row."""
        white = self._factor.whiten((functions - functions @ self._motions @ self._amounts).T)
        return white.T @ white

    def redundancy(self) -> Floats:
        """The share of each observation's error that shows in its own residual; they sum to dof.

        That of an exact observation is 0, unless other exact ones repeat it.
        """
        leverage = self._factor.covariance(self._weighted, 1)[: len(self._sigma), 0, 0]
        return (1 - leverage).clip(0, 1)

    def _set_datum(self, datum: FreeDatum) -> None:
        self._motions = datum.motions / np.linalg.norm(datum.motions, axis=0)
        sizes = np.linalg.norm(datum.conditions, axis=1, keepdims=True)
        conditions = datum.conditions / np.where(sizes > 0, sizes, 1)
        response = conditions @ self._motions
        if len(response) and np.linalg.matrix_rank(response, rtol=1e-12) < len(response):
            raise UnsolvableError("the datum's points are too few or too close to hold the network")
        # amounts @ x says how much of each motion to take out of x.
        self._amounts: Floats = np.linalg.solve(response, conditions).astype(float)

    def _with_pins(self, design: csr_array) -> csr_array:
        return csr_array(vstack([design, self._pins], format="csr"))

    def _factorise(self, design: csr_array) -> None:
        lengths, measured = _row_lengths(design), self._sigma > 0
        heaviest = (lengths[measured] / self._sigma[measured]).max(initial=0) or 1.0
        scale = _EXACT * heaviest / np.where(lengths > 0, lengths, 1)
        scale[measured] = 1 / self._sigma[measured]
        self._scale = np.concatenate([scale, np.full(self._pins.shape[0], heaviest)])
        self._weighted = _scale_rows(self._with_pins(design), self._scale)
        try:
            self._factor = Factor(self._weighted, self._tree)
        except np.linalg.LinAlgError:
            raise UnsolvableError("the geometry is singular") from None


def _row_lengths(matrix: csr_array) -> Floats:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.sqrt(np.bincount(rows, matrix.data**2, matrix.shape[0]))


def _scale_rows(matrix: csr_array, scale: Floats) -> csr_array:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _firmest(datum: FreeDatum) -> Indices:
    """The k unknowns of the datum that best stop its k motions, by greedy pivoting."""
    candidates = np.flatnonzero(datum.conditions.any(axis=0))
    rest = np.linalg.qr(datum.motions[candidates]).Q
    chosen = []
    for _ in datum.conditions:
        best = np.argmax((rest**2).sum(axis=1))
        chosen.append(candidates[best])
        rest = rest - np.outer(rest @ rest[best], rest[best]) / (rest[best] @ rest[best])
    return np.array(chosen, np.intp)


def _undetermined(
    design: csr_array, held: csr_array, tree: Tree, motions: Floats, tolerance: float
) -> Indices:
    """The unknowns that take part in an unobserved motion other than the datum's."""
    rows, unknowns = design.shape
    lengths = _row_lengths(held)
    scale = 1 / np.where(lengths > 0, lengths, 1)
    scale[rows:] = 0
    # Damping by ε shrinks a motion of singular value s by ε²/(s² + ε²) in each pass, so what
    # is left of a random start lies in the null space.
    damped = Factor(_scale_rows(held, scale), tree, damping=tolerance / 10)
    probes = np.random.default_rng(0).standard_normal((unknowns, 4))
    for _ in range(3):
        probes = damped.solve(np.zeros((held.shape[0], 4)), probes)

    def moving_against(body: Indices) -> Indices:
        fit = np.linalg.lstsq(motions[body], probes[body])[0]
        return np.flatnonzero(np.abs(probes - motions @ fit).max(axis=1) > 1e-6)

    motions = motions / np.linalg.norm(motions, axis=0)
    loose = moving_against(np.arange(unknowns))
    if len(loose) and motions.shape[1]:
        # In a free network everything moves against something. Name what moves against the
        # largest rigid part, looking for that part round a sample of the observations.
        for row in range(0, rows, rows // 64 + 1):
            body = design.indices[design.indptr[row] : design.indptr[row + 1]].astype(np.intp)
            loose = min(loose, moving_against(body), key=len)
    return loose
