"""`ringwatch import`."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ringwatch.cli.import_summary import print_summary, summarise
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.errors import InputError, blaming
from ringwatch.importing.columns import ColumnMap
from ringwatch.importing.file_reader import Options
from ringwatch.importing.plan import Import, Stage
from ringwatch.importing.reader import Intake
from ringwatch.importing.timestamps import RepeatedHour
from ringwatch.textfiles.dates import DateOrder, parse_stamp, parse_zone
from ringwatch.textfiles.units import LENGTH, Unit, find_unit
from ringwatch.times import parse_duration
from ringwatch.wording import printable

T = TypeVar("T")


def _parsed(flag: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    with blaming(flag, ValueError):
        return None if text is None else parse(text)


def _length_unit(text: str) -> Unit:
    unit = find_unit(text)
    if unit is None or unit.quantity != LENGTH:
        raise ValueError(f"{text!r} is not mm, m, cm, um, in or ft")
    return unit


def _condition(text: str) -> tuple[str, str]:
    column, _, value = text.partition("=")
    if not column.strip() or not value.strip():
        raise InputError(f"--only: write {text!r} like Logger=north or 1=101")
    return column.strip(), value.strip()


def _step_ms(text: str) -> int:
    if not 0.001 <= (seconds := parse_duration(text)) <= 86400:
        raise ValueError(f"{text} is not between 1ms and 1d")
    return round(1000 * seconds)


@contextlib.contextmanager
def _progress_bar() -> Iterator[Stage]:
    console = Console(stderr=True)
    title = TextColumn("{task.description}", markup=False)
    columns = title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:

        def stage(name: str, steps: int) -> Callable[[int], None]:
            for task in bar.task_ids:
                bar.remove_task(task)
            return functools.partial(
                bar.advance, bar.add_task(printable(name), total=steps or None)
            )

        yield stage


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV, xlsx, TOA5 or JSON Lines.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and report, but store nothing.")
    ] = False,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="COLUMN=CHANNEL[:UNIT]",
            help="A column's channel. May be repeated. Without a header, COLUMN is a number.",
        ),
    ] = None,
    map_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of column,channel,unit.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="For lengths without a unit. Default: mm."),
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="A value that means no reading. May be repeated."),
    ] = None,
    good_status: Annotated[
        list[str] | None,
        typer.Option(metavar="STATUS", help="Store values with this status. May be repeated."),
    ] = None,
    bad_status: Annotated[
        list[str] | None,
        typer.Option(metavar="STATUS", help="Skip values with this status. May be repeated."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=TEXT", help="Read only these rows. May be repeated."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The start time, for a file of elapsed times."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="For times without a zone. Default: the site's."),
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="The order of day, month and year, if it is not clear.")
    ] = None,
    repeated_hour: Annotated[
        RepeatedHour | None,
        typer.Option(help="For an unclear time in the hour that repeats in autumn."),
    ] = None,
    round_to: Annotated[
        str | None,
        typer.Option("--round", metavar="DURATION", help="Round times, for example to 10min."),
    ] = None,
    skip_conflicts: Annotated[
        bool,
        typer.Option("--skip-conflicts", help="Keep the value stored or read first, and go on."),
    ] = False,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which sheet of a workbook.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A code page other than Windows-1252.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Store and solve readings from files. A bad file changes nothing."""
    site = load_site(config)
    chosen = site.ring(ring)
    columns = ColumnMap(chosen, _parsed("--unit", unit, _length_unit))
    if map_file:
        columns.add_file(map_file, encoding)
    columns.add_options(maps or ())
    _parsed("--start", start, parse_stamp)
    options = Options(
        site_zone=site.zone,
        zone=_parsed("--timezone", timezone, parse_zone),
        date_order=date_order,
        repeated_hour=repeated_hour,
        round_ms=_parsed("--round", round_to, _step_ms) or 1,
        start=start,
        missing=missing or (),
        good_statuses=good_status or (),
        bad_statuses=bad_status or (),
        only=[_condition(text) for text in only or ()],
        encoding=encoding,
        sheet=sheet,
    )
    with contextlib.closing(Intake(chosen, columns, options)) as intake, _progress_bar() as stage:
        for path in files:
            size = path.stat().st_size if path.is_file() else 0
            intake.read(path, stage(f"Reading {path.name}", size))
        job = Import(site, chosen, intake, stage, skip_conflicts=skip_conflicts)
        plan, done = (job.rehearse(), None) if dry_run else job.run()
    summary = summarise(chosen, intake.files, plan, done)
    (print_json if as_json else print_summary)(summary)
