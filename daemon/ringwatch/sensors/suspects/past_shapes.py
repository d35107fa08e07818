"""The ring's shape at ever longer times ago, so that a drift shows on a ring that has deformed.

Against the baseline, a drifting channel stands out only while its neighbours have never moved.
Against a moment after they did, it stands out again.
"""

from dataclasses import dataclass, field

import numpy as np

from ringwatch.readings import Vector
from ringwatch.state_json import Floats

_EVERY_EPOCHS = 12
_WIDEST_GAP = 4  # as a ratio of ages: ten years take about twenty landmarks
_WORTH_A_SEARCH = 0.6  # of the least offset; the smooth fit may have taken the rest


@dataclass
class Landmark:
    epoch: int
    rough_mm: Floats
    """Each channel's level less the smooth part; NaN where it cannot be compared."""
    share: float


@dataclass
class Landmarks:
    epoch: int = 0
    kept: list[Landmark] = field(default_factory=list)

    def pass_by(self, rough_mm: Vector, share: float) -> None:
        self.epoch += 1
        if self.epoch % _EVERY_EPOCHS:
            return
        self.kept.append(Landmark(self.epoch, rough_mm, share))
        for i in range(len(self.kept) - 2, 0, -1):
            older, newer = (self.epoch - self.kept[k].epoch for k in (i - 1, i + 1))
            if older <= _WIDEST_GAP * newer:
                del self.kept[i]

    def forget(self, channel: int) -> None:
        for landmark in self.kept:
            landmark.rough_mm[channel] = np.nan

    def clearest(self, rough_mm: Vector, least_mm: Vector) -> Landmark | None:
        """The one against which a single channel stands out most, if any has changed enough."""
        if not self.kept:
            return None
        changes = np.fmax(abs(rough_mm - [mark.rough_mm for mark in self.kept]) / least_mm, 0)
        if changes.max() < _WORTH_A_SEARCH:
            return None
        second, first = np.partition(changes, -2)[:, -2:].T
        return self.kept[int(np.argmax((first >= _WORTH_A_SEARCH) * first / (second + 0.1)))]
