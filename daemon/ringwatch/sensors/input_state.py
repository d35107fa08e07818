"""What is kept about the thermometers and influences from one epoch to the next."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringwatch.readings import Matrix, Vector
from ringwatch.results.behaviour import LAGS_H, follow, taken_in
from ringwatch.sensors.inputs import Input
from ringwatch.sensors.weather import Weather
from ringwatch.sensors.witnesses import Change
from ringwatch.state_json import Flags, Floats

_GAP_INTERVALS, _MOST_PARTS = 1.5, 48
UNKNOWN_AFTER_MS = 12 * 3.6e6
"""A straight line across so long a gap says nothing of a daily cycle."""
_FORGOTTEN = 0.01
_LAGGING = np.array([0.0, *(1.0 for _ in LAGS_H)])
# A mean that starts at the first reading is off by the part of a daily cycle that it lags.
_AT_THE_START = np.sin(np.arctan(2 * np.pi * np.array([0.0, *LAGS_H]) / 24))


class Step(NamedTuple):
    """From the epoch before."""

    conditions_before: Matrix
    """A fault that is found late is taken out of them, so that no estimate goes on from it."""
    lengths_mm: Vector
    elapsed_ms: int


@dataclass
class OpenStep:
    """An unusual step, while a wall that lags has yet to show whether it follows."""

    read: Floats
    judged: Flags
    usual: Floats
    misfit_mm: Floats
    elapsed_ms: int = 0

    def change(self, least_fault: Vector) -> Change:
        return Change(self.read, self.judged, self.usual.reshape(len(self.read), -1), least_fault)


@dataclass
class InputStates:
    conditions: Floats | None = None
    time_ms: int = 0
    inputs: dict[int, Input] = field(default_factory=dict)
    lengths_mm: Floats | None = None
    """In single precision, because the state is written in every epoch."""
    weather: Weather | None = None
    open_step: OpenStep | None = None
    unsure: Floats | None = None
    """By lag: the error of the running means after a gap, as a share of the usual swing."""
    moved_mm: Floats | None = None
    """The unexplained changes just before an input was lost, if they had raised an alert."""

    @property
    def doubted(self) -> list[int]:
        return [k for k, own in self.inputs.items() if own.offset is not None]

    def advance(self, lengths_mm: Vector, inputs: Vector, time_ms: int) -> Step | None:
        before = None if self.conditions is None else self.conditions.reshape(-1, len(inputs))
        elapsed_ms, self.time_ms = max(time_ms - self.time_ms, 0), time_ms
        if self.unsure is not None:
            self.unsure = self.unsure * (1 - taken_in(elapsed_ms))
            self.unsure = self.unsure if self.unsure.max() > _FORGOTTEN else None
        if before is None:
            self.conditions, self.unsure = follow(None, inputs, 0).ravel(), _AT_THE_START
        else:
            self.weather = weather = self.weather or Weather.calm(len(inputs), elapsed_ms)
            if elapsed_ms > _GAP_INTERVALS * weather.interval_ms:
                self.lose_track(elapsed_ms, (elapsed_ms - weather.interval_ms) / UNKNOWN_AFTER_MS)
                self.conditions = self._bridge(before, inputs, elapsed_ms).ravel()
            else:
                self.conditions = follow(before, inputs, elapsed_ms).ravel()
            weather.note_interval(elapsed_ms)
        last_mm, self.lengths_mm = self.lengths_mm, lengths_mm.astype(np.float32)
        if before is None:
            return None
        return Step(before, lengths_mm - (np.nan if last_mm is None else last_mm), elapsed_ms)

    def lose_track(self, elapsed_ms: float, share: float) -> None:
        """For so long, the running means took in values that are off by a share of a swing."""
        added = min(share, 1) * taken_in(elapsed_ms) * _LAGGING
        self.unsure = added if self.unsure is None else np.minimum(self.unsure + added, _LAGGING)

    def _bridge(self, before: Matrix, inputs: Vector, elapsed_ms: int) -> Matrix:
        """Across a gap, the inputs are taken to have changed steadily."""
        assert self.weather is not None
        first, conditions = np.where(np.isnan(before[0]), inputs, before[0]), before
        parts = min(max(round(elapsed_ms / max(self.weather.interval_ms, 1)), 1), _MOST_PARTS)
        for between in np.linspace(first, inputs, parts + 1)[1:]:
            conditions = follow(conditions, between, elapsed_ms / parts)
        return conditions

    def welcome(self, away: Collection[int], conditions: Matrix) -> bool:
        """Bridge the absence of the inputs that are back, and say whether any is.

        Their estimates came from the ring, and would keep its movement in the running means.
        """
        back = [k for k, own in self.inputs.items() if own.last_known and k not in away]
        for k in back:
            known, self.inputs[k].last_known = self.inputs[k].last_known, None
            assert known is not None
            conditions[:, [k]] = self._bridge(
                known.conditions[:, None], conditions[0, [k]], max(self.time_ms - known.time_ms, 0)
            )
        return bool(back)
