import numpy as np
import pytest

from ringwatch.results.action import Action
from tests.scenarios import LIMIT_MM, SEASONS, STEEL, Story, at

DIAMETERS = ["d1-13", "d4-16", "d7-19", "d10-22"]


def offset(channel, mm, epoch=20, **keys):
    return {"kind": "offset", "channel": channel, "mm": mm, "start": at(epoch), **keys}


def outage(kind, channel, epoch, until=None):
    event = {"kind": kind, "channel": channel, "start": at(epoch)}
    return event | ({"until": at(until)} if until else {})


def action(kind, channel=None):
    return [Action(1, kind, 0, 0, "", "", channel, None, None)]


def mean_dr(story, epochs):
    return np.mean(
        [story.run(story.epoch + 1).result.solution.dr_mm for _ in range(epochs)], axis=0
    )


@pytest.mark.parametrize("points", [4, 8, 24, 200])
@pytest.mark.parametrize("mm", [-2.0, 1e6])
def test_a_jump_is_named_on_any_ring(points, mm):
    story = Story(points, [offset("h3", mm), offset("d2", mm, 30)]).run(40)
    assert story.raised == ["sensor_suspect h3", "sensor_suspect d2"]
    assert story.result.status == "degraded"


def test_a_suspect_carries_the_movement_it_would_be_and_leaves_the_solution_true():
    """A sagitta fault of 1 mm shows as 1.9 mm of movement on 24 points."""
    rules = [{"quantity": "radial", "warning": 5.0, "alarm": 8.0}]
    story = Story(24, [offset("h7", 1), offset("h7", 4, 30)], noise=0, alert=rules).run(40)
    (_, _, first), (_, _, second) = story.log
    assert (first.level, first.points, first.offset) == ("warning", (7,), pytest.approx(1))
    assert (second.level, second.limit) == ("alarm", 8.0)
    assert [first.value, second.value / 5] == pytest.approx([1.9, 1.9], abs=0.03)
    assert abs(story.result.solution.dr_mm).max() < 0.01


@pytest.mark.parametrize("channel", ["h3", "d3"])
@pytest.mark.parametrize("points", [24, 96])
def test_a_drift_is_named_before_it_looks_like_movement(points, channel):
    story = Story(points, [offset(channel, 2, duration=at(300)), *SEASONS], **STEEL).run(330)
    assert story.raised == [f"sensor_suspect {channel}"]


def test_a_jump_is_named_on_a_ring_that_is_already_crumpled():
    moves = np.random.default_rng(1).normal(0, 2, (24, 2)).tolist()
    events = [
        {"kind": "move", "point": k + 1, "dr_mm": dr, "ds_mm": ds, "start": at(20)}
        for k, (dr, ds) in enumerate(moves)
    ]
    assert Story(24, [*events, offset("h9", 1, 40)], alert=[]).run(50).raised == [
        "sensor_suspect h9"
    ]


def test_a_tie_that_jumps():
    assert Story(24, [offset("d4-16", 2)], ties=DIAMETERS).run(30).raised == [
        "sensor_suspect d4-16"
    ]


def test_a_lone_tie_on_a_large_ring_is_named_but_not_for_real_movement():
    assert Story(96, [offset("d1-49", 40)], ties=["d1-49"]).run(30).raised == [
        "sensor_suspect d1-49"
    ]
    oval = {"kind": "ovalisation", "mm": 20, "start": at(20)}
    assert Story(96, [oval], ties=["d1-49"]).run(60).raised == ["radial"]


def test_five_suspects_still_leave_the_ring_watched():
    jumps = [offset(name, 2, 20 + 5 * i) for i, name in enumerate(["h1", "d5", "h9", "d13", "h17"])]
    story = Story(24, [*jumps, {"kind": "move", "point": 21, "dr_mm": 2, "start": at(50)}]).run(55)
    assert story.raised[5:] == ["local"]


