import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from ringwatch.leastsquares.errors import GeometryError
from ringwatch.survey.network.adjustment import adjust
from ringwatch.survey.network.iteration import NotConvergedError
from ringwatch.survey.network.model import (
    Axes,
    Correlation,
    Kind,
    Network,
    Observation,
    Point,
    Role,
)
from tests.survey.network import networks
from tests.survey.network.networks import Survey, surveyed


def every_kind(seed=0):
    survey = surveyed(networks.mixture, seed, count=8, reach=5, share=0.6)
    survey.azimuth(3, 4)
    survey.angle(5, 6, 7)
    survey.sagitta(4, 5, 6, 0.002)
    return survey


def by_another_program(survey, covariance):
    """scipy's optimiser, with numerical derivatives of plain trigonometry."""
    new = [name for name, role in survey.roles.items() if role is Role.NEW]
    sets = {each.round: each for each in survey.observations if each.kind is Kind.DIRECTION}
    model = Survey()

    def residuals(x):
        model.truth = survey.truth | dict(zip(new, x[: 2 * len(new)].view(complex), strict=True))
        zeros = dict(zip(sets, x[2 * len(new) :], strict=True))
        result = []
        for each in survey.observations:
            at, back, fore = each.points[0], each.points[1], each.points[-1]
            if each.kind is Kind.DISTANCE:
                computed = model.length(at, fore)
            elif each.kind is Kind.SAGITTA:
                turn = model.bearing(back, fore) - model.bearing(back, at)
                computed = model.length(back, at) * math.sin(turn)
            elif each.kind is Kind.ANGLE:
                computed = model.bearing(at, fore) - model.bearing(at, back)
            else:
                computed = model.bearing(at, fore) - (
                    each.kind is Kind.DIRECTION and zeros[each.round]
                )
            result.append(math.remainder(computed - each.value, math.tau))
        return np.array(result)

    start = np.array([survey.truth[name] for name in new]).view(float)
    start = np.append(start, [survey.bearing(*each.points) - each.value for each in sets.values()])
    root = np.linalg.cholesky(covariance)
    fit = least_squares(
        lambda x: np.linalg.solve(root, residuals(start + x)), 0 * start, jac="3-point", xtol=1e-13
    )
    return (start + fit.x)[: 2 * len(new)].view(complex), root @ fit.fun, root @ fit.jac


