"""`ringwatch status`"""

import shutil
from typing import Any

import typer

from ringwatch.alerts.causes import group_by_cause
from ringwatch.alerts.limit_checks import resolution_warnings
from ringwatch.cli.alert_text import local_time, print_group, shelf_line
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.history.status import RingStatus, ring_status, site_warnings
from ringwatch.outputs.notify.health import notify_status
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import reading
from ringwatch.store.lock import is_locked
from ringwatch.store.outbox import count_queued
from ringwatch.times import now_ms
from ringwatch.wording import count, printable

_MOST_MISSED = 10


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
        warnings += [warning for status in statuses for warning in status.warnings]
        warnings += site_warnings(db, site, running, now_ms())
    # The daemon cannot store the alarm about a disk that is full.
    if (free_mb := shutil.disk_usage(site.database).free / 1e6) < site.disk_warning_mb:
        warnings.append(f"the database's disk has {free_mb:.0f} MB left")
    if lost:
        warnings.append(f"{lost} epoch(s) have been lost while the database could not be written")
    notify = notify_status(site)
    warnings += notify.warnings
    failing = any(status.failing for status in statuses)
    if as_json:
        print_json(
            {
                "site": site.site,
                "ok": not failing,
                "running": running,
                "mqtt": mqtt,
                "notify": notify.document,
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
            _print_ring(status, site)
        for warning in warnings:
            print(printable(f"warning: {warning}"))
    raise typer.Exit(1 if failing else 0)


def _broker_line(mqtt: dict[str, Any]) -> str:
    state = "connected" if mqtt["connected"] else "NOT connected"
    why = f" ({mqtt['error']})" if mqtt["error"] else ""
    return f"broker {mqtt['broker']}: {state}{why}, {mqtt['queued']} message(s) waiting"


def _threshold_line(rule: dict[str, Any]) -> str:
    """What the rule notices now at its worst point, which may be more than its limit."""
    parts = [
        f"{level} at {rule[f'{level}_threshold']:.3g} {rule['unit']}"
        + (f" (limit {limit:g})" if rule[f"{level}_threshold"] > limit else "")
        for level in ("warning", "alarm")
        if (limit := rule[f"{level}_limit"]) and rule[f"{level}_threshold"]
    ]
    return f"rule {rule['rule']}: {', '.join([*parts, *['SUSPENDED'] * rule['suspended']])}"


def _print_ring(status: RingStatus, site: Site) -> None:
    print(f"ring {status.ring}: {status.state.upper()}")
    if latest := status.latest:
        when = f"{local_time(latest.time_ms, site.zone)}, {status.age}{', STALE' * status.stale}"
        reason = f" ({printable(latest.reason)})" if latest.reason else ""
        print(f"  epoch {latest.number} at {when}: {latest.status}{reason}")
    else:
        print("  no epochs yet")
    if baseline := status.baseline:
        until = local_time(baseline.to_ms, site.zone)
        print(f"  baseline of {baseline.epochs} epoch(s) up to {until}")
    for rule in status.thresholds:
        print(f"  {_threshold_line(rule)}")
    for shelf in status.shelves:
        if shelf.key is None or shelf.alert_id not in {a.id for a in status.alerts if a.shelved}:
            print(f"  {shelf_line(shelf, site.zone)}")
    for group in group_by_cause(status.alerts):
        print_group(group, site)
    missed = group_by_cause(status.missed)
    for group in missed[-_MOST_MISSED:]:
        print_group(group, site)
    if missed:
        print(
            f"  {count(len(missed), 'alarm')} cleared unacknowledged: see ringwatch alerts, "
            "and use ringwatch ack"
        )
