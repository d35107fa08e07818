"""Concrete, which follows its thermometers hours late."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ringwatch.results.action import Action
from ringwatch.results.thresholds import thresholds
from ringwatch.sensors.input_state import InputStates
from ringwatch.sensors.inputs import Trial
from tests import field

POINTS, T1, MM_PER_K = 12, 24, 0.24
BULGE = np.exp(-0.5 * (np.arange(POINTS) - 4) ** 2)
FRONT, LEARNT = 400, 320
BASELINE = Action(2, "baseline", 0, 0, "", "", None, None, None)


@pytest.fixture(scope="module", params=[4, 8, 14])
def wall(request):
    """Its readings begin on a hot afternoon, and the air cools by 12 K at the hour FRONT."""
    where = field.site("tunnel", POINTS, 19, 1, expansion_ppm_per_k=12.0, temperatures=["t1", "t2"])
    random, hours = np.random.default_rng(2), np.arange(-100, len(where.inputs))
    air_k = 8 * np.cos(hours * np.pi / 12) + 3 * field.wander(random, hours.shape, 100)
    air_k -= 12 * (hours >= FRONT)
    kept = np.exp(-1 / request.param)
    where.normal_mm += MM_PER_K * lfilter([1 - kept], [1, -kept], air_k)[100:, None]
    where.inputs = random.normal(22 + air_k[100:], 0.1, (2, len(where.inputs))).T
    run = field.Run(where.ring).take(rows := where.readings(0, 288)).learn(rows)
    run.first = run.take(where.readings(288, 300)).branch()
    run.actions = [BASELINE]
    run.take(where.readings(300, LEARNT)).log.clear()
    return where, run


def test_the_first_baseline_holds_unknown_weather_and_says_so(wall):
    where, run = wall
    first = run.first.branch().take(where.readings(300, 350))
    assert "baseline unsettled" in first.open and np.mean(first.covered) > 0.9
    assert run.open == {} and run.result.unexplained.stated.dr_mm < 0.1


def test_an_epoch_that_cannot_be_solved_ends_no_warning(wall):
    where, run = wall
    run = run.first.branch()
    run.hour += 14
    rows = where.readings(run.hour, run.hour + 3)
    rows[2, :T1] = np.nan
    before = set(run.take(rows[:2]).open)
    assert "baseline unsettled" in before and set(run.take(rows[2:]).open) >= before


def test_that_doubt_does_not_hide_an_alarm_but_is_given_with_it(wall):
    where, run = wall
    held_mm = run.first.result.unexplained.solution.dr_mm
    small, large = (
        run.first.branch().take(where.readings(300, 304, mm - held_mm)).open["radial"].finding
        for mm in (2.3, 12.0)
    )
    doubt = "unknown weather before the baseline"
    assert small.level == "alarm" and doubt not in large.message
    assert (doubt in small.message) == (run.first.result.unexplained.bias.dr_mm > 0.7)


def concrete_in_the_sun(days, seed=1):
    where = field.site("tank", POINTS, days, seed)
    air = where.inputs[:, :4] @ np.linalg.pinv(waves(4)) @ waves(POINTS)
    where.normal_mm = MM_PER_K * (air[0] + lfilter([0.12], [1, -0.88], air - air[0], axis=0)) + 0j
    return where


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("kind", "shape"), [("radial", 1), ("local", BULGE)])
def test_learning_clears_no_true_alarm(kind, shape, seed):
    where = concrete_in_the_sun(14, seed)
    rows = where.readings(0, 320, 8 * np.linspace(-1, 2, 320).clip(0, 1)[:, None] * shape)
    run = field.Run(where.ring).take(rows[:288]).learn(rows[:288])
    assert run.open[kind].finding.level == "alarm"
    alert = run.open[kind].id
    assert run.take(rows[288:]).open[kind].id == alert and run.open[kind].finding.level == "alarm"


def test_nor_does_learning_after_a_power_cut(wall):
    where, _ = wall
    rows = where.readings(0, 320, 5 * np.linspace(-1, 2, 320).clip(0, 1)[:, None])
    run = field.Run(where.ring).take(rows[:288]).learn(rows[:288])
    alert, run.hour = run.open["radial"].id, 300
    assert run.take(rows[300:]).open["radial"].id == alert


def test_thermometers_that_only_the_earlier_model_doubted_are_believed_after_learning(wall):
    where, _ = wall
    rows = where.readings(0, 300)
    run = field.Run(where.ring).take(rows[:288]).learn(rows[:288])
    for own in run.pipeline.state.normal.inputs.values():
        own.offset, own.doubted_epochs, own.trial = 8.0, 50, Trial(8.0, 0.0, 0.0, None)
    assert run.take(rows[288:]).pipeline.state.normal.doubted == []


def settled_concrete(days):
    where = concrete_in_the_sun(days)
    run = field.Run(where.ring).take(rows := where.readings(0, 288)).learn(rows)
    run.take(where.readings(288, 300)).actions = [BASELINE]
    return where, run.take(where.readings(300, 340)).branch()


def test_a_bulge_that_grew_while_thermometers_were_lost_alarms_when_they_are_back():
    where, run = settled_concrete(23)
    rows = where.readings(340, 540, 4 * np.linspace(0, 2, 200).clip(0, 1)[:, None] * BULGE)
    whole = run.branch().take(rows)
    rows[:150, T1 + 1 : T1 + 3] = np.nan
    run.take(rows[:20])
    for row in rows[20:]:
        assert "alarm" in {alert.finding.level for alert in run.take([row]).open.values()}
    lost, kept = (each.pipeline.state.channels.slow for each in (run, whole))
    assert "unwatched" not in run.open and lost.mean.max() < 2 * kept.mean.max()
    assert lost.misclosure < 2 * kept.misclosure


def test_a_dead_gauge_is_a_warning_and_the_errors_say_how_much_it_could_hide():
    where = field.site("tank", POINTS, 13, 1)
    run = field.commissioned(where, 10)
    rows = where.readings(run.hour, run.hour + 20)
    rows[:, -1] = np.nan
    [alert] = run.take(rows).open.values()
    hidden_mm = 2 * run.result.unexplained.stated.dr_mm
    assert alert.finding.level == "warning"
    assert hidden_mm == pytest.approx(0.75 * np.ptp(where.inputs[:240, -1]), rel=0.2)


@pytest.mark.parametrize("scale", [0.02, 1.0])
def test_errors_beyond_the_learnt_range_do_not_blind_it_in_silence(scale):
    """With the sensors' full errors, those of the learnt response also look like drift."""
    where = field.site("tank", POINTS, 27, 1)
    where.normal_mm = 0.6 * where.inputs[:, -1:] + MM_PER_K * where.inputs[:, :1] + np.zeros(POINTS)
    where.errors_mm *= scale
    run = field.commissioned(where, 20)
    higher_m = np.r_[np.linspace(0, 40, 40), np.linspace(40, 0, 40), np.zeros(30)]
    rows = where.readings(run.hour, run.hour + 110, 0.6 * higher_m[:, None])
    rows[:, -1] += higher_m
    for row in rows[:80]:
        radial = thresholds(where.ring, run.take([row]).result.unexplained)[0]
        assert radial["alarm_threshold"] < 6 or run.open
        assert run.pipeline.state.channels.slow.provisional or row[-1] < 20
    assert {f.kind for _, f in run.raised()} == {"resolution"}
    assert "learn again" in run.raised()[0][1].message
    assert "resolution settling" not in run.take(rows[80:]).open


