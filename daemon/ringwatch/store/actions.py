"""The log of what operators did. The pipeline picks its instructions up from here."""

import sqlite3
from collections.abc import Mapping

from ringwatch.results.action import Action
from ringwatch.store.epochs import last_number
from ringwatch.store.rings import StoredRing
from ringwatch.times import now_ms


def add_action(
    db: sqlite3.Connection,
    ring: StoredRing,
    kind: str,
    who: str,
    reason: str,
    *,
    channel: str | None = None,
    alert_id: int | None = None,
) -> Action:
    row = (kind, now_ms(), last_number(db, ring), who, reason, channel, alert_id, None)
    new = db.execute("INSERT INTO _actions VALUES (NULL,?,?,?,?,?,?,?,?,?)", (ring.id, *row))
    assert new.lastrowid is not None
    return Action(new.lastrowid, *row)


def actions(db: sqlite3.Connection, ring: StoredRing, after_id: int = 0) -> list[Action]:
    rows = db.execute(
        "SELECT id, kind, time_ms, after_epoch, who, reason, channel, alert_id, outcome "
        "FROM _actions WHERE ring_id = ? AND id > ? ORDER BY id",
        (ring.id, after_id),
    )
    return [Action(*row) for row in rows]


def set_outcomes(db: sqlite3.Connection, outcomes: Mapping[int, str]) -> None:
    for action_id, outcome in outcomes.items():
        db.execute("UPDATE _actions SET outcome = ? WHERE id = ?", (outcome, action_id))
