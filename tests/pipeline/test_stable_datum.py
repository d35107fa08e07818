"""The datum `stable`, against the simulator's exact geometry."""

import numpy as np
import pytest

from tests.scenarios import Story, at
from tests.sites import add_history, write_site
from tests.support import cli

BULGE = {"kind": "bulge", "point": 5, "mm": 5, "start": at(20)}


def test_a_bulge_reads_its_true_size_and_the_far_wall_none():
    story = Story(16, [BULGE], datum="stable").run(21)
    assert set(story.open["radial"].finding.points) <= {2, 3, 4, 5, 6, 7, 8}
    true_mm, held, scores = story.world.displacements_mm(1e6).real, set(), []
    for _ in range(150):
        result = story.run(story.epoch + 1).result
        held.add(result.stable_points)
        scores.append((result.solution.dr_mm - true_mm) / result.solution.sigma_dr_mm)
    [points] = held
    assert set(range(10, 17)) <= set(points) <= {1, *range(9, 17)}
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert Story(16, [BULGE], noise=0).run(21).result.solution.dr_mm[4] < 4.2  # in the free datum


@pytest.mark.parametrize("seed", [0, 4])
def test_a_point_that_moved_only_against_its_neighbours_does_not_hold_the_datum(seed):
    """On 96 points σ(dr) is 1.3 mm, which hides the move from the test of congruence."""
    move = {"kind": "move", "point": 41, "dr_mm": 0.8, "start": at(20), "until": at(200)}
    story, everyone = Story(96, [move], seed=seed, datum="stable"), set(range(1, 97))
    left_out = [everyone - set(story.run(epoch).result.stable_points) for epoch in range(20, 240)]
    assert left_out[:180] == [{41}] * 180
    assert set().union(*left_out) == {41} and not left_out[-1]


def test_points_come_back_and_too_few_are_reported():
    oval = {"kind": "ovalisation", "mm": 3, "start": at(60)}
    story = Story(16, [BULGE | {"until": at(30)}, oval], datum="stable")
    assert len(story.run(25).result.stable_points) < 12
    assert len(story.run(55).result.stable_points) == 16
    result = story.run(62).result
    assert (result.stable_points, result.status) == ((), "degraded")
    assert "too few points are stable" in result.reason
    assert result.solution.dr_mm.max() == pytest.approx(3, abs=0.4)


def test_it_is_stored_and_can_be_asked_of_any_history(tmp_path):
    documents = []
    for datum in ("stable", "free"):
        (tmp_path / datum).mkdir()
        config = write_site(tmp_path / datum, ring={"points": 16, "datum": datum}, events=[BULGE])
        add_history(config, 1, 20)
        documents.append(cli("solve", "-c", config, "--datum", "stable", "--json").json)
    stored = cli("history", "-c", tmp_path / "stable/site.toml", "--point", 5, "--json").json[-1]
    assert documents[0]["stable_points"] == documents[1]["stable_points"]
    for document in documents:
        assert document["points"][4]["dr_mm"] == pytest.approx(stored["dr_mm"], abs=1e-3)
    assert stored["dr_mm"] == pytest.approx(5, abs=3 * stored["sigma_dr_mm"])


def test_uniform_growth_shifts_nothing_when_points_are_left_out():
    warms = {"kind": "temperature", "celsius": 20, "start": at(25)}
    story = Story(16, [BULGE, warms], noise=0, datum="stable").run(27)
    assert len(story.result.stable_points) < 12
    true_mm = story.world.displacements_mm(1e6).real
    assert story.result.solution.dr_mm == pytest.approx(true_mm, abs=0.15)
