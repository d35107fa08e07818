"""Imported epochs through the pipeline and into the database. Nothing here is published."""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ringwatch.alerts.lifecycle import Event, clear
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.pipeline.backfill import Backfill, as_history
from ringwatch.pipeline.epoch import Outcome
from ringwatch.readings import RawEpoch
from ringwatch.recording.live import Backlog, Recorder
from ringwatch.recording.progress import add_outcomes, due_actions, resume, save_pipeline
from ringwatch.recording.ring_log import Book, new_alert_ids
from ringwatch.store.alerts import add_events
from ringwatch.store.database import transaction, writing
from ringwatch.store.epochs import last_number, latest_epoch
from ringwatch.store.lock import LockedError, exclusive
from ringwatch.store.readings import add_epoch
from ringwatch.store.results import read_references
from ringwatch.store.rings import register, require_match

# A batch is judged outside its transaction and written in a few hundredths of a second, so a
# running daemon always finds a gap.
_BATCH_READINGS = 20_000


@dataclass
class Ingested:
    statuses: Counter[str] = field(default_factory=Counter)
    backfilled: int = 0
    alerts_raised: int = 0


def _take_lock(stack: contextlib.ExitStack, database: Path) -> bool:
    try:
        stack.enter_context(exclusive(database))
    except LockedError:
        return False
    return True


@contextlib.contextmanager
def ingesting(site: Site, ring: RingConfig) -> Iterator["Ingest"]:
    """Open the site's database, making it if need be, beside a running daemon or without one."""
    with contextlib.ExitStack() as stack:
        alone = _take_lock(stack, site.database)
        db = stack.enter_context(writing(site.database))
        yield Ingest(db, site, ring, alone)


class Ingest:
    """Epochs later than the latest continue the ring's sequence, unless a daemon is doing that.

    All others are back-fill.
    """

    def __init__(self, db: sqlite3.Connection, site: Site, ring: RingConfig, alone: bool) -> None:
        self.db = db
        with transaction(db):
            require_match(db, ring)
            self.ring = register(db, ring)
        self.alone = alone
        self._publishes = site.mqtt is not None

    def add(
        self, epochs: Iterable[RawEpoch], on_progress: Callable[[int], None] = lambda _: None
    ) -> Ingested:
        """Store new epochs, given in time order. `on_progress` is told the size of each batch."""
        db, ring, done = self.db, self.ring, Ingested()
        if self.alone:
            Recorder(
                db, ring, Backlog(), publishes=self._publishes, send_now=lambda _: None
            ).catch_up()
        latest = latest_epoch(db, ring)
        self._pipeline = resume(db, ring)
        self._backfill = Backfill(ring.config, read_references(db, ring))
        self._past = Book(ring, "backfill")
        remaining = iter(epochs)
        size = max(1, _BATCH_READINGS // len(ring.channel_ids))
        last_old_ms = 0
        while batch := list(islice(remaining, size)):
            old = [r for r in batch if not self.alone or (latest and r.time_ms <= latest.time_ms)]
            if old:
                self._add_old(old, done)
                last_old_ms = old[-1].time_ms
            if new := batch[len(old) :]:
                self._add_new(new, done)
            on_progress(len(batch))
        with transaction(db):
            add_events(db, ring, [clear(alert, last_old_ms) for alert in self._past.open.values()])
        return done

    def _add_old(self, batch: list[RawEpoch], done: Ingested) -> None:
        judged = [(raw, self._backfill.process(raw)) for raw in batch]
        with transaction(self.db):
            events = self._write(judged, self._past, "backfill", done)
            add_events(self.db, self.ring, map(as_history, events))
        done.backfilled += len(batch)

    def _add_new(self, batch: list[RawEpoch], done: Ingested) -> None:
        db, ring, pipeline = self.db, self.ring, self._pipeline
        waiting = due_actions(db, ring, pipeline, last_number(db, ring) + 1)
        judged = [(raw, pipeline.process(raw, () if i else waiting)) for i, raw in enumerate(batch)]
        book = Book(ring, "import")
        with transaction(db):
            book.reload(db)
            book.store(db, self._write(judged, book, "import", done), live=False)

    def _write(
        self, judged: list[tuple[RawEpoch, Outcome]], book: Book, source: str, done: Ingested
    ) -> list[Event]:
        db, ring = self.db, self.ring
        stored = [(add_epoch(db, ring, raw, source), outcome) for raw, outcome in judged]
        add_outcomes(db, ring, stored)
        if source == "import":
            save_pipeline(db, ring, stored[-1][0], self._pipeline)
        ids = new_alert_ids(db)
        events = [e for raw, outcome in judged for e in book.judge(raw.time_ms, outcome, ids)]
        done.statuses.update(outcome.result.status for _, outcome in judged)
        done.alerts_raised += sum(event.name == "raised" for event in events)
        return events
