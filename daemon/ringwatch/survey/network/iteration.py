"""Gauss-Newton iteration of a network's equations, in its datum."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ringwatch.leastsquares.arrays import Complexes, Floats, Indices
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.leastsquares.solver import FreeDatum, LeastSquares
from ringwatch.survey.network.equations import Equations
from ringwatch.survey.network.model import Network, Role

_MOST_ITERATIONS = 60
_SETTLED_M = 1e-6
_UNSEEN = 1e-9


class NotConvergedError(UnsolvableError):
    """The iteration did not settle. The message says where."""


@dataclass(frozen=True, eq=False)
class Fit:
    """`design` and `solver` are of the last iteration; residuals are adjusted less observed.

    `whitening` times the observations has unit weights and no correlations. Exact rows are as they
    were.
    """

    equations: Equations
    z: Complexes
    design: csr_array
    whitening: csr_array
    solver: LeastSquares
    residuals: Floats
    defect: int

    @property
    def squares(self) -> float:
        """Σ(v/σ)², with the correlations."""
        return float(np.sum((self.whitening @ self.residuals)[self.equations.sigma > 0] ** 2))


def _whitening(network: Network, sigma: Floats) -> csr_array:
    scale = 1 / np.where(sigma > 0, sigma, 1)
    alone = np.ones(len(sigma), bool)
    parts = []
    for block in network.correlations:
        rows = np.array(block.rows)
        alone[rows] = False
        inverse = np.linalg.inv(np.linalg.cholesky(block.matrix)) * scale[rows]
        i, j = np.tril_indices(len(rows))
        parts.append((inverse[i, j], rows[i], rows[j]))
    parts.append((scale[alone], np.flatnonzero(alone), np.flatnonzero(alone)))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (i, j)), (len(sigma),) * 2)


def _unseen_motions(equations: Equations, z: Complexes, design: csr_array) -> tuple[Floats, int]:
    """Shifts, turns and enlargements, least observed first, and how many go unobserved."""
    basis, sizes, _ = np.linalg.svd(equations.similarities(z), full_matrices=False)
    basis = basis[:, sizes > _UNSEEN]
    lengths = np.sqrt((design**2).sum(axis=1)).clip(min=1e-300)
    response = np.vstack([design @ basis / lengths[:, None], np.zeros((4, basis.shape[1]))])
    _, seen, combinations = np.linalg.svd(response, full_matrices=False)
    return basis @ combinations[::-1].T, int(np.sum(seen < _UNSEEN))


def _datum_columns(network: Network, equations: Equations) -> Indices:
    roles = (network.points[equations.names[i]].role for i in equations.moving)
    return np.flatnonzero(np.repeat([role is Role.DATUM for role in roles], 2))


def _check_apart(network: Network, equations: Equations, z: Complexes) -> None:
    if len(rows := np.flatnonzero(~(equations.sights_m(z) > 1e-7))):
        raise UnsolvableError(f"{network.observations[rows[0]]} joins points in the same place")


def iterate(network: Network, equations: Equations, *, planned: bool = False) -> Fit:
    """A `planned` network is taken to fit its positions. May raise UndeterminedError."""
    z = equations.start
    _check_apart(network, equations, z)
    whitening = _whitening(network, equations.sigma)
    chosen = _datum_columns(network, equations)
    solver, defect, last_moves, pace = None, 0, np.zeros_like(z), 1.0
    for _ in range(_MOST_ITERATIONS):
        design, datum = equations.jacobian(z), None
        if len(chosen) and (defect or not solver):
            motions, unseen = _unseen_motions(equations, z, design)
            if not solver and unseen:
                # Datum points too few to stop these motions leave the points undetermined.
                held = np.linalg.matrix_rank(motions[chosen, :unseen], tol=_UNSEEN) == unseen
                defect = unseen if held else 0
            datum = FreeDatum.least_norm(motions[:, :defect], chosen) if defect else None
        misfit = np.zeros(len(equations.sigma)) if planned else equations.misfit(z)
        if network.correlations:  # a product's pattern depends on its values, so it is not reused
            solver = LeastSquares(whitening @ design, np.sign(equations.sigma), datum)
            step = solver.solve(whitening @ misfit)
        else:
            solver = (
                solver.relinearised(design, datum)
                if solver
                else LeastSquares(design, equations.sigma, datum)
            )
            step = solver.solve(misfit)
        if datum:
            # The shifts are least from the given coordinates, not from the last iteration's.
            drift = (equations.start - z)[equations.moving].view(float)[chosen]
            step += datum.motions @ np.linalg.lstsq(datum.motions[chosen], drift)[0]
        moves = equations.moves(step)
        if np.abs(moves).max() < _SETTLED_M:
            residuals = design @ step - misfit
            return Fit(equations, z + moves, design, whitening, solver, residuals, defect)
        if not np.isfinite(moves).all():
            break
        # Far from the solution, no sight may change by over half its length, nor steps swing.
        at, back, fore = moves[equations.ends]
        strain = (np.maximum(np.abs(back - at), np.abs(fore - at)) / equations.sights_m(z)).max()
        swung = np.vdot(last_moves, moves).real < -0.5 * np.vdot(last_moves, last_moves).real
        pace = pace / 2 if swung else min(1.0, pace * 1.25)
        z, last_moves = z + moves * min(pace, 0.5 / max(strain, 0.5)), moves
        _check_apart(network, equations, z)
    start = equations.start
    worst = network.observations[np.argmax(equations.relative(equations.misfit(start), start))]
    raise NotConvergedError(
        f"the adjustment does not converge: point {equations.names[np.argmax(np.abs(moves))]} "
        f"keeps moving. Check the approximate coordinates, and "
        f"{worst}, which fits them worst"
    )
