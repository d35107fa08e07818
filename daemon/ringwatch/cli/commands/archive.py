"""`ringwatch archive`"""

from dataclasses import asdict
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.disk.retention import Day, thin
from ringwatch.store.database import reading, require_database, transaction, writing
from ringwatch.store.lock import only_import
from ringwatch.store.removal import remove_precisions, unused_precisions
from ringwatch.store.rings import find_ring, require_same_points
from ringwatch.times import now_ms
from ringwatch.wording import count


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say how many epochs would be kept.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Move old epochs to files, as set in `[retention]`. The daemon may be running."""
    site = load_site(config)
    rings, days = site.rings_named(ring), list[tuple[str, Day]]()
    if site.retention:
        require_database(site.database)
        with only_import(site.database), (reading if dry_run else writing)(site.database) as db:
            for stored in filter(None, (find_ring(db, each) for each in rings)):
                require_same_points(db, stored.config)
                for day in thin(db, site, stored, now_ms(), dry_run=dry_run):
                    days.append((stored.config.name, day))
                    if not as_json:
                        kept = f"{day.kept:,} of {day.epochs:,} epochs kept"
                        print(f"ring {stored.config.name}, {day.day}: {kept}", flush=True)
            if days and not dry_run:
                unused = unused_precisions(db)
                with transaction(db):
                    remove_precisions(db, *unused)
    if as_json:
        listed = [{"ring": n} | asdict(d) | {"file": d.file and str(d.file)} for n, d in days]
        print_json({"retention": bool(site.retention), "dry_run": dry_run, "days": listed})
    elif not site.retention:
        print("The configuration has no [retention], so every epoch is kept.")
    elif dry_run:
        print("This was a dry run: nothing was changed.")
    else:
        folder = f" to {file.parent}" if days and (file := days[-1][1].file) else ""
        print(f"{count(len(days), 'day')} archived{folder}.")
