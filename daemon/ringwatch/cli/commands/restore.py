"""`ringwatch restore`"""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.load import load_site
from ringwatch.disk.restore import newest_backup, restore
from ringwatch.times import format_time


def command(
    backup: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="By default, the newest backup.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only unpack and check the backup.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Replace the database with a backup, and keep the old file. Stop the daemon first."""
    site = load_site(config)
    backup = backup or newest_backup(site.database)
    done = restore(site, backup, dry_run=dry_run)
    rings = [
        {"ring": name, "epoch": last and last.number, "time": last and format_time(last.time_ms)}
        for name, last in done.latest.items()
    ]
    if as_json:
        print_json(
            {
                "backup": str(backup),
                "dry_run": dry_run,
                "set_aside": done.set_aside and str(done.set_aside),
                "rings": rings,
                "warnings": done.warnings,
            }
        )
        return
    print(f"{backup}: verified, and {'nothing was changed' if dry_run else 'restored'}")
    for ring in rings:
        reach = f"up to epoch {ring['epoch']} at {ring['time']}" if ring["epoch"] else "no epochs"
        print(f"ring {ring['ring']}: {reach}")
    if done.set_aside:
        print(f"The database that was there is now in {done.set_aside}.")
    for warning in done.warnings:
        print(f"warning: {warning}")
