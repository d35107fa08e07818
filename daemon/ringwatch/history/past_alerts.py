"""Alerts and actions as they bear on a past period."""

import sqlite3
from dataclasses import replace

from ringwatch.alerts.lifecycle import ALARM, Alert
from ringwatch.results.action import Action
from ringwatch.store.actions import actions
from ringwatch.store.alerts import alerts_between
from ringwatch.store.epochs import baselines
from ringwatch.store.rings import StoredRing


def alerts_as_they_were(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, until_ms: int
) -> list[Alert]:
    """Each with the level, message and value of its worst moment within the period.

    January's warning may have become an alarm in March, which is not January's story.
    """
    alerts = {alert.id: alert for alert in alerts_between(db, ring, since_ms, until_ms)}
    moments: dict[int, list[tuple[str, float | None, str]]] = {}
    events = db.execute(
        "SELECT alert_id, time_ms, level, value, message FROM _alert_events "
        "WHERE alert_id >= ? AND time_ms <= ? ORDER BY time_ms, id",
        (min(alerts, default=2**62), until_ms),
    )
    for id_, time_ms, level, value, message in events.fetchall():
        if id_ in alerts:
            if time_ms <= since_ms:  # only the last of these was still in force
                moments[id_] = []
            moments.setdefault(id_, []).append((level, value, message))
    for id_, said in moments.items():
        level, value, message = max(reversed(said), key=lambda m: (m[0] == ALARM, abs(m[1] or 0)))
        worst = replace(alerts[id_].finding, level=level, value=value, message=message)
        alerts[id_] = replace(alerts[id_], finding=worst, worst_level=level)
    return list(alerts.values())


def placed_actions(db: sqlite3.Connection, ring: StoredRing) -> list[tuple[int, Action]]:
    """Each with its place among the epochs, which is before its own time if they were imported."""
    sql = (
        "SELECT time_ms FROM _epochs WHERE ring_id = ? AND number > ? "
        "AND source != 'backfill' AND time_trusted ORDER BY number LIMIT 1"
    )
    placed = []
    for action in actions(db, ring):
        if action.kind == "note":
            placed.append((action.details["at_ms"], action))
            continue
        following = db.execute(sql, (ring.id, action.after_epoch)).fetchone() or ()
        placed.append((min([action.time_ms, *following]), action))
    return placed


def restarts_ms(db: sqlite3.Connection, ring: StoredRing) -> list[int]:
    """The times from which displacements have a new meaning: baselines, and changes of model."""
    changes = [
        at_ms
        for at_ms, action in placed_actions(db, ring)
        if action.kind == "learn"
        or (action.kind == "undo" and action.details["kind"] != "replace-sensor")
    ]
    return sorted([*(baseline.to_ms for baseline in baselines(db, ring)), *changes])


def learnt_since_ms(db: sqlite3.Connection, ring: StoredRing) -> int | None:
    """From when a learnt model is in force, if one is."""
    log = placed_actions(db, ring)
    undone = {action.details["action"] for _, action in log if action.kind == "undo"}
    return min((t for t, a in log if a.kind == "learn" and a.id not in undone), default=None)
