"""`ringwatch shelve`"""

from typing import Annotated

import typer

from ringwatch.cli.alert_text import shelf_line
from ringwatch.cli.operator_options import (
    ByOption,
    IdsArgument,
    ReasonOption,
    SensorOption,
    acting,
    flag_time,
    ring_to_shelve,
    signed,
)
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.errors import blaming
from ringwatch.recording.operator_actions import shelve
from ringwatch.times import parse_duration


def command(
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="How long, like 8h.")],
    reason: ReasonOption,
    ids: IdsArgument = None,
    every: Annotated[
        bool, typer.Option("--all", help="The whole ring, including new alerts.")
    ] = False,
    sensors: SensorOption = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="When it begins. Default: now.")
    ] = None,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Silence alerts, a sensor or a whole ring for a time. They are still judged and logged."""
    site = load_site(config)
    chosen = ring_to_shelve(site, ring, ids, every, sensors)
    with blaming("--for"):
        duration_s = parse_duration(duration)
    from_ms = flag_time("--from", start, site)
    with acting(site.database) as db:
        made = shelve(
            db,
            site,
            *signed(by, reason),
            duration_s=duration_s,
            from_ms=from_ms,
            ids=ids or (),
            ring=chosen,
            channels=sensors or (),
        )
    if as_json:
        print_json([{"ring": name} | shelf.document() for name, shelf in made])
        return
    for name, shelf in made:
        print(f"ring {name}: {shelf_line(shelf, site.zone)}")
