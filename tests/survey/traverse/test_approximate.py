import cmath
import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.traverse.approximate import (
    Spread,
    Traverse,
    spread_evenly,
    spread_in_proportion,
    work_form,
)
from ringwatch.survey.traverse.rigorous import adjust_traverse
from tests.survey.network.networks import Survey

quick = settings(derandomize=True, max_examples=40, deadline=None)


def test_the_printed_example_of_spreading():
    assert spread_evenly(-67, 3) == (-22, -23, -22)


def test_largest_remainders_get_the_odd_millimetres():
    assert spread_in_proportion(-10, [14, 27, 59]) == (-1, -3, -6)


@quick
@given(st.integers(-5000, 5000), st.lists(st.floats(0.01, 2000), min_size=1, max_size=30))
def test_corrections_sum_exactly_and_are_within_one_of_their_share(total, weights):
    for parts, shares in (
        (spread_in_proportion(total, weights), [total * w / sum(weights) for w in weights]),
        (spread_evenly(total, len(weights)), [total / len(weights)] * len(weights)),
    ):
        assert sum(parts) == total
        assert parts == pytest.approx(shares, abs=1)


@quick
@given(
    st.integers(0, 999),
    st.booleans(),
    st.booleans(),
    st.sampled_from(AngleUnit),
    st.sampled_from(Spread),
)
def test_a_faultless_traverse_of_any_shape_gives_back_its_points(seed, left, polygon, unit, spread):
    survey = Survey(seed)
    survey.scatter(7, size_m=300)
    walk = [*range(7), 0, 1] if polygon else list(range(7))
    route = walk[:-1] if polygon else walk[1:-1]
    turns = [
        survey.bearing(at, fore) - survey.bearing(at, back)
        for back, at, fore in zip(walk, walk[1:], walk[2:], strict=False)
    ]
    truth = [survey.truth[str(name)] for name in route]
    traverse = Traverse(
        tuple(map(str, route)),
        tuple((turn if left else -turn) % math.tau for turn in turns),
        tuple(abs(end - start) for start, end in itertools.pairwise(truth)),
        truth[0],
        truth[-1],
        survey.bearing(*walk[:2]),
        survey.bearing(*walk[-2:]),
        left,
        polygon,
        unit,
    )
    form = work_form(traverse, spread)
    found = [
        complex(x, y) / 1000
        for x, y in zip(form.x.coordinates_mm, form.y.coordinates_mm, strict=True)
    ]
    assert abs(form.angles.misclosure) <= len(turns)
    assert found == pytest.approx(truth, abs=0.004)
    assert cmath.isclose(found[-1], truth[-1], abs_tol=0.00071)
    for s, c, dx, dy in zip(
        form.s_mm, form.c_mm, form.x.increments_mm, form.y.increments_mm, strict=True
    ):
        assert (s + c, s - c) == pytest.approx((dx, dy), abs=1)
    rigorous = adjust_traverse(traverse, form, 1e-4, 0.02)
    assert rigorous.reliability.dof == 3
    assert [rigorous.positions[str(name)] for name in route] == pytest.approx(truth, abs=1e-6)
