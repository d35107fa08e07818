"""Slowing down guesses at a password."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_FREE_TRIES, _LONGEST_WAIT_S, _MOST_KEYS = 5, 60, 10_000


class TooSoonError(Exception):
    pass


@dataclass
class Attempt:
    right: bool = False


class Guesses:
    """After five wrong tries, each further one doubles the wait, up to a minute."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._wrong: dict[str, int] = {}
        self._not_before: dict[str, float] = {}

    @contextlib.contextmanager
    def attempt(self, *keys: str) -> Iterator[Attempt]:
        """It counts against each of the keys. One runs at a time, so none escapes the count."""
        with self._lock:
            wait_s = max(self._not_before.get(key, -math.inf) for key in keys) - self._clock()
            if wait_s > 0:
                raise TooSoonError(f"too many wrong passwords: try again in {math.ceil(wait_s)} s")
            yield (attempt := Attempt())
            for key in keys:
                wrong = self._wrong.pop(key, 0) + 1
                self._not_before.pop(key, None)
                if not attempt.right:
                    self._wrong[key] = wrong
                    if wrong >= _FREE_TRIES:
                        wait_s = min(2 ** min(wrong - _FREE_TRIES + 1, 10), _LONGEST_WAIT_S)
                        self._not_before[key] = self._clock() + wait_s
            for oldest in list(self._wrong)[:-_MOST_KEYS]:
                del self._wrong[oldest]
                self._not_before.pop(oldest, None)
