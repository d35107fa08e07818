"""`ringwatch alerts`"""

from typing import Annotated

import typer

from ringwatch.alerts.causes import Group, group_by_cause
from ringwatch.cli.alert_text import print_alerts
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.store.alerts import alerts_between, missed_alarms, open_alerts, unacknowledged_alerts
from ringwatch.store.database import reading
from ringwatch.store.rings import find_ring
from ringwatch.times import now_ms
from ringwatch.wording import count


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    every: Annotated[bool, typer.Option("--all", help="List cleared alerts too.")] = False,
    unacknowledged: Annotated[
        bool,
        typer.Option("--unacknowledged", help="List all unacknowledged alerts, open or cleared."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open alerts, and alarms that cleared before anyone acknowledged them."""
    site = load_site(config)
    choose = unacknowledged_alerts if unacknowledged else alerts_between if every else open_alerts
    with reading(site.database) as db:
        rings = list(filter(None, (find_ring(db, each) for each in site.rings_named(ring))))
        found = [alert.at(now_ms()) for each in rings for alert in choose(db, each)]
        missed = [alert for each in rings for alert in missed_alarms(db, each)]
    found.sort(key=lambda alert: (alert.raised_ms, alert.id))
    if as_json:
        print_json([alert.document() for alert in found])
        return
    if every and not unacknowledged:
        groups = [Group((alert,)) for alert in found]
    else:
        groups = group_by_cause(found if unacknowledged else found + missed)
    if groups:
        print_alerts(groups, site)
    else:
        which = "unacknowledged " if unacknowledged else "" if every else "open "
        print(f"No {which}alerts. ringwatch status says whether data is arriving.")
    if missed and not (every or unacknowledged):
        print(f"{count(len(missed), 'cleared alarm')} will stay listed until acknowledged.")
