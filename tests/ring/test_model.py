import doctest
import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch import GeometryError, UnsolvableError
from tests.ring.rings import changes, circle, error_mm, make_ring, measure, moved, racetrack, shaken
from tests.support import ROOT

DATUMS = ["free", "free:1,5,9", "point:1,2", "point:3,11", "axis:1,13", "axis:2,7"]


@pytest.mark.parametrize(
    ("points", "radius_m"), [(4, 1), (5, 20), (24, 20), (96, 20), (96, 2), (257, 30), (1000, 20)]
)
def test_displacements_of_20_mm_come_back(points, radius_m):
    ring, xy = make_ring(points, radius_m), circle(points, radius_m)
    oval = moved(xy, 20 * np.cos(np.arange(points) * 4 * np.pi / points), np.zeros(points))
    for later in (oval, shaken(xy, 20)):
        assert error_mm(ring.solve(changes(xy, later, ring.channels)), xy, later) < 1e-4


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    points=st.integers(13, 130),
    unevenness=st.floats(0, 0.35),
    datum=st.sampled_from(DATUMS),
    ties=st.sets(st.sampled_from(["d1-7", "d12-3", "h7-5-9", "h1-10-4"])),
    seed=st.integers(0, 1000),
)
def test_any_real_ring_is_exact(points, unevenness, datum, ties, seed):
    rng = np.random.default_rng(seed)
    xy = circle(points, 20, unevenness, seed)
    absent = [f"h{rng.integers(points) + 1}"]
    ring = make_ring(points, datum=datum, ties=sorted(ties), absent=absent, coordinates_m=xy)
    later = shaken(xy, 20, seed)
    readings = changes(xy, later, ring.channels)
    readings[rng.integers(len(readings))] = np.nan
    sigma = 10 ** rng.uniform(-3, 3, len(readings))
    assert error_mm(ring.solve(readings, sigma), xy, later, datum) < 1e-3


def test_short_sides_with_a_missing_channel_still_converge():
    ring, xy = make_ring(1000), circle(1000)
    later = shaken(xy, 20, seed=1)
    readings = changes(xy, later, ring.channels)
    readings[462] = np.nan
    assert error_mm(ring.solve(readings), xy, later) < 1e-3


@pytest.mark.parametrize("mirror", [1, -1], ids=["anticlockwise", "clockwise"])
def test_a_racetrack_in_a_map_grid(mirror):
    xy = racetrack(30)
    grid = (xy * [1, mirror]) @ [[0.6, 0.8], [-0.8, 0.6]] + [5_400_000, 7_300_000]
    ring, later = make_ring(30, coordinates_m=grid, ties=["d3-20"]), shaken(xy, 20)
    assert ring.nominal_mm == pytest.approx(measure(xy, ring.channels), abs=1e-4)
    assert ring.coordinates_m == pytest.approx(grid, abs=1e-7, rel=0)
    assert error_mm(ring.solve(changes(xy, later, ring.channels)), xy, later) < 1e-3


def test_the_forward_model_and_its_linear_form():
    ring, xy = make_ring(12, ties=["h1-10-4"]), circle(12)
    dr, ds = np.random.default_rng(0).normal(0, 5, (2, 12))
    assert ring.displaced_m(dr, ds) == pytest.approx(moved(xy, dr, ds), abs=1e-9)
    assert ring.changes_mm(dr, ds) == pytest.approx(changes(xy, moved(xy, dr, ds), ring.channels))
    sin, cos = np.sin(np.pi / 12), np.cos(np.pi / 12)
    matrix = ring.design_matrix.toarray()
    assert matrix[0, :4] == pytest.approx([sin, -cos, sin, cos])
    assert matrix[13, :6] == pytest.approx([-(3**0.5) / 4, -0.25, 1, 0, -(3**0.5) / 4, 0.25])


