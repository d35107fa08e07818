"""What a solution says beyond dr and ds, and whether its errors are honest."""

import math

import numpy as np
import pytest

from tests.ring.coverage import CASES, coverage
from tests.ring.rings import changes, circle, make_ring, moved


def solve(xy, dr, ds=0.0, **options):
    ring = make_ring(len(xy), coordinates_m=xy, **options)
    return ring.solve(changes(xy, moved(xy, dr, ds + 0 * dr), ring.channels))


@pytest.mark.parametrize("unevenness", [0, 0.3])
def test_mean_radius_ovality_and_harmonics(unevenness):
    xy = circle(36, unevenness=unevenness)
    theta = np.arctan2(xy[:, 1], xy[:, 0])
    theta -= theta[0]
    dr = 1.5 + 3 * np.cos(2 * (theta - math.radians(130))) + 0.5 * np.cos(5 * (theta - 0.2))
    solution = solve(xy, dr, datum="point:1,2")
    assert solution.mean_radius_mm == pytest.approx(1.5, abs=1e-4)
    assert solution.circumference_mm == pytest.approx(3 * math.pi, abs=1e-3)
    assert solution.ovality_mm == pytest.approx(3, abs=1e-4)
    assert solution.ovality_direction_deg == pytest.approx(130, abs=1e-2)
    assert solution.ovality_components_mm == pytest.approx([-0.5209, -2.9544], abs=1e-3)
    assert [wave.order for wave in solution.harmonics] == [2, 3, 4, 5, 6, 7, 8]
    amplitudes = [wave.amplitude_mm for wave in solution.harmonics]
    assert amplitudes == pytest.approx([3, 0, 0, 0.5, 0, 0, 0], abs=1e-4)
    assert solution.harmonics[3].direction_deg == pytest.approx(math.degrees(0.2), abs=1e-2)


def test_what_is_not_resolved_is_not_a_number():
    square = solve(circle(4), np.array([1.0, -1, 1, -1]))
    assert square.harmonics == ()
    assert np.isnan([square.ovality_mm, *square.ovality_components_mm]).all()
    still = make_ring(8).solve(np.zeros(16))
    assert still.ovality_mm == 0
    assert math.isnan(still.ovality_direction_deg)
    assert [wave.order for wave in still.harmonics] == [2, 3]


def test_one_moved_point_shows_locally_where_the_whole_ring_is_too_soft_to_tell():
    dr, ds = np.zeros((2, 96))
    dr[40], ds[40] = 1, -0.5
    solution = solve(circle(96), dr, ds)
    assert (solution.local_dr_mm[40], solution.local_ds_mm[40]) == pytest.approx((1, -0.5), 1e-4)
    assert np.flatnonzero(np.abs(solution.local_dr_mm) > 1e-4).tolist() == [39, 40, 41]
    assert solution.moved
    assert not solution.significant.any()


def test_uniform_growth_is_not_local():
    solution = solve(circle(24, unevenness=0.3), np.full(24, 20.0))
    assert np.hypot(solution.local_dr_mm, solution.local_ds_mm) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("datum", ["free:1,2,3,4", "point:1,2", "axis:1,5"])
def test_only_the_moved_point_is_significant(datum):
    solution = solve(circle(8), 3.0 * (np.arange(8) == 6), datum=datum)
    assert np.flatnonzero(solution.significant).tolist() == [6]


def test_a_faulty_sensor_breaks_the_closure():
    ring = make_ring(24)
    solution = ring.solve(2.0 * (np.arange(48) == 30))
    assert solution.pvv == pytest.approx(0.119 * 2**2 / (2 * 0.05**2), rel=2e-3)
    assert solution.closure_p < 1e-15


@pytest.mark.parametrize("case", [case for case in CASES if len(case.xy) == 24], ids=str)
def test_95_percent_intervals_cover_the_truth_95_percent_of_the_time(case):
    shares = coverage(case, trials=5000)
    assert shares == pytest.approx(dict.fromkeys(shares, 0.95), abs=0.01)


def test_noise_alone_gives_evenly_spread_probabilities_and_no_alarm():
    ring = make_ring(24)
    noise = np.random.default_rng(7).normal(0, 0.05 * 2**0.5, (2000, 48))
    solutions = [ring.solve(row) for row in noise]
    quartiles = np.quantile([s.moved_p for s in solutions], [0.05, 0.25, 0.5, 0.75])
    assert quartiles == pytest.approx([0.05, 0.25, 0.5, 0.75], abs=0.03)
    assert sum(s.moved or s.significant.any() for s in solutions) <= 2