@pytest.mark.parametrize("correlated", [False, True])
def test_every_figure_agrees_with_dense_textbook_formulas(correlated):
    survey = every_kind()
    sigma = np.array([each.sigma for each in survey.observations])
    correlation, blocks = np.eye(len(sigma)), ()
    if correlated:
        correlation[2:8, 2:8] = 0.6 ** np.abs(np.subtract.outer(range(6), range(6)))
        blocks = (Correlation(tuple(range(2, 8)), correlation[2:8, 2:8]),)
    covariance = correlation * np.outer(sigma, sigma)
    positions, v, design = by_another_program(survey, covariance)
    weights = np.linalg.inv(covariance)
    q = np.linalg.inv(design.T @ weights @ design)
    q_vv = covariance - design @ q @ design.T

    result = adjust(survey.network(correlations=blocks, scale_by_m0=False))
    assert [result.positions[name] for name in result.adjusted] == pytest.approx(
        positions, abs=1e-6
    )
    assert result.fit.residuals / sigma == pytest.approx(v / sigma, abs=1e-3)
    assert result.fit.squares == pytest.approx(v @ weights @ v, rel=1e-6)
    assert result.reliability.dof == len(v) - design.shape[1]
    assert result.reliability.redundancy == pytest.approx(np.diag(q_vv @ weights), abs=1e-5)
    w = weights @ v / np.sqrt(np.diag(weights @ q_vv @ weights))
    assert result.reliability.w == pytest.approx(w, abs=1e-3)
    semi_axes = [np.sqrt(np.linalg.eigvalsh(q[i : i + 2, i : i + 2])) for i in range(0, 10, 2)]
    errors = result.errors_mm
    assert np.c_[errors.semi_minor, errors.semi_major] == pytest.approx(
        1000 * np.array(semi_axes), rel=1e-5
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_all_weights_changes_neither_coordinates_nor_scaled_errors(factor):
    network = every_kind(1).network()
    scaled = tuple(replace(each, sigma=each.sigma * factor) for each in network.observations)
    first, second = adjust(network), adjust(replace(network, observations=scaled))
    assert second.positions == pytest.approx(first.positions, abs=1e-8)
    assert second.errors_mm.sigma == pytest.approx(first.errors_mm.sigma, rel=1e-6)


def test_the_test_of_m0_uses_the_printed_chi_square_table():
    survey = surveyed(networks.ring_of_sagittas, count=8)
    checks = adjust(survey.network()).reliability
    assert checks.dof == 4
    assert [4 * bound**2 for bound in checks.m0_bounds] == pytest.approx([0.484, 11.143], abs=1e-3)


def test_a_blunder_is_named_with_its_size():
    survey = surveyed(networks.trilateration, size=4)
    assert not adjust(survey.network()).reliability.blunder.significant
    survey.spoil(20, 0.1)
    blunder = adjust(survey.network()).reliability.blunder
    assert (blunder.row, blunder.significant, blunder.rivals) == (20, True, ())
    assert blunder.size == pytest.approx(0.1, abs=0.015)


def test_with_one_check_no_observation_is_singled_out():
    survey = surveyed(networks.traverse_without_ties)
    survey.spoil(3, 0.5)
    assert len(adjust(survey.network()).reliability.blunder.rivals) == len(survey.observations) - 1


@pytest.mark.parametrize(
    ("kind", "defect"), [(networks.trilateration, 3), (networks.triangulation, 4)]
)
def test_a_free_datum_is_the_best_fit_to_the_chosen_points(kind, defect):
    survey = surveyed(kind, size=3)
    fixed = adjust(replace(survey.network(), points=survey.network(approximations=True).points))
    chosen = ["0.0", "0.2", "2.1", "1.1"]
    given = np.array([survey.truth[name] + survey.jitter(3) for name in chosen])
    points = {name: Point(Role.NEW, z) for name, z in survey.truth.items()}
    points |= {name: Point(Role.DATUM, z) for name, z in zip(chosen, given, strict=True)}
    result = adjust(replace(survey.network(), points=points))
    found = np.array([result.positions[name] for name in chosen])
    assert result.fit.defect == defect
    assert result.reliability.dof == fixed.reliability.dof - 6 + defect
    assert found.mean() == pytest.approx(given.mean(), abs=1e-7)
    helmert = np.vdot(found - found.mean(), given) / np.sum(np.abs(found - found.mean()) ** 2)
    assert helmert.imag == pytest.approx(0, abs=1e-9)
    assert (abs(helmert - 1) < 1e-9) == (defect == 4)


def test_an_exact_base_and_azimuth_hold_and_leave_no_error():
    survey = surveyed(networks.triangulation, size=3)
    survey.roles |= {"0.2": Role.NEW, "2.2": Role.NEW}
    survey.distance("0.0", "1.1", sigma=0)
    survey.azimuth("0.0", "1.1", sigma=0)
    once = adjust(survey.network())
    assert once.positions["1.1"] == pytest.approx(survey.truth["1.1"], abs=1e-8)
    assert once.errors_mm.sigma[once.adjusted.index("1.1")] < 1e-4
    survey.distance("1.1", "0.0", sigma=0)
    assert adjust(survey.network()).reliability.dof == once.reliability.dof
    survey.spoil(-1, 0.001)
    with pytest.raises(GeometryError, match=r"distance 1\.1 0\.0 .* cannot be held exactly"):
        adjust(survey.network())


def test_an_exact_value_between_fixed_points_must_agree_with_them():
    survey = every_kind()
    survey.distance(0, 1, sigma=0)
    survey.spoil(-1, 0.001)
    with pytest.raises(GeometryError, match="cannot be held exactly"):
        adjust(survey.network())


@pytest.mark.parametrize("approximations", [False, True])
@pytest.mark.parametrize("free", [False, True])
def test_loose_points_are_named_and_the_rest_is_unchanged(approximations, free):
    survey = every_kind()
    if free:
        survey.roles |= dict.fromkeys("012", Role.DATUM)
    expected = adjust(survey.network()).positions
    for name in ("hanging", "unseen", "hinged 1", "hinged 2"):
        survey.point(name, survey.jitter(900))
    survey.distance(3, "hanging")
    survey.walk([4, "hinged 1", "hinged 2", 4])
    result = adjust(survey.network(approximations=approximations))
    assert result.undetermined == ("hanging", "unseen", "hinged 1", "hinged 2")
    assert all(name in "".join(result.network.warnings) for name in result.undetermined)
    assert result.positions == pytest.approx(expected, abs=1e-6)


def test_a_network_without_a_datum_is_refused():
    survey = surveyed(networks.trilateration, size=3)
    survey.roles |= {"0.2": Role.NEW, "2.2": Role.NEW}
    with pytest.raises(GeometryError, match="no datum"):
        adjust(survey.network(approximations=True))


@pytest.mark.parametrize(
    "wrong", [lambda z: 0j, lambda z: 1j * z.conjugate()], ids=["zero", "swapped"]
)
def test_useless_approximations_are_replaced_with_a_warning(wrong):
    survey = surveyed(networks.trilateration, size=3)
    network = survey.network()
    points = {
        name: Point(Role.NEW, wrong(survey.truth[name])) if point.role is Role.NEW else point
        for name, point in network.points.items()
    }
    result = adjust(replace(network, points=points))
    assert result.positions == pytest.approx(survey.truth, abs=0.03)
    assert "new ones were computed" in result.network.warnings[0]


def test_circles_that_do_not_meet_fail_to_converge():
    points = {
        "A": Point(Role.FIXED, 0j),
        "B": Point(Role.FIXED, 100 + 0j),
        "P": Point(Role.NEW, 50 + 9j),
    }
    sides = tuple(Observation(Kind.DISTANCE, (end, "P"), 30.0, 0.01, 7) for end in "AB")
    with pytest.raises(NotConvergedError, match=r"point P .* \(line 7\)"):
        adjust(Network(points, sides))


def test_sagittas_of_the_wrong_sign_do_not_mirror_the_ring():
    survey = surveyed(networks.ring_of_sagittas)
    for row in range(1, len(survey.observations), 2):
        survey.spoil(row, -2 * survey.observations[row].value)
    with pytest.raises(GeometryError, match="signs are opposite"):
        adjust(survey.network(approximations=True))


def test_a_plan_gives_a_polar_point_s_errors():
    points = {
        "A": Point(Role.FIXED, 0j),
        "B": Point(Role.FIXED, 500j),
        "P": Point(Role.NEW, 200 + 0j),
    }
    sights = (
        Observation(Kind.DISTANCE, ("A", "P"), None, 0.005),
        Observation(Kind.ANGLE, ("A", "B", "P"), None, 1e-5),
    )
    result = adjust(Network(points, sights), planned=True)
    assert (result.errors_mm.sigma_first[0], result.errors_mm.sigma_second[0]) == pytest.approx(
        (5, 2)
    )
    assert result.strength.of_sides.angular == pytest.approx(1e-5)
    assert result.strength.of_sides.linear == pytest.approx(0.005 / 200)
    assert result.strength.of_triples.angular == pytest.approx(1e-5)


@pytest.mark.parametrize("clockwise", [True, False])
def test_gauss_kruger_reduction_recovers_a_sphere_s_transverse_mercator_grid(clockwise):
    radius_m, easting_m, axes = 6_383_000, 7_500_000, Axes("ne", clockwise)
    grid = {
        "A": 5.8e6 + 150e3j,
        "B": 5.812e6 + 153e3j,
        "P": 5.804e6 + 162e3j,
        "Q": 5.815e6 + 166e3j,
    }

    def on_sphere(z):
        along, across = z.real / radius_m, math.atan(math.sinh(z.imag / radius_m))
        return np.array([math.cos(along), math.tan(across), math.sin(along)]) * math.cos(across)

    def bearing(at, to):
        up, target = on_sphere(grid[at]), on_sphere(grid[to])
        east = np.cross([0, 0, 1], up)
        return cmath.phase(target @ np.cross(up, east) + 1j * target @ east) * (
            1 if clockwise else -1
        )

    sights = [
        Observation(Kind.DIRECTION, (at, to), bearing(at, to), 1e-6, round=i)
        for i, at in enumerate(grid)
        for to in grid
        if to != at
    ]
    sights.append(
        Observation(Kind.ANGLE, tuple("APQ"), bearing("A", "Q") - bearing("A", "P"), 1e-6)
    )
    chord = np.linalg.norm(on_sphere(grid["P"]) - on_sphere(grid["Q"]))
    sights.append(Observation(Kind.DISTANCE, ("P", "Q"), 2 * radius_m * math.asin(chord / 2), 0.01))
    truth = {name: axes.position(z.real, z.imag + easting_m) for name, z in grid.items()}
    points = {n: Point(Role.FIXED, z) if n in "AB" else Point(Role.NEW) for n, z in truth.items()}
    network = Network(points, tuple(sights), axes=axes)
    assert adjust(network, easting_m=easting_m).positions == pytest.approx(truth, abs=1e-3)
    assert abs(adjust(network).positions["Q"] - truth["Q"]) > 0.5
    with pytest.raises(GeometryError, match="km from the central meridian"):
        adjust(network, easting_m=0)