def test_only_the_points_depend_on_the_datum():
    xy = circle(24)
    readings = changes(xy, shaken(xy, 20), make_ring(24).channels)
    readings += np.random.default_rng(1).normal(0, 0.07, 48)
    free, *others = (make_ring(24, datum=datum).solve(readings) for datum in DATUMS)
    names = "residuals_mm pvv local_dr_mm sigma_local_ds_mm ovality_mm sigma_ovality_mm"
    for other in others:
        assert np.abs(other.dr_mm - free.dr_mm).max() > 1
        for name in [*names.split(), "mean_radius_mm", "sigma_mean_radius_mm"]:
            assert getattr(other, name) == pytest.approx(getattr(free, name), abs=1e-8)


@pytest.mark.parametrize(
    ("points", "dr", "ds", "sagitta", "side"),
    [
        (8, 1.046, 0.774, 0.276, 0.099),
        (24, 3.456, 1.971, 0.119, 0.0059),
        (96, 24.95, 11.96, 0.031, 0.0001),
        (1000, 832.4, 391.9, 0.003, 9e-8),
    ],
)
def test_unit_errors_in_the_free_datum(points, dr, ds, sagitta, side):
    precision = make_ring(points, sigma=1).precision()
    assert precision.dof == 3
    assert precision.sigma_dr_mm == pytest.approx(dr, rel=5e-4)
    assert precision.sigma_ds_mm == pytest.approx(ds, rel=5e-4)
    assert precision.redundancy == pytest.approx([side] * points + [sagitta] * points, rel=0.02)


def test_a_suspect_channel_is_as_good_as_missing():
    ring, xy = make_ring(96), circle(96)
    readings = changes(xy, shaken(xy, 3), ring.channels)
    readings[100] += 50
    sigma = ring.sigma_mm.copy()
    sigma[100] *= 1e6
    suspect = ring.solve(readings, sigma)
    readings[100] = np.nan
    missing = ring.solve(readings, sigma)
    assert suspect.residuals_mm[100] == pytest.approx(-50)
    assert np.flatnonzero(np.isnan(missing.residuals_mm)).tolist() == [100]
    for name in ("dr_mm", "sigma_dr_mm", "sigma_local_dr_mm"):
        assert getattr(suspect, name) == pytest.approx(getattr(missing, name), abs=1e-5)


def test_local_errors_stay_sharp_when_the_ring_as_a_whole_is_all_but_loose():
    ring = make_ring(400, sigma=1)
    sigma = np.ones(800)
    sigma[[450, 460, 470, 480, 490]] = 1e6
    precision = ring.precision(sigma_mm=sigma)
    assert precision.sigma_dr_mm.max() > 1e6
    assert precision.sigma_local_dr_mm[200:] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("lost", "reason"),
    [
        (["d1", "d9", "h5"], "without d1, d9, h5 the ring is undetermined: points .* can move"),
        (["d1", "h4", "h9", "h20"], "need at least 45 channels, and there are 44"),
    ],
)
def test_an_undetermined_ring_says_why(lost, reason, scale):
    ring = make_ring(24, radius_m=20 * scale**0.5, sigma=scale)
    for _ in range(2):  # the second answer comes from the cache
        with pytest.raises(UnsolvableError, match=reason):
            ring.solve(np.where(np.isin(ring.channels, lost), np.nan, 0))


def test_rank_agrees_with_the_singular_values():
    ring = make_ring(12)
    matrix, refused, singular = ring.design_matrix.toarray(), [], []
    for pair in itertools.combinations(range(1, 24), 2):
        available = ~np.isin(range(24), [0, *pair])
        if np.linalg.matrix_rank(matrix[available], tol=1e-10) < 21:
            singular.append(pair)
        try:
            ring.precision(available)
        except UnsolvableError:
            refused.append(pair)
    assert refused == singular != []


def test_a_loose_point_is_named():
    ring = make_ring(24, ties=["d1-13", "d4-16", "d8-19"], absent=["d6", "h5", "h6", "h7"])
    with pytest.raises(UnsolvableError, match="point 6 can move"):
        ring.precision()


def test_rounded_coordinates_do_not_make_a_loose_ring_solvable():
    ring = make_ring(24, absent=["d1", "d9", "h5"], coordinates_m=shaken(circle(24), 1e-4))
    with pytest.raises(UnsolvableError, match="undetermined"):
        ring.precision()


