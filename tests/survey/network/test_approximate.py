from dataclasses import replace

import pytest

from ringwatch.survey.network.adjustment import adjust
from ringwatch.survey.network.approximate.search import approximate
from ringwatch.survey.network.model import Kind, Point, Role
from tests.survey.network import networks
from tests.survey.network.networks import Survey, surveyed


def assert_true_positions(survey, within_m=1e-3):
    found = approximate(survey.network()).positions
    assert found == pytest.approx(survey.truth, abs=within_m)


@pytest.mark.parametrize("kind", networks.KINDS)
@pytest.mark.parametrize("seed", [0, 2])
def test_faultless_observations_give_the_true_positions(kind, seed):
    assert_true_positions(surveyed(kind, seed, noise=0), within_m=0.01)


@pytest.mark.parametrize("kind", [kind for kind in networks.KINDS if kind is not networks.marek])
def test_noisy_observations_lead_to_the_same_adjustment_as_the_truth_does(kind):
    for seed in (3, 4, 5):
        survey = surveyed(kind, seed, noise=10)
        expected = adjust(survey.network(approximations=True)).positions
        assert adjust(survey.network()).positions == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_the_scale_of_the_weights_does_not_change_the_side_chosen(factor):
    survey = surveyed(networks.wheel, 7)
    survey.observations = [replace(each, sigma=each.sigma * factor) for each in survey.observations]
    assert_true_positions(survey, within_m=0.1)


def two_known_and_one_new():
    survey = Survey(noise=0)
    survey.point("A", 0, Role.FIXED)
    survey.point("B", 100, Role.FIXED)
    survey.point("P", 40 + 30j)
    return survey


def test_two_distances_leave_two_places():
    survey = two_known_and_one_new()
    survey.distance("A", "P")
    survey.distance("B", "P")
    found = approximate(survey.network())
    assert "P" not in found.positions
    assert sorted(found.twins["P"], key=lambda z: z.imag) == pytest.approx([40 - 30j, 40 + 30j])


def test_a_ray_that_cuts_a_circle_twice_leaves_two_places():
    survey = two_known_and_one_new()
    survey.angle("A", "B", "P")
    survey.distance("B", "P")
    assert sorted(approximate(survey.network()).twins["P"], key=abs) == pytest.approx(
        [40 + 30j, 88 + 66j]
    )


def test_a_point_in_line_is_placed_although_its_circles_only_touch():
    survey = two_known_and_one_new()
    survey.point("P", 40)
    survey.distance("A", "P")
    survey.distance("B", "P")
    survey.spoil(0, -0.002)
    assert_true_positions(survey, within_m=0.01)


def test_trilateration_on_two_known_points_is_never_guessed():
    survey = surveyed(networks.trilateration, size=3)
    survey.roles["0.2"] = Role.NEW
    assert set(approximate(survey.network()).positions) == {"0.0", "2.2"}


@pytest.mark.parametrize("seed", range(4))
def test_one_far_angle_settles_a_trilateration_s_mirror_image(seed):
    survey = surveyed(networks.trilateration, seed, noise=0, size=4)
    survey.roles["0.3"] = Role.NEW
    survey.angle("3.0", "2.0", "3.1")
    assert_true_positions(survey)


def test_a_free_network_of_distances_says_that_its_mirror_image_fits():
    survey = surveyed(networks.trilateration, size=3)
    network = replace(survey.network(), points=dict.fromkeys(survey.truth, Point(Role.DATUM)))
    result = adjust(network)
    assert "mirror image" in result.network.warnings[0]
    diagonal = abs(result.positions["0.0"] - result.positions["2.2"])
    assert diagonal == pytest.approx(survey.length("0.0", "2.2"), abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_gross_blunder_is_outvoted_and_then_named(seed):
    survey = surveyed(networks.mixture, seed, share=0.7)
    row = survey.rng.randrange(len(survey.observations))
    survey.spoil(row, 100.0 if survey.observations[row].kind is Kind.DISTANCE else 0.157)
    assert adjust(survey.network()).reliability.blunder.row == row


def test_errors_do_not_pile_up_across_a_wide_triangulation():
    assert_true_positions(surveyed(networks.triangulation, size=16), within_m=1.0)
