"""Alerts and the log of what happened to them."""

import json
import sqlite3
from collections.abc import Iterable

from ringwatch.alerts.lifecycle import Acknowledgement, Alert, Event, Finding
from ringwatch.store.rings import StoredRing

_COLUMNS = (
    'id, key, source, kind, level, worst_level, points, channel, value, sigma, "limit", offset, '
    "message, raised_ms, changed_ms, cleared_ms, "
    "acknowledged_by, acknowledged_ms, acknowledged_reason"
)


def _select(db: sqlite3.Connection, ring: StoredRing, where: str, *values: int) -> list[Alert]:
    rows = db.execute(
        f"SELECT {_COLUMNS} FROM _alerts WHERE ring_id = ? {where} ORDER BY raised_ms, id",
        (ring.id, *values),
    )
    alerts = []
    for id_, key, source, kind, level, worst, points, channel, *rest in rows:
        value, sigma, limit, offset, message, raised, changed, cleared, *ack = rest
        listed = tuple(json.loads(points))
        finding = Finding(
            kind,
            level,
            message,
            points=listed,
            channel=channel,
            value=value,
            sigma=sigma,
            limit=limit,
            offset=offset,
        )
        acknowledged = Acknowledgement(*ack) if any(ack) else None
        alerts.append(
            Alert(
                id_,
                ring.config.name,
                key,
                source,
                finding,
                worst,
                raised,
                changed,
                cleared,
                acknowledged,
            )
        )
    return alerts


def open_alerts(db: sqlite3.Connection, ring: StoredRing) -> list[Alert]:
    return _select(db, ring, "AND cleared_ms IS NULL")


def alerts_between(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int = -(2**62), until_ms: int = 2**62
) -> list[Alert]:
    """Those that were open at any time in a period, oldest first."""
    where = "AND raised_ms <= ? AND (cleared_ms IS NULL OR cleared_ms >= ?)"
    return _select(db, ring, where, until_ms, since_ms)


def find_alert(db: sqlite3.Connection, ring: StoredRing, alert_id: int) -> Alert | None:
    return next(iter(_select(db, ring, "AND id = ?", alert_id)), None)


def next_alert_id(db: sqlite3.Connection) -> int:
    row = db.execute("SELECT seq FROM sqlite_sequence WHERE name = '_alerts'").fetchone()
    return int(row[0]) + 1 if row else 1


def put_alert(db: sqlite3.Connection, ring: StoredRing, a: Alert) -> None:
    f, ack = a.finding, a.acknowledged
    row = [a.id, a.key, a.source, f.kind, f.level, a.worst_level, json.dumps(f.points), f.channel]
    row += [f.value, f.sigma, f.limit, f.offset, f.message, a.raised_ms, a.changed_ms, a.cleared_ms]
    row += [ack.by, ack.time_ms, ack.reason] if ack else [None] * 3
    db.execute(
        f"INSERT OR REPLACE INTO _alerts (ring_id, {_COLUMNS}) VALUES (?{',?' * len(row)})",
        (ring.id, *row),
    )


def add_events(db: sqlite3.Connection, ring: StoredRing, events: Iterable[Event]) -> None:
    for event in events:
        put_alert(db, ring, event.alert)
        finding = event.alert.finding
        db.execute(
            "INSERT INTO _alert_events VALUES (?,?,?,?,?,?)",
            (
                event.alert.id,
                event.time_ms,
                event.name,
                finding.level,
                finding.value,
                finding.message,
            ),
        )


def delete_alerts(db: sqlite3.Connection, ids: Iterable[int]) -> None:
    listed = (json.dumps(list(ids)),)
    db.execute(
        "DELETE FROM _alert_events WHERE alert_id IN (SELECT value FROM json_each(?))", listed
    )
    db.execute("DELETE FROM _alerts WHERE id IN (SELECT value FROM json_each(?))", listed)
