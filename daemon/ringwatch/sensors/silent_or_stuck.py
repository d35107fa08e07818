"""Sensors that have fallen silent, and sensors that go on answering the same."""

from dataclasses import dataclass

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Mask, Vector
from ringwatch.state_json import Counts, Flags, Floats

_ANSWERS_TO_RECOVER = 2
_JITTER_MEMORY_EPOCHS = 50
_NOISY_SHARE = 0.2  # two in three for pure noise
_LEFT_BEHIND_STEPS = 5.0
_LEFT_BEHIND_K = 1.0
_FLICKER_SHARE = 0.06
_FROZEN_TIMES = 3


@dataclass
class Health:
    """One entry per channel."""

    misses: Counts
    answers: Counts
    silent: Flags
    repeats: Counts
    stuck: Flags
    last: Floats
    last_step: Floats
    least_step: Floats
    """The smallest change seen: an upper bound on the sensor's resolution."""
    jitter: Floats
    """How often it turns round by more than its resolution, as a fine sensor's noise does."""
    unfollowed: Floats
    """How far the other sensors of its kind have moved since it last did."""
    flicker: float = 0.0
    """The share of all channels that turn round from one epoch to the next, while any changes."""

    @classmethod
    def fresh(cls, count: int) -> "Health":
        def full(value: float) -> Floats:
            return np.full(count, value)

        misses, answers, repeats = np.zeros((3, count), np.int64)
        silent, stuck = np.zeros((2, count), bool)
        floats = full(np.nan), full(0.0), full(np.inf), full(0.0), full(0.0)
        return cls(misses, answers, silent, repeats, stuck, *floats)

    def forget(self, j: int) -> None:
        """A new sensor has its own resolution and noise."""
        self.least_step[j], self.jitter[j], self.last[j] = np.inf, 0.0, np.nan
        self.repeats[j], self.unfollowed[j], self.stuck[j] = 0, 0.0, False


class Watch:
    def __init__(self, ring: RingConfig, sigma_mm: Vector) -> None:
        self._ring = ring
        self._sigma = np.append(
            sigma_mm, [ring.sigma_temperature_c] * (len(ring.channel_names) - len(sigma_mm))
        )
        self._sides = np.array([name[0] == "d" and "-" not in name for name in ring.channel_names])
        self._sign = np.array(
            [
                ring.channels[name].sign if name in ring.channels else 1
                for name in ring.channel_names
            ]
        )
        self._geometric = np.arange(len(self._sigma)) < len(sigma_mm)

    def run(self, health: Health, values: Vector) -> None:
        read = ~np.isnan(values)
        health.misses = (health.misses + 1) * ~read
        health.answers = (health.answers + 1) * read
        health.silent = (health.misses >= self._ring.silent_epochs) | (
            health.silent & (health.answers < _ANSWERS_TO_RECOVER)
        )

        step = values - health.last
        same = step == 0
        moved = abs(step) > 0
        health.last = np.where(read, values, health.last)
        if moved.any():
            flickered = (step * health.last_step < 0) & (health.repeats == 0)
            health.flicker += (
                np.count_nonzero(flickered) / len(step) - health.flicker
            ) / _JITTER_MEMORY_EPOCHS
        health.repeats = (health.repeats + same) * ~moved
        health.least_step = np.where(
            moved, np.fmin(health.least_step, abs(step)), health.least_step
        )
        turned = (step * health.last_step < 0) & (
            np.minimum(abs(step), abs(health.last_step)) > 1.5 * health.least_step
        )
        health.jitter += (turned - health.jitter) * moved / _JITTER_MEMORY_EPOCHS
        health.last_step = np.where(moved, step, health.last_step)

        health.unfollowed *= ~moved
        health.stuck &= ~moved
        if same.any():
            for kind in (self._sides, ~self._geometric):
                growth = (self._sign * step)[kind & (same | moved)]
                health.unfollowed += (kind & same) * (growth.mean() if len(growth) else 0.0)
            long = same & (health.repeats + 1 >= self._ring.stuck_epochs)
            if long.any():
                health.stuck |= long & self._should_have_changed(health)

    def _should_have_changed(self, health: Health) -> Mask:
        """A coarse sensor on a still ring rightly repeats itself. These do not."""
        noisy = health.jitter > _NOISY_SHARE
        resolution = np.maximum(health.least_step, self._sigma)
        least = np.where(self._geometric, 0, _LEFT_BEHIND_K)
        left_behind = abs(health.unfollowed) > np.maximum(_LEFT_BEHIND_STEPS * resolution, least)
        # Among many coarse sensors, some always sit between two digits, unless the logger froze.
        frozen = health.flicker > _FLICKER_SHARE and (
            health.repeats[health.misses == 0].min() >= _FROZEN_TIMES * self._ring.stuck_epochs
        )
        # One that has never changed has shown no resolution, so its digits have to tell.
        digits = np.nan_to_num(health.last) / 10 ** np.floor(np.log10(self._sigma))
        fine = abs(digits - digits.round()) > 0.05
        among_noisy = noisy[self._geometric].mean() > 0.5
        never_changed = np.isinf(health.least_step) & fine & self._geometric & among_noisy
        return np.asarray(noisy | left_behind | never_changed | frozen)