@pytest.mark.parametrize("width", [0.01, 0.7, 1.0, 2.0])
@pytest.mark.parametrize("duration", ["0s", at(150)])
def test_no_sensor_is_blamed_for_a_bulge(width, duration):
    bulge = {"kind": "bulge", "point": 3, "mm": 4, "width_points": width}
    story = Story(24, [bulge | {"start": at(20), "duration": duration}]).run(180)
    assert "radial" in story.raised
    assert set(story.raised) <= {"radial", "local"}


@pytest.mark.parametrize("seed", range(3))
def test_nor_for_a_large_bulge_between_two_points(seed):
    sizes = {k: 8 * float(np.exp(-0.5 * ((k - 9.5) / 1.5) ** 2)) for k in range(1, 25)}
    moves = [{"kind": "move", "point": k, "dr_mm": mm, "start": at(30)} for k, mm in sizes.items()]
    assert set(Story(24, moves, seed).run(100).raised) == {"radial", "local"}


@pytest.mark.parametrize("second_mm", [3, -3])
@pytest.mark.parametrize("seed", range(2))
def test_nor_for_two_points_that_slowly_slide_or_part(second_mm, seed):
    slow = {"kind": "move", "start": at(20), "duration": at(160)}
    moves = [slow | {"point": 3, "ds_mm": 3}, slow | {"point": 4, "ds_mm": second_mm}]
    assert set(Story(24, moves, seed).run(220).raised) - {"radial"} == {"local"}


@pytest.mark.parametrize("dead", ["h3", "d3"])
@pytest.mark.parametrize("points", [24, 96])
def test_a_move_is_caught_beside_a_sensor_that_was_never_installed(points, dead):
    moved = {"kind": "move", "point": 3, "dr_mm": 2.5 if dead == "h3" else 1.5, "start": at(20)}
    story = Story(points, [moved], absent=[dead]).run(60)
    assert set(story.raised) - {"radial"} == {"local"}
    assert story.open["local"].finding.points[0] == 3


def test_nor_for_a_stretch_of_wall_that_slides():
    slide = [{"kind": "move", "point": k, "ds_mm": 3, "start": at(20)} for k in range(3, 9)]
    assert Story(96, slide).run(60).raised == ["local"]


@pytest.mark.parametrize("epoch", [5, 20])
@pytest.mark.parametrize("channels", [["h7"], ["d7"], ["d7", "h15"]])
def test_a_spike_raises_nothing_and_stays_out_of_the_baseline(epoch, channels):
    story = Story(24, [offset(name, 30, epoch, until=at(epoch + 1)) for name in channels])
    assert story.run(60).log == []
    assert abs(mean_dr(story, 10)).max() < 0.3


def test_a_suspect_that_comes_back_is_cleared():
    story = Story(24, [offset("h7", 3, until=at(30))]).run(40)
    assert [(epoch, event) for epoch, event, _ in story.log] == [(22, "raised"), (32, "cleared")]
    assert story.result.status == "ok"


@pytest.mark.parametrize("pair", [("h7", "d7"), ("h7", "h8"), ("d6", "d7")])
def test_two_channels_of_one_instrument_are_named_and_can_be_replaced(pair):
    story = Story(24, [offset(pair[0], 37), offset(pair[1], 11)]).run(30)
    assert sorted(story.raised) == sorted(f"sensor_suspect {name}" for name in pair)
    story.run(31, actions=action("replace-sensor", pair[0]))
    story.run(45, actions=action("replace-sensor", pair[1]))
    assert (story.open, len(story.raised)) == ({}, 2)
    assert abs(mean_dr(story, 10)).max() < 0.4


def test_three_faults_side_by_side_are_named():
    story = Story(24, [offset(name, 3) for name in ("h3", "h4", "h5")]).run(30)
    assert sorted(story.raised) == [f"sensor_suspect h{k}" for k in (3, 4, 5)]


def test_many_faults_side_by_side_fail_the_closure_and_say_so():
    faults = [offset(f"h{k}", 3, until=at(35)) for k in range(3, 10)]
    story = Story(24, [*faults, outage("silent", "t1", 30)], temperatures=["t1"]).run(30)
    assert "closure" in story.raised
    assert "contradict" in story.open["radial"].finding.message
    assert story.result.status == "degraded"
    assert list(story.run(80).open) == ["sensor_silent t1"]


