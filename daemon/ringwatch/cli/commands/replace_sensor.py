"""`ringwatch replace-sensor`"""

from typing import Annotated

import typer

from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.errors import InputError
from ringwatch.store.actions import add_action
from ringwatch.store.rings import stored_ring
from ringwatch.wording import suggest


def command(
    channel: Annotated[str, typer.Argument(metavar="CHANNEL", help="The channel, like h7.")],
    reason: ReasonOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a replaced sensor a new zero. Run it after you disconnect the old sensor.

    A thermometer or an influence gets no new zero. For those, run it only after the repair.
    """
    site = load_site(config)
    chosen = site.ring(ring)
    if channel not in chosen.channel_names:
        known = suggest(channel, chosen.channel_names)
        raise InputError(f"ring {chosen.name!r} has no channel {channel!r}: {known}")
    with acting(site.database) as db:
        stored = stored_ring(db, chosen)
        action = add_action(db, stored, "replace-sensor", *signed(by, reason), channel=channel)
    if channel not in chosen.geometric_channels:
        note = f"{channel} is believed again from its next reading on. It gets no new zero."
    else:
        note = (
            f"{channel} gets a new zero from its next reading on. It is assumed that since the "
            "old sensor's last good reading the ring has changed there only as the other "
            "channels show. The zero that is found goes into "
            "the log of actions."
        )
    print_action(chosen.name, action, note, as_json)
