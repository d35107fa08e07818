"""Thermometers and gauges that fail, beside movement that looks like their effect."""

import numpy as np
import pytest

from ringwatch.pipeline.epoch import Pipeline
from ringwatch.pipeline.state import load_state
from ringwatch.results.action import Action
from ringwatch.sensors.weather import Weather
from ringwatch.sensors.witnesses import Change, RingView, failed_inputs
from ringwatch.state_json import dump
from tests import field

POINTS, T1, X1 = 12, 24, 28
MM_PER_K, MM_PER_M = 0.24, 0.6
ALL = [f"sensor_suspect t{k}" for k in range(1, 5)]


@pytest.fixture(scope="module")
def tank():
    where = field.site("tank", POINTS, 20, 1)
    return where, field.commissioned(where, 12)


def steel(thermometers, daily_k=6.0, hours=48, days=10):
    """A ring that follows its thermometers' mean, by the expansion coefficient."""
    names = [f"t{k + 1}" for k in range(thermometers)]
    where = field.site("tunnel", POINTS, days, 1, expansion_ppm_per_k=12.0, temperatures=names)
    air_k = daily_k * np.sin(np.arange(24 * days) * np.pi / 12)[:, None]
    where.normal_mm += MM_PER_K * (air_k + where.inputs.mean(axis=1, keepdims=True) - 22)
    where.inputs = where.inputs[:, :thermometers] + air_k
    return where, field.Run(where.ring).take(where.readings(0, hours))


def coming(site, hours, grown_mm=0.0):
    """The next readings. `grown_mm` is the growth of the radius, or a value for each hour."""
    where, run = site
    return where.readings(run.hour, run.hour + hours, np.reshape(grown_mm, (-1, 1)))


def ramp(hours, start, duration):
    return np.clip((np.arange(hours) - start + 1) / duration, 0, 1)


def told(site, rows):
    return site[1].branch().take(rows)


@pytest.mark.parametrize("start", [2, 8, 14, 20])
@pytest.mark.parametrize("jumps_k", [(20, -10, 0, 0), (10, 10, 0, 0), (0, 30, 15, 0), (15,) * 4])
def test_thermometers_that_jump_together_in_the_sun(tank, start, jumps_k):
    rows = coming(tank, start + 6)
    rows[start:, T1:X1] += jumps_k
    run = told(tank, rows)
    assert sorted(run.open) == [key for key, k in zip(ALL, jumps_k, strict=True) if k]
    offsets = [run.open[key].finding.offset for key in sorted(run.open)]
    assert offsets == pytest.approx([k for k in jumps_k if k], abs=2)


@pytest.mark.parametrize("hours", range(6, 30, 3))
def test_all_thermometers_of_a_sunlit_tank_come_back(tank, hours):
    rows = coming(tank, hours + 10)
    rows[2:hours, T1:X1] += 15
    run = told(tank, rows)
    assert (len(run.blamed()), run.open) == (4, {})


def test_a_small_jump_stands_out_from_weather_that_is_regular():
    site = steel(1)
    for start in range(2, 26, 3):
        rows = coming(site, start + 4)
        rows[start:, T1] += 5
        assert list(told(site, rows).open) == ALL[:1]


@pytest.mark.parametrize("duration", [1, 6, 30])
@pytest.mark.parametrize("thermometers", [1, 4])
def test_growth_that_matches_the_fault_does_not_acquit_the_thermometers(thermometers, duration):
    site = steel(thermometers)
    rows = coming(site, 50, 20 * MM_PER_K * ramp(50, 6, duration))
    rows[2:, T1:] += 20
    run = told(site, rows)
    assert sorted(run.open) == ALL[:thermometers] + ["unwatched"] * (thermometers > 1)
    assert "radial" in run.open[ALL[0]].finding.message


def test_nor_a_gauge_that_the_ring_did_not_begin_to_follow(tank):
    where, run = tank
    causes = np.column_stack([where.inputs, np.ones(len(where.inputs))])
    per_m = np.linalg.lstsq(causes, where.normal_mm.real)[0][4]
    rows = where.readings(run.hour, run.hour + 50, np.outer(5 * ramp(50, 20, 6), per_m))
    rows[2:, X1] += 5
    assert "sensor_suspect x1" in told(tank, rows).open


def test_a_gauge_is_believed_again_when_the_wall_follows_it_late(tank):
    late = np.maximum(1 - np.exp(-(np.arange(40) - 2) / 4), 0)
    rows = coming(tank, 40, 5 * MM_PER_M * late)
    rows[2:, X1] += 5
    run = told(tank, rows)
    assert "x1" in dict(run.blamed()).values() and "sensor_suspect x1" not in run.open


