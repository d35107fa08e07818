"""Views take turns, so that long ones delay neither recent ones nor the banner."""

import bisect
import contextlib
import threading
from collections.abc import Iterator

from flask import request

from ringwatch.times import DAY_MS
from ringwatch.web.data.period import Period

_LONGEST_MS = (62 * DAY_MS, 400 * DAY_MS)  # of each lane but the last
_PLACES = 16
MOST_REQUESTS = (len(_LONGEST_MS) + 1) * _PLACES


class BusyError(Exception):
    pass


class _Lane:
    """One request at a time: a second would only slow both."""

    def __init__(self) -> None:
        self.places, self.running = threading.Semaphore(_PLACES), threading.Lock()


class Lanes:
    def __init__(self) -> None:
        self._lanes = [_Lane() for _ in range(len(_LONGEST_MS) + 1)]

    @contextlib.contextmanager
    def turn(self, period: Period | None) -> Iterator[None]:
        """Waiting holds one of the server's threads, so only so many may wait."""
        lane = self._lanes[bisect.bisect_left(_LONGEST_MS, period.length_ms if period else 0)]
        if not lane.places.acquire(blocking=False):
            raise BusyError("the dashboard is busy with other views: try again")
        try:
            with lane.running:
                if request.environ.get("waitress.client_disconnected", bool)():
                    raise BusyError("nobody waits for this view any longer")
                yield
        finally:
            lane.places.release()
