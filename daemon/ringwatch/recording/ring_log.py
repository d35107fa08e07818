"""A ring's open alerts, from epoch to epoch."""

import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from ringwatch.alerts.host_findings import MACHINE_KINDS
from ringwatch.alerts.lifecycle import (
    Alert,
    Event,
    judge_alerts,
    still_open,
    voids_acknowledgement,
)
from ringwatch.pipeline.epoch import Outcome
from ringwatch.store.alerts import find_alert, next_alert_id, open_alerts
from ringwatch.store.rings import StoredRing


def new_alert_ids(db: sqlite3.Connection) -> Iterator[int]:
    return count(next_alert_id(db))


def as_acknowledged(db: sqlite3.Connection, ring: StoredRing, alert: Alert) -> Alert:
    """An alert that was judged in memory, with what `ack` has stored for it meanwhile."""
    stored = find_alert(db, ring, alert.id)
    if stored is None or voids_acknowledgement(stored.finding, alert.finding):
        return replace(alert, acknowledged=None)
    return replace(alert, acknowledged=stored.acknowledged)


class Book:
    """A ring's open alerts, from epoch to epoch."""

    def __init__(self, ring: StoredRing, source: str) -> None:
        self._ring = ring
        self._source = source
        self.open: dict[str, Alert] = {}

    def reload(self, db: sqlite3.Connection) -> None:
        """Take them from the database, where `ack` may have been at work."""
        self.open = {alert.key: alert for alert in open_alerts(db, self._ring)}

    def reload_acknowledgements(self, db: sqlite3.Connection) -> None:
        """For when the database is behind in all else."""
        self.open = {key: as_acknowledged(db, self._ring, a) for key, a in self.open.items()}

    def judge(self, time_ms: int, outcome: Outcome, new_ids: Iterator[int]) -> list[Event]:
        findings = outcome.findings
        if self._source != "live":  # only the daemon can tell the state of its machine
            findings = findings | dict.fromkeys(MACHINE_KINDS)
        events = judge_alerts(
            self.open,
            findings,
            ring=self._ring.config.name,
            time_ms=time_ms,
            source=self._source,
            new_ids=new_ids,
        )
        if events:
            self.open = still_open(self.open, events)
        return events
