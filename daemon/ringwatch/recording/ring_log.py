"""A ring's open alerts, from epoch to epoch."""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

from ringwatch.alerts.causes import mark_causes
from ringwatch.alerts.host_findings import DAEMON_KINDS, MACHINE_KINDS
from ringwatch.alerts.lifecycle import Alert, Event, covers, follow, judge_alerts, still_open
from ringwatch.alerts.shelving import Shelf, with_shelving
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import MOVEMENTS
from ringwatch.config.site import Site
from ringwatch.pipeline.outcome import Outcome
from ringwatch.recording.faults import Unjudged
from ringwatch.results.doubts import Cause
from ringwatch.store.alerts import add_events, find_alert, next_alert_id, open_alerts, put_alert
from ringwatch.store.rings import StoredRing
from ringwatch.store.shelves import end_shelf, shelves


def new_alert_ids(db: sqlite3.Connection) -> Iterator[int]:
    return count(next_alert_id(db))


def buses_of(site: Site, ring: RingConfig) -> dict[str, str]:
    """Where each wired channel's readings come from, as alerts name it."""
    return {
        channel: f"bus {bus.name}"
        for bus in site.buses
        for name, channel in bus.wired
        if name == ring.name
    }


def as_acknowledged(db: sqlite3.Connection, ring: StoredRing, alert: Alert) -> Alert:
    """An alert that was judged in memory, with what `ack` has stored for it meanwhile."""
    stored = find_alert(db, ring, alert.id)
    if stored is None or not covers(stored.acknowledged, alert.finding):
        return replace(alert, acknowledged=None)
    return replace(alert, acknowledged=stored.acknowledged)


class Book:
    """A ring's open alerts, from epoch to epoch."""

    def __init__(
        self, ring: StoredRing, source: str, buses: Mapping[str, str] | None = None
    ) -> None:
        self._buses = buses or dict.fromkeys(ring.config.channel_names, "the logger")
        self._ring = ring
        self._source = source
        self.open: dict[str, Alert] = {}
        self.shelves: list[Shelf] = []
        self._outgrown: dict[int, Shelf] = {}
        """Shelves that their alerts have ended, by action, until the database shows that."""

    def reload(self, db: sqlite3.Connection) -> None:
        """Take them from the database, where `ack` may have been at work."""
        self.open = {alert.key: alert for alert in open_alerts(db, self._ring)}
        self._reload_shelves(db)

    def reload_operators_work(self, db: sqlite3.Connection) -> None:
        """For when the database is behind in all else."""
        self.open = {key: as_acknowledged(db, self._ring, a) for key, a in self.open.items()}
        self._reload_shelves(db)

    def _reload_shelves(self, db: sqlite3.Connection) -> None:
        stored = {shelf.action_id: shelf for shelf in shelves(db, self._ring)}
        self._outgrown = {
            id_: shelf
            for id_, shelf in self._outgrown.items()
            if id_ in stored and stored[id_].until_ms > shelf.until_ms
        }
        self.shelves = list((stored | self._outgrown).values())

    def _end_outgrown_shelves(self, events: list[Event], time_ms: int, new_baseline: bool) -> None:
        """Or an alert that has called again would fall silent as soon as it eased.

        After a new baseline, the same movement would come on top of the one that was shelved.
        """
        alerts = [event.alert for event in events if event.name != "cleared"]
        for i, shelf in enumerate(self.shelves):
            rezeroed = new_baseline and shelf.seen and shelf.seen.kind in MOVEMENTS
            if shelf.lasts_past(time_ms) and (rezeroed or any(map(shelf.is_outgrown_by, alerts))):
                self.shelves[i] = self._outgrown[shelf.action_id] = replace(shelf, until_ms=time_ms)

    def judge(self, time_ms: int, outcome: Outcome, new_ids: Iterator[int]) -> list[Event]:
        unread = [name for name, d in outcome.result.doubts.items() if d.cause == Cause.MISSING]
        findings = outcome.findings
        if any(findings.values()):
            findings = mark_causes(findings, self._buses, unread)
        if isinstance(outcome, Unjudged):
            findings = dict.fromkeys(self.open.keys() - set(MACHINE_KINDS)) | findings
        if self._source != "live":
            findings = findings | dict.fromkeys(DAEMON_KINDS)
        self.open = {key: follow(a, findings.get(key), time_ms) for key, a in self.open.items()}
        events = judge_alerts(
            self.open,
            findings,
            ring=self._ring.config.name,
            time_ms=time_ms,
            source=self._source,
            new_ids=new_ids,
            shelved_as={
                s.key: s.seen for s in self.shelves if s.key and s.seen and s.lasts_past(time_ms)
            },
        )
        new_baseline = any(reference.to_ms == time_ms for reference in outcome.references)
        self._end_outgrown_shelves(events, time_ms, new_baseline)
        events = with_shelving(self.open, events, self.shelves, time_ms)
        if events:
            self.open = still_open(self.open, events)
        return events

    def store(self, db: sqlite3.Connection, events: list[Event], *, live: bool) -> None:
        """Write the events, and the latest values of the alerts that are left open."""
        add_events(db, self._ring, events, live=live)
        for shelf in self._outgrown.values():
            end_shelf(db, shelf, shelf.until_ms)
        for alert in self.open.values():
            if alert.latest:
                put_alert(db, self._ring, alert)