@pytest.mark.parametrize("dead", [0, 2])
def test_a_dead_thermometer_on_concrete_in_the_sun(dead):
    where, run = settled_concrete(17)
    rows = where.readings(340, 400)
    whole = run.branch().take(rows)
    rows[:, T1 + dead] = np.nan
    assert not run.take(rows).raised(*field.MOVEMENTS)
    assert np.mean(run.covered) > np.mean(whole.covered) - 0.1


@pytest.mark.parametrize(("dead", "alarms"), [([1], False), ([1, 2], True)])
def test_two_lost_thermometers_could_hide_an_alarm(dead, alarms):
    where = field.site("tank", POINTS, 15, 1)
    run = field.commissioned(where, 10)
    rows = where.readings(run.hour, run.hour + 40)
    rows[:25, T1 + np.array(dead)] = np.nan
    assert "unwatched" not in run.take(rows[:10]).open
    assert ("unwatched" in run.take(rows[10:25]).open) == alarms
    assert run.take(rows[25:]).open == {}


def waves(places):
    angles = 2 * np.pi * np.arange(places) / places
    return np.array([np.ones(places), np.cos(angles), np.sin(angles)])


def test_it_is_given_time_to_follow_a_cold_front(wall):
    where, run = wall
    assert run.branch().take(where.readings(LEARNT, FRONT + 40)).raised() == []


