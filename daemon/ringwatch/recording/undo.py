"""Taking back an operator's action. The pipeline does it, with the next epoch."""

import sqlite3

from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.results.action import Action
from ringwatch.store.actions import actions, add_action
from ringwatch.store.rings import StoredRing, find_ring
from ringwatch.wording import name_some

_KINDS = ("baseline", "replace-sensor", "learn")


def not_undone(db: sqlite3.Connection, ring: StoredRing) -> list[Action]:
    """The ring's log, without the actions that have been taken back."""
    log = actions(db, ring)
    undone = {action.details["action"] for action in log if action.kind == "undo"}
    return [action for action in log if action.id not in undone]


def _standing(db: sqlite3.Connection, ring: StoredRing) -> list[Action]:
    """Those that can be taken back, and have not been."""
    return [
        action
        for action in not_undone(db, ring)
        if action.kind in _KINDS and action.channel in (None, *ring.config.geometric_channels)
    ]


def _builds_on(later: Action, action: Action) -> bool:
    same = (later.kind, later.channel) == (action.kind, action.channel)
    return later.id > action.id and (
        same or (action.kind, later.kind) == ("replace-sensor", "baseline")
    )


def undo(
    db: sqlite3.Connection, site: Site, action_id: int, who: str, why: str
) -> tuple[str, Action]:
    """Log it, within the caller's transaction. Returns the ring's name and the new action."""
    rings = filter(None, (find_ring(db, each) for each in site.rings))
    standing = [(ring, _standing(db, ring)) for ring in rings]
    for ring, own in standing:
        for action in (action for action in own if action.id == action_id):
            if later := [other for other in own if _builds_on(other, action)]:
                raise InputError(
                    f"action {later[-1].id} ({later[-1].kind}) builds on action "
                    f"{action_id}: take that back first"
                )
            details = {"action": action.id, "kind": action.kind, "after_epoch": action.after_epoch}
            return ring.config.name, add_action(
                db, ring, "undo", who, why, channel=action.channel, details=details
            )
    choices = [f"{a.id} ({a.kind})" for _, own in standing for a in reversed(own)]
    raise InputError(
        f"action {action_id} is not a baseline, a new zero or a "
        "learnt model that is still in force. "
        + (f"You can undo {name_some(choices)}" if choices else "There is nothing to undo")
    )