def test_so_are_thermometers_in_calm_weather_that_says_nothing_of_the_lag():
    site = steel(2, daily_k=0)
    rows = coming(site, 60, 15 * MM_PER_K * (1 - np.exp(-np.arange(60) / 6)))
    rows[:, T1:] += 15
    run = told(site, rows)
    assert run.raised("sensor_suspect") and run.open == {}


def test_a_thermometer_in_a_draught_comes_back_slowly_by_itself():
    site = steel(1, daily_k=0)
    rows = coming(site, 40)
    rows[:, T1] -= 6 * (ramp(40, 2, 1) - ramp(40, 10, 20))
    run = told(site, rows)
    assert (run.blamed(), run.open) == ([(52, "t1")], {})


def test_a_repaired_gauge_shows_what_the_ring_did_meanwhile(tank):
    rows = coming(tank, 30, -4 * ramp(30, 8, 4))
    rows[2:20, X1] += 5
    run = told(tank, rows)
    assert "sensor_suspect x1" not in run.open
    assert run.open["radial"].finding.value == pytest.approx(-4, abs=0.6)


def test_a_thermometer_that_is_right_only_now_and_then_stays_suspect():
    site = steel(1)
    rows = coming(site, 30)
    rows[np.arange(30) % 6 > 1, T1] += 20
    assert [name for _, name, _ in told(site, rows).log if name != "changed"] == ["raised"]


def test_a_thermometer_that_read_nonsense_through_a_change_of_weather_comes_back():
    site = steel(1, daily_k=0)
    rows = coming(site, 40, 15 * MM_PER_K * ramp(40, 5, 20))
    rows[2:30, T1], rows[30:, T1] = rows[2:30, T1] - 22, rows[30:, T1] + 15
    assert told(site, rows).open == {}


def test_a_large_fault_is_over_although_the_coefficient_is_not_exact():
    site = steel(1, daily_k=0)
    rows = coming(site, 40, 1.12 * 25 * MM_PER_K * ramp(40, 5, 24))
    rows[2:30, T1], rows[30:, T1] = rows[2:30, T1] + 63, rows[30:, T1] + 25
    assert told(site, rows).open == {}


@pytest.mark.parametrize("back", [12, 18, 24])
def test_a_fault_is_over_although_the_wall_is_an_hour_behind_the_air(back):
    where, run = steel(1, daily_k=8.0)
    where.inputs = np.roll(where.inputs, -1, axis=0)
    site = where, field.Run(where.ring).take(where.readings(0, run.hour))
    rows = coming(site, back + 3)
    rows[4:back, T1] += 10
    run = told(site, rows)
    assert run.raised("sensor_suspect") and run.open == {}


def test_a_thermometer_that_has_drifted_far_is_believed_when_it_jumps_back():
    site = steel(1, daily_k=0)
    rows = coming(site, 70)
    rows[:40, T1] += 12 * ramp(40, 1, 40)
    run = told(site, rows)
    assert (run.blamed(), run.open) == ([], {})


def test_a_thermometer_that_comes_only_part_of_the_way_back_stays_suspect():
    site = steel(1, daily_k=0)
    rows = coming(site, 24)
    rows[:, T1] += np.repeat([0, 60, 6], [2, 8, 14])
    run = told(site, rows)
    assert [(name, f.kind) for _, name, f in run.log if name != "changed"] == [
        ("raised", "sensor_suspect")
    ]


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_a_jump_just_after_a_baseline(tank, delay):
    rows, run = coming(tank, 24), tank[1].branch()
    rows[12 + delay :, X1] += 5
    run.actions = [Action(2, "baseline", 0, 0, "", "", None, None, None)]
    assert list(run.take(rows).open) == ["sensor_suspect x1"]


def test_a_jump_during_a_gap_and_a_restart(tank):
    rows, run = coming(tank, 14), tank[1].branch()
    rows[2:5, X1], rows[5:, X1] = np.nan, rows[5:, X1] + 5
    state = run.take(rows[:5]).pipeline.state
    run.pipeline = Pipeline(tank[0].ring, load_state(tank[0].ring, dump(state), state.reference))
    assert list(run.take(rows[5:]).open) == ["sensor_suspect x1"]


