"""What is shelved, and for how long. Each shelf belongs to the action that made it."""

import sqlite3

from ringwatch.alerts.shelving import Shelf
from ringwatch.store.alerts import dump_finding, load_finding
from ringwatch.store.rings import StoredRing


def add_shelf(db: sqlite3.Connection, ring: StoredRing, shelf: Shelf) -> None:
    seen = dump_finding(shelf.seen)
    row = (shelf.action_id, ring.id, shelf.from_ms, shelf.until_ms, shelf.key, seen)
    db.execute("INSERT INTO _shelves VALUES (?,?,?,?,?,?)", row)


def end_shelf(db: sqlite3.Connection, shelf: Shelf, time_ms: int) -> None:
    sql = "UPDATE _shelves SET until_ms = min(until_ms, ?) WHERE action_id = ?"
    db.execute(sql, (time_ms, shelf.action_id))


def shelves(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int = -(2**62), until_ms: int = 2**62
) -> list[Shelf]:
    """Those in force at any time in a period, the earliest first."""
    rows = db.execute(
        "SELECT s.action_id, s.from_ms, s.until_ms, a.who, a.reason, a.alert_id, s.key, s.seen, "
        "a.channel FROM _shelves s JOIN _actions a ON a.id = s.action_id "
        "WHERE s.ring_id = ? AND s.until_ms > max(?, s.from_ms) AND s.from_ms <= ? "
        "ORDER BY s.from_ms, s.action_id",
        (ring.id, since_ms, until_ms),
    )
    return [
        Shelf(id_, start, end, who, reason, alert_id, key, load_finding(seen), channel)
        for id_, start, end, who, reason, alert_id, key, seen, channel in rows
    ]
