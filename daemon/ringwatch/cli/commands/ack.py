"""`ringwatch ack`"""

from typing import Annotated

import typer

from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.recording.operator_actions import acknowledge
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
        done = acknowledge(db, site, ids, who, why)
    if as_json:
        print_json([alert.document() for alert in done])
        return
    for alert in done:
        level, message = alert.finding.level, alert.finding.message
        print(printable(f"{level} {alert.id} acknowledged by {who}: {message}"))
