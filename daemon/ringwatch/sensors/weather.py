"""How the thermometers and influences usually change, as running second moments."""

import math
from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Matrix, Vector
from ringwatch.state_json import Floats
from ringwatch.times import HOUR_MS

_MEMORY_HOURS = 14 * 24
_CLIP_SIGMAS = 3.0
_INTERVAL_GAIN = 0.05


@dataclass
class Weather:
    """The moments are square matrices, kept in single precision."""

    last_step: Floats
    step_moments: Floats
    """Of a step from one epoch to the next, followed by the step before it."""
    swing_moments: Floats
    """Of the departure from the slowest running mean."""
    interval_ms: float
    epochs: int = 0
    swing_weights: float = 0.0

    @classmethod
    def calm(cls, inputs: int, interval_ms: float) -> "Weather":
        steps, swings = (np.zeros(size**2, np.float32) for size in (2 * inputs, inputs))
        return cls(np.zeros(inputs), steps, swings, interval_ms)  # type: ignore[arg-type]

    @property
    def steps(self) -> Matrix:
        count = len(self.last_step)
        return self.step_moments.reshape(2 * count, -1)[:count, :count].astype(float)

    @property
    def swings(self) -> Matrix:
        """The covariance of the change between two times far apart, without its slow part."""
        return (2 * self.swing_moments).reshape(len(self.last_step), -1).astype(float)

    def next_step(self, floor: Matrix, elapsed_ms: float) -> tuple[Vector, Matrix]:
        """Its mean and covariance, by regression on the last step (Yule and Walker).

        After a pause, an input may also have kept its usual speed all along.
        """
        count = len(self.last_step)
        moments = self.step_moments.reshape(2 * count, -1).astype(float)
        across = moments[count:, :count]
        slopes = np.linalg.solve(moments[count:, count:] + floor, across)
        intervals = self._intervals(elapsed_ms)
        covariance = moments[:count, :count] * max(intervals, 1) ** 2 - across.T @ slopes
        return min(intervals, 1) * self.last_step @ slopes, covariance + floor

    def learn_step(self, step: Vector, least: Vector, elapsed_ms: float) -> None:
        self.epochs += 1
        gain = _gain(self.epochs, elapsed_ms)
        step = _clipped(step / max(self._intervals(elapsed_ms), 1), self.step_moments, least)
        both, self.last_step = np.concatenate([step, self.last_step]), step
        _follow(self.step_moments, both, gain)

    def note_interval(self, elapsed_ms: float) -> None:
        self.interval_ms += _INTERVAL_GAIN * (
            min(elapsed_ms, 2 * self.interval_ms + 1) - self.interval_ms
        )

    def learn_swing(self, swing: Vector, least: Vector, elapsed_ms: float, weight: float) -> None:
        self.swing_weights += weight
        gain = weight * _gain(self.swing_weights, elapsed_ms)
        swing = _clipped(swing, self.swing_moments, least)
        _follow(self.swing_moments, swing, gain)

    def _intervals(self, elapsed_ms: float) -> float:
        return elapsed_ms / max(self.interval_ms, 1)


def _follow(moments: Vector, change: Vector, gain: float) -> None:
    old = moments.astype(float)  # arithmetic on mixed types is slow
    moments[:] = old + gain * (change[:, None].dot(change[None]).ravel() - old)


def _gain(count: float, elapsed_ms: float) -> float:
    """Of a plain mean at first, and then of an exponential one."""
    return max(1 / count, min(elapsed_ms / HOUR_MS, 1.0) / _MEMORY_HOURS)


def _clipped(change: Vector, moments: Vector, least: Vector) -> Vector:
    """A change of over 3 σ + `least` counts as one of that size."""
    variances = moments[:: round(len(moments) ** 0.5) + 1][: len(change)]
    each = zip(change.tolist(), variances.tolist(), least.tolist(), strict=True)
    excess = max(abs(mm) / (_CLIP_SIGMAS * math.sqrt(v) + floor) for mm, v, floor in each)
    return change / excess if excess > 1 else change
