"""Imported epochs through the pipeline and into the database.

They are history, and are not published. A ring without a bus is the exception: files are all that
it has, so its new epochs are news.
"""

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
from ringwatch.errors import JobError
from ringwatch.outputs.documents import epoch_document
from ringwatch.outputs.mqtt.messages import alert_messages, epoch_message
from ringwatch.pipeline.backfill import Backfill, as_history
from ringwatch.pipeline.outcome import Outcome
from ringwatch.readings import RawEpoch
from ringwatch.recording.continuity import lost_history, mark_progress, raise_now
from ringwatch.recording.faults import FaultWatch
from ringwatch.recording.limits import log_limits, orphaned_alarms
from ringwatch.recording.live import Backlog, Recorder
from ringwatch.recording.progress import (
    add_outcomes,
    batch_epochs,
    due_actions,
    resume,
    save_pipeline,
)
from ringwatch.recording.ring_log import Book, buses_of, new_alert_ids
from ringwatch.store.alerts import (
    add_events,
    announce_late,
    missed_alarms,
    open_alerts,
    was_announced,
)
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import file_id, transaction, writing
from ringwatch.store.epochs import Epoch, last_number, latest_epoch
from ringwatch.store.lock import LockedError, exclusive, is_locked_elsewhere
from ringwatch.store.outbox import enqueue
from ringwatch.store.readings import add_epochs
from ringwatch.store.references import read_references
from ringwatch.store.rings import read_state, register, require_match
from ringwatch.times import now_ms

_RECENT_MS = 86_400_000
_BATCHES_WHEN_ALONE = 4  # no daemon is waiting for a gap
_CACHE_KIB = 8000  # holds such a batch, whose pages would otherwise be written twice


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
        db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        opened = file_id(site.database)
        yield Ingest(db, site, ring, alone)
        if file_id(site.database) != opened:
            raise JobError(f"{site.database} was deleted or replaced meanwhile: import again")


def is_fed_by_files(db: sqlite3.Connection, site: Site, ring: RingConfig) -> bool:
    """Whether no daemon measures the ring. One that is running may have read an older file."""
    running = get_note(db, "running") if is_locked_elsewhere(site.database) else None
    return not buses_of(site, ring) and not (running and ring.name in running["measured"])


