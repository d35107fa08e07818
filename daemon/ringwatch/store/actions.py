"""The log of what operators did. The pipeline picks its instructions up from here."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ringwatch.alerts.limit_changes import Limits
from ringwatch.results.action import Action
from ringwatch.store.epochs import last_number
from ringwatch.store.rings import StoredRing
from ringwatch.times import now_ms

_COLUMNS = "kind, time_ms, after_epoch, who, reason, channel, alert_id, outcome, details"


def add_action(
    db: sqlite3.Connection,
    ring: StoredRing,
    kind: str,
    who: str,
    reason: str,
    *,
    channel: str | None = None,
    alert_id: int | None = None,
    details: Mapping[str, Any] | None = None,
) -> Action:
    row = (kind, now_ms(), last_number(db, ring), who, reason, channel, alert_id, None)
    new = db.execute(
        f"INSERT INTO _actions (ring_id, {_COLUMNS}) VALUES (?,?,?,?,?,?,?,?,?,?)",
        (ring.id, *row, json.dumps(details) if details else None),
    )
    assert new.lastrowid is not None
    return Action(new.lastrowid, *row, details or {})


def actions(db: sqlite3.Connection, ring: StoredRing, after_id: int = 0) -> list[Action]:
    sql = f"SELECT id, {_COLUMNS} FROM _actions WHERE ring_id = ? AND id > ? ORDER BY id"
    rows = db.execute(sql, (ring.id, after_id))
    return [replace(Action(*row), details=json.loads(more or "{}")) for *row, more in rows]


def set_outcomes(db: sqlite3.Connection, outcomes: Mapping[int, str]) -> None:
    for action_id, outcome in outcomes.items():
        db.execute("UPDATE _actions SET outcome = ? WHERE id = ?", (outcome, action_id))


def limits_in_force(db: sqlite3.Connection, ring: StoredRing) -> Limits | None:
    """None until an epoch has been judged in this format."""
    (text,) = db.execute("SELECT rules FROM _rings WHERE id = ?", (ring.id,)).fetchone()
    return None if text is None else dict(json.loads(text))


def set_limits_in_force(db: sqlite3.Connection, ring: StoredRing, limits: Limits) -> None:
    db.execute("UPDATE _rings SET rules = ? WHERE id = ?", (json.dumps(limits), ring.id))


def pull_back(db: sqlite3.Connection, ring: StoredRing) -> None:
    """The last epochs are gone, and their numbers will be used again: actions follow the rest."""
    sql = "UPDATE _actions SET after_epoch = ?2 WHERE ring_id = ?1 AND after_epoch > ?2"
    db.execute(sql, (ring.id, last_number(db, ring)))
