"""`ringwatch backup`"""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.disk.backups import back_up, default_folder
from ringwatch.disk.files import same_disk
from ringwatch.disk.last_backup import note_backup, note_failure
from ringwatch.errors import JobError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Where to put it. Default: `backups` beside the database."
        ),
    ] = None,
    keep: Annotated[int, typer.Option(min=1, metavar="N", help="How many copies to keep.")] = 7,
    compress: Annotated[
        bool, typer.Option("--compress", help="Compress the new copy too, like the older ones.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Take a verified copy of the database, also while the daemon runs."""
    site = load_site(config)
    database, folder = site.database, to or default_folder(site.database)
    # Backups must not cause a `disk` warning, nor keep one open.
    reserve = 1.5e6 * site.disk_warning_mb * same_disk(database, folder)
    try:
        done = back_up(database, folder, keep=keep, compress=compress, reserve=reserve)
    except (JobError, OSError) as error:
        note_failure(database, error)
        raise
    note_backup(database, done.path)
    size, removed = done.path.stat().st_size, [str(path) for path in done.removed]
    if as_json:
        print_json(
            {"path": str(done.path), "bytes": size, "removed": removed, "warnings": done.warnings}
        )
    else:
        print(f"{done.path}: {size / 1e6:.1f} MB, verified; {len(removed)} older copies removed")
        for warning in done.warnings:
            print(f"warning: {warning}")
