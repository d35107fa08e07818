"""The noise estimates by themselves, on steps that are made up directly."""

import numpy as np
import pytest

from ringwatch import Ring
from ringwatch.sensors.fast_error import FastError, FastState
from ringwatch.sensors.smooth_fit import SmoothFit

RING = Ring(24, 20.0, sigma_distance_mm=0.05, sigma_sagitta_mm=0.05)


def sigmas_after(sigmas_mm, unread=lambda epoch: []):
    """Each row gives the channels' σ in one epoch."""
    fast, state = FastError(SmoothFit(RING)), FastState.configured(RING.sigma_mm)
    for epoch, sigma_mm in enumerate(sigmas_mm):
        read = ~np.isin(np.arange(48), unread(epoch))
        fast.update(state, sigma_mm, np.sqrt(2) * sigma_mm, read)
    return np.sqrt(state.variance)


def test_one_channel_that_is_far_worse_than_the_others_in_a_rise_gets_its_own_noise():
    sigmas_mm = np.full((11, 48), 0.05)
    sigmas_mm[7:], sigmas_mm[7:, 5] = 0.25, 3.0
    assert sigmas_after(sigmas_mm)[[4, 5]] == pytest.approx([0.25, 3.0], rel=0.3)


def test_a_wild_channel_that_answers_every_other_epoch_is_found():
    sigmas_mm = np.full((12, 48), 0.05)
    sigmas_mm[:, 5] = 3.0
    assert sigmas_after(sigmas_mm, lambda epoch: [5] * (epoch % 2))[5] == pytest.approx(3.0)