@pytest.mark.parametrize("earlier_mm", [0.2, 2.0])
def test_a_drift_is_named_beside_a_point_that_moved_earlier(earlier_mm):
    moved = {"kind": "move", "point": 9, "dr_mm": earlier_mm, "start": at(20)}
    story = Story(24, [moved, offset("h7", 1.5, 60, duration=at(200))]).run(60)
    before = story.raised
    assert story.run(280).raised == [*before, "sensor_suspect h7"]


@pytest.mark.parametrize("scatter_mm", [0.3, 30.0])
def test_an_erratic_sensor_neither_flaps_nor_blinds_the_ring(scatter_mm):
    chance = np.random.default_rng(1)
    story = Story(24, [{"kind": "move", "point": 19, "dr_mm": 3, "start": at(190)}]).run(30)
    story.run(200, lambda values: values + (np.arange(48) == 30) * chance.normal(0, scatter_mm))
    assert sorted(story.open) == ["local", "radial", "sensor_noisy h7"]
    assert story.raised.count("sensor_noisy h7") == 1
    assert story.raised.count("sensor_suspect h7") <= 1


def test_a_logger_s_first_row_of_zeros_stays_out_of_the_baseline():
    assert Story(24).run(1, lambda values: 0 * values).run(40).log == []


def test_a_frozen_logger_of_coarse_sensors():
    story = Story(24, SEASONS, noise=0.6, **STEEL).run(100, lambda values: values.round(1))
    frozen = story.world.readings(60_000).round(1)
    assert story.run(150, lambda _: frozen).open["unsolved"].finding.level == "alarm"


def test_a_sensor_that_jumps_to_the_end_of_its_range_keeps_its_alarm():
    story = Story(24, [offset("d7", 5, 60), outage("stuck", "d7", 60)]).run(90)
    assert sorted(story.open) == ["sensor_stuck d7", "sensor_suspect d7"]


def test_silence_and_blindness():
    dead = [outage("silent", name, 30, 40) for name in ("d2", "h2", "d3", "h3")]
    story = Story(24, [outage("silent", "h9", 20, 22), *dead])
    assert story.run(29).log == []
    assert (story.run(35).result.status, story.result.solution) == ("unsolved", None)
    assert story.open["unsolved"].finding.level == "alarm"
    assert sorted(story.raised)[:4] == [f"sensor_silent {c}" for c in ("d2", "d3", "h2", "h3")]
    assert story.run(42).open == {}


@pytest.mark.parametrize("duration", ["0s", at(15)])
@pytest.mark.parametrize(("channel", "points"), [("h7", 24), ("h6", 24), ("d7", 24), ("d7", 96)])
def test_a_sensor_that_returns_to_a_moved_point_is_not_blamed(channel, points, duration):
    moved = {"kind": "move", "point": 7, "dr_mm": 2, "ds_mm": 2, "start": at(30)}
    story = Story(points, [outage("silent", channel, 20, 60), moved | {"duration": duration}])
    assert set(story.run(100).raised) - {"radial"} == {"local", f"sensor_silent {channel}"}


def test_a_sensor_dead_from_the_start_neither_blocks_the_baseline_nor_steps_in_later():
    story = Story(24, [outage("silent", "d5", 1, 40), *SEASONS], **STEEL)
    assert story.run(16).result.status == "degraded"
    assert story.run(80).result.reason == "a new baseline is needed to give full weight to d5"
    assert (story.raised, story.open) == (["sensor_silent d5"], {})
    assert story.run(95, actions=action("baseline")).result.status == "ok"


@pytest.mark.parametrize("since", [1, 70])
def test_a_stuck_sensor(since):
    story = Story(24, [outage("stuck", "h7", since, 100)]).run(99)
    assert (story.raised, story.result.doubts) == (["sensor_stuck h7"], {"h7": ("stuck", None)})
    assert story.run(120).open == {}


