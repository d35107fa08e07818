"""`ringwatch ack`"""

from typing import Annotated

import typer

from ringwatch.alerts.causes import group_by_cause
from ringwatch.cli.alert_text import headline
from ringwatch.cli.operator_options import ByOption, IdsArgument, ReasonOption, acting, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.errors import InputError
from ringwatch.recording.operator_actions import acknowledge
from ringwatch.store.alerts import missed_alarms
from ringwatch.store.rings import find_ring
from ringwatch.wording import printable


def command(
    reason: ReasonOption,
    ids: IdsArgument = None,
    cleared: Annotated[
        bool, typer.Option("--cleared", help="Every alarm that has cleared unacknowledged.")
    ] = False,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Acknowledge alerts. They stay open until their cause is gone."""
    site = load_site(config)
    if not (ids or cleared):
        raise InputError("name the alerts by their ids, as ringwatch alerts lists them")
    who, why = signed(by, reason)
    with acting(site.database) as db:
        rings = filter(None, (find_ring(db, ring) for ring in site.rings if cleared))
        missed = [alert.id for ring in rings for alert in missed_alarms(db, ring)]
        done = acknowledge(db, site, [*(ids or ()), *missed], who, why)
    if as_json:
        print_json([alert.document() for alert in done])
        return
    for group in group_by_cause(done):
        level = group.lead.worst_level if group.lead.cleared_ms else group.lead.finding.level
        print(printable(f"{level} {group.lead.id} acknowledged by {who}: {headline(group)}"))
    if not done:
        print("No alarm has cleared unacknowledged.")
