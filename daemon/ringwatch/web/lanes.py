"""Views take turns, so that long ones delay neither recent ones nor the banner."""

import contextlib
import threading
from collections.abc import Iterator

from ringwatch.web.data.period import DAY_MS, Period

_LONG_MS = 62 * DAY_MS
_PLACES = 16
MOST_REQUESTS = 2 * _PLACES


class BusyError(Exception):
    pass


class _Lane:
    """One request at a time: Python's threads share a core, so a second would only slow both."""

    def __init__(self) -> None:
        self.places, self.running = threading.Semaphore(_PLACES), threading.Lock()


class Lanes:
    def __init__(self) -> None:
        self._short, self._long = _Lane(), _Lane()

    @contextlib.contextmanager
    def turn(self, period: Period | None) -> Iterator[None]:
        """Waiting holds one of the server's threads, so only so many may wait."""
        lane = self._long if period and period.length_ms > _LONG_MS else self._short
        if not lane.places.acquire(blocking=False):
            raise BusyError("the dashboard is busy with other views: try again")
        try:
            with lane.running:
                yield
        finally:
            lane.places.release()