@pytest.mark.parametrize("coarse", [slice(None), slice(3, 4)])
def test_a_coarse_sensor_on_a_still_ring_is_not_stuck(coarse):
    def rounded(values):
        values[coarse] = values[coarse].round(1)
        return values

    story = Story(
        24,
        noise=0.2 if coarse.start is None else 1,
        **({"channels": {"d4": {"sigma_mm": 0.02}}} if coarse.start else {}),
    )
    assert story.run(400, rounded).log == []


def test_one_side_that_jumps_does_not_leave_resting_coarse_sensors_behind():
    story = Story(24, [offset("d7", 60, 60)], noise=0.4).run(70, lambda values: values.round(1))
    assert story.raised == ["sensor_suspect d7"]


def test_a_coarse_sensor_that_stays_behind_as_the_ring_warms_is_stuck():
    warms = {"kind": "temperature", "celsius": 20, "start": at(20), "duration": at(30)}
    story = Story(24, [warms, outage("stuck", "d4", 15)], noise=0.2, alert=[])
    story.run(60, lambda values: values.round(1))
    assert list(story.open) == ["sensor_stuck d4"]


def test_sensors_noisier_than_their_sigma_widen_the_errors_instead_of_raising_movement():
    story = Story(96, noise=2).run(150)
    assert story.raised == ["closure"]
    assert "times as noisy" in story.open["noise"].finding.message
    assert story.result.solution.sigma_dr_mm == pytest.approx(2 * 1.2985, rel=0.3)


@pytest.mark.parametrize("told_at", [40, 46])
@pytest.mark.parametrize("channel", ["h7", "d7"])
def test_a_replaced_sensor_makes_no_step(channel, told_at):
    oval = {"kind": "ovalisation", "mm": 5, "start": at(15)}
    swap = [outage("silent", channel, 30, 41), offset(channel, -123.4, 35)]
    story = Story(24, [oval, *swap, *SEASONS], noise=0.1, alert=[], **STEEL).run(29)
    before = story.result.compensated_mm
    story.run(told_at).run(told_at + 1, actions=action("replace-sensor", channel))
    assert (
        "-123.4" in story.outcome.action_outcomes[1]
        or "-123.39" in story.outcome.action_outcomes[1]
    )
    assert abs(story.result.compensated_mm - before).max() < 0.1
    assert (story.run(80).open, story.result.status) == ({}, "ok")


@pytest.mark.parametrize("channel", ["h7", "d7"])
def test_replacing_a_sensor_keeps_the_movement_made_while_it_was_suspect(channel):
    moved = {"kind": "move", "point": 7, "dr_mm": 2, "ds_mm": 1.5, "start": at(30)}
    story = Story(24, [offset(channel, 5), offset(channel, 50, 41), moved], noise=0.1)
    solution = story.run(40).run(60, actions=action("replace-sensor", channel)).result.solution
    assert [solution.local_dr_mm[6], solution.local_ds_mm[6]] == pytest.approx([2, 1.5], abs=0.05)
    assert sorted(story.open) == ["local", "radial"]


def test_a_new_zero_that_would_not_close_is_taken_from_the_closure():
    """The ring is crumpled all over meanwhile, so its neighbours say little."""
    rough = np.random.default_rng(3).normal(0, 5, 96).tolist()
    moves = [
        {"kind": "move", "point": k + 1, "dr_mm": mm, "start": at(30)} for k, mm in enumerate(rough)
    ]
    events = [outage("silent", "h7", 20, 41), offset("h7", 50, 35), *moves]
    story = Story(96, events, noise=0.1).run(40).run(41, actions=action("replace-sensor", "h7"))
    assert "agrees with the other channels" in story.outcome.action_outcomes[1]
    truth = rough[6] - (rough[5] + rough[7]) / 2
    assert story.run(60).result.solution.local_dr_mm[6] == pytest.approx(truth, abs=0.1)


