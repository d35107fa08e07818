"""Damped least squares for rough positions: it needs no datum, and no rank."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.leastsquares.solver import LeastSquares
from ringwatch.survey.network.equations import Equations
from ringwatch.survey.network.model import Observation


def relax(
    observations: Sequence[Observation],
    positions: Mapping[str, complex],
    moving: Collection[str],
    iterations: int,
) -> tuple[float, dict[str, complex]]:
    """Σ(v/σ)² and the moving points' positions, by Levenberg and Marquardt's method."""
    equations = Equations(observations, positions, moving)
    z = equations.start
    if equations.sights_m(z).min() <= 0:
        return np.inf, {name: positions[name] for name in moving}
    misfit = equations.misfit(z)
    cost = float(np.sum((misfit / equations.sigma) ** 2))
    typical_m = float(np.median(equations.sights_m(z)))
    zeros = np.zeros(equations.unknowns)
    sigma = np.concatenate([equations.sigma, zeros + typical_m])
    damping, solver = 0.3, None
    for _ in range(iterations):
        # Moving every point by a typical sight costs about as much as the present misfit.
        brake = damping * np.sqrt((cost + 1) / equations.unknowns) * eye_array(equations.unknowns)
        design = csr_array(vstack([equations.jacobian(z), brake], format="csr"))
        try:
            solver = solver.relinearised(design) if solver else LeastSquares(design, sigma)
        except UnsolvableError:
            break
        moves = equations.moves(solver.solve(np.concatenate([misfit, zeros])))
        if not equations.sights_m(z + moves).min() > 0:
            break
        tried = equations.misfit(z + moves)
        if (lower := float(np.sum((tried / equations.sigma) ** 2))) < cost:
            gain, cost, z, misfit = cost - lower, lower, z + moves, tried
            damping /= 2
            if gain < 1e-3 * (cost + 1):
                break
        elif np.abs(moves).max() < 1e-9 * typical_m:
            break
        else:
            damping *= 4
    return cost, {equations.names[i]: complex(z[i]) + equations.origin for i in equations.moving}
