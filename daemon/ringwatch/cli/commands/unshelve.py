"""`ringwatch unshelve`"""

from typing import Annotated

import typer

from ringwatch.cli.operator_options import (
    ByOption,
    IdsArgument,
    ReasonOption,
    SensorOption,
    acting,
    ring_to_shelve,
    signed,
)
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.recording.operator_actions import unshelve


def command(
    ids: IdsArgument = None,
    every: Annotated[
        bool, typer.Option("--all", help="All, also what is planned. This is the default.")
    ] = False,
    sensors: SensorOption = None,
    reason: ReasonOption = "ended early",
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """End shelving early."""
    site = load_site(config)
    chosen = ring_to_shelve(site, ring, ids, every or not (ids or sensors), sensors)
    with acting(site.database) as db:
        ended = unshelve(
            db, site, *signed(by, reason), ids=ids or (), ring=chosen, channels=sensors or ()
        )
    if as_json:
        print_json([{"ring": name} | shelf.document() for name, shelf in ended])
        return
    for name, shelf in ended:
        print(f"ring {name}: the shelving of {shelf.subject} has ended")
    if not ended:
        print("Nothing was shelved.")