def test_with_nothing_to_spare_there_is_no_closure_test():
    solution = make_ring(24, absent=["h1", "h9", "h17"]).solve(np.full(45, 0.01))
    assert (solution.dof, solution.m0, solution.closure_p) == (0, None, None)


@pytest.mark.parametrize("absurd", [-1e5, 1e7, 1e300, np.inf])
def test_absurd_readings_are_refused(absurd):
    readings = np.zeros(48)
    readings[30] = absurd
    with pytest.raises(UnsolvableError, match=r"does not converge.*h7"):
        make_ring(24).solve(readings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 3}, "4 to 10000 points, not 3"),
        ({"radius_m": float("nan")}, "radius_m must be"),
        ({"sigma": 0}, "sigma_distance_mm must be"),
        ({"sigma_mm": {"d9": 1}}, "'d9', which is not a channel"),
        ({"datum": "fixed"}, "'fixed' is not a datum"),
        ({"datum": "free:3"}, "at least two points"),
        ({"datum": "point:1"}, "exactly two points"),
        ({"datum": "axis:2,2"}, "axis:2,2 names point 2 twice"),
        ({"datum": "point:1,9"}, "point:1,9 names point 9, but the points are 1 to 8"),
        ({"datum_weight": 2}, "takes no weight"),
        ({"datum": "axis:1,5", "datum_weight": -1}, "weight of datum axis:1,5"),
        ({"ties": ["d1-1"]}, "d1-1 names point 1 twice"),
        ({"ties": ["h1-2"]}, "'h1-2' is not a channel"),
        ({"ties": ["d3"]}, "must name all its points"),
        ({"ties": ["d1-5", "d1-5"]}, "given twice"),
        ({"absent": ["d1-5"]}, "d1-5 is a tie"),
        ({"absent": ["h0"]}, "h0 names point 0"),
        ({"coordinates_m": circle(7)}, "8 pairs"),
        ({"coordinates_m": circle(8) * 1000}, "both in metres"),
        ({"coordinates_m": circle(8) * [1, np.nan]}, "point 1 are not usable"),
        ({"coordinates_m": np.outer(range(8), [1, 2])}, "straight line"),
        ({"coordinates_m": circle(8)[[0, 1, 1, 3, 4, 5, 6, 7]]}, "points 2 and 3 have the same"),
        ({"coordinates_m": circle(8)[[0, 1, 3, 2, 4, 5, 6, 7]]}, "between points 3 and 4"),
        ({"coordinates_m": circle(8)[np.arange(8) * 3 % 8]}, "round more than once"),
    ],
)
def test_the_impossible_is_named(options, message):
    with pytest.raises(GeometryError, match=message):
        make_ring(**{"points": 8, **options})


def test_bad_vectors_are_named():
    ring = make_ring(8)
    with pytest.raises(GeometryError, match="16 in all"):
        ring.solve(np.zeros(15))
    with pytest.raises(GeometryError, match="sigma_mm of d1 must be positive"):
        ring.solve(np.zeros(16), np.zeros(16))


def test_a_chord_may_be_named_either_way_round():
    ring = make_ring(12, ties=["h1-11-3", "h1-3-11"])
    assert ring.nominal_mm[-2:] == pytest.approx(10_000)


def test_importing_the_package_loads_no_numerics():
    code = (
        "import sys, ringwatch, ringwatch.ring.datum; assert 'numpy' not in sys.modules;"
        "assert not hasattr(ringwatch, 'Rign'); from ringwatch import *; Ring, Solution, Precision"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_example_in_the_docs():
    result = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False, encoding="utf-8")
    assert result.attempted > 5
    assert not result.failed


def test_a_masked_reading_is_a_missing_one():
    changes = np.ma.masked_equal([-9999] + [0] * 47, -9999)
    solution = make_ring(24).solve(changes)
    assert (solution.dof, np.abs(solution.dr_mm).max()) == (2, 0)
