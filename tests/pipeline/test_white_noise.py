"""Short forms of benchmarks/alerts.py."""

import pytest

from tests import scenarios

pytestmark = pytest.mark.parametrize("points", [24, 96])


@pytest.mark.parametrize("weather", [False, True])
def test_a_quiet_week(points, weather):
    ours, bare = scenarios.quiet(points, 3, 1008, weather=weather)
    assert ours == 0
    assert bare > 0 or (points, weather) == (24, False)


@pytest.mark.parametrize(
    "story", [scenarios.point_moves, scenarios.sensor_jumps, scenarios.jump_then_move]
)
def test_sudden_changes(points, story):
    assert [seed for seed in range(12) if not story(points, seed)[0]] == []


def test_ovality_grows(points):
    assert scenarios.ovality_grows(points, 5, 600)[0]
