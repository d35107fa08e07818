"""`ringwatch undo`"""

from typing import Annotated

import typer

from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from ringwatch.config.load import load_site
from ringwatch.recording.undo import undo


def command(
    action: Annotated[
        int,
        typer.Argument(metavar="ACTION", min=1, max=2**62, help="The action's number in the log."),
    ],
    reason: ReasonOption = "a mistake",
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Undo a baseline, a replaced sensor or a learnt model, from the next epoch on."""
    site = load_site(config)
    with acting(site.database) as db:
        ring, done = undo(db, site, action, *signed(by, reason))
    note = (
        f"Action {action} ({done.details['kind']}) is taken back "
        f"from the next epoch of ring {ring} "
        "on. The epochs in between stay as they were judged."
    )
    print_action(ring, done, note, as_json)