def test_thermometers_that_it_does_not_follow_are_named_before_that_looks_like_movement(wall):
    where, run = wall
    rows = where.readings(LEARNT, LEARNT + 15)
    rows[4:, T1:] += 12
    run = run.branch().take(rows)
    assert sorted(run.open) == ["sensor_suspect t1", "sensor_suspect t2"]
    assert not run.raised(*field.MOVEMENTS)


def after_a_gap(wall, wait, hours, *, stopped=True):
    """The daemon was stopped, or else all its sensors were silent."""
    where, run = wall
    run = run.branch().take(where.readings(LEARNT, LEARNT + wait))
    if stopped:
        run.hour += hours
    else:
        run.take(np.nan * where.readings(run.hour, run.hour + hours))
    return where, run


@pytest.mark.parametrize("stopped", [True, False])
@pytest.mark.parametrize("wait", [4, 10, 22])
def test_a_power_cut_raises_no_movement(wall, wait, stopped):
    where, run = after_a_gap(wall, wait, 12, stopped=stopped)
    assert "after a gap" in run.take(where.readings(run.hour, run.hour + 1)).result.reason
    assert run.pipeline.state.channels.slow.provisional
    run.take(where.readings(run.hour, FRONT))
    assert not run.raised(*field.MOVEMENTS) and "after a gap" not in (run.result.reason or "")


def test_across_a_gap_the_running_means_follow_a_straight_line():
    """A mean with the time constant τ lags a steady rise by τ · (1 − exp(−t/τ))."""
    state, lags_h = InputStates(), np.array([1, 4, 16])
    for minutes, celsius in ((0, 0.0), (10, 0.0), (20, 0.0), (500, 8.0)):
        state.advance(np.zeros(1), np.array([celsius]), 60_000 * minutes)
    assert state.conditions[1:] == pytest.approx(8 - lags_h * (1 - np.exp(-8 / lags_h)), abs=0.1)


@pytest.mark.parametrize(
    ("every", "lost", "shown"), [(2, 1, np.nan), (8, 2, 85.0), (24, 5, np.nan)]
)
def test_thermometers_that_keep_dropping_out_do_not_hide_growth(wall, every, lost, shown):
    where, run = wall
    rows = where.readings(LEARNT, FRONT, np.linspace(0, 6, 80).clip(0, 3)[:, None])
    rows[np.arange(80) % every < lost, T1:] = shown
    run = run.branch().take(rows)
    assert run.result.unexplained.solution.mean_radius_mm == pytest.approx(3.0, abs=0.35)
    assert run.open["radial"].finding.level == "alarm"


def test_an_alarm_keeps_its_value_while_the_thermometers_are_lost(wall):
    where, run = wall
    rows = where.readings(LEARNT, LEARNT + 30, 6.0)
    rows[10:, T1:] = np.nan
    run = run.branch().take(rows)
    assert run.result.unexplained.solution.mean_radius_mm == pytest.approx(6.0, abs=0.3)


def test_thermometers_that_answer_every_other_epoch_end_unwatched(wall):
    where, run = wall
    rows = where.readings(LEARNT, FRONT)
    rows[:20, T1:], rows[::2, T1:] = np.nan, np.nan
    run = run.branch().take(rows)
    assert run.raised("unwatched") and "unwatched" not in run.open


def test_nobody_is_told_that_all_is_well_until_it_has_settled(wall):
    where, run = wall
    rows = where.readings(LEARNT, FRONT)
    rows[:20, T1:] = np.nan
    run = run.branch().take(rows[:24])
    assert {"unwatched", "resolution settling"} <= run.open.keys()
    assert run.take(rows[24:]).open == {}


def test_movement_during_a_power_cut_is_seen(wall):
    where, run = after_a_gap(wall, 4, 12)
    bulge = 5.0 * (np.arange(POINTS) == 3)
    assert "local" in run.branch().take(where.readings(run.hour, run.hour + 3, bulge)).open
    assert "radial" in run.take(where.readings(run.hour, run.hour + 24, 3.0)).open


def test_a_new_baseline_waits_until_the_wall_has_settled(wall):
    where, run = after_a_gap(wall, 10, 12)
    run.actions, first = [BASELINE], run.hour
    run.take(where.readings(first, FRONT))
    assert run.pipeline.state.reference.from_ms > (first + 3) * field.HOUR_MS
    assert run.open == {}


def test_but_not_for_ever(wall):
    where, run = after_a_gap(wall, 0, 0)
    run.actions = [BASELINE]
    for _ in range(9):
        run.take(where.readings(run.hour, run.hour + 4)).hour += 6
    assert run.pipeline.state.collection is None
