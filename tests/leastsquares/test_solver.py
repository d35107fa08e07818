"""The sparse core against dense textbook formulas."""

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.leastsquares.solver import FreeDatum, LeastSquares, UndeterminedError


def trilateration(xy, pairs):
    design = np.zeros((len(pairs), xy.size))
    for row, (a, b) in zip(design, pairs, strict=True):
        along = (xy[b] - xy[a]) / np.linalg.norm(xy[b] - xy[a])
        row[2 * a : 2 * a + 2], row[2 * b : 2 * b + 2] = -along, along
    return design


def rigid_motions(xy):
    turn = np.column_stack([-xy[:, 1], xy[:, 0]]).ravel()
    return np.column_stack([np.tile([1, 0], len(xy)), np.tile([0, 1], len(xy)), turn])


def grid(side, seed=0):
    """A braced grid, its points numbered at random."""
    rng = np.random.default_rng(seed)
    label = rng.permutation(side * side).reshape(side, side)
    xy = np.empty((side * side, 2))
    xy[label] = np.moveaxis(np.indices((side, side)), 0, -1) + rng.normal(0, 0.1, (side, side, 2))
    steps = [(0, 1), (1, 0), (1, 1)]
    pairs = [
        (label[i, j], label[i + di, j + dj])
        for i, j in np.ndindex(side, side)
        for di, dj in steps
        if max(i + di, j + dj) < side
    ]
    return xy, pairs


def star(count):
    """Every point hangs on the same three."""
    xy = np.random.default_rng(1).normal(size=(count, 2))
    return xy, [(a, b) for a in range(3) for b in range(a + 1, count)]


def bordered_inverse(design, sigma, conditions):
    weighted = design / sigma[:, None]
    k = len(conditions)
    whole = np.block([[weighted.T @ weighted, conditions.T], [conditions, np.zeros((k, k))]])
    return np.linalg.inv(whole)[:-k, :-k]


@pytest.mark.parametrize("network", [grid(4), grid(15), star(150)], ids=["small", "grid", "star"])
def test_a_free_network_on_chosen_points(network):
    xy, pairs = network
    rng = np.random.default_rng(2)
    design = trilateration(xy, pairs)
    sigma, observed = rng.uniform(0.5, 2, len(pairs)), rng.normal(size=len(pairs))
    datum = FreeDatum.least_norm(rigid_motions(xy), np.arange(4, 14))
    inverse = bordered_inverse(design, sigma, datum.conditions)

    core = LeastSquares(csr_array(design), sigma, datum)

    assert core.dof == len(pairs) - xy.size + 3
    assert core.solve(observed) == pytest.approx(
        inverse @ design.T @ (observed / sigma**2), abs=1e-7
    )
    own = [inverse[k : k + 2, k : k + 2] for k in range(0, xy.size, 2)]
    assert core.covariance(eye_array(xy.size, format="csr"), 2) == pytest.approx(np.array(own))
    leverage = np.einsum("ij,ij->i", design @ inverse, design) / sigma**2
    assert core.redundancy() == pytest.approx(1 - leverage, abs=1e-8)
    far_apart = rng.normal(size=(6, xy.size)) * (rng.random((6, xy.size)) < 0.1)
    joint = far_apart @ inverse @ far_apart.T
    assert core.joint_covariance(far_apart) == pytest.approx(joint)
    threes = np.array([joint[:3, :3], joint[3:, 3:]])
    assert core.covariance(csr_array(far_apart), 3) == pytest.approx(threes)


def test_rows_with_no_error_are_held_exactly():
    xy, pairs = grid(12)
    design = trilateration(xy, pairs)[:, 4:]  # two fixed points
    rng = np.random.default_rng(3)
    observed, sigma = rng.normal(size=len(pairs)), np.ones(len(pairs))
    held = [5, 100, 200]
    sigma[held] = 0
    loose = np.delete(design, held, axis=0)
    system = np.block([[loose.T @ loose, design[held].T], [design[held], np.zeros((3, 3))]])
    right = np.concatenate([loose.T @ np.delete(observed, held), observed[held]])

    core = LeastSquares(csr_array(design), sigma)

    assert core.solve(observed) == pytest.approx(np.linalg.solve(system, right)[:-3], abs=1e-7)
    variances = core.covariance(eye_array(design.shape[1], format="csr")).ravel()
    assert variances == pytest.approx(np.diag(np.linalg.inv(system))[:-3])
    assert core.redundancy()[held] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("side", [4, 14])
@pytest.mark.parametrize("free", [True, False])
def test_undetermined_points_are_named_whatever_the_units_and_weights(side, free):
    xy, pairs = grid(side)
    hanging, unobserved = len(xy), len(xy) + 1
    xy = np.vstack([xy, [[-40, 3], [7, 7]]])
    units = 10.0 ** np.random.default_rng(4).integers(-9, 9, len(pairs) + 1)
    design = trilateration(xy, [(0, hanging), *pairs]) * units[:, None]
    skip = 0 if free else 4
    datum = FreeDatum.least_norm(rigid_motions(xy), np.arange(xy.size)) if free else None

    with pytest.raises(UndeterminedError) as refusal:
        LeastSquares(csr_array(design[:, skip:]), units[::-1], datum)

    assert set((refusal.value.unknowns + skip) // 2) == {hanging, unobserved}


def test_weights_a_trillion_apart_still_recover_exact_data():
    xy, pairs = grid(14)
    design = trilateration(xy, pairs)[:, 4:]
    rng = np.random.default_rng(5)
    truth = rng.normal(size=design.shape[1])
    core = LeastSquares(csr_array(design), rng.choice([1e-3, 1e3], len(pairs)))
    assert core.solve(design @ truth) == pytest.approx(truth, abs=1e-6)


def test_relinearising_gives_what_starting_again_would():
    (before, pairs), sigma = grid(12), np.ones(385)
    after = before + np.random.default_rng(6).normal(0, 0.05, before.shape)
    old, new = (
        (
            csr_array(trilateration(xy, pairs)),
            FreeDatum.least_norm(rigid_motions(xy), np.arange(20)),
        )
        for xy in (before, after)
    )
    observed = np.sin(np.arange(385.0))
    again = LeastSquares(old[0], sigma, old[1]).relinearised(*new)
    assert again.solve(observed) == pytest.approx(
        LeastSquares(new[0], sigma, new[1]).solve(observed)
    )


def test_one_point_cannot_carry_a_datum():
    xy, pairs = grid(3)
    datum = FreeDatum.least_norm(rigid_motions(xy), np.arange(2))
    with pytest.raises(UnsolvableError, match="too few"):
        LeastSquares(csr_array(trilateration(xy, pairs)), np.ones(len(pairs)), datum)
