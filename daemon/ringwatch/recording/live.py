"""Live epochs into the database and the outbox, and what happens when the database takes none.

Readings are committed first; solution, alerts and messages follow in one transaction. If either
fails (a full disk), judging goes on in memory, alerts go straight to the publisher, and everything
is written once the database takes it again.
"""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from ringwatch.alerts.host_findings import MACHINE_KINDS, storing_again
from ringwatch.alerts.lifecycle import Alert, Event, Findings
from ringwatch.config.ring import RingConfig
from ringwatch.outputs.documents import epoch_document
from ringwatch.outputs.mqtt.messages import active_message, alert_messages, epoch_message
from ringwatch.pipeline.epoch import Pipeline
from ringwatch.pipeline.outcome import Outcome
from ringwatch.readings import RawEpoch
from ringwatch.recording.faults import FaultWatch, Unjudged
from ringwatch.recording.progress import add_outcomes, due_actions, resume, save_pipeline
from ringwatch.recording.ring_log import Book, as_acknowledged, new_alert_ids
from ringwatch.store.alerts import add_events, missed_alarms, next_alert_id
from ringwatch.store.daemon_notes import get_note, put_note
from ringwatch.store.database import transaction
from ringwatch.store.epochs import Epoch, latest_epoch, unjudged_epochs
from ringwatch.store.outbox import Message, enqueue
from ringwatch.store.readings import add_epochs, read_epoch
from ringwatch.store.rings import StoredRing

log = logging.getLogger("ringwatch")

HELD_READINGS = 200_000  # per ring: a week of 10-minute epochs on 96 points
# Alerts raised in memory are numbered well clear of any that an import may store meanwhile.
_UNSTORED_ID_GAP = 1000


@dataclass
class _Held:
    raw: RawEpoch
    epoch: Epoch | None
    outcome: Outcome


@dataclass
class Backlog:
    """What the rings of one database have not been able to store."""

    error: str | None = None
    held: int = 0
    lost: int = 0
    alert_ids: Iterator[int] = field(default_factory=count)


