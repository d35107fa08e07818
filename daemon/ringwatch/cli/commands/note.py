"""`ringwatch note`"""

from typing import Annotated

import typer

from ringwatch.cli.alert_text import local_time
from ringwatch.cli.operator_options import ByOption, acting, flag_time, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.recording.operator_actions import checked_text, note


def command(
    text: Annotated[str, typer.Argument(metavar="TEXT", help="The remark, in quotes.")],
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="TIME", help="The time that it is about. Default: now."),
    ] = None,
    point: Annotated[
        int | None, typer.Option("--point", metavar="K", help="The point that it is about.")
    ] = None,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Add a remark to the log and the plots."""
    site = load_site(config)
    chosen, at_ms = site.ring(ring), flag_time("--at", at, site)
    who, text = signed(by, checked_text("the note", text))
    with acting(site.database) as db:
        action = note(db, chosen, who, text, at_ms=at_ms, point=point)
    place = f"point {point} of ring {chosen.name}" if point else f"ring {chosen.name}"
    when = local_time(action.details["at_ms"], site.zone)
    print_action(chosen.name, action, f"Noted for {place}, at {when}.", as_json)
