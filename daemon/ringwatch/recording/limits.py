"""The limits in force. Every change is logged, and none makes an open alarm vanish."""

import sqlite3
from dataclasses import replace

from ringwatch.alerts.lifecycle import ALARM, Change, Event
from ringwatch.alerts.limit_changes import describe_changes, limits_of, without_rule
from ringwatch.results.action import Action
from ringwatch.store.actions import add_action, limits_in_force, set_limits_in_force
from ringwatch.store.alerts import open_alerts
from ringwatch.store.rings import StoredRing

_LEVEL_FROM_ANY_RULE = ("sensor_suspect", "baseline")


def log_limits(db: sqlite3.Connection, ring: StoredRing, who: str, occasion: str) -> Action | None:
    """Record the rules that epochs are judged by from now on. The first ones are no change."""
    old, new = limits_in_force(db, ring), limits_of(ring.config.rules)
    if old != new:
        set_limits_in_force(db, ring, new)
    if old is None or old == new:
        return None
    reason = f"{occasion}: {describe_changes(old, new)}"
    return add_action(db, ring, "limits", who, reason, details={"old": old, "new": new})


def orphaned_alarms(db: sqlite3.Connection, ring: StoredRing, change: Action | None) -> list[Event]:
    """An open alarm whose limit has gone needs a new acknowledgement, and stays until then."""
    if change is None:
        return []
    old, new = change.details["old"], change.details["new"]
    gone = {key for key in old if ALARM in old[key] and ALARM not in new.get(key, ())}
    events = []
    for alert in open_alerts(db, ring):
        rests_on_them = alert.key in gone or (gone and alert.finding.kind in _LEVEL_FROM_ANY_RULE)
        if rests_on_them and alert.finding.level == ALARM:
            held = replace(
                alert,
                finding=without_rule(alert.finding),
                changed_ms=change.time_ms,
                change=Change.RULE_REMOVED,
                acknowledged=None,
            )
            events.append(Event("changed", change.time_ms, held))
    return events