def test_the_old_baseline_keeps_watch_until_the_new_one_is_whole():
    story = Story(24, [{"kind": "move", "point": 7, "dr_mm": 3, "start": at(20)}])
    story.run(20).run(31, actions=action("baseline"))
    assert (story.result.status, sorted(story.open)) == ("baseline", ["local", "radial"])
    assert story.run(32).open == {}
    assert story.run(40).result.status == "ok"


class TestTemperature:
    WARMS = {"kind": "temperature", "celsius": 10, "start": at(15), "duration": at(11)}

    def test_both_results_are_kept(self):
        story = Story(24, [self.WARMS], noise=0, **STEEL).run(30)
        assert story.result.solution.dr_mm == pytest.approx(2.4, abs=1e-4)  # 12e-6 × 20 m × 10 K
        assert abs(story.result.compensated_mm).max() < 1e-4
        assert story.log == []

    def test_a_missing_one_is_reported_and_the_shape_is_still_watched(self):
        dead = [outage("silent", name, 14) for name in ("t1", "t2")]
        oval = {"kind": "ovalisation", "mm": 2 * LIMIT_MM, "start": at(40)}
        story = Story(24, [self.WARMS, oval, *dead], **STEEL).run(39)
        assert story.raised == ["sensor_silent t1", "sensor_silent t2"]
        assert (story.result.status, story.result.warming_k) == ("degraded", None)
        assert np.isnan(story.result.compensated_mm).all()
        assert "No temperature is known" in story.run(42).open["radial"].finding.message

    def test_a_thermometer_that_jumps_does_not_move_the_ring(self):
        story = Story(24, [offset("t1", 30, until=at(30))], **STEEL).run(40)
        assert (story.raised, story.open) == (["sensor_suspect t1"], {})

    def test_an_instrument_s_own_expansion(self):
        mount = {"h7": {"temperature": "t1", "expansion_mm_per_k": 0.1, "sign": -1, "offset_mm": 9}}
        story = Story(
            24, [self.WARMS, outage("silent", "t1", 31)], noise=0, channels=mount, **STEEL
        )
        assert abs(story.run(30).result.compensated_mm).max() < 1e-4
        assert story.run(31).result.doubts["h7"] == ("no_temperature", None)

    @pytest.mark.parametrize("thermometers", [["t1"], ["t1", "t2"]])
    def test_real_growth_is_not_blamed_on_a_thermometer_that_also_changed(self, thermometers):
        fills = [{"kind": "move", "point": k, "dr_mm": 5, "start": at(20)} for k in range(1, 25)]
        warms = {"kind": "temperature", "celsius": 3, "start": at(20)}
        story = Story(24, [*fills, warms], **STEEL | {"temperatures": thermometers})
        assert story.run(30).raised == ["radial"]

    def test_losing_the_sunny_side_s_thermometer_does_not_move_the_ring(self):
        sides = [offset(name, k, duration=at(60)) for name, k in (("t1", 6), ("t2", -6))]
        story = Story(24, [*sides, outage("silent", "t1", 90)], **STEEL).run(110)
        assert story.raised == ["sensor_silent t1"]
        grown = story.run(115, lambda values: values * (1 + 4 / 20_000))  # 4 mm of radius
        assert grown.raised == ["sensor_silent t1", "radial"]

    def test_real_growth_does_not_acquit_a_thermometer_that_is_still_wrong(self):
        """The growth is just what 24 K in one thermometer of two would explain."""
        fills = [{"kind": "move", "point": k, "dr_mm": 2.88, "start": at(40)} for k in range(1, 25)]
        story = Story(24, [offset("t1", 24), *fills], **STEEL).run(60)
        assert sorted(story.open) == ["radial", "sensor_suspect t1"]

    @pytest.mark.parametrize("count", [2, 3])
    def test_some_thermometers_of_four_jump_together(self, count):
        names = ["t1", "t2", "t3", "t4"]
        jumps = [offset(name, -20, until=at(30)) for name in names[:count]]
        story = Story(24, jumps, **STEEL | {"temperatures": names}).run(40)
        assert (story.raised, story.open) == ([f"sensor_suspect {t}" for t in names[:count]], {})

    def test_all_thermometers_jump_while_the_ring_really_warms(self):
        names, warms = (
            ["t1", "t2", "t3", "t4"],
            {"kind": "temperature", "celsius": 2, "start": at(20)},
        )
        story = Story(
            24, [warms, *(offset(t, 10) for t in names)], **STEEL | {"temperatures": names}
        )
        assert story.run(30).raised == [f"sensor_suspect {t}" for t in names]

    def test_gaps_in_a_thermometer_s_readings_do_not_make_its_jump_look_usual(self):
        weather = {"kind": "temperature", "celsius": 8, "period": at(25)}
        gaps = [outage("silent", "t1", first, first + 5) for first in range(20, 80, 6)]
        story = Story(24, [weather, *gaps, offset("t1", 7, 92)], **STEEL | {"temperatures": ["t1"]})
        assert list(story.run(100).open) == ["sensor_suspect t1"]

    def test_one_thermometer_of_several_drifts(self):
        story = Story(24, [*SEASONS, offset("t2", 20, duration=at(200))], **STEEL)
        assert story.run(240).raised == ["sensor_suspect t2"]

    def test_a_thermometer_is_believed_when_it_jumps_back_to_the_truth(self):
        drifts = offset("t1", 4, duration=at(40), until=at(70))
        story = Story(24, [drifts], alert=[], **STEEL | {"temperatures": ["t1"]})
        assert story.run(90).log == []

    def test_a_suspect_thermometer_corrects_no_instrument(self):
        mounts = {f"d{k}": {"temperature": "t1", "expansion_mm_per_k": 0.01} for k in range(1, 25)}
        story = Story(24, [*SEASONS, offset("t1", 5, 50, until=at(90))], channels=mounts, **STEEL)
        assert sorted(story.run(89).open) == ["sensor_suspect t1", "unsolved"]
        assert (story.run(110).open, len(story.raised)) == ({}, 2)