def test_growth_during_a_gap_is_not_blamed_on_the_thermometer_that_returns():
    site = steel(1, daily_k=0)
    rows = coming(site, 20, 5 * ramp(20, 4, 2))
    rows[2:10, T1] = np.nan
    assert list(told(site, rows).open) == ["radial"]


@pytest.mark.parametrize("stopped", [True, False])
def test_weather_during_a_gap_is_not_taken_for_a_jump(stopped):
    """It warms by 10 K in six hours without a temperature, and the ring shrinks by as much."""
    where, run = steel(1, hours=45)
    rows = where.readings(45, 57, -2.4 * ramp(12, 0, 7)[:, None])
    rows[:6, T1], run.hour = np.nan, 45 + 6 * stopped
    assert list(run.take(rows[6 * stopped :]).open) == ["radial"]


def test_a_step_that_goes_on_from_the_last_is_no_jump():
    """The ring shrinks while the weather warms it, hour by hour."""
    where, run = steel(1, daily_k=15, hours=140)
    warmed_k = where.inputs[140:148] - where.inputs[139]
    rows = where.readings(140, 148, -MM_PER_K * warmed_k)
    assert list(run.take(rows).open) == ["radial"]


def test_a_spike_in_a_side_does_not_hide_a_jump_of_the_thermometer():
    site = steel(1)
    rows = coming(site, 8)
    rows[2:, T1], rows[2, 3] = rows[2:, T1] + 10, rows[2, 3] + 50
    assert list(told(site, rows).open) == ALL[:1]


@pytest.mark.parametrize(
    ("read_k", "ring_k", "ring_error_k", "faults"),
    [
        (4.0, 0.0, 0.0, {}),  # odds of ((4 + 16) / (4 + 1))⁴ = 256
        (4.2, 0.0, 0.0, {0: 4.2}),  # 351
        (20.0, 7.0, 0.0, {}),  # the ring has followed over a third of it
        (20.0, 6.0, 0.0, {0: 14.0}),  # ((4 + 400) / (4 + 37))⁴ = 9,400
        (20.0, 6.0, 1.0, {0: 17.0}),  # the true step is taken as half of the ring's
    ],
)
def test_the_odds_that_decide(read_k, ring_k, ring_error_k, faults):
    change = Change(np.array([read_k]), np.array([True]), np.eye(1), np.array([2.0]))
    ring = RingView(
        np.array([1e3 * (ring_k - read_k)]), *[1e3 * np.eye(1)] * 2, ring_error_k * np.eye(1)
    )
    assert failed_inputs(change, ring, np.array([True])) == pytest.approx(faults, abs=0.01)


def test_a_jump_of_under_two_kelvin_is_no_fault():
    change = Change(np.array([1.9]), np.array([True]), 1e-4 * np.eye(1), np.array([2.0]))
    ring = RingView(np.array([-1.9e3]), *[1e3 * np.eye(1)] * 2, np.zeros((1, 1)))
    assert failed_inputs(change, ring, np.array([True])) == {}


@pytest.mark.parametrize("jump_k", [20, -65])
@pytest.mark.parametrize("thermometers", [2, 4])
def test_a_thermometer_that_fails_just_as_the_ring_grows(thermometers, jump_k):
    site = steel(thermometers)
    rows = coming(site, 10, 5 * ramp(10, 3, 1))
    rows[3:, T1] += jump_k
    assert sorted(told(site, rows).open) == ["radial", *ALL[:1]]


def test_one_thermometer_of_a_learnt_tank_drifts(tank):
    rows = coming(tank, 100)
    rows[:, T1] += 25 * ramp(100, 1, 100)
    run = told(tank, rows)
    assert not run.raised(*field.MOVEMENTS) and list(run.open) == ALL[:1]


@pytest.mark.parametrize(("columns", "drift", "name"), [(slice(T1, X1), 12, "t1"), (X1, 5, "x1")])
def test_a_drift_that_looks_like_movement_gives_both_explanations(tank, columns, drift, name):
    rows = coming(tank, 40)
    rows.T[columns] += drift * ramp(40, 1, 40)
    message = told(tank, rows).open["radial"].finding.message
    assert name in message.partition("A fault of")[2] and "would look the same" in message


def test_a_bulge_is_not_said_to_look_like_a_fault_of_an_input(tank):
    where, run = tank
    rows = where.readings(run.hour, run.hour + 4, 3.0 * (np.arange(POINTS) == 4))
    assert "look the same" not in told(tank, rows).open["radial"].finding.message


