"""`ringwatch status`"""

from dataclasses import asdict
from typing import Any

import typer

from ringwatch.alerts.causes import group_by_cause
from ringwatch.cli.alert_text import local_time, print_group, shelf_line
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.disk.forecast import forecast, retention_warnings
from ringwatch.disk.last_backup import LastBackup, last_backup
from ringwatch.history.status import RingStatus, ring_status, site_warnings
from ringwatch.outputs.notify.health import notify_status
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import reading
from ringwatch.store.lock import is_locked
from ringwatch.store.outbox import count_queued
from ringwatch.times import format_duration, format_time, now_ms
from ringwatch.wording import count, printable

_MOST_MISSED = 10


def command(
    config: ConfigOption = DEFAULT_CONFIG, ring: RingOption = None, as_json: JsonOption = False
) -> None:
    """Show the state of each ring. Exits 1 on an alarm, or if a ring is empty, stale or blind."""
    site = load_site(config)
    rings = site.rings_named(ring)
    running = is_locked(site.database)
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
        warnings = [warning for status in statuses for warning in _too_fine(status, site)]
        warnings += [warning for status in statuses for warning in status.warnings]
        warnings += site_warnings(db, site, running, now_ms())
    # The daemon cannot store the alarm about a disk that is full.
    if (disk := forecast(site)).free_mb < site.disk_warning_mb:
        warnings.append(f"the database's disk has {disk.free_mb:.0f} MB left")
    warnings += retention_warnings(site)
    backup = _backup_document(site, last_backup(site.database))
    if backup["error"]:
        warnings.append(f"the latest backup failed: {backup['error']}")
    if lost:
        warnings.append(f"the database could not be written, which has cost {count(lost, 'epoch')}")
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
                "backup": backup,
                "disk": asdict(disk),
                "lost_epochs": lost,
                "warnings": warnings,
                "rings": [status.document() for status in statuses],
            }
        )
    else:
        print(f"site {site.site}: the daemon is {'running' if running else 'NOT running'}")
        if mqtt:
            print(_broker_line(mqtt))
        print(_backup_line(backup), disk, sep="\n")
        for status in statuses:
            _print_ring(status, site)
        for warning in warnings:
            print(printable(f"warning: {warning}"))
    raise typer.Exit(1 if failing else 0)


def _too_fine(status: RingStatus, site: Site) -> list[str]:
    """Solving the ring takes scipy, so the stored thresholds are used where there are any."""
    if not any(rule["warning_threshold"] or rule["alarm_threshold"] for rule in status.thresholds):
        from ringwatch.alerts.limit_checks import resolution_warnings

        return resolution_warnings(site.ring(status.ring))
    warnings = []
    for rule in status.thresholds:
        level, unit = "warning" if rule["warning_limit"] else "alarm", rule["unit"]
        limit, threshold = rule[f"{level}_limit"], rule[f"{level}_threshold"]
        if threshold and threshold > round(limit, 3):
            warnings.append(
                f"ring {status.ring!r}: the {rule['rule']} {level} limit of {limit:g} {unit} is "
                f"finer than the ring can resolve, and may stay quiet until {threshold:.3g} {unit}"
            )
    return warnings


def _backup_document(site: Site, last: LastBackup) -> dict[str, Any]:
    age_s = None if last.time_ms is None else max(now_ms() - last.time_ms, 0) / 1000
    return {
        "time": None if last.time_ms is None else format_time(last.time_ms),
        "age_s": age_s,
        "overdue": age_s is not None and 0 < site.backup_overdue_s < age_s,
        "path": last.path,
        "error": last.error,
    }


def _backup_line(backup: dict[str, Any]) -> str:
    if backup["age_s"] is None:
        return "last backup: none"
    return f"last backup: {format_duration(backup['age_s'])} ago{', OVERDUE' * backup['overdue']}"


def _broker_line(mqtt: dict[str, Any]) -> str:
    state = "connected" if mqtt["connected"] else "NOT connected"
    why = f" ({mqtt['error']})" if mqtt["error"] else ""
    return f"broker {mqtt['broker']}: {state}{why}, {count(mqtt['queued'], 'message')} waiting"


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
        print(f"  baseline of {count(baseline.epochs, 'epoch')} up to {until}")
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
