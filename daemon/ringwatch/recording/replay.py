"""Recomputing a ring's whole history from its raw readings and the log of actions."""

import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from ringwatch.alerts.host_findings import MACHINE_KINDS
from ringwatch.alerts.lifecycle import Alert, Event, clear, covers
from ringwatch.pipeline.backfill import Backfill, as_history
from ringwatch.pipeline.epoch import Pipeline
from ringwatch.pipeline.outcome import Outcome
from ringwatch.readings import RawEpoch
from ringwatch.recording.faults import FaultWatch
from ringwatch.recording.progress import add_outcomes, batch_epochs, due_actions, save_pipeline
from ringwatch.recording.ring_log import Book, new_alert_ids
from ringwatch.results.baseline import Reference
from ringwatch.store.alerts import add_events, alerts_between, delete_alerts, put_alert
from ringwatch.store.epochs import Epoch, epochs_to_replay
from ringwatch.store.readings import read_epoch
from ringwatch.store.results import forget_results
from ringwatch.store.rings import StoredRing


@dataclass
class Replay:
    epochs: int = 0
    last_ms: int = 0
    events: list[Event] = field(default_factory=list)
    left_open: list[Alert] = field(default_factory=list)

    @property
    def alerts(self) -> list[Alert]:
        """Each alert as it ended up. The ids are the replay's own."""
        stages = [*(event.alert for event in self.events), *self.left_open]
        return list({alert.id: alert for alert in stages}.values())


def replay(
    db: sqlite3.Connection, ring: StoredRing, *, store: bool, on_epoch: Callable[[], None]
) -> Replay:
    """Judge every epoch again. With `store`, within the caller's transaction, keep the results."""
    done, ids = Replay(), count(1)
    references: list[tuple[int, Reference]] = []
    if store:
        forget_results(db, ring)

    def run(
        backfill: bool, book: Book, process: Callable[[Epoch, RawEpoch], Outcome]
    ) -> Iterator[tuple[Epoch, Outcome, list[Event]]]:
        faults, unstored = FaultWatch(ring.config.name), []
        for epoch in epochs_to_replay(db, ring, backfill=backfill):
            outcome = faults.run(process, epoch, read_epoch(db, ring, epoch))
            references.extend((epoch.time_ms, new) for new in outcome.references)
            if store:
                unstored.append((epoch, outcome))
            if outcome.references or len(unstored) >= batch_epochs(ring):  # `undo` reads those
                add_outcomes(db, ring, unstored)
                unstored = []
            done.epochs += 1
            on_epoch()
            yield epoch, outcome, book.judge(epoch.time_ms, outcome, ids)
        add_outcomes(db, ring, unstored)

    pipeline, latest = Pipeline(ring.config), None

    def in_sequence(epoch: Epoch, raw: RawEpoch) -> Outcome:
        return pipeline.process(raw, due_actions(db, ring, pipeline, epoch.number))

    present = Book(ring, "reprocess")
    for epoch, outcome, events in run(False, present, in_sequence):
        done.events += events
        done.last_ms, latest = epoch.time_ms, (epoch, outcome)
    done.left_open = list(present.open.values())
    if store and latest:
        save_pipeline(db, ring, *latest, pipeline)

    past, backfill, last_old_ms = Book(ring, "backfill"), Backfill(ring.config, references), 0
    for epoch, _, events in run(True, past, lambda _, raw: backfill.process(raw)):
        done.events += map(as_history, events)
        last_old_ms = epoch.time_ms
    done.events += [clear(alert, last_old_ms) for alert in past.open.values()]
    return done


def merge_alerts(db: sqlite3.Connection, ring: StoredRing, done: Replay) -> None:
    """Put the replay's alerts in the log.

    One that is there already keeps its id and acknowledgement. An old one that the replay does not
    find is deleted, unless people saw it: then it is on the record, and is only closed.
    """
    old = [a for a in alerts_between(db, ring) if a.finding.kind not in MACHINE_KINDS]
    by_start = {(alert.key, alert.raised_ms): alert for alert in old}
    by_open_key = {alert.key: alert for alert in old if alert.cleared_ms is None}
    unclaimed = {alert.id: alert for alert in old}
    ids, fresh = new_alert_ids(db), {}
    for new in sorted(done.alerts, key=lambda alert: alert.cleared_ms is not None):
        twin = by_open_key.get(new.key) if new.cleared_ms is None else None
        twin = twin or by_start.get((new.key, new.raised_ms))
        if twin is None or unclaimed.pop(twin.id, None) is None:
            fresh[new.id] = next(ids)
            continue
        kept = replace(
            new,
            id=twin.id,
            source=twin.source,
            raised_ms=twin.raised_ms if _was_seen(twin) else new.raised_ms,
            acknowledged=twin.acknowledged if covers(twin.acknowledged, new.finding) else None,
            finding=replace(new.finding, cause=twin.finding.cause or new.finding.cause),
            shelved=twin.shelved,
            # A replay does not bring an alarm of long ago back for acknowledgement.
            alarm_ms=new.alarm_ms if twin.alarm_ms or new.cleared_ms is None else None,
        )
        put_alert(db, ring, kept)
    renumbered = (
        replace(e, alert=replace(e.alert, id=fresh[e.alert.id]))
        for e in done.events
        if e.alert.id in fresh
    )
    add_events(db, ring, renumbered)
    for alert in done.left_open:
        if alert.id in fresh:
            put_alert(db, ring, replace(alert, id=fresh[alert.id]))
    seen = [alert for alert in unclaimed.values() if _was_seen(alert)]
    add_events(db, ring, [clear(alert, done.last_ms) for alert in seen if alert.cleared_ms is None])
    delete_alerts(db, unclaimed.keys() - {alert.id for alert in seen})


def _was_seen(alert: Alert) -> bool:
    return alert.source == "live" or alert.acknowledged is not None
