"""How a site stands, for `status` and the dashboard. Being blind never looks like being fine."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ringwatch.alerts.lifecycle import ALARM, BLIND_KINDS, WARNING, Alert, urgency
from ringwatch.alerts.limit_changes import describe_changes, limits_of
from ringwatch.alerts.shelving import Shelf
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.store.actions import limits_in_force
from ringwatch.store.alerts import missed_alarms, open_alerts
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.epochs import Baseline, Epoch, baselines, latest_epoch
from ringwatch.store.rings import find_ring, read_thresholds
from ringwatch.store.shelves import shelves
from ringwatch.times import format_duration, format_time

# An epoch bears the time its sweep began, and is stored up to one interval later.
_STALE_INTERVALS = 2.0
_STALE_GRACE_S = 5.0
_DROPPED_RING_SHOWN_MS = 7 * 86_400_000
_FAILING = (ALARM, "stale", "blind", "empty")


@dataclass(frozen=True)
class RingStatus:
    ring: str
    latest: Epoch | None
    age_s: float | None
    stale: bool
    alerts: list[Alert]
    baseline: Baseline | None
    missed: list[Alert] = field(default_factory=list)
    """Alarms that have cleared, and that nobody has acknowledged."""
    shelves: list[Shelf] = field(default_factory=list)
    """Those in force or still to come."""
    warnings: list[str] = field(default_factory=list)
    """Why the ring may not be judged as its file suggests."""
    has_rules: bool = True
    thresholds: list[dict[str, Any]] = field(default_factory=list)
    """What each rule really notices, as of the latest epoch."""

    @property
    def state(self) -> str:
        """The worst that holds, in the order below."""
        if self.latest is None:
            return "empty"
        heard = [a.finding for a in self.alerts if not a.shelved]
        if any(f.level == ALARM and f.kind not in BLIND_KINDS for f in heard):
            return ALARM
        if self.stale:
            return "stale"
        kinds = {alert.finding.kind for alert in self.alerts}
        if self.latest.status == "unsolved" or kinds.intersection(BLIND_KINDS):
            return "blind"
        if self.alerts or self.missed or not self.has_rules:
            return WARNING
        return str(self.latest.status)

    @property
    def failing(self) -> bool:
        return self.state in _FAILING

    @property
    def age(self) -> str:
        if self.age_s is None:
            return "never"
        return format_duration(abs(self.age_s)) + (" ago" if self.age_s >= 0 else " in the future")

    def document(self) -> dict[str, object]:
        latest, baseline = self.latest, self.baseline
        return {
            "ring": self.ring,
            "state": self.state,
            "stale": self.stale,
            "epoch": latest and latest.number,
            "time": latest and format_time(latest.time_ms),
            "age_s": self.age_s,
            "status": latest and latest.status,
            "reason": latest and latest.reason,
            "baseline": baseline
            and {
                "from": format_time(baseline.from_ms),
                "to": format_time(baseline.to_ms),
                "epochs": baseline.epochs,
            },
            "alerts": [alert.document() for alert in self.alerts],
            "cleared_unacknowledged": [alert.document() for alert in self.missed],
            "shelves": [shelf.document() for shelf in self.shelves],
            "thresholds": self.thresholds,
        }


def stale_after_s(site: Site) -> float:
    return _STALE_INTERVALS * site.interval_s + _STALE_GRACE_S


def ring_status(db: sqlite3.Connection, site: Site, ring: RingConfig, now_ms: int) -> RingStatus:
    stored = find_ring(db, ring)
    latest = latest_epoch(db, stored) if stored else None
    if stored is None:
        return RingStatus(ring.name, None, None, True, [], None)
    age_s = (now_ms - latest.time_ms) / 1000 if latest else None
    written, in_force = limits_of(ring.rules), limits_in_force(db, stored)
    in_force = written if in_force is None else in_force
    warnings = []
    if not in_force:
        warnings.append(f"ring {ring.name!r} has no rules in force: no movement raises an alert")
    if written != in_force:
        warnings.append(
            f"ring {ring.name!r}: the file's limits are not those in force. A reload, restart or "
            f"import will change {describe_changes(in_force, written)}"
        )
    return RingStatus(
        ring.name,
        latest,
        age_s,
        stale=age_s is None or abs(age_s) > stale_after_s(site),
        alerts=sorted((alert.at(now_ms) for alert in open_alerts(db, stored)), key=urgency),
        baseline=next(reversed(baselines(db, stored)), None),
        missed=missed_alarms(db, stored),
        shelves=shelves(db, stored, now_ms),
        warnings=warnings,
        has_rules=bool(in_force),
        thresholds=read_thresholds(db, stored),
    )


def measuring_digest(site: Site) -> str:
    """Stands for the settings of measuring that only a restart applies.

    Paths are left out, since they depend on the folder that the file was named from.
    """
    rings = [ring.model_dump(mode="json", exclude={"rules", "coordinates"}) for ring in site.rings]
    buses = [
        (bus.name, bus.driver, {".".join(k): repr(s) for k, s in bus.wiring.items()})
        for bus in site.buses
    ]
    text = json.dumps([site.interval_s, rings, buses], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def site_warnings(db: sqlite3.Connection, site: Site, running: bool, now_ms: int) -> Iterator[str]:
    """Where the file and what is really watched have come apart."""
    if running and (refused := get_note(db, "reload")):
        yield f"the last reload failed, and the old limits are in force: {refused}"
    daemon = get_note(db, "running") if running else None
    if daemon and daemon["digest"] != measuring_digest(site):
        yield "the file's interval, rings or sensors differ from those in force: restart the daemon"
    active = db.execute(
        "SELECT name FROM _rings r JOIN _epochs e ON e.id = r.latest_epoch_id WHERE e.time_ms > ?",
        (now_ms - _DROPPED_RING_SHOWN_MS,),
    )
    for name in sorted({name for (name,) in active} - {ring.name for ring in site.rings}):
        yield f"ring {name!r} has recent epochs in the database, but the file no longer names it"
