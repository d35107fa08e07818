"""`ringwatch alerts`"""

from collections.abc import Iterable
from typing import Annotated

import typer

from ringwatch.alerts.causes import Group, group_by_cause
from ringwatch.cli.alert_text import headline, local_time, remarks
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.store.alerts import alerts_between, missed_alarms, open_alerts, unacknowledged_alerts
from ringwatch.store.database import reading
from ringwatch.store.rings import find_ring
from ringwatch.textfiles.columns import print_table
from ringwatch.times import now_ms
from ringwatch.wording import count

_COLUMNS = ("id", "ring", "kind", "level", "raised_at", "cleared_at", "acknowledged_by", "message")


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


def print_alerts(groups: Iterable[Group], site: Site, *, numbered: bool = True) -> None:
    rows = []
    for group in groups:
        alert, finding = group.lead, group.lead.finding
        was = f" (was {alert.worst_level})" if alert.worst_level != finding.level else ""
        rows.append(
            (
                alert.id if numbered else "-",
                alert.ring,
                finding.kind,
                finding.level + was,
                local_time(alert.raised_ms, site.zone),
                "-" if alert.cleared_ms is None else local_time(alert.cleared_ms, site.zone),
                alert.acknowledged.by if alert.acknowledged else "-",
                " ".join([headline(group), *(f"[{remark}]" for remark in remarks(alert, site))]),
            )
        )
    print_table(_COLUMNS, rows, left=len(_COLUMNS) - 1)
