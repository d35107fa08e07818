import numpy as np
import pytest
from scipy import stats

from ringwatch.alerts.latch import Latch
from ringwatch.pipeline.epoch import Pipeline
from ringwatch.results.measure import Measure
from ringwatch.ring.significance import alert_sigmas, significance_sigmas
from tests.scenarios import STEEL, Story, at


def move(epoch, until=None, point=7, **mm):
    return {"kind": "move", "point": point, "start": at(epoch), **mm} | (
        {"until": at(until)} if until else {}
    )


def rule(quantity, warning=1.0, **keys):
    return [{"quantity": quantity, "warning": warning, **keys}]


def told(story):
    return [(epoch, event, finding.level) for epoch, event, finding in story.log]


def test_thresholds_match_the_tables():
    assert significance_sigmas(1, planar=False) == pytest.approx(3.891, abs=1e-3)
    assert significance_sigmas(1, planar=True) ** 2 == pytest.approx(18.42, abs=1e-2)  # χ², 2 dof


@pytest.mark.parametrize(
    ("quantity", "event", "value", "words"),
    [
        # The free datum takes 1/24 of one point's move as a shift, and 1/24 more as a turn.
        ("radial", move(20, dr_mm=-6), -6 * 23 / 24, "Point 7 has moved 5.75 ± 0.18 mm inward"),
        ("tangential", move(20, ds_mm=6), 6 * 22 / 24, "toward the next point"),
        ("total", move(20, dr_mm=3, ds_mm=4), np.hypot(3 * 23 / 24, 4 * 22 / 24), "Point 7"),
        ("local", move(20, dr_mm=3, ds_mm=-4), 5, "against its neighbours, mainly toward the prev"),
        (
            "ovality",
            {"kind": "ovalisation", "mm": 3, "direction_deg": 45, "start": at(20)},
            3,
            "longest between points 4 and 16",
        ),
        ("mean_radius", {"kind": "temperature", "celsius": -10, "start": at(20)}, -2.4, "shrunk"),
    ],
)
def test_each_quantity(quantity, event, value, words):
    story = Story(24, [event], noise=0, alert=rule(quantity)).run(30)
    ((epoch, _, finding),) = story.log
    assert (epoch, finding.kind, finding.limit) == (21, quantity, 1.0)
    assert finding.value == pytest.approx(value, abs=0.005)
    assert words in finding.message
    assert "past the warning limit of 1 mm" in finding.message


def test_one_movement_is_one_alert_with_its_points_worst_first():
    events = [move(20, point=point, dr_mm=mm) for point, mm in ((5, 3), (6, 6), (7, 4))]
    ((_, _, finding),) = Story(24, events, alert=rule("radial", 1.5)).run(30).log
    assert finding.points == (6, 7, 5)


def test_a_rule_for_chosen_points_watches_only_those():
    events = [move(20, dr_mm=5), move(30, point=15, dr_mm=3)]
    story = Story(24, events, alert=rule("radial", points=[16, 15])).run(40)
    assert [(epoch, finding.points) for epoch, _, finding in story.log] == [(31, (15,))]


def test_up_to_alarm_and_down_again():
    events = [move(20, 50, dr_mm=1.7), move(30, 40, dr_mm=0.6)]
    story = Story(24, events, noise=0, alert=rule("local", alarm=2.2)).run(60)
    assert [step for step in told(story) if step[0] not in (30, 40)] == [
        (21, "raised", "warning"),
        (31, "changed", "alarm"),
        (41, "changed", "warning"),
        (51, "cleared", "warning"),
    ]
    assert story.log[-1][2].value == pytest.approx(1.7, abs=0.001)


@pytest.mark.parametrize("seed", range(3))
def test_a_value_that_sits_on_its_limit_does_not_flap(seed):
    story = Story(24, [move(20, dr_mm=1.0)], seed, alert=rule("local")).run(500)
    assert (len(story.events("raised")), story.events("cleared")) == (1, [])


def test_one_epoch_of_movement_or_two_opposite_ones_raise_nothing():
    events = [move(20, 21, dr_mm=9), move(30, 31, dr_mm=9), move(31, 32, dr_mm=-9)]
    assert Story(24, events).run(60).log == []


@pytest.mark.parametrize("lost", [["h7"], ["h6", "h7", "h8"], ["d1", "d2", "d3", "h1", "h2"]])
def test_missing_data_never_clears_an_alert(lost):
    silent = [{"kind": "silent", "channel": name, "start": at(30)} for name in lost]
    story = Story(24, [move(20, dr_mm=1.5), *silent]).run(200)
    assert story.events("cleared") == []
    assert {"radial", "local"} <= story.open.keys()


