"""Messages on their way to the broker. Each stays here until the broker has acknowledged it."""

import sqlite3
import zlib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retain: bool
    urgent: bool
    """Alerts travel in a lane of their own, so that they never wait behind queued epochs."""


def enqueue(db: sqlite3.Connection, messages: Iterable[Message]) -> None:
    db.executemany(
        "INSERT INTO _outbox (urgent, topic, retain, payload) VALUES (?,?,?,?)",
        [(m.urgent, m.topic, m.retain, zlib.compress(m.payload, 1)) for m in messages],
    )


def next_queued(db: sqlite3.Connection, urgent: bool, after_id: int) -> tuple[int, Message] | None:
    """The lane's first message after a row, and its own row's id."""
    rows = db.execute(
        "SELECT id, topic, payload, retain FROM _outbox WHERE urgent = ? AND id > ? "
        "ORDER BY id LIMIT 1",
        (urgent, after_id),
    ).fetchall()
    if not rows:
        return None
    id_, topic, payload, retain = rows[0]
    return id_, Message(topic, zlib.decompress(payload), bool(retain), urgent)


def last_queued_id(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(max(id), 0) FROM _outbox").fetchone()[0])


def count_queued(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT count(*) FROM _outbox").fetchone()[0])


def delete_delivered(db: sqlite3.Connection, urgent: bool, up_to_id: int) -> None:
    db.execute("DELETE FROM _outbox WHERE urgent = ? AND id <= ?", (urgent, up_to_id))