class Recorder:
    def __init__(
        self,
        db: sqlite3.Connection,
        ring: StoredRing,
        backlog: Backlog,
        *,
        publishes: bool,
        send_now: Callable[[list[Message]], None],
        buses: Mapping[str, str] | None = None,
    ) -> None:
        self._db, self._ring, self._backlog = db, ring, backlog
        self._publishes, self._send_now = publishes, send_now
        self._pipeline = resume(db, ring)
        self._book = Book(ring, "live", buses)
        self._faults = FaultWatch(ring.config.name, latest_epoch(db, ring))
        self._book.reload(db)
        self._held: deque[_Held] = deque()
        self._held_events: list[Event] = []

    @property
    def config(self) -> RingConfig:
        return self._ring.config

    @property
    def ring(self) -> StoredRing:
        return self._ring

    def reconnect(self, db: sqlite3.Connection) -> None:
        """Go on with a copy of the same database."""
        self._db = db

    def reconfigure(self, config: RingConfig) -> None:
        self._ring = replace(self._ring, config=config)
        self._pipeline = Pipeline(config, self._pipeline.state)

    def catch_up(self) -> None:
        """Judge the epochs whose readings were committed just before the process last ended."""
        for epoch in unjudged_epochs(self._db, self._ring):
            raw = read_epoch(self._db, self._ring, epoch)
            self._judge(raw, epoch, lambda: dict.fromkeys(MACHINE_KINDS))

    def active(self) -> Message:
        self._book.reload_operators_work(self._db)
        return active_message(self._ring.config.name, self._book.open.values(), self._missed())

    def _missed(self) -> list[Alert]:
        """Alarms that cleared unacknowledged, with those whose end is not stored yet."""
        ended = {e.alert.id: e.alert for e in self._held_events if e.alert.cleared_ms is not None}
        held = (as_acknowledged(self._db, self._ring, alert) for alert in ended.values())
        return missed_alarms(self._db, self._ring) + [
            a for a in held if a.alarm_ms is not None and not (a.acknowledged or a.shelved)
        ]

    def _messages(self, events: list[Event]) -> list[Message]:
        return alert_messages(events, self._book.open.values(), self._missed()) if events else []

    def record(self, raw: RawEpoch, machine: Callable[[], Findings]) -> Outcome:
        """`machine` gives the findings on disk and clock, once it is known if storing works."""
        epoch = None
        if not self._backlog.error:
            try:
                with transaction(self._db):
                    (stored,) = add_epochs(self._db, self._ring, [raw], "live")
                epoch = stored
            except sqlite3.OperationalError as error:
                self._failed(error)
        return self._judge(raw, epoch, machine)

    def _judge(
        self, raw: RawEpoch, epoch: Epoch | None, machine: Callable[[], Findings]
    ) -> Outcome:
        waiting = due_actions(self._db, self._ring, self._pipeline, epoch.number if epoch else None)
        outcome = self._faults.run(lambda: self._pipeline.process(raw, waiting))
        entry = _Held(raw, epoch, outcome)
        outcome.findings |= machine()
        events = None
        if epoch and not self._backlog.error:
            try:
                events = self._commit(entry)
            except Exception as error:
                if isinstance(outcome, Unjudged) or isinstance(error, sqlite3.DatabaseError):
                    raise
                # A result that cannot be written, such as one that is not a number.
                entry.outcome = outcome = self._faults.failed(error)
                outcome.findings |= machine()
                events = self._commit(entry)
        if events is None:
            self._hold(entry)
            outcome.findings |= machine()
            self._book.reload_operators_work(self._db)
            events = self._book.judge(raw.time_ms, outcome, self._backlog.alert_ids)
            self._held_events += events
            self._send_now(self._messages(events))
        for event in events:
            finding = event.alert.finding
            log.log(
                logging.INFO if event.name == "cleared" else logging.WARNING,
                "%s: %s %d %s: %s",
                self._ring.config.name, finding.level, event.alert.id, event.name, finding.message,
            )  # fmt: skip
        return outcome

    def _commit(self, entry: _Held) -> list[Event] | None:
        before = self._book.open
        try:
            with transaction(self._db):
                self._book.reload(self._db)
                before = self._book.open
                ids = new_alert_ids(self._db)
                events = self._book.judge(entry.raw.time_ms, entry.outcome, ids)
                self._write([entry])
                self._book.store(self._db, events, live=True)
                if self._publishes:
                    enqueue(self._db, self._messages(events))
        except sqlite3.OperationalError as error:
            self._book.open = before
            self._failed(error)
            return None
        return events

    def _write(self, entries: list[_Held]) -> None:
        db, ring = self._db, self._ring
        for entry in entries:
            epoch = entry.epoch or add_epochs(db, ring, [entry.raw], "live")[0]
            add_outcomes(db, ring, [(epoch, entry.outcome)])
            if self._publishes:
                document = epoch_document(
                    ring.config,
                    epoch.number,
                    epoch.time_ms,
                    epoch.time_trusted,
                    entry.outcome.result,
                )
                enqueue(db, [epoch_message(document)])
        save_pipeline(db, ring, epoch, entries[-1].outcome, self._pipeline)

    def _hold(self, entry: _Held) -> None:
        self._held.append(entry)
        self._backlog.held += 1
        if len(self._held) > max(3, HELD_READINGS // len(entry.raw.values)):
            # The first may be half stored already, and the latest say most: drop the second.
            lost, heir = self._held[1].outcome, self._held[2].outcome
            heir.references[:0] = lost.references
            heir.action_outcomes = lost.action_outcomes | heir.action_outcomes
            del self._held[1]
            self._backlog.held -= 1
            self._backlog.lost += 1

    def write_held(self) -> None:
        if self._held:
            self._write(list(self._held))
        for event in self._held_events:
            alert = as_acknowledged(self._db, self._ring, event.alert)
            add_events(self._db, self._ring, [replace(event, alert=alert)], live=True)

    def forget_held(self) -> None:
        self._held.clear()
        self._held_events = []

    def _failed(self, error: sqlite3.OperationalError) -> None:
        log.error("the database cannot be written (%s): epochs are held in memory", error)
        self._backlog.alert_ids = count(next_alert_id(self._db) + _UNSTORED_ID_GAP)
        self._backlog.error = str(error)


def store_backlog(
    db: sqlite3.Connection, backlog: Backlog, recorders: Sequence[Recorder], unsent: list[Message]
) -> Findings:
    """Try to write what is held in memory, all or nothing. If that works, say what it came to."""
    if not backlog.error:
        return {}
    try:
        with transaction(db):
            for recorder in recorders:
                recorder.write_held()
            enqueue(db, unsent)
            if backlog.lost:
                put_note(db, "unstored", backlog.lost + (get_note(db, "unstored") or 0))
    except sqlite3.OperationalError as error:
        backlog.error = str(error)
        return {}
    for recorder in recorders:
        recorder.forget_held()
    findings = storing_again(backlog.held, backlog.lost)
    backlog.error, backlog.held, backlog.lost = None, 0, 0
    return findings
