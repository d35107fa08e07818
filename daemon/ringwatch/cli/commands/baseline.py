"""`ringwatch baseline`"""

import sqlite3
import sys
from typing import Annotated

import typer

from ringwatch.alerts.lifecycle import ALARM, Alert
from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.config.ring import RingConfig
from ringwatch.errors import JobError
from ringwatch.store.actions import add_action
from ringwatch.store.alerts import open_alerts
from ringwatch.store.database import reading
from ringwatch.store.rings import stored_ring
from ringwatch.wording import count, name_some, printable

_CLEARED_KINDS = ("sensor_suspect", "closure", "baseline")


def command(
    reason: ReasonOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask, even with open alarms.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Take the ring's present shape as the new reference. The old history stays."""
    site = load_site(config)
    chosen = site.ring(ring)
    who, why = signed(by, reason)
    if not (yes or as_json) and sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        with reading(site.database) as db:  # no lock is held while a person thinks
            alarms = _alarms_to_clear(db, chosen)
        if alarms:
            print(_listing(alarms))
            if not typer.confirm("Take the ring's present shape as the new baseline?"):
                raise JobError("no baseline was taken")
    with acting(site.database) as db:
        alarms = _alarms_to_clear(db, chosen)
        broken = _broken_inputs(db, chosen)
        details = {"clears": [alarm.id for alarm in alarms]}
        action = add_action(db, stored_ring(db, chosen), "baseline", who, why, details=details)
    note = (
        f"The next {count(chosen.baseline_epochs, 'complete epoch')} of ring {chosen.name} will "
        "become its baseline. Until then it is watched against the old one. After that, "
        "displacements start from zero, and open alerts on movement are cleared."
    )
    if broken:
        note += (
            f"\nWarning: {name_some(broken)} cannot be used now, and may get no baseline value. "
            "The ring is then compensated without that, until you repair it and take another "
            "baseline."
        )
    print_action(chosen.name, action, f"{note}\n{_listing(alarms)}" if alarms else note, as_json)


def _alarms_to_clear(db: sqlite3.Connection, ring: RingConfig) -> list[Alert]:
    keys = {rule.key for rule in ring.rules}
    return [
        alert
        for alert in open_alerts(db, stored_ring(db, ring))
        if alert.finding.level == ALARM
        and (alert.key in keys or alert.finding.kind in _CLEARED_KINDS)
    ]


def _broken_inputs(db: sqlite3.Connection, ring: RingConfig) -> list[str]:
    findings = [alert.finding for alert in open_alerts(db, stored_ring(db, ring))]
    named = {each.channel for each in findings if each.kind.startswith("sensor_")}
    return [name for name in ring.thermometers + ring.influence_names if name in named]


def _listing(alarms: list[Alert]) -> str:
    lines = (printable(f"  alarm {a.id}, {a.finding.kind}: {a.finding.message}") for a in alarms)
    return "\n".join(["The new baseline will clear these open alarms:", *lines])
