"""The screen by itself, on changes that are made up directly."""

import numpy as np
import pytest

from ringwatch import Ring
from ringwatch.sensors.channel_state import ChannelStates
from ringwatch.sensors.screen import Screen
from ringwatch.sensors.slow_error import SlowError, SlowState
from ringwatch.sensors.smooth_fit import SmoothFit
from tests.field import wander


def ring_of(points, sigma_mm=0.05):
    return Ring(points, 20.0, sigma_distance_mm=sigma_mm, sigma_sagitta_mm=sigma_mm)


def screened(ring, changes_mm):
    """The state after those hourly changes, and each epoch's doubted channels."""
    screen, state = Screen(ring, None, []), ChannelStates.fresh(ring.sigma_mm, 12)
    share = np.full(len(ring.channels), 1 / 12)
    doubted = [
        screen.run(state, row, share, 3_600_000 * hour).offsets_mm
        for hour, row in enumerate(changes_mm)
    ]
    return state, doubted


def test_a_hinge_that_the_ring_needs_in_order_to_close_is_movement():
    """The same sagitta changes in both. With a hinge, all the others give a little."""
    ring = ring_of(96)
    fault = 3.0 * (np.arange(192) == 100)
    hinge = fault + ring.solve(fault).residuals_mm
    assert np.delete(abs(hinge), 100).max() < 0.1
    assert list(screened(ring, [fault] * 4)[0].suspects) == [100]
    assert screened(ring, [hinge] * 4)[1] == [{}] * 4


def test_a_daily_cycle_that_the_levels_cannot_follow_is_in_the_errors():
    random = np.random.default_rng(1)
    changes = np.outer(np.sin(2 * np.pi * np.arange(240) / 12), random.normal(0, 0.1, 48))
    noisy = changes + random.normal(0, 0.01, changes.shape)
    state, _ = screened(ring_of(24, 0.01), noisy)
    assert np.sqrt(np.mean(state.weights.sigma_mm**2)) > 0.9 * changes.std()


def test_a_sensor_that_wanders_more_gets_more_of_the_slow_error():
    random = np.random.default_rng(2)
    changes = 0.04 * wander(random, (500, 48), 100) * np.where(np.arange(48) == 30, 4, 1)
    state, _ = screened(
        ring_of(24, 0.02), changes - changes[0] + random.normal(0, 0.02, changes.shape)
    )
    assert state.weights.sigma_mm[30] > 2 * np.median(state.weights.sigma_mm)


@pytest.mark.parametrize("channel", [0, 6, 11])
def test_a_large_spike_is_one_even_while_the_other_channels_are_off(channel):
    changes = np.zeros((3, 16))
    changes[1:] = np.random.default_rng(3).normal(0, 0.25, 16)
    changes[1:, channel] += 20
    doubted = screened(ring_of(8, 0.02), changes)[1]
    assert [each.get(channel, 0) for each in doubted] == pytest.approx([0, 20, 20], abs=2)


def test_a_drift_and_a_bulge_do_not_mask_each_other_in_the_slow_error():
    ring, random = ring_of(24), np.random.default_rng(4)
    errors = random.normal(0, 0.15, 48)
    bulge = ring.changes_mm(4 * np.exp(-0.5 * (np.arange(24) - 21.0) ** 2), np.zeros(24))
    smooth, used = SmoothFit(ring), np.ones(48, bool)
    slow_mm = errors + bulge - 2.0 * (np.arange(48) == 33)
    variances, _ = SlowError(ring, smooth).update(SlowState(), slow_mm, np.zeros(48), used, 1e4)
    assert np.sqrt(variances) == pytest.approx(0.15, rel=0.35)


def test_a_bulge_on_a_small_ring_is_not_taken_for_slow_error():
    ring, random = ring_of(12), np.random.default_rng(1)
    bulge = ring.changes_mm(5 * np.exp(-0.5 * (np.arange(12) - 4.0) ** 2), np.zeros(12))
    slow = SlowError(ring, SmoothFit(ring))
    for errors in random.normal(0, 0.1, (30, 24)):
        variances, _ = slow.update(
            SlowState(), errors + bulge, np.zeros(24), np.ones(24, bool), 1e4
        )
        assert np.sqrt(variances).max() < 0.2


@pytest.mark.parametrize("aged_mm", [0.1, 0.3])
def test_provisional_errors_are_forgotten_but_not_ageing_in_that_time(aged_mm):
    ring, state, used = ring_of(96), SlowState(), np.ones(192, bool)
    slow, errors = SlowError(ring, SmoothFit(ring)), np.random.default_rng(1).normal(size=192)
    for state.provisional, mm, reviews in ((False, 0.1, 30), (True, 1.0, 30), (False, aged_mm, 1)):
        for _ in range(reviews):
            slow.update(state, mm * errors, np.zeros(192), used, 3 * (mm / 0.05) ** 2)
    assert 0.05 * np.sqrt(state.mean) == pytest.approx(aged_mm, rel=0.2)
    assert state.misclosure == pytest.approx(3 * (aged_mm / 0.05) ** 2, rel=0.1)


def test_the_weights_come_back_in_the_epoch_in_which_errors_stop_being_provisional():
    ring, random = ring_of(24), np.random.default_rng(1)
    screen, state = Screen(ring, None, []), ChannelStates.fresh(ring.sigma_mm, 12)
    passing_mm = np.outer(
        np.interp(range(164), [0, 50, 100, 130], [0, 1, 1, 0]), random.normal(0, 0.3, 48)
    )
    sigmas_mm = []
    for hour, row in enumerate(passing_mm + random.normal(0, 0.05, passing_mm.shape)):
        state.set_provisional(hour < 163)
        screen.run(state, row, np.full(48, 1 / 12), 3_600_000 * hour)
        sigmas_mm.append(state.weights.sigma_mm.max())
    assert sigmas_mm[-1] < 0.08 and sigmas_mm[-2] > 0.12


def test_a_steep_rise_of_the_slow_error_counts_as_lasting_at_once():
    ring, state = ring_of(96), SlowState()
    errors = np.random.default_rng(1).normal(0, 0.5, 192)
    SlowError(ring, SmoothFit(ring)).update(state, errors, np.zeros(192), np.ones(192, bool), 1e4)
    assert 0.05 * np.sqrt(state.lasting) > 0.3


def test_a_bulge_that_was_first_taken_for_a_drift_is_tried_again():
    ring = ring_of(96)
    bulge = ring.changes_mm(3 * np.exp(-0.5 * (np.arange(96) - 40.0) ** 2), np.zeros(96))
    alone, growing = bulge * (np.arange(192) == 136), np.linspace(0, 1, 150)[:, None]
    assert list(screened(ring, growing * alone)[0].suspects) == [136]
    later = alone + growing * (bulge - alone)
    assert screened(ring, [*(growing * alone), *later, *[bulge] * 20])[0].suspects == {}


def test_a_small_further_change_where_the_wall_has_crept_is_not_named_as_a_drift():
    ring, growing = ring_of(96), np.linspace(0, 1, 100)[:, None]
    bulge = ring.changes_mm(3 * np.exp(-0.5 * (np.arange(96) - 40.0) ** 2), np.zeros(96))
    drift = growing * (np.arange(192) == 136)
    assert list(screened(ring, 0.4 * drift)[0].suspects) == [136]
    state, _ = screened(ring, [*(growing * bulge), *(bulge + 0.4 * drift)])
    assert (state.suspects, list(state.undecided)) == ({}, [136])
    assert list(screened(ring, [*(growing * bulge), *(bulge + 2 * drift)])[0].suspects) == [136]
