"""What the daemon writes between epochs: changes of limits, shelving, and database alarms.

Whatever cannot be written now, because the disk is full or the database busy, is tried again.
"""

import logging
import sqlite3
from collections.abc import Callable, Sequence
from functools import partial

from ringwatch.alerts.lifecycle import Finding
from ringwatch.config.site import Site
from ringwatch.recording.continuity import lost_history, mark_progress, raise_now
from ringwatch.recording.limits import log_limits, orphaned_alarms
from ringwatch.recording.live import Backlog, Recorder
from ringwatch.recording.operator_actions import announce, shelving_due
from ringwatch.service.storage import Storage
from ringwatch.store.database import transaction
from ringwatch.store.rings import StoredRing
from ringwatch.store.shelves import shelves
from ringwatch.times import now_ms

log = logging.getLogger("ringwatch")


class Upkeep:
    def __init__(
        self,
        site: Site,
        storage: Storage,
        backlog: Backlog,
        recorders: Sequence[Recorder],
        measured: Sequence[Recorder],
    ) -> None:
        self._site, self._storage, self._backlog = site, storage, backlog
        self._recorders, self._measured = recorders, measured
        self.limits_changed: str | None = "At the start"
        """The occasion, until it is in the log."""
        self.database_alarm: Finding | None = None
        self._shelves_seen_ms = 0

    def run(self) -> None:
        if self.limits_changed and self._write(partial(self._log_limits, self.limits_changed)):
            self.limits_changed = None
        rings = [recorder.ring for recorder in self._recorders]
        if self.database_alarm and self._write(partial(self._raise, rings, self.database_alarm)):
            self.database_alarm = None
        # Shelving begins and ends on time, however long the interval.
        now = now_ms()
        due = [ring for ring in rings if self._shelf_began_or_ended(ring, now)]
        if not due or self._write(partial(self._review_shelves, due, now)):
            self._shelves_seen_ms = now

    def check_continuity(self) -> None:
        db, path = self._storage.db, self._site.database
        for ring in (recorder.ring for recorder in self._measured):
            if lost := lost_history(db, path, ring):
                log.error("%s: %s", ring.config.name, lost.message)
                if self._write(partial(self._raise, [ring], lost)):
                    mark_progress(db, path, ring)

    def _write(self, job: Callable[[sqlite3.Connection], None]) -> bool:
        if self._backlog.error:  # the stored alerts are behind those in memory
            return False
        try:
            with transaction(self._storage.db):
                job(self._storage.db)
        except sqlite3.OperationalError:
            return False
        return True

    def _log_limits(self, occasion: str, db: sqlite3.Connection) -> None:
        for ring in (recorder.ring for recorder in self._measured):
            change = log_limits(db, ring, "ringwatch", occasion)
            announce(db, self._site, ring, orphaned_alarms(db, ring, change))
            if change:
                log.warning("%s: the limits have changed. %s", ring.config.name, change.reason)
            if not ring.config.rules:
                log.warning("%s: no rules, so no movement raises an alert", ring.config.name)

    def _raise(self, rings: list[StoredRing], finding: Finding, db: sqlite3.Connection) -> None:
        for ring in rings:
            raise_now(db, self._site, ring, finding, "live")

    def _shelf_began_or_ended(self, ring: StoredRing, now: int) -> bool:
        since = self._shelves_seen_ms
        lately = shelves(self._storage.db, ring, min(since, now), now)
        return any(shelf.from_ms > since or shelf.until_ms <= now for shelf in lately)

    def _review_shelves(self, rings: list[StoredRing], now: int, db: sqlite3.Connection) -> None:
        for ring in rings:
            announce(db, self._site, ring, shelving_due(db, ring, now))