def test_rate_is_millimetres_a_day():
    creep = move(100, dr_mm=8) | {"duration": "2d"}
    story = Story(24, [creep], noise=0, alert=rule("rate", 3.0, window="12h")).run(388)
    assert story.raised == ["rate"]
    assert story.outcome.findings["rate over 12h"].value == pytest.approx(4 * 23 / 24, abs=0.01)
    assert len(story.run(520).events("cleared")) == 1


def test_doubtful_times_stay_out_of_rates():
    story = Story(24, [move(100, dr_mm=5)], alert=rule("rate", 3.0, window="6h"))
    assert story.run(99).run(103, trusted=False).run(200).log == []


def test_rate_resumes_half_a_window_after_an_outage():
    story = Story(24, [move(2000, dr_mm=10) | {"duration": "1d"}], alert=rule("rate", 2.0)).run(200)
    story.epoch = 2000
    assert story.run(2090).raised == ["rate"]


def test_an_open_alert_carries_on_when_its_limits_are_edited():
    story = Story(24, [move(20, dr_mm=3)], alert=rule("radial")).run(30)
    edited = Story(24, alert=[{"quantity": "radial", "alarm": 2.0}]).ring
    story.pipeline = Pipeline(edited, story.pipeline.state)
    assert told(story.run(35)) == [(21, "raised", "warning"), (32, "changed", "alarm")]


def test_a_growing_movement_is_announced_again():
    story = Story(
        24, [move(20, dr_mm=8) | {"duration": at(30)}], noise=0, alert=rule("radial", points=[7])
    )
    sizes = [finding.value for _, _, finding in story.run(55).log]
    assert len(sizes) > 3 and sizes[-1] > 6


def test_a_rate_s_error_is_that_of_both_ends():
    """Now is one epoch. Then is the mean of nine: an eighth of the window."""
    story = Story(24, [move(130, dr_mm=9)], noise=0, alert=rule("rate", window="12h")).run(131)
    sigma_mm, finding = story.result.solution.sigma_dr_mm[6], story.open["rate over 12h"].finding
    days = story.result.solution.dr_mm[6] / finding.value
    assert finding.sigma * days == pytest.approx(sigma_mm * np.sqrt(1 + 1 / 9), rel=0.01)


def test_the_thermometers_error_is_part_of_a_compensated_one():
    grown = [move(20, point=k, dr_mm=9) for k in range(1, 25)]
    story = Story(
        24, grown, noise=0, alert=rule("mean_radius"), sigma_temperature_c=2.0, **STEEL
    ).run(21)
    by_temperature_mm = 2.0 / np.sqrt(2) * 0.24
    expected_mm = np.hypot(story.result.solution.sigma_mean_radius_mm, by_temperature_mm)
    assert story.open["mean_radius"].finding.sigma == pytest.approx(expected_mm, rel=0.01)


def test_student_s_t_matches_the_table():
    assert significance_sigmas(1, False, 10, rate=0.001) == pytest.approx(4.587, abs=1e-3)
    assert significance_sigmas(1, True, 10, rate=0.01) ** 2 / 2 == pytest.approx(
        7.56, abs=0.01
    )  # F


def test_a_reversal_at_a_lesser_point_is_announced():
    events = [
        move(20, point=11, dr_mm=8),
        move(20, 30, point=3, dr_mm=3),
        move(30, point=3, dr_mm=-3),
    ]
    story = Story(24, events, noise=0, alert=rule("radial", 2.0)).run(32)
    assert [(epoch, finding.sizes[1] < 0) for epoch, finding in story.events("changed")] == [
        (30, True)
    ]


def test_a_lasting_error_is_tested_at_one_in_a_million():
    assert alert_sigmas(24, False, 40) == pytest.approx(stats.t.isf(1e-6 / 48, 40))
    assert alert_sigmas(24, False, np.inf) == pytest.approx(stats.norm.isf(1e-4 / 48), rel=1e-6)


def test_errors_that_widen_do_not_open_a_latch():
    latch = Latch.idle(1)
    for sigma in [0.1, 0.1, *np.geomspace(0.1, 10, 100), *[10] * 100]:
        latch.update(Measure(np.array([1.5 + 0j]), np.array([sigma**2])), 1.0, True)
    assert latch.on.all()
