"""Alerts and the log of what happened to them."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from ringwatch.alerts.lifecycle import (
    Acknowledgement,
    Alert,
    Change,
    Event,
    Finding,
    Sample,
    Shelved,
)
from ringwatch.store.rings import StoredRing

Row = Mapping[str, Any]
_FINDING_FIELDS = tuple(field.name for field in fields(Finding))


@dataclass(frozen=True)
class StoredEvent:
    id: int
    """It grows with each event, and is never used twice in one database."""
    name: str
    time_ms: int
    live: bool
    """It was announced, unlike the events of imported history, back-fill and replays."""
    alert: Alert
    """As a live event left it. For others, only the level, value and message are of that time."""


def _finding_columns(finding: Finding) -> dict[str, Any]:
    """The directions follow the sizes in one list. Any release reads one size for each point."""
    columns = asdict(finding)
    del columns["swings"]
    sizes = [*finding.sizes, *columns.pop("directions_deg")]
    return columns | {"points": json.dumps(finding.points), "sizes": json.dumps(sizes)}


def _finding(row: Row) -> Finding:
    given = {name: row[name] for name in _FINDING_FIELDS if name in row}
    points, sizes = (tuple(json.loads(row[name] or "[]")) for name in ("points", "sizes"))
    count = len(points)
    given |= {"points": points, "sizes": sizes[:count], "directions_deg": sizes[count:]}
    given["latched"] = bool(row["latched"])
    return Finding(**given)


def dump_finding(finding: Finding | None) -> str | None:
    return json.dumps(_finding_columns(finding) | {"swings": finding.swings}) if finding else None


def load_finding(text: str | None) -> Finding | None:
    return _finding(json.loads(text)) if text else None


def _columns(alert: Alert) -> dict[str, Any]:
    ack, shelved, latest, peak = alert.acknowledged, alert.shelved, alert.latest, alert.peak
    return _finding_columns(alert.finding) | {
        "id": alert.id,
        "key": alert.key,
        "source": alert.source,
        "worst_level": alert.worst_level,
        "raised_ms": alert.raised_ms,
        "changed_ms": alert.changed_ms,
        "cleared_ms": alert.cleared_ms,
        "alarm_ms": alert.alarm_ms,
        "change": alert.change and alert.change.value,
        "latest_value": latest and latest.value,
        "latest_ms": latest and latest.time_ms,
        "peak_value": peak and peak.value,
        "peak_ms": peak and peak.time_ms,
        "acknowledged_by": ack and ack.by,
        "acknowledged_ms": ack and ack.time_ms,
        "acknowledged_reason": ack and ack.reason,
        "acknowledged_seen": ack and dump_finding(ack.seen),
        "shelved_action_id": shelved and shelved.action_id,
        "shelved_until_ms": shelved and shelved.until_ms,
        "shelved_by": shelved and shelved.by,
        "shelved_reason": shelved and shelved.reason,
    }


def _alert(ring: str, row: Row) -> Alert:
    def sample(name: str) -> Sample | None:
        value = row[f"{name}_value"]
        return None if value is None else Sample(value, row[f"{name}_ms"])

    finding, acknowledged, shelved = _finding(row), None, None
    if row["acknowledged_by"] is not None:
        acknowledged = Acknowledgement(
            row["acknowledged_by"],
            row["acknowledged_ms"],
            row["acknowledged_reason"],
            load_finding(row["acknowledged_seen"]) or finding,  # format 1 did not keep it
        )
    if row["shelved_action_id"] is not None:
        shelved = Shelved(
            row["shelved_action_id"],
            row["shelved_until_ms"],
            row["shelved_by"],
            row["shelved_reason"],
        )
    return Alert(
        row["id"],
        ring,
        row["key"],
        row["source"],
        finding,
        row["worst_level"],
        row["raised_ms"],
        row["changed_ms"],
        row["cleared_ms"],
        acknowledged,
        shelved=shelved,
        latest=sample("latest"),
        peak=sample("peak"),
        alarm_ms=row["alarm_ms"],
        change=Change(row["change"]) if row["change"] else None,
    )


def _rows(db: sqlite3.Connection, sql: str, *values: int) -> list[Row]:
    cursor = db.execute(sql, values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def _select(db: sqlite3.Connection, ring: StoredRing, where: str, *values: int) -> list[Alert]:
    sql = f"SELECT * FROM _alerts WHERE ring_id = ? {where} ORDER BY raised_ms, id"
    return [_alert(ring.config.name, row) for row in _rows(db, sql, ring.id, *values)]


def open_alerts(db: sqlite3.Connection, ring: StoredRing) -> list[Alert]:
    return _select(db, ring, "AND cleared_ms IS NULL")


def unacknowledged_alerts(db: sqlite3.Connection, ring: StoredRing) -> list[Alert]:
    """Open or cleared."""
    return _select(db, ring, "AND acknowledged_by IS NULL")


def missed_alarms(db: sqlite3.Connection, ring: StoredRing) -> list[Alert]:
    """Alarms that cleared unacknowledged. Back-fill and replays are only history.

    Those that were shelved are left out, unless they began before the work that shelved them.
    """
    return _select(
        db,
        ring,
        "AND cleared_ms IS NOT NULL AND alarm_ms IS NOT NULL AND acknowledged_by IS NULL "
        "AND source IN ('live', 'import') AND NOT EXISTS (SELECT 1 FROM _shelves s "
        "WHERE s.action_id = shelved_action_id AND (s.key IS NOT NULL OR s.from_ms <= alarm_ms))",
    )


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


def put_alert(db: sqlite3.Connection, ring: StoredRing, alert: Alert) -> None:
    row = _columns(alert) | {"ring_id": ring.id}
    names, marks = ", ".join(f'"{name}"' for name in row), ",".join("?" * len(row))
    db.execute(f"INSERT OR REPLACE INTO _alerts ({names}) VALUES ({marks})", list(row.values()))


def add_events(
    db: sqlite3.Connection, ring: StoredRing, events: Iterable[Event], *, live: bool = False
) -> None:
    for event in events:
        alert, f = event.alert, event.alert.finding
        put_alert(db, ring, alert)
        snapshot = json.dumps(_columns(alert)) if live else None
        db.execute(
            "INSERT INTO _alert_events (alert_id, time_ms, event, level, value, message, live, "
            "alert) VALUES (?,?,?,?,?,?,?,?)",
            (alert.id, event.time_ms, event.name, f.level, f.value, f.message, live, snapshot),
        )


def events_after(db: sqlite3.Connection, event_id: int, limit: int = 1000) -> list[StoredEvent]:
    """The next events of all rings, in the order that they were stored."""
    rows = _rows(
        db,
        "SELECT a.*, r.name AS ring, e.id AS event_id, e.event, e.time_ms, e.live, e.alert, "
        "e.level AS level_then, e.value AS value_then, e.message AS message_then "
        "FROM _alert_events e JOIN _alerts a ON a.id = e.alert_id "
        "JOIN _rings r ON r.id = a.ring_id WHERE e.id > ? ORDER BY e.id LIMIT ?",
        event_id,
        limit,
    )
    events = []
    for row in rows:
        then = {name: row[f"{name}_then"] for name in ("level", "value", "message")}
        alert = _alert(row["ring"], json.loads(row["alert"]) if row["alert"] else {**row, **then})
        events.append(
            StoredEvent(row["event_id"], row["event"], row["time_ms"], bool(row["live"]), alert)
        )
    return events


def was_announced(db: sqlite3.Connection, alert_id: int) -> bool:
    sql = "SELECT 1 FROM _alert_events WHERE alert_id = ? AND live"
    return db.execute(sql, (alert_id,)).fetchone() is not None


def announce_late(db: sqlite3.Connection, alert: Alert) -> None:
    """Make a live event of the raising of an alert that was stored as history, and is open."""
    raising = "FROM _alert_events WHERE alert_id = ?1 AND event = 'raised' AND NOT live"
    columns = "alert_id, time_ms, event, level, value, message"
    db.execute(
        f"INSERT INTO _alert_events ({columns}, live, alert) SELECT {columns}, 1, ?2 {raising}",
        (alert.id, json.dumps(_columns(alert))),
    )
    db.execute(f"DELETE {raising}", (alert.id,))


def delete_alerts(db: sqlite3.Connection, ids: Iterable[int]) -> None:
    listed = (json.dumps(list(ids)),)
    db.execute(
        "DELETE FROM _alert_events WHERE alert_id IN (SELECT value FROM json_each(?))", listed
    )
    db.execute("DELETE FROM _alerts WHERE id IN (SELECT value FROM json_each(?))", listed)
