"""The notifier: for each destination, look, word what is due, and send it until it is taken."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from ringwatch.config.notify import Destination
from ringwatch.config.site import Site
from ringwatch.errors import JobError
from ringwatch.outputs.notify.cases import due, mark_told
from ringwatch.outputs.notify.health import state_path
from ringwatch.outputs.notify.state_file import Health, StateFile
from ringwatch.outputs.notify.watch import look
from ringwatch.outputs.notify.wording import Note, alert_note, daily_note
from ringwatch.store.lock import LockedError, exclusive
from ringwatch.times import now_ms, to_datetime, to_ms

log = logging.getLogger("ringwatch.notify")

Send = Callable[[Note], str | None]
"""Gives the cause of a failure."""

_LOOK_EVERY_S = 1.0
_RETRY_MS = (2_000, 15_000)  # with the longest send, a retry still comes within a minute
_STOP_S = 3.0
_STUCK_S = 180.0


class Courier:
    """Serves one destination."""

    def __init__(
        self, site: Site, destination: Destination, send: Send, state: StateFile, began_ms: int
    ) -> None:
        self._site, self._destination, self._send, self._state = site, destination, send, state
        self._memory, self._health = state.load(destination.name, began_ms)
        self._health = Health(sent_ms=self._health.sent_ms)  # the fault may have been put right
        self._failed_ms, self._retry_ms = 0, 0
        self._save()

    def step(self, clock: Callable[[], int]) -> None:
        site, destination, memory, time_ms = self._site, self._destination, self._memory, clock()
        statuses = look(memory, site, destination, time_ms)
        found = due(memory, destination, time_ms)
        waiting = sum(map(len, found.values()))
        self._health = replace(self._health, waiting=waiting if self._health.error else 0)
        self._save()
        if 0 <= time_ms - self._failed_ms < self._retry_ms:
            return
        if found:
            if self._deliver(alert_note(site, found, memory.left_out, time_ms), waiting, clock):
                mark_told(memory, found, time_ms)
        elif self._daily_is_due(time_ms) and self._deliver(daily_note(site, statuses), 0, clock):
            memory.daily_ms = time_ms
        self._save()

    def _save(self) -> None:
        self._state.save(self._destination.name, self._memory, self._health)

    def _daily_is_due(self, time_ms: int) -> bool:
        if (daily := self._destination.daily) is None:
            return False
        self._memory.daily_ms = min(self._memory.daily_ms, time_ms)  # a clock that was set back
        today = to_datetime(time_ms).astimezone(self._site.zone).date()
        days = (today - timedelta(days=1), today)
        times_ms = (to_ms(datetime.combine(day, daily, self._site.zone)) for day in days)
        return any(self._memory.daily_ms < each <= time_ms for each in times_ms)

    def _deliver(self, note: Note, waiting: int, clock: Callable[[], int]) -> bool:
        name, error = self._destination.name, self._send(note)
        if error is None:
            log.info("%s: sent: %s", name, note.title)
            self._health, self._retry_ms = Health(sent_ms=clock()), 0
            return True
        if error != self._health.error:
            log.error("%s: %s. It is tried again until it works", name, error)
        self._failed_ms = clock()
        self._retry_ms = min(max(2 * self._retry_ms, _RETRY_MS[0]), _RETRY_MS[1])
        since_ms = self._health.failing_ms or self._failed_ms
        self._health = Health(error, since_ms, waiting, self._health.sent_ms)
        return False


def run_notifier(
    site: Site,
    senders: dict[str, Send],
    unusable: dict[str, str],
    stop: threading.Event,
    on_ready: Callable[[], None],
    on_progress: Callable[[], None],
) -> None:
    """Tell people until `stop`. A signal sets that event: never wait on it.

    `unusable` says why a destination has no sender. Its messages wait for a restart that has one.
    """
    path, ending = state_path(site), threading.Event()
    stepped: dict[str, float] = {}

    def serve(name: str, courier: Courier) -> None:
        while not ending.is_set():
            courier.step(now_ms)
            stepped[name] = time.monotonic()
            ending.wait(_LOOK_EVERY_S)

    with contextlib.ExitStack() as stack:
        path.parent.mkdir(exist_ok=True)
        try:
            stack.enter_context(exclusive(path))
        except LockedError:
            raise JobError(f"ringwatch notify is already running on {site.database}") from None
        state = StateFile(path, [*senders, *unusable])
        threads = {}
        for destination in site.notify:
            name = destination.name
            if name in unusable:
                log.error("%s", unusable[name])
                memory, health = state.load(name, now_ms())
                state.save(name, memory, replace(health, error=unusable[name], failing_ms=now_ms()))
                continue
            courier = Courier(site, destination, senders[name], state, now_ms())
            stepped[name] = time.monotonic()
            threads[name] = threading.Thread(target=serve, args=(name, courier), daemon=True)
            threads[name].start()
        on_ready()
        try:
            while not stop.is_set():
                for name, thread in threads.items():
                    if not thread.is_alive() or time.monotonic() - stepped[name] > _STUCK_S:
                        raise JobError(f"notify {name!r} has stopped working, and needs a restart")
                on_progress()
                time.sleep(0.2)
        finally:
            ending.set()
            deadline = time.monotonic() + _STOP_S
            for thread in threads.values():
                thread.join(max(deadline - time.monotonic(), 0))
