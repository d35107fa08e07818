import numpy as np
import pytest

from ringwatch.survey.accuracy_classes import class_of
from ringwatch.survey.angles import ARCSEC
from ringwatch.survey.network.adjustment import adjust
from ringwatch.survey.network.model import Point, Role
from ringwatch.survey.traverse.plan import Control, forecast, need
from tests.survey.network.networks import SIGMA_ANGLE, SIGMA_M, Survey

STRAIGHT = 200 * np.arange(9) + 0j
BENT = np.array([0, 150 + 60j, 260 + 240j, 230 + 430j, 400 + 520j, 610 + 480j])


@pytest.mark.parametrize(
    ("sigma_m", "name"), [(0.075, "I"), (0.0751, "II"), (0.375, "III"), (0.75, "IV"), (0.76, None)]
)
def test_classes(sigma_m, name):
    assert class_of(sigma_m) == name


def test_the_straight_traverse_of_class_two():
    needed = need(STRAIGHT, 0.150, Control())
    assert needed.sigma_distance_m == pytest.approx(0.075)
    assert needed.sigma_angle / ARCSEC == pytest.approx(35.6, abs=0.05)
    assert needed.rigorous_angle / ARCSEC == pytest.approx(55.5, abs=0.05)


def test_control_errors_shrink_what_is_allowed():
    control = Control(0.05, 400)
    needed = need(STRAIGHT, 0.150, control)
    errors = forecast(STRAIGHT, needed.sigma_angle, np.full(8, needed.sigma_distance_m), control)
    assert errors.control_m[3] == pytest.approx(0.079, abs=5e-4)
    assert needed.sigma_distance_m == pytest.approx(
        0.075 * (1 - (0.0791 / 0.15) ** 2) ** 0.5, rel=1e-3
    )


@pytest.mark.parametrize("route", [BENT, np.append(BENT, 0)], ids=["open", "loop"])
def test_what_a_class_needs_just_reaches_it(route):
    control = Control(0.03, 500)
    needed = need(route, 0.075, control)
    sides_m = np.full(len(route) - 1, needed.sigma_distance_m)
    assert forecast(route, needed.sigma_angle, sides_m, control).total_m.max() == pytest.approx(
        0.075
    )


def test_hausbrandt_s_formula_against_simulated_traverses():
    rng, sides = np.random.default_rng(1), np.diff(BENT)
    angle_errors = rng.normal(0, 2e-4, (40_000, len(BENT)))
    swings = np.cumsum(angle_errors - angle_errors.mean(axis=1, keepdims=True), axis=1)[:, :-1]
    stretch = 1 + rng.normal(0, 0.03, swings.shape) / np.abs(sides)
    off = np.cumsum(sides * stretch * np.exp(1j * swings), axis=1) - BENT[1:]
    simulated = np.sqrt(np.mean(np.abs(off) ** 2, axis=0))
    errors = forecast(BENT, 2e-4, np.full(5, 0.03), Control())
    assert errors.from_start_m == pytest.approx(simulated[:-1], rel=0.01)
    assert errors.linear_misclosure_m == pytest.approx(2 * simulated[-1], rel=0.01)
    assert errors.angular_misclosure == pytest.approx(2 * angle_errors.sum(axis=1).std(), rel=0.01)


def test_the_rigorous_figure_is_what_adjustments_on_faulty_control_give():
    survey, control = Survey(noise=0), Control(0.02, 300)
    back, fore = (BENT[i] + 300 * np.sign(BENT[i] - BENT[j]) for i, j in ((0, 1), (-1, -2)))
    for name, position in enumerate([back, *BENT, fore]):
        survey.point(name, position)
    survey.fix(0, 1, 6, 7)
    survey.walk(range(1, 7))
    survey.angle(1, 0, 2)
    survey.angle(6, 5, 7)
    variance = (adjust(survey.network(scale_by_m0=False)).errors_mm.sigma / 1000) ** 2
    for name in "0167":
        for shift in (0.02 / 2**0.5, 0.02j / 2**0.5):
            network = survey.network()
            network.points[name] = Point(Role.FIXED, survey.truth[name] + shift)
            found = adjust(network).positions
            variance += [abs(found[new] - survey.truth[new]) ** 2 for new in "2345"]
    errors = forecast(BENT, SIGMA_ANGLE, np.full(5, SIGMA_M), control)
    assert errors.rigorous_m == pytest.approx(np.sqrt(variance), rel=1e-3)
