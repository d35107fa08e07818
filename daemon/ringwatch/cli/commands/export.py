"""`ringwatch export`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli import history_options as selection
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.errors import InputError
from ringwatch.history.export import Format, widen, write_listing
from ringwatch.history.listings import beyond_readings
from ringwatch.store.database import reading
from ringwatch.textfiles.plain_text import write_atomically

_SUFFIXES = {".json": Format.JSON, ".jsonl": Format.JSONL, ".ndjson": Format.JSONL}


def _check_output(output: Path, config: Path, database: Path) -> None:
    database = database.resolve()
    ours = {config.resolve(), *(Path(f"{database}{end}") for end in ("", "-wal", "-shm", ".lock"))}
    if output.resolve() in ours:
        raise InputError(f"--output: {output} is the site's configuration or database")
    if output.suffix.lower() in (".xlsx", ".xls"):
        raise InputError("--output: workbooks are not written; name a .csv file, and add --wide")


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write to this file, not standard output."
        ),
    ] = None,
    channel: selection.ChannelOption = None,
    wide: Annotated[
        bool, typer.Option("--wide", help="A row per epoch and a column per channel.")
    ] = False,
    displacements: Annotated[
        bool, typer.Option("--displacements", help="Write displacements, not the raw readings.")
    ] = False,
    point: selection.PointOption = None,
    since: selection.SinceOption = None,
    until: selection.UntilOption = None,
    every: selection.EveryOption = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="CSV, unless the file's name says otherwise.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write readings or displacements to a file that other programs, and `import`, can read."""
    readings = not (displacements or point)
    if wide and (every or not readings):
        raise InputError("--wide is for readings epoch by epoch: not with --every or displacements")
    site = load_site(config)
    chosen, period = site.ring(ring), selection.period(since, until, site.zone)
    if output:
        _check_output(output, config, site.database)
    named = _SUFFIXES.get(output.suffix.lower()) if output else None
    form = selection.chosen_format(form, as_json) or named or Format.CSV
    with reading(site.database) as db:
        found = selection.select(
            db, chosen, site.zone, period, every, readings=readings, points=point, channels=channel
        )
        listing = widen(found.listing, found.channels) if wide else found.listing
        with write_atomically(output) if output else contextlib.nullcontext(sys.stdout) as out:
            rows = write_listing(out, listing, form)
        if not rows:
            print(selection.nothing_found(readings), file=sys.stderr)
            return
        if output:
            print(f"Wrote {rows:,} rows to {output}.", file=sys.stderr)
        if (
            readings
            and not (every or channel)
            and (more := beyond_readings(db, found.ring, period))
        ):
            print(
                "ringwatch: imported into an empty database, these readings will give other "
                f"solutions, since those also rest on {'; '.join(more)}. "
                "ringwatch backup makes a full copy.",
                file=sys.stderr,
            )
