"""`ringwatch backup`"""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.store.backup import back_up, prune


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="By default, `backups` beside the database."),
    ] = None,
    keep: Annotated[int, typer.Option(min=1, metavar="N", help="How many copies to keep.")] = 7,
    as_json: JsonOption = False,
) -> None:
    """Take a verified copy of the database, also while the daemon runs."""
    database = load_site(config).database
    copy = back_up(database, to or database.parent / "backups")
    removed = prune(database, copy, keep)
    size = copy.stat().st_size
    if as_json:
        print_json({"path": str(copy), "bytes": size, "removed": [str(p) for p in removed]})
    else:
        print(f"{copy}: {size / 1e6:.1f} MB, verified; {len(removed)} older copies removed")
