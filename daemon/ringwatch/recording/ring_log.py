"""A ring's open alerts, from epoch to epoch."""

import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from ringwatch.alerts.host_findings import MACHINE_KINDS
from ringwatch.alerts.lifecycle import Alert, Event, covers, follow, judge_alerts, still_open
from ringwatch.alerts.shelving import Shelf, with_shelving
from ringwatch.pipeline.epoch import Outcome
from ringwatch.store.alerts import add_events, find_alert, next_alert_id, open_alerts, put_alert
from ringwatch.store.rings import StoredRing
from ringwatch.store.shelves import shelves


def new_alert_ids(db: sqlite3.Connection) -> Iterator[int]:
    return count(next_alert_id(db))


def as_acknowledged(db: sqlite3.Connection, ring: StoredRing, alert: Alert) -> Alert:
    """An alert that was judged in memory, with what `ack` has stored for it meanwhile."""
    stored = find_alert(db, ring, alert.id)
    if stored is None or not covers(stored.acknowledged, alert.finding):
        return replace(alert, acknowledged=None)
    return replace(alert, acknowledged=stored.acknowledged)


class Book:
    """A ring's open alerts, from epoch to epoch."""

    def __init__(self, ring: StoredRing, source: str) -> None:
        self._ring = ring
        self._source = source
        self.open: dict[str, Alert] = {}
        self.shelves: list[Shelf] = []

    def reload(self, db: sqlite3.Connection) -> None:
        """Take them from the database, where `ack` may have been at work."""
        self.open = {alert.key: alert for alert in open_alerts(db, self._ring)}
        self.shelves = shelves(db, self._ring)

    def reload_operators_work(self, db: sqlite3.Connection) -> None:
        """For when the database is behind in all else."""
        self.open = {key: as_acknowledged(db, self._ring, a) for key, a in self.open.items()}
        self.shelves = shelves(db, self._ring)

    def judge(self, time_ms: int, outcome: Outcome, new_ids: Iterator[int]) -> list[Event]:
        findings = outcome.findings
        if self._source != "live":  # only the daemon can tell the state of its machine
            findings = findings | dict.fromkeys(MACHINE_KINDS)
        self.open = {key: follow(a, findings.get(key), time_ms) for key, a in self.open.items()}
        events = judge_alerts(
            self.open,
            findings,
            ring=self._ring.config.name,
            time_ms=time_ms,
            source=self._source,
            new_ids=new_ids,
        )
        events = with_shelving(self.open, events, self.shelves, time_ms)
        if events:
            self.open = still_open(self.open, events)
        return events

    def store(self, db: sqlite3.Connection, events: list[Event], *, live: bool) -> None:
        """Write the events, and the latest values of the alerts that are left open."""
        add_events(db, self._ring, events, live=live)
        for alert in self.open.values():
            if alert.latest:
                put_alert(db, self._ring, alert)