def test_a_spike_of_two_epochs_raises_nothing():
    assert Story(24, [offset("h7", 30, until=at(22))]).run(30).log == []


def test_a_small_jump_of_a_tie_gives_both_explanations():
    rules = [{"quantity": "radial", "warning": 1.0}]
    story = Story(96, [offset("d1-49", 10)], ties=["d1-49"], alert=rules).run(22)
    finding = story.open["radial"].finding
    assert finding.channel == "d1-49" and "cannot tell which" in finding.message
    oval = {"kind": "ovalisation", "mm": 20, "start": at(20)}
    assert (
        Story(96, [oval], ties=["d1-49"], alert=rules).run(22).open["radial"].finding.channel
        is None
    )


def test_a_new_zero_brings_its_own_error():
    story = Story(24, [offset("h7", 50, 21)], noise=0, baseline_epochs=12).run(20)
    before = story.result.solution.sigma_local_dr_mm[6]
    story.run(21, actions=action("replace-sensor", "h7"))
    # One reading of the new sensor, and a quarter of that for what the old one would have shown.
    assert story.result.weights.sigma_mm[30] == pytest.approx(
        0.05 * np.sqrt(1 + 1 / 12 + 1.25), rel=0.03
    )
    assert story.result.solution.sigma_local_dr_mm[6] > 1.3 * before


@pytest.mark.parametrize("spike_mm", [0, 5])
def test_a_drift_that_was_first_taken_for_movement_ends_that_alert_when_it_is_named(spike_mm):
    def drifting(*events):
        rules = [{"quantity": "local", "warning": 0.3}]
        drift = offset("h7", 1.5, duration=at(100))
        return Story(24, [drift, *events], alert=rules, suspect_mm=0.8).run(130)

    named = drifting().events("raised")[-1][0]
    story = drifting(offset("d7", spike_mm, named, until=at(named + 1)))
    assert (story.raised[0], list(story.open)) == ("local", ["sensor_suspect h7"])
    [cleared] = [epoch for epoch, finding in story.events("cleared") if finding.kind == "local"]
    assert cleared == story.events("raised")[-1][0]
