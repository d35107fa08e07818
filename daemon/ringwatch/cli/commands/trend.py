"""`ringwatch trend`."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from ringwatch.cli.alert_text import local_time
from ringwatch.cli.operator_options import flag_time
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.ring import RingConfig
from ringwatch.errors import JobError, blaming
from ringwatch.store.database import reading
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import printable

if TYPE_CHECKING:
    from ringwatch.history.forecast import Course, Rate


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    point: Annotated[
        int | None, typer.Option(metavar="K", help="One point, with its rate through time.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use the history up to this time only.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="List those without a trend too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show which points are creeping, how fast, and when they would reach their next limit."""
    from ringwatch.history.coverage import last_solved_epoch
    from ringwatch.history.forecast import forecast, past_rates
    from ringwatch.store.rings import require_match, stored_ring

    site = load_site(config)
    chosen, until_ms = site.ring(ring), flag_time("--until", until, site)
    if point is not None:
        with blaming("--point"):
            chosen.require_point(point)
    with reading(site.database) as db:
        require_match(db, chosen)
        stored = stored_ring(db, chosen)
        epoch = last_solved_epoch(db, stored, until_ms)
        found = forecast(db, stored, epoch)
        rates = past_rates(db, stored, epoch, point) if point and epoch else []
    if as_json:
        past = [rate.document() for rate in rates]
        print_json({"ring": chosen.name, **found.document(point), "rates": past})
    if found.problem or found.time_ms is None:
        raise JobError(found.problem)
    if as_json:
        return
    print(printable(f"ring {chosen.name}, as of {local_time(found.time_ms, site.zone)}"))
    if courses := found.of(point) if point else found.courses if every else found.trends:
        _print_courses(chosen, courses, site.zone)
    else:
        print("No trend: no point moves steadily by more than the sensors' slow error explains.")
    if rates:
        _print_rates(rates, site.zone)


def _print_rates(rates: Sequence["Rate"], zone: tzinfo) -> None:
    rows: dict[int, dict[str, str]] = {}
    for r in rates:
        cell = f"{number(r.mm_per_day, 5, signed=True)} ± {number(r.sigma_mm_per_day, 5)}"
        rows.setdefault(r.until_ms, {"until": local_time(r.until_ms, zone)})[r.quantity] = cell
    print("\nThe rate through time, in mm/day\n")
    print_table([*rows[rates[0].until_ms]], ([*row.values()] for row in rows.values()))


def _print_courses(ring: RingConfig, courses: Sequence["Course"], zone: tzinfo) -> None:
    header = ["point", "quantity", "mm", "±", "mm/day", "±", "over days", "outlook", "label"]
    rows = [
        [
            c.point or "ring",
            c.quantity,
            number(c.value_mm, signed=True),
            number(c.sigma_mm),
            number(c.mm_per_day, 5, signed=True),
            number(c.sigma_mm_per_day, 5),
            f"{c.days:.3g}",
            c.outlook(zone),
            ring.label(c.point or 0) or "",
        ]
        for c in courses
    ]
    width = len(header) - (not ring.labels)
    print_table(header[:width], (row[:width] for row in rows), left=width - 7)
