"""The MQTT messages: their topics, and what each one carries."""

import json
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

from ringwatch.alerts.lifecycle import Alert, Event
from ringwatch.store.outbox import Message
from ringwatch.times import format_time

SCHEMA = 1
_MOST_MISSED = 20


def _message(topic: str, document: dict[str, Any], *, retain: bool, urgent: bool) -> Message:
    text = json.dumps({"schema": SCHEMA, **document}, allow_nan=False, separators=(",", ":"))
    return Message(topic, text.encode(), retain, urgent)


def _new_id() -> dict[str, str]:
    """Random, since epoch and alert numbers come round again after a backup is restored."""
    return {"id": uuid.uuid4().hex}


def epoch_message(document: dict[str, Any]) -> Message:
    return _message(f"{document['ring']}/epoch", _new_id() | document, retain=True, urgent=False)


def active_message(ring: str, opened: Iterable[Alert], missed: Sequence[Alert] = ()) -> Message:
    """`missed` are the alarms that cleared unacknowledged, oldest first. They can pile up."""
    document = {
        "ring": ring,
        "alerts": [alert.document() for alert in opened],
        "cleared_unacknowledged": [alert.document() for alert in missed[-_MOST_MISSED:]],
        "cleared_unacknowledged_count": len(missed),
    }
    return _message(f"{ring}/active", document, retain=True, urgent=True)


def alert_messages(
    events: list[Event], opened: Iterable[Alert], missed: Sequence[Alert] = ()
) -> list[Message]:
    """One ring's events, followed by the alerts that they leave open."""
    if not events:
        return []
    ring = events[0].alert.ring
    documents = (
        {**_new_id(), "event": e.name, "time": format_time(e.time_ms), "alert": e.alert.document()}
        for e in events
    )
    messages = [_message(f"{ring}/alert", d, retain=False, urgent=True) for d in documents]
    return [*messages, active_message(ring, opened, missed)]


def status_message(site: str, interval_s: float, next_epoch_ms: int | None) -> Message:
    """Online until the next epoch is due; offline without one."""
    document = {
        "site": site,
        "state": "offline" if next_epoch_ms is None else "online",
        "interval_s": interval_s,
        "next_epoch_at": None if next_epoch_ms is None else format_time(next_epoch_ms),
    }
    return _message("status", document, retain=True, urgent=True)
