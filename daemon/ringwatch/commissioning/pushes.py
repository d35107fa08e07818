"""Tells, from live readings, which sensor somebody is pushing and by how much. It does no I/O."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median, stdev

from ringwatch.config.bus import Key

PUSH_SIGMAS = 10
"""A push is at least this far from rest. Noise does not get there three times running."""

_RUN = 3
_DRIFT_S = 300.0  # the rest value follows what is this slow, such as the day's warming
_MOST_HELD = 200


@dataclass(frozen=True)
class Push:
    key: Key
    change: float
    also: tuple[Key, ...]
    """Channels that moved with it, by less."""


@dataclass
class Track:
    """One channel: at rest, or held away from it."""

    sigma: float
    rest: float | None = None
    failure: str | None = None
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RUN))
    held: deque[float] = field(default_factory=lambda: deque(maxlen=_MOST_HELD))
    """The changes since it left its rest; empty while it is there."""
    _time_s: float = 0.0

    @property
    def change(self) -> float | None:
        return None if self.rest is None or self.failure else self.recent[-1] - self.rest

    @property
    def limit(self) -> float:
        return PUSH_SIGMAS * self.sigma

    @property
    def stirring(self) -> bool:
        """Whether it is worth reading again at once."""
        return bool(self.held) or abs(self.change or 0.0) > self.limit

    def add(self, value: float, time_s: float) -> None:
        self.failure = None
        self.recent.append(value)
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if len(self.recent) < _RUN:
            return
        if self.rest is None:
            if stdev(self.recent) <= self.limit / 2:  # else it is being touched, or is too noisy
                self.rest = median(self.recent)
            return
        changes = [reading - self.rest for reading in self.recent]
        if min(changes) > self.limit or max(changes) < -self.limit:
            self.held.append(median(changes))
        elif max(map(abs, changes)) <= self.limit:
            self.held.clear()
            self.rest += median(changes) * -math.expm1(-elapsed_s / _DRIFT_S)


class Pushes:
    """A push begins when a channel leaves its rest. It ends when the furthest one is back."""

    def __init__(self, sigmas: Mapping[Key, float]) -> None:
        """An infinite σ is for a channel that is only shown."""
        self.tracks = {key: Track(sigma) for key, sigma in sigmas.items()}
        self._moved: dict[Key, float] = {}
        self._spent: set[Key] = set()  # still away, after a push that has ended

    @property
    def present(self) -> Push | None:
        if not self._moved:
            return None
        first, *others = sorted(self._moved, key=lambda key: -abs(self._moved[key]))
        return Push(first, self._moved[first], tuple(others))

    def add(self, key: Key, value: float, time_s: float) -> Push | None:
        """Returns the push that this reading ends, if any."""
        track = self.tracks[key]
        track.add(value, time_s)
        if not track.held:
            self._spent.discard(key)
        elif key not in self._spent:
            self._moved[key] = median(track.held)
        push = self.present
        return self.finish() if push and not self.tracks[push.key].held else None

    def finish(self) -> Push | None:
        """End the present push without waiting for its release."""
        push = self.present
        self._spent.update(key for key in self._moved if self.tracks[key].held)
        self._moved.clear()
        return push

    def restart(self) -> None:
        """Take every channel's rest anew."""
        self.tracks = {key: Track(track.sigma) for key, track in self.tracks.items()}
        self._moved.clear()
        self._spent.clear()
