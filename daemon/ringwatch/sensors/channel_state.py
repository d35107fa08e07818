"""One state for each channel: where it stands, and how much of that is its own error.

level = movement that has been recognised + slow + offset
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ringwatch.readings import Mask, Vector
from ringwatch.results.weights import Weights
from ringwatch.sensors.fast_error import FastState
from ringwatch.sensors.inputs import SPIKE_EPOCHS
from ringwatch.sensors.slow_error import SlowState
from ringwatch.state_json import Counts, Floats

LEVEL_EPOCHS = 8
"""The level's memory, and the time from one review of the slow parts to the next."""
_PREDICTION_ERROR = 0.25  # of the movement in a channel, as its neighbours show it
_ANY_MM = 1e12


@dataclass
class Suspect:
    jumped: bool
    stated_mm: float
    """What its alert says: the offset, without its noise."""


@dataclass
class ChannelStates:
    level_mm: Floats
    """The recent mean of the change since the baseline. Its smooth part has no meaning."""
    slow_mm: Floats
    offset_mm: Floats
    epochs: Counts
    """How many are in the level. With none, the next reading starts it."""
    unread: Counts
    missed_mm: Floats
    """The most movement that may be missing from the level, because the channel was not read."""
    past_mm: list[Floats]
    """The last SPIKE_EPOCHS readings, newest first, with the same smooth part as the level."""
    fast: FastState
    weights: Weights
    slow: SlowState = field(default_factory=SlowState)
    spikes: dict[int, float] = field(default_factory=dict)
    """This epoch's departures that are no movement, and have not lasted."""
    moving: list[int] = field(default_factory=list)
    """The channels whose departure in this epoch is clearly movement, and so is no noise."""
    suspects: dict[int, Suspect] = field(default_factory=dict)
    undecided: dict[int, float] = field(default_factory=dict)
    ties_mm: dict[int, float] = field(default_factory=dict)
    """Each tie's last trusted change, beyond the ring's growth."""
    until_review: int = 0
    fast_share: float = 1.0
    """Of the variance of a change."""

    @classmethod
    def fresh(cls, sigma_mm: Vector, epochs: int = 0) -> "ChannelStates":
        level, slow, offset, missed, *past = np.zeros((4 + SPIKE_EPOCHS, len(sigma_mm)))
        counts, unread = np.zeros((2, len(sigma_mm)), np.int64)
        fast, weights = FastState.configured(sigma_mm), Weights(sigma_mm.copy())
        return cls(level, slow, offset, counts + epochs, unread, missed, past, fast, weights)

    def restarted(self, sigma_mm: Vector) -> "ChannelStates":
        """For when the changes take on another meaning. Jumps and noise are the sensors' own."""
        new = replace(ChannelStates.fresh(sigma_mm), fast=self.fast)
        for j, suspect in self.suspects.items():
            if suspect.jumped:
                new.inherit(j, suspect, float(self.offset_mm[j]))
        return new

    def inherit(self, j: int, suspect: Suspect, offset_mm: float) -> None:
        """A fresh state takes over a fault. Whatever else the channel shows is movement."""
        self.suspects[j], self.offset_mm[j], self.missed_mm[j] = suspect, offset_mm, _ANY_MM

    def forget(self, j: int, sigma_mm: float) -> None:
        """The channel has a new sensor, which goes on from where the old one should have been."""
        self.level_mm[j] -= self.offset_mm[j]
        self.offset_mm[j], self.epochs[j], self.until_review = 0.0, 1, 0
        for doubts in (self.suspects, self.spikes, self.undecided):
            doubts.pop(j, None)
        self.fast.forget(j, sigma_mm)

    def set_provisional(self, provisional: bool) -> None:
        """When the inputs are known again, the errors are estimated again at once."""
        self.slow.provisional = provisional
        if self.slow.earlier is not None and not provisional:
            self.until_review = 0

    def settled(self) -> Mask:
        """Those that show the usual errors: no suspects, nor a few that have only just begun."""
        usual = np.sort(self.epochs)[len(self.epochs) // 2]
        return without(self.epochs >= min(max(usual, 1), SPIKE_EPOCHS + 2), self.suspects)

    def release(self, j: int) -> None:
        del self.suspects[j]
        self.slow_mm[j] += self.offset_mm[j]
        self.offset_mm[j] = 0.0

    def shift(self, by_mm: Vector) -> None:
        """The levels change, by what is either slow or more of a known fault."""
        self.level_mm += by_mm
        self.slow_mm += by_mm
        for j in self.suspects:
            self.slow_mm[j] -= by_mm[j]
            self.offset_mm[j] += by_mm[j]

    def start_levels(self, departure_mm: Vector, which: Mask) -> None:
        """Start them from here, and leave it to the review to say what the change was."""
        moved_mm = np.clip(departure_mm, -self.missed_mm, self.missed_mm) * which
        self.level_mm += moved_mm
        self.shift(departure_mm * which - moved_mm)
        self.epochs[which], self.missed_mm[which], self.until_review = 1, 0.0, 0

    def move(self, movement_mm: Vector, unread: Mask, missed_mm: Vector | float = 0.0) -> None:
        """Take in a movement. For the unread channels it is only a prediction."""
        self.level_mm += movement_mm
        self.missed_mm += unread * (missed_mm + _PREDICTION_ERROR * abs(movement_mm))
        self.epochs[self.missed_mm > self.weights.sigma_mm] = 0

    def blame(self, j: int, mm: float, *, jumped: bool) -> None:
        """So much of the channel's slow change is a fault."""
        if j not in self.suspects:
            self.slow_mm[j], self.offset_mm[j] = self.slow_mm[j] - mm, mm
        self.suspects[j] = Suspect(jumped, float(self.offset_mm[j]))


def without(channels: Mask, others: Collection[int]) -> Mask:
    if others:
        channels = channels.copy()
        channels[[*others]] = False
    return channels
