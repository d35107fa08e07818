"""How the notifier stands, for `status` and the metrics. It is quick to import."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ringwatch.config.site import Site
from ringwatch.store.lock import is_locked
from ringwatch.times import format_time
from ringwatch.wording import count


class NotifyStatus(NamedTuple):
    warnings: list[str]
    document: dict[str, Any] | None
    """None for a site without `[[notify]]`."""


def state_path(site: Site) -> Path:
    """In a folder of its own, which is all that the notifier needs to write."""
    return site.database.parent / "notify" / f"{site.database.name}.json"


def notify_status(site: Site) -> NotifyStatus:
    if not site.notify:
        return NotifyStatus([], None)
    running = is_locked(state_path(site))
    warnings = [] if running else ["ringwatch notify is not running, so nobody is told of alerts"]
    try:
        records = json.loads(state_path(site).read_bytes())
        stored = {name: record["health"] for name, record in records.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        stored = {}
        if running:
            warnings.append(f"the notifier's state in {state_path(site)} cannot be read")
    destinations = []
    for name in (destination.name for destination in site.notify):
        health = stored.get(name, {})
        since, sent = (health.get(key) for key in ("failing_ms", "sent_ms"))
        entry = {
            "name": name,
            "error": health.get("error"),
            "failing_since": since and format_time(since),
            "waiting": health.get("waiting", 0),
            "last_sent_at": sent and format_time(sent),
        }
        destinations.append(entry)
        if entry["error"]:
            warnings.append(
                f"notify {name!r} has been failing since {entry['failing_since']} "
                f"({entry['error']}), with {count(entry['waiting'], 'alert')} waiting"
            )
    return NotifyStatus(warnings, {"running": running, "destinations": destinations})
