"""`ringwatch status`"""

import shutil
from typing import Any

import typer

from ringwatch.alerts.limit_checks import resolution_warnings
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.history.status import RingStatus, ring_status
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import reading
from ringwatch.store.lock import is_locked
from ringwatch.store.outbox import count_queued
from ringwatch.times import format_time, now_ms
from ringwatch.wording import printable


def command(
    config: ConfigOption = DEFAULT_CONFIG, ring: RingOption = None, as_json: JsonOption = False
) -> None:
    """Show how the site stands. Exits 1 on an alarm, or when a ring is stale or blind."""
    site = load_site(config)
    rings = site.rings_named(ring)
    running = is_locked(site.database)
    warnings = [warning for each in rings for warning in resolution_warnings(each)]
    mqtt = None
    with reading(site.database) as db:
        statuses = [ring_status(db, site, each, now_ms()) for each in rings]
        lost = get_note(db, "unstored") or 0
        if site.mqtt:
            note = get_note(db, "mqtt") or {}
            mqtt = {
                "broker": f"{site.mqtt.host}:{site.mqtt.port}",
                "connected": running and note.get("connected", False),
                "error": note.get("error"),
                "since": note.get("since"),
                "queued": count_queued(db),
            }
        if running and (refused := get_note(db, "reload")):
            warnings.append(f"the last reload failed, and the old limits are in force: {refused}")
    # The daemon cannot store the alarm about a disk that is full.
    if (free_mb := shutil.disk_usage(site.database).free / 1e6) < site.disk_warning_mb:
        warnings.append(f"the database's disk has {free_mb:.0f} MB left")
    if lost:
        warnings.append(f"{lost} epoch(s) have been lost while the database could not be written")
    failing = any(status.failing for status in statuses)
    if as_json:
        print_json(
            {
                "site": site.site,
                "ok": not failing,
                "running": running,
                "mqtt": mqtt,
                "lost_epochs": lost,
                "warnings": warnings,
                "rings": [status.document() for status in statuses],
            }
        )
    else:
        print(f"site {site.site}: the daemon is {'running' if running else 'NOT running'}")
        if mqtt:
            print(_broker_line(mqtt))
        for status in statuses:
            _print_ring(status)
        for warning in warnings:
            print(f"warning: {warning}")
    raise typer.Exit(1 if failing else 0)


def _broker_line(mqtt: dict[str, Any]) -> str:
    state = "connected" if mqtt["connected"] else "NOT connected"
    why = f" ({mqtt['error']})" if mqtt["error"] else ""
    return f"broker {mqtt['broker']}: {state}{why}, {mqtt['queued']} message(s) waiting"


def _print_ring(status: RingStatus) -> None:
    print(f"ring {status.ring}: {status.state.upper()}")
    if (latest := status.latest) is None:
        print("  no epochs yet")
        return
    when = f"{format_time(latest.time_ms)}, {status.age}{', STALE' * status.stale}"
    reason = f" ({printable(latest.reason)})" if latest.reason else ""
    print(f"  epoch {latest.number} at {when}: {latest.status}{reason}")
    if baseline := status.baseline:
        print(f"  baseline of {baseline.epochs} epoch(s) up to {format_time(baseline.to_ms)}")
    for alert in status.alerts:
        seen = f" [acknowledged by {alert.acknowledged.by}]" if alert.acknowledged else ""
        finding = alert.finding
        print(printable(f"  {finding.level} {alert.id}, {finding.kind}: {finding.message}{seen}"))
