"""Multifrontal QR of a sparse matrix of full column rank, and covariances from it.

The normal matrix is never formed: that of a ring of n points has a condition of about n⁴ before
any weights, which is past double precision at a few thousand points. For the same reason
covariances are carried as square roots, so a sharp local figure is not lost as the difference of
two huge global ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ringwatch.leastsquares.arrays import Floats, Indices
from ringwatch.leastsquares.elimination_order import Front, Tree, entries_of, group_by

_FUNCTIONS_AT_ONCE = 256


@dataclass(frozen=True)
class _Step:
    """With the front's matrix as Q·[[R11, R12], [0, R22]] and Q = [Q1, Q2]."""

    root: Floats  # R11⁻¹
    coupling: Floats  # R11⁻¹·R12
    gain: Floats  # R11⁻¹·Q1ᵀ above Q2ᵀ


class Factor:
    """Raises numpy's LinAlgError if a pivot is missing or exactly zero."""

    def __init__(self, matrix: csr_array, tree: Tree, damping: float = 0.0) -> None:
        """`damping` adds the equations damping·x = damping·prior, which make any rank full."""
        self._tree = tree
        self._damping = damping
        self._steps: list[_Step] = []
        place = np.empty(matrix.shape[1], np.intp)
        remainders: dict[int, Floats] = {}
        for index, front in enumerate(tree.fronts):
            width, pivots = len(front.columns), front.pivots
            place[front.columns] = np.arange(width)
            blocks = [_dense_rows(matrix, front.rows, place, width)]
            for child, where in front.children:
                remainder = remainders.pop(child)
                blocks.append(np.zeros((len(remainder), width)))
                blocks[-1][:, where] = remainder
            if damping:
                blocks.append(damping * np.eye(pivots, width))
            stacked = np.concatenate(blocks)
            # Heavy rows first keep Householder's method accurate under very unequal weights.
            order = np.argsort(-np.abs(stacked[:, :pivots]).max(axis=1), kind="stable")
            q, r = np.linalg.qr(stacked[order])
            root = np.asarray(np.linalg.inv(r[:pivots, :pivots]), float)
            gain = np.empty(q.shape[::-1])
            gain[:, order] = q.T
            gain[:pivots] = root @ gain[:pivots]
            self._steps.append(_Step(root, root @ r[:pivots, pivots:], gain))
            remainders[index] = r[pivots:, pivots:].copy()

    def solve(self, right: Floats, prior: Floats | None = None) -> Floats:
        """The least-squares solution for a vector, or for each column of a matrix."""
        fronts = self._tree.fronts
        reduced: list[Floats] = []
        for front, step in zip(fronts, self._steps, strict=True):
            parts = [right[front.rows]]
            parts += [reduced[child][fronts[child].pivots :] for child, _ in front.children]
            if prior is not None:
                parts.append(self._damping * prior[front.columns[: front.pivots]])
            reduced.append(step.gain @ np.concatenate(parts))
        solution = np.empty((len(self._tree.front_of), *right.shape[1:]))
        for front, step, own in zip(fronts[::-1], self._steps[::-1], reduced[::-1], strict=True):
            pivots, border = front.columns[: front.pivots], front.columns[front.pivots :]
            solution[pivots] = own[: front.pivots] - step.coupling @ solution[border]
        return solution

    def whiten(self, functions: Floats) -> Floats:
        """R⁻ᵀ·functions, one in each column: products of the results are their covariances."""
        result = functions.copy()
        for front, step in zip(self._tree.fronts, self._steps, strict=True):
            pivots, border = front.columns[: front.pivots], front.columns[front.pivots :]
            own = result[pivots]
            if own.any():
                result[border] -= step.coupling.T @ own
                result[pivots] = step.root.T @ own
        return result

    def colour(self, white: Floats) -> Floats:
        """R⁻¹·white. After `whiten`, this completes a product with the covariance matrix."""
        result = np.empty_like(white)
        for front, step in zip(self._tree.fronts[::-1], self._steps[::-1], strict=True):
            pivots, border = front.columns[: front.pivots], front.columns[front.pivots :]
            result[pivots] = step.root @ white[pivots] - step.coupling @ result[border]
        return result

    def covariance(self, functions: csr_array, size: int) -> Floats:
        """The size × size covariance of each group of `size` consecutive rows.

        One sweep from the root serves every group whose unknowns meet in one front, as those of
        any observation do. Each other group costs a triangular solve.
        """
        fronts = self._tree.fronts
        count, unknowns = functions.shape[0] // size, functions.shape[1]
        merged = csr_array(
            (functions.data, functions.indices, functions.indptr[::size]), (count, unknowns)
        )
        homes = group_by(self._tree.first_fronts(merged), len(fronts))
        result = np.empty((count, size, size))
        place = np.full(unknowns, -1)
        inherited: dict[int, Floats] = {}
        scattered = []
        for index in reversed(range(len(fronts))):
            front, groups = fronts[index], homes[index]
            root = _covariance_root(front, self._steps[index], inherited.pop(index, None))
            for child, where in front.children:
                inherited[child] = np.asarray(np.linalg.qr(root[where].T, mode="r")).T
            place[front.columns] = np.arange(len(root))
            which, entries = entries_of(merged, groups)
            outside = np.zeros(len(groups), bool)
            outside[which[place[merged.indices[entries]] < 0]] = True
            rows = _dense_rows(functions, _rows_of(groups[~outside], size), place, len(root))
            result[groups[~outside]] = _products(rows @ root, size)
            scattered.append(groups[outside])
            place[front.columns] = -1
        rest = np.concatenate(scattered)
        at_once = max(1, _FUNCTIONS_AT_ONCE // size)
        for start in range(0, len(rest), at_once):
            groups = rest[start : start + at_once]
            columns = functions[_rows_of(groups, size)].T.toarray(order="C")
            result[groups] = _products(self.whiten(columns).T, size)
        return result


def _covariance_root(front: Front, step: _Step, border_root: Floats | None) -> Floats:
    """S with S·Sᵀ the covariance of the front's unknowns: Takahashi's recurrence, in roots."""
    pivots = front.pivots
    root = np.zeros((len(front.columns),) * 2)
    root[:pivots, :pivots] = step.root
    if border_root is not None:
        root[:pivots, pivots:] = -step.coupling @ border_root
        root[pivots:, pivots:] = border_root
    return root


def _dense_rows(matrix: csr_array, rows: Indices, place: Indices, width: int) -> Floats:
    which, entries = entries_of(matrix, rows)
    dense = np.zeros((len(rows), width))
    np.add.at(dense, (which, place[matrix.indices[entries]]), matrix.data[entries])
    return dense


def _rows_of(groups: Indices, size: int) -> Indices:
    return (size * groups[:, None] + np.arange(size)).ravel()


def _products(roots: Floats, size: int) -> Floats:
    grouped = roots.reshape(-1, size, roots.shape[1])
    return grouped @ grouped.transpose(0, 2, 1)