class Ingest:
    """Epochs later than the latest continue the ring's sequence, unless a daemon is doing that.

    All others are back-fill.
    """

    def __init__(self, db: sqlite3.Connection, site: Site, ring: RingConfig, alone: bool) -> None:
        self.db, self._site = db, site
        with transaction(db):
            require_match(db, ring)
            self.ring = register(db, ring)
        self.import_id: int | None = None
        """The entry in the record of imports that new epochs belong to."""
        self.alone = alone
        """It has the database's lock, so no daemon is running."""
        self._fed_by_files = is_fed_by_files(db, site, ring)
        self.continues = alone or self._fed_by_files
        """Nothing else is extending this ring's sequence."""

    def add(
        self, epochs: Iterable[RawEpoch], on_progress: Callable[[int], None] = lambda _: None
    ) -> Ingested:
        """Store new epochs, given in time order. `on_progress` is told the size of each batch."""
        db, ring, done = self.db, self.ring, Ingested()
        if self.alone:
            publishes = self._site.mqtt is not None
            Recorder(db, ring, Backlog(), publishes=publishes, send_now=lambda _: None).catch_up()
        latest = latest_epoch(db, ring)
        # The first file is history but for its last day. Beside a daemon, later files are all new.
        self._news_from_ms = latest.time_ms if latest and not self.alone else now_ms() - _RECENT_MS
        self._pipeline, self._state = resume(db, ring), read_state(db, ring)
        self._faults, self._past_faults = (FaultWatch(ring.config.name, e) for e in (latest, None))
        self._backfill = Backfill(ring.config, read_references(db, ring))
        self._past = Book(ring, "backfill", buses_of(self._site, ring.config))
        remaining = iter(epochs)
        last_old_ms = 0
        at_once = batch_epochs(ring) * (_BATCHES_WHEN_ALONE if self.alone else 1)
        while batch := list(islice(remaining, at_once)):
            old = [
                r for r in batch if not self.continues or (latest and r.time_ms <= latest.time_ms)
            ]
            if old:
                self._add_old(old, done)
                last_old_ms = old[-1].time_ms
            if new := batch[len(old) :]:
                self._add_new(new, done)
            on_progress(len(batch))
        with transaction(db):
            add_events(db, ring, [clear(alert, last_old_ms) for alert in self._past.open.values()])
            if self._fed_by_files and not self.alone and done.statuses.total() > done.backfilled:
                self._announce_what_is_open()
        return done

    def _add_old(self, batch: list[RawEpoch], done: Ingested) -> None:
        judged = [(raw, self._past_faults.run(self._backfill.process, raw)) for raw in batch]
        with transaction(self.db):
            _, events = self._write(judged, self._past, "backfill", done)
            add_events(self.db, self.ring, map(as_history, events))
        done.backfilled += len(batch)

    def _add_new(self, batch: list[RawEpoch], done: Ingested) -> None:
        db, ring, pipeline = self.db, self.ring, self._pipeline
        waiting = due_actions(db, ring, pipeline, last_number(db, ring) + 1)
        judged = [
            (raw, self._faults.run(pipeline.process, raw, () if i else waiting))
            for i, raw in enumerate(batch)
        ]
        book = Book(ring, "import", buses_of(self._site, ring.config))
        with transaction(db):
            if read_state(db, ring) != self._state:
                raise JobError("the ring was reprocessed during the import: import again")
            if lost := lost_history(db, self._site.database, ring, batch[0].time_ms):
                raise_now(db, self._site, ring, lost, "import")
            change = log_limits(db, ring, "ringwatch", "At an import")
            orphaned = orphaned_alarms(db, ring, change)
            add_events(db, ring, orphaned, live=self._fed_by_files)
            book.reload(db)
            stored, events = self._write(judged, book, "import", done)
            news = [event for event in events if self._is_news(event)]
            told = set(map(id, news))
            add_events(db, ring, (event for event in events if id(event) not in told))
            book.store(db, news, live=True)
            if self._fed_by_files and self._site.mqtt:
                missed = missed_alarms(db, ring)
                enqueue(db, alert_messages(orphaned + news, book.open.values(), missed))
                self._publish_epochs(stored)
            self._state = read_state(db, ring)
        mark_progress(db, self._site.database, ring)

    def _is_news(self, event: Event) -> bool:
        return self._fed_by_files and (
            event.time_ms > self._news_from_ms or was_announced(self.db, event.alert.id)
        )

    def _publish_epochs(self, stored: list[tuple[Epoch, Outcome]]) -> None:
        documents = (
            epoch_document(self.ring.config, e.number, e.time_ms, e.time_trusted, outcome.result)
            for e, outcome in stored
            if e.time_ms > self._news_from_ms
        )
        enqueue(self.db, map(epoch_message, documents))

    def _announce_what_is_open(self) -> None:
        """However long ago it began, it still holds."""
        opened = open_alerts(self.db, self.ring)
        untold = [alert for alert in opened if not was_announced(self.db, alert.id)]
        for alert in untold:
            announce_late(self.db, alert)
        if self._site.mqtt:
            events = [Event("raised", alert.raised_ms, alert) for alert in untold]
            enqueue(self.db, alert_messages(events, opened, missed_alarms(self.db, self.ring)))

    def _write(
        self, judged: list[tuple[RawEpoch, Outcome]], book: Book, source: str, done: Ingested
    ) -> tuple[list[tuple[Epoch, Outcome]], list[Event]]:
        db, ring = self.db, self.ring
        epochs = add_epochs(db, ring, [raw for raw, _ in judged], source, self.import_id)
        stored = [(epoch, outcome) for epoch, (_, outcome) in zip(epochs, judged, strict=True)]
        add_outcomes(db, ring, stored)
        if source == "import":
            save_pipeline(db, ring, *stored[-1], self._pipeline)
        ids = new_alert_ids(db)
        events = [e for raw, outcome in judged for e in book.judge(raw.time_ms, outcome, ids)]
        done.statuses.update(outcome.result.status for _, outcome in judged)
        done.alerts_raised += sum(event.name == "raised" for event in events)
        return stored, events
