"""Which sides and triples of a survey network its strength is judged on."""

import numpy as np

from ringwatch.leastsquares.arrays import Complexes, Indices
from ringwatch.survey.network.equations import Equations


def observed_lines(equations: Equations) -> Indices:
    """Rows of (from, to), once each: from every station, or sagitta's point, to what it sights."""
    at, back, fore = equations.ends
    ends = np.column_stack([np.concatenate([at, at]), np.concatenate([back, fore])])
    return np.unique(np.sort(ends, axis=1), axis=0)


def sides_and_triples(equations: Equations, z: Complexes) -> tuple[Indices, Indices]:
    """The observed lines, and the angles between adjacent ones; none that is wholly fixed."""
    sides = observed_lines(equations)
    arms = np.concatenate([sides, sides[:, ::-1]])
    azimuths = np.angle(z[arms[:, 1]] - z[arms[:, 0]])
    order = np.lexsort((azimuths, arms[:, 0]))
    (centre, left), azimuths = arms[order].T, azimuths[order]
    following = np.arange(1, len(centre) + 1)
    last = np.append(centre[1:] != centre[:-1], True)
    following[last] = np.searchsorted(centre, centre[last])
    # Not the outer angle at the network's edge, nor both angles between a point's only two sides.
    inner = (azimuths[following] - azimuths) % (2 * np.pi) < np.pi + 1e-9
    only_two = following[following] == np.arange(len(centre))
    repeated = only_two & last & inner[following]
    triples = np.column_stack([left, centre, left[following]])
    triples = triples[inner & ~repeated & (left != left[following])]
    return (
        sides[np.isin(sides, equations.moving).any(axis=1)],
        triples[np.isin(triples, equations.moving).any(axis=1)],
    )