def test_thermometers_that_answer_now_and_then_do_not_spoil_the_baseline():
    where, _ = steel(4, daily_k=8, hours=0)
    rows = where.readings(0, 30)
    rows[np.arange(30) % 3 > 0, T1:] = np.nan
    assert field.Run(where.ring).take(rows).log == []


@pytest.mark.parametrize(("every", "silent_epochs"), [(6, 3), (12, 13)])
def test_thermometers_that_are_logged_less_often_enter_the_baseline(every, silent_epochs):
    where = field.site(
        "tunnel", POINTS, 7, 1, expansion_ppm_per_k=12.0, silent_epochs=silent_epochs
    )
    rows = where.readings(0, 150)
    rows[np.arange(150) % every > 0, T1:] = np.nan
    assert not field.Run(where.ring).take(rows).raised("baseline", "unwatched")


def test_a_drift_that_is_named_during_an_alert_is_not_kept_as_movement():
    where = field.site("tank", POINTS, 20, 2)
    tank = where, (run := field.commissioned(where, 12))
    rows = where.readings(run.hour, run.hour + 100, 4.0 * (np.arange(POINTS) == 6))
    control = told(tank, rows).result.unexplained.solution.dr_mm
    rows[:, T1 + 1] += 20 * ramp(100, 10, 80)
    run = told(tank, rows)
    assert "sensor_suspect t2" in run.open
    assert run.result.unexplained.solution.dr_mm == pytest.approx(control, abs=0.1)


def test_a_thermometer_that_is_wrong_in_its_last_reading_raises_no_movement():
    site = steel(1)
    rows = coming(site, 20)
    rows[5, T1] += 6
    rows[6:, T1] = np.nan
    site[1].pipeline.state.normal.weather.step_moments[:] = np.eye(2).ravel() * 50
    assert list(told(site, rows).open) == ["sensor_silent t1"]


def test_a_new_baseline_ends_an_alarm_although_the_thermometer_is_still_lost():
    site = steel(1)
    rows = coming(site, 60, 6.0)
    rows[10:, T1] = np.nan
    run = told(site, rows[:20])
    assert "radial" in run.open
    run.actions = [Action(2, "baseline", 0, 0, "", "", None, None, None)]
    assert "radial" not in run.take(rows[20:]).open


@pytest.mark.parametrize("jump_m", [5, 6.5])
def test_a_gauge_that_jumps_during_an_alarm_stays_suspect_until_it_is_repaired(tank, jump_m):
    rows = coming(tank, 130, 6.0)
    rows[10:120, X1] += jump_m
    run = told(tank, rows[:70])
    assert run.result.unexplained.solution.mean_radius_mm == pytest.approx(6, abs=0.5)
    assert "sensor_suspect x1" in run.take(rows[70:120]).open
    assert "sensor_suspect x1" not in run.take(rows[120:]).open


def test_learning_clears_no_alarm_while_the_thermometer_is_lost():
    where, run = site = steel(1, hours=100)
    rows = coming(site, 40, 6.0)
    rows[10:30, T1] = np.nan
    run = told(site, rows[:20]).learn(where.readings(0, 100))
    alert = run.open["radial"]
    for row in rows[20:]:
        assert run.take([row]).open["radial"].id == alert.id
        assert run.open["radial"].finding.level == "alarm"


def test_the_effect_of_a_gauge_without_a_baseline_is_not_kept_as_movement(tank):
    run = tank[1].branch()
    run.pipeline.state.reference.values[X1] = np.nan
    rows = tank[0].readings(run.hour, run.hour + 20, 5.0 * (np.arange(POINTS) == 3))
    before_mm = run.take(rows[:10]).result.unexplained.solution.mean_radius_mm
    rows[10:, T1] = np.nan
    after = run.take(rows[10:]).result.unexplained.solution
    assert "local" in run.open and after.mean_radius_mm == pytest.approx(before_mm, abs=0.5)


def test_the_usual_step_is_that_of_a_known_autoregression():
    """s(t) = 0.8·s(t − 1) + e(t), with Var(e) = 0.25."""
    random, weather, step = np.random.default_rng(1), Weather.calm(1, 600_000), np.zeros(1)
    for _ in range(2000):
        step = 0.8 * step + random.normal(0, 0.5, 1)
        weather.learn_step(step, np.ones(1), 600_000)
    mean, covariance = weather.next_step(np.full((1, 1), 1e-9), 600_000)
    assert (mean / step, covariance.item()) == pytest.approx((0.8, 0.25), rel=0.1)
