"""Fitting the response, through movement, gaps and unknown earlier weather."""

import numpy as np
import pytest

from ringwatch.sensors.creep_episodes import episodes
from ringwatch.sensors.learning import conditions_through, hourly, learn
from tests import field

POINTS, HOURS, MM_PER_M = 12, 24 * 30, 0.6


@pytest.mark.parametrize("gaps", [0.0, 0.003])
@pytest.mark.parametrize("fills", [[100], [230], [100, 490]])
def test_a_bulge_that_grows_during_a_fill_is_not_learnt_as_the_level_s_effect(fills, gaps):
    where, hours = field.site("tank", POINTS, 30, 1), np.arange(HOURS)
    level_m = np.interp((hours - 100) % 130, [0, 50, 65, 115], [2, 12, 12, 2])
    where.inputs[:, -1] = level_m
    where.normal_mm = MM_PER_M * level_m[:, None] + np.zeros(POINTS, complex)
    grown = sum(((hours - start) / 50).clip(0, 1) for start in fills)
    rows = where.readings(0, HOURS, np.outer(grown, 4.0 * (np.arange(POINTS) == 3)))
    rows[np.random.default_rng(1).random(rows.shape) < gaps] = np.nan
    times_ms = 1.0 * field.HOUR_MS * hours
    conditions = conditions_through(times_ms, rows[:, 2 * POINTS :])
    learnt = learn(where.ring, hourly(times_ms, conditions, rows[:, : 2 * POINTS]), np.zeros(20))
    per_m = learnt.behaviour.response.reshape(4, 5, -1)[:, -1].sum(axis=0)
    grown_mm, still_mm = field.exact_readings(np.outer([MM_PER_M, 0j], np.ones(POINTS)))
    assert per_m == pytest.approx(grown_mm - still_mm, abs=0.015)


def test_noise_and_missing_readings_are_no_episode():
    random = np.random.default_rng(1)
    design = np.column_stack([np.ones(HOURS), np.arange(HOURS) // 100 % 2])
    steps_mm = design @ np.full((2, 24), 5.0) + random.normal(size=(HOURS, 24))
    good = np.ones(steps_mm.shape, bool)
    good[130:150, 3] = False
    assert episodes(design, steps_mm, good, np.ones(HOURS), lambda table: table).size == 0


@pytest.mark.parametrize("unread", [np.s_[:100], np.s_[150:190]])
def test_weather_that_was_not_measured_does_not_spoil_the_fit(unread):
    """The wall lags by 16 hours, and the air was 20 K warmer while nothing was read."""
    where, hours = field.site("tunnel", POINTS, 12, 1, temperatures=["t1"]), np.arange(288)
    air_k = 6 * np.cos(hours * np.pi / 12) + field.wander(np.random.default_rng(1), (288,), 50)
    air_k[unread] += 20
    kept, read = np.exp(-1 / 16), np.delete(hours, unread)
    where.normal_mm += 0.24 * field.lfilter([1 - kept], [1, -kept], air_k)[:, None]
    where.errors_mm *= 0.02
    times_ms = 1.0 * field.HOUR_MS * read
    conditions = conditions_through(times_ms, air_k[read, None])
    rows = where.readings(0, 288)[read, : 2 * POINTS]
    response = learn(where.ring, hourly(times_ms, conditions, rows), np.zeros(4)).behaviour.response
    side_mm_per_k = response.reshape(4, -1)[:, :POINTS].sum(axis=0)
    assert side_mm_per_k == pytest.approx(0.24 * 2 * np.sin(np.pi / POINTS), rel=0.02)


def test_an_input_that_is_logged_less_often_has_the_same_running_means():
    times_ms = 1_200_000.0 * np.arange(300)
    celsius = 5 * np.sin(2 * np.pi * times_ms / (24 * field.HOUR_MS))[:, None]
    whole = conditions_through(times_ms, celsius)
    celsius[np.arange(300) % 3 > 0], celsius[200:220] = np.nan, np.nan
    sparse = conditions_through(times_ms, celsius)
    assert sparse[:199] == pytest.approx(whole[:199], abs=0.05)
    assert np.isnan(sparse[199:222]).all()


@pytest.mark.parametrize(("every", "seldom"), [(4, []), (12, ["x1"])])
def test_a_level_that_is_logged_only_now_and_then(every, seldom):
    where, hours = field.site("tank", POINTS, 30, 1), np.arange(HOURS)
    lengths, inputs = np.hsplit(where.readings(0, HOURS), [2 * POINTS])
    inputs[hours % every > 0, -1] = np.nan
    times_ms = 1.0 * field.HOUR_MS * hours
    found = hourly(times_ms, conditions_through(times_ms, inputs), lengths)
    learnt = learn(where.ring, found, np.zeros(20))
    assert learnt.seldom == learnt.still == seldom
