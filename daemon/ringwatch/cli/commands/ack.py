"""`ringwatch ack`"""

import sqlite3
from dataclasses import replace
from typing import Annotated

import typer

from ringwatch.alerts.lifecycle import Acknowledgement, Alert, Event
from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.outputs.mqtt.messages import alert_messages
from ringwatch.store.actions import add_action
from ringwatch.store.alerts import add_events, find_alert, open_alerts
from ringwatch.store.outbox import enqueue
from ringwatch.store.rings import find_ring
from ringwatch.wording import printable


def command(
    ids: Annotated[
        list[int], typer.Argument(metavar="ID…", min=1, max=2**62, help="As `alerts` lists them.")
    ],
    reason: ReasonOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Acknowledge alerts. They stay open until their cause is gone."""
    site = load_site(config)
    who, why = signed(by, reason)
    with acting(site.database) as db:
        done = [_acknowledge(db, site, alert_id, who, why) for alert_id in dict.fromkeys(ids)]
    if as_json:
        print_json([alert.document() for alert in done])
        return
    for alert in done:
        level, message = alert.finding.level, alert.finding.message
        print(printable(f"{level} {alert.id} acknowledged by {who}: {message}"))


def _acknowledge(db: sqlite3.Connection, site: Site, alert_id: int, who: str, why: str) -> Alert:
    for ring in filter(None, (find_ring(db, each) for each in site.rings)):
        if alert := find_alert(db, ring, alert_id):
            time_ms = add_action(db, ring, "ack", who, why, alert_id=alert_id).time_ms
            alert = replace(alert, acknowledged=Acknowledgement(who, time_ms, why))
            events = [Event("acknowledged", time_ms, alert)]
            add_events(db, ring, events)
            if site.mqtt and (alert.source == "live" or alert.cleared_ms is None):
                enqueue(db, alert_messages(events, open_alerts(db, ring)))
            return alert
    raise InputError(f"there is no alert {alert_id}: ringwatch alerts lists them")
