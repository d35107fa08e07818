"""`ringwatch history`."""

import sys
from typing import Annotated

import typer

from ringwatch.cli import history_options as selection
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.history.export import Format, write_listing
from ringwatch.store.database import reading


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    point: selection.PointOption = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="Show the raw readings, not displacements.")
    ] = False,
    channel: selection.ChannelOption = None,
    since: selection.SinceOption = None,
    until: selection.UntilOption = None,
    every: selection.EveryOption = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="The output format. Default: table.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show displacements or readings over time."""
    form = selection.chosen_format(form, as_json) or Format.TABLE
    site = load_site(config)
    chosen, period = site.ring(ring), selection.period(since, until, site.zone)
    readings = readings or bool(channel)
    with reading(site.database) as db:
        found = selection.select(
            db, chosen, site.zone, period, every, readings=readings, points=point, channels=channel
        )
        if not write_listing(sys.stdout, found.listing, form, site.zone):
            print(selection.nothing_found(readings), file=sys.stderr)
