"""Movement that begins and ends within the period that is learnt from."""

import numpy as np
import pytest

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
