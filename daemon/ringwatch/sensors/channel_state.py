"""One state for each channel: where it stands, and how much of that is its own error.

level = movement that has been recognised + slow + offset
"""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from ringwatch.readings import Mask, Vector
from ringwatch.results.weights import Weights
from ringwatch.sensors.explanations import Verdict
from ringwatch.sensors.fast_error import FastState
from ringwatch.sensors.inputs import SPIKE_EPOCHS
from ringwatch.sensors.slow_error import SlowState
from ringwatch.state_json import Counts, Floats

LEVEL_EPOCHS = 8
"""The level's memory, and the time from one review of the slow parts to the next."""


@dataclass
class Suspect:
    jumped: bool
    stated_mm: float
    """What its alert says: the offset, without its noise."""


@dataclass
class Before:
    """The channels as they were before a sudden movement, in case it goes again."""

    level_mm: Floats
    slow_mm: Floats
    offset_mm: Floats
    epochs: Counts
    steps: Floats
    suspects: dict[int, Suspect]
    epochs_left: int = 4 * LEVEL_EPOCHS


@dataclass
class ChannelStates:
    level_mm: Floats
    """The recent mean of the change since the baseline. Its smooth part has no meaning."""
    slow_mm: Floats
    offset_mm: Floats
    epochs: Counts
    """How many are in the level. With none, the next reading starts it."""
    unread: Counts
    steps: Floats
    """Of the whole ring. Each is taken from one epoch, whose noise stays in the slow part."""
    fast: FastState
    weights: Weights
    slow: SlowState = field(default_factory=SlowState)
    candidates: dict[int, list[float]] = field(default_factory=dict)
    """The last epochs' departures of channels that may only be spiking."""
    suspects: dict[int, Suspect] = field(default_factory=dict)
    undecided: dict[int, float] = field(default_factory=dict)
    ties_mm: dict[int, float] = field(default_factory=dict)
    """Each tie's last trusted change, beyond the ring's growth."""
    until_review: int = 0
    fast_share: float = 1.0
    """Of the variance of a change."""
    before: Before | None = None

    @classmethod
    def fresh(cls, sigma_mm: Vector, epochs: int = 0) -> "ChannelStates":
        level, slow, offset, steps = np.zeros((4, len(sigma_mm)))
        counts, unread = np.zeros((2, len(sigma_mm)), np.int64)
        fast, weights = FastState.configured(sigma_mm), Weights(sigma_mm.copy())
        return cls(level, slow, offset, counts + epochs, unread, steps, fast, weights)

    def restarted(self, sigma_mm: Vector) -> "ChannelStates":
        """For when the changes take on another meaning. Jumps and noise are the sensors' own."""
        new = replace(ChannelStates.fresh(sigma_mm), fast=self.fast)
        new.suspects = {j: suspect for j, suspect in self.suspects.items() if suspect.jumped}
        for j in new.suspects:
            new.level_mm[j] = new.offset_mm[j] = self.offset_mm[j]
        return new

    def forget(self, j: int, sigma_mm: float) -> None:
        """The channel has a new sensor, which goes on from where the old one should have been."""
        self.level_mm[j] -= self.offset_mm[j]
        self.offset_mm[j], self.epochs[j], self.until_review = 0.0, 1, 0
        for doubts in (self.suspects, self.candidates, self.undecided):
            doubts.pop(j, None)
        self.fast.forget(j, sigma_mm)
        self.before = None

    def remember(self) -> None:
        own = (self.level_mm, self.slow_mm, self.offset_mm, self.epochs, self.steps, self.suspects)
        self.before = self.before or Before(*deepcopy(own))

    def go_back(self, old: Before) -> None:
        self.level_mm, self.slow_mm, self.offset_mm = old.level_mm, old.slow_mm, old.offset_mm
        self.epochs, self.steps, self.suspects = old.epochs, old.steps, old.suspects
        self.before, self.candidates, self.until_review = None, {}, 0
        self.fast.surge_mm = None

    def release(self, j: int) -> None:
        del self.suspects[j]
        self.slow_mm[j] += self.offset_mm[j]
        self.offset_mm[j] = 0.0

    @property
    def level_cofactor(self) -> Vector:
        """Var(level) / σ²: 1/n for a plain mean, a/(2 − a) for an exponential one of weight a."""
        return np.asarray(1 / np.minimum(np.maximum(self.epochs, 1), 2 * LEVEL_EPOCHS - 1))

    def follow(self, residual_mm: Vector, taken: Mask) -> None:
        """Draw the levels toward this epoch. That is slow change, or more of a known fault."""
        self.epochs += taken
        pull_mm = residual_mm * taken / np.minimum(np.maximum(self.epochs, 1), LEVEL_EPOCHS)
        self.level_mm += pull_mm
        for j in self.suspects:
            self.offset_mm[j] += pull_mm[j]
            pull_mm[j] = 0.0
        self.slow_mm += pull_mm

    def start_levels(self, residual_mm: Vector, which: Mask) -> None:
        """Start them from this epoch, and leave it to the review to say what the change was."""
        self.level_mm += residual_mm * which
        self.slow_mm += residual_mm * which
        self.epochs[which], self.until_review = 1, 0

    def take_movement(self, verdict: Verdict, read: Mask, noise_mm: Vector) -> None:
        """A sudden movement goes into the levels. `noise_mm` is the most that noise can be."""
        residual_mm, moved = verdict.fit.residual_mm, verdict.moving & read
        self.level_mm += np.where(moved, residual_mm, verdict.movement_mm * ~read)
        # The noise in the new level goes into the slow part too, and leaves both together.
        rest_mm = residual_mm - verdict.movement_mm
        self.slow_mm += rest_mm * (moved & (abs(rest_mm) < noise_mm))
        self.steps += verdict.unfitted & (self.epochs > 1)
        self.epochs[moved] = 1
        if verdict.everywhere:  # so nothing is known of the channels that are unread
            self.epochs[~read] = 0
            self.steps[~read] += (abs(residual_mm[read]).max() ** 2 / self.fast.variance)[~read]

    def take_jump(self, j: int, departures_mm: list[float]) -> None:
        """A channel that has stood apart for longer than a spike gets that as its offset."""
        if len(departures_mm) <= SPIKE_EPOCHS:
            self.candidates[j] = departures_mm
            return
        mm, self.epochs[j] = departures_mm[-1], 1
        self.level_mm[j] += mm
        if j not in self.suspects and abs(self.slow_mm[j] + mm) < abs(mm) / 2:
            self.slow_mm[j] += mm  # it has come back
        else:
            self.offset_mm[j] += mm
            self.suspects[j] = Suspect(True, float(self.offset_mm[j]))

    def take_review(self, movement_mm: Vector, drifts_mm: dict[int, float]) -> Vector:
        """Move what has been explained out of the slow parts, and return how much that was."""
        unknown = self.epochs == 0
        taken_mm: Vector = movement_mm * ~unknown
        self.level_mm += movement_mm * unknown
        for j in self.suspects:
            self.offset_mm[j] -= taken_mm[j]
            taken_mm[j] = 0.0
        for j, mm in drifts_mm.items():
            self.suspects[j], self.offset_mm[j] = Suspect(False, mm), mm
            taken_mm[j] += mm
        self.slow_mm -= taken_mm
        return taken_mm
