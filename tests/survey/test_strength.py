import numpy as np
import pytest

from ringwatch.leastsquares.ellipse import ellipses
from ringwatch.survey.strength import strength

POINTS = np.array([0, 900 + 100j, 400 + 700j]) * 1000
SIDES = np.array([[0, 1], [1, 2], [2, 0]])
TRIPLES = np.array([[2, 0, 1], [0, 1, 2], [1, 2, 0]])
ROOT = np.random.default_rng(0).normal(size=(6, 6))


def covariance(functions, size):
    roots = (functions @ ROOT).reshape(-1, size, 6)
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize(
    ("matrix", "figures", "degrees"),
    [
        ([[12.457, -2.891], [-2.891, 9.938]], [3.53, 3.15, 4.73, 3.79, 2.84], 146.8),
        ([[77.053, -14.961], [-14.961, 108.454]], [8.78, 10.41, 13.62, 10.70, 8.43], 111.8),
    ],
)
def test_gazdzickis_worked_ellipses(matrix, figures, degrees):
    e = ellipses(np.array([matrix]))
    found = np.concatenate([e.sigma_first, e.sigma_second, e.sigma, e.semi_major, e.semi_minor])
    assert found == pytest.approx(figures, abs=0.006)
    assert np.degrees(e.direction_rad) == pytest.approx(degrees, abs=0.05)


def test_errors_match_those_found_by_moving_the_points():
    result = strength(POINTS, SIDES, TRIPLES, covariance)
    nudged = POINTS + ROOT.T.copy().view(complex)  # one independent unit error in each row
    side = np.log((nudged[:, 1] - nudged[:, 0]) / (POINTS[1] - POINTS[0]))
    other = np.log((nudged[:, 2] - nudged[:, 0]) / (POINTS[2] - POINTS[0]))
    for errors, change in ((result.side_errors, side), (result.triple_errors, side - other)):
        assert errors.sigma_first[0] == pytest.approx(np.linalg.norm(change.imag), rel=1e-4)
        assert errors.sigma_second[0] == pytest.approx(np.linalg.norm(change.real), rel=1e-4)
    assert result.relative_mm.sigma[0] == pytest.approx(np.linalg.norm(ROOT[2:4] - ROOT[:2]))
    mean_side = np.abs(POINTS - np.roll(POINTS, 1)).mean()
    rms = np.sqrt(np.mean(result.triple_errors.sigma**2))
    assert result.of_triples.point_mm == pytest.approx(rms * mean_side)


def test_longians_and_angles_round_a_triangle_have_a_fixed_sum():
    asked = []

    def listening(functions, size):
        asked.append(functions.toarray())
        return covariance(functions, size)

    strength(POINTS, SIDES[:0], TRIPLES, listening)
    assert np.abs(asked[0]).max() > 1e-7
    assert asked[0].reshape(3, 2, 6).sum(axis=0) == pytest.approx(0, abs=1e-18)


def test_a_quarter_turn_swaps_the_angular_and_the_linear_errors():
    before, after = (strength(z, SIDES, TRIPLES, covariance) for z in (POINTS, POINTS * 1j))
    assert after.side_errors.sigma_first == pytest.approx(before.side_errors.sigma_second)
    assert after.triple_errors.sigma_second == pytest.approx(before.triple_errors.sigma_first)
