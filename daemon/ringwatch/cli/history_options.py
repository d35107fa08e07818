"""What `history` and `export` share: choosing points or channels, a period and a span."""

import functools
import sqlite3
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from enum import StrEnum
from typing import Annotated

import typer

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError, blaming
from ringwatch.history import listings as history
from ringwatch.history.export import Format
from ringwatch.store.rings import StoredRing, compensates, require_same_points, stored_ring
from ringwatch.times import parse_time, to_datetime, to_ms
from ringwatch.wording import suggest

_FOREVER_MS = 2**62
_HOUR = timedelta(hours=1)


class Every(StrEnum):
    HOUR = "hour"
    DAY = "day"


PointOption = Annotated[
    list[int] | None, typer.Option("--point", metavar="K", help="Only this point. May be repeated.")
]
ChannelOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channel", metavar="NAME", help="Only this channel's readings. May be repeated."
    ),
]
SinceOption = Annotated[
    str | None,
    typer.Option("--since", metavar="TIME", help="Like 2026-03-01, or 7d for a week ago."),
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="Up to and including this time.")
]
EveryOption = Annotated[
    Every | None, typer.Option("--every", help="Minimum, mean and maximum of each hour or day.")
]


@dataclass(frozen=True)
class Selection:
    ring: StoredRing
    listing: history.Listing
    channels: list[str]


def period(since: str | None, until: str | None, zone: tzinfo) -> history.Period:
    def parsed(flag: str, text: str | None, default: int) -> int:
        with blaming(flag):
            return default if text is None else parse_time(text, zone)

    start, end = parsed("--since", since, -_FOREVER_MS), parsed("--until", until, _FOREVER_MS)
    if start > end:
        raise InputError(f"--since {since} is later than --until {until}")
    return start, end


def chosen_format(form: Format | None, as_json: bool) -> Format | None:
    if as_json and form not in (None, Format.JSON):
        raise InputError(f"--json and --format {form} contradict each other")
    return Format.JSON if as_json else form


def _span(every: Every, zone: tzinfo, time_ms: int) -> history.Period:
    """By the site's clock, so a day may have 23 or 25 hours."""
    local = to_datetime(time_ms).astimezone(zone)
    if every == Every.HOUR:
        start = to_ms(local.replace(minute=0, second=0, microsecond=0))
        return start, to_ms(to_datetime(start) + _HOUR) - 1
    midnight = datetime.combine(local.date(), time(), zone)
    return to_ms(midnight), to_ms(midnight + timedelta(days=1)) - 1


def _channels(db: sqlite3.Connection, ring: StoredRing, wanted: list[str]) -> dict[str, int]:
    known = history.stored_channels(db, ring)
    names = [name.strip().removeprefix(f"{ring.config.name}.").lower() for name in wanted]
    for name in names:
        if name not in known:
            raise InputError(
                f"--channel: no readings of {name!r} are stored: {suggest(name, known)}"
            )
    return {name: known[name] for name in names} or known


def _points(ring: RingConfig, wanted: list[int]) -> list[int]:
    for point in wanted:
        with blaming("--point"):
            ring.require_point(point)
    return sorted(set(wanted or range(1, ring.points + 1)))


def select(
    db: sqlite3.Connection,
    config: RingConfig,
    zone: tzinfo,
    within: history.Period,
    every: Every | None,
    *,
    readings: bool,
    points: list[int] | None,
    channels: list[str] | None,
) -> Selection:
    if (readings and points) or (channels and not readings):
        raise InputError("--point goes with displacements and --channel with readings: choose one")
    ring = stored_ring(db, config)
    require_same_points(db, config)
    ids = _channels(db, ring, channels or [])
    if readings:
        subject = history.readings(list(ids.values()))
    else:
        compensated = compensates(db, ring)
        subject = history.displacements(db, ring, _points(config, points or []), compensated)
    if every:
        listing = history.list_spans(
            db, ring, subject, within, functools.partial(_span, every, zone)
        )
    else:
        db.execute("PRAGMA cache_size = -100")  # kB: each page is read once, and more is slower
        listing = history.list_epochs(db, ring, subject, within)
    return Selection(ring, listing, list(ids))


def nothing_found(readings: bool) -> str:
    if readings:
        return "ringwatch: there are no readings in that period"
    return "ringwatch: there are no displacements in that period (they begin after the baseline)"
