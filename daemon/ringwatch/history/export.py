"""A listing written out as it is read: a table, CSV, JSON or JSON Lines."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from functools import partial
from typing import Any, TextIO

from ringwatch.history.listings import Listing, Rows
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.wording import printable


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    JSONL = "jsonl"


_TEXT_WIDTHS = {"time": 24, "channel": 8, "status": 16, "detail": 0}
_COUNTS = ("epoch", "point", "solved", "degraded", "unsolved", "ok", "missing")
_Column = Sequence[Any]


def write_listing(out: TextIO, listing: Listing, form: Format, zone: tzinfo = UTC) -> int:
    """Returns the number of rows. Only a table has its times in `zone`."""
    count = 0

    def pages() -> Iterator[Rows]:
        nonlocal count
        for page in filter(None, listing.pages):
            count += len(page)
            yield page

    writers = {Format.CSV: _csv, Format.JSON: _json, Format.JSONL: _jsonl}
    writers.get(form, partial(_table, zone=zone))(out, listing.fields, pages())
    return count


def widen(listing: Listing, channels: Sequence[str]) -> Listing:
    """Readings with a row per epoch and a column per channel, as in the plain import file."""
    time, value = listing.fields.index("time"), listing.fields.index("value")
    n = len(channels)
    pages = (
        [(page[i][time], *(row[value] for row in page[i : i + n])) for i in range(0, len(page), n)]
        for page in listing.pages
    )
    return Listing(("time", *channels), pages)


def _by_column(page: Rows, writers: Sequence[Callable[[_Column], _Column]]) -> Iterator[Any]:
    """The rows, written a column at a time, which saves a call for every cell."""
    columns = []
    for write, column in zip(writers, zip(*page, strict=True), strict=True):
        constant = column.count(column[0]) == len(column)  # as a point's errors usually are
        columns.append([*write(column[:1])] * len(column) if constant else write(column))
    return zip(*columns, strict=True)


def _each_distinct(write: Callable[[Any], Any]) -> Callable[[_Column], _Column]:
    def column(values: _Column) -> _Column:
        return list(map({value: write(value) for value in set(values)}.__getitem__, values))

    return column


def _in_zone(utc: str, zone: tzinfo) -> str:
    """With its offset, so that the hour which the clocks repeat is not ambiguous."""
    moment = datetime.fromisoformat(utc).astimezone(zone)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")


def _table_column(field: str, width: int, zone: tzinfo) -> Callable[[_Column], _Column]:
    if field == "time" and zone is not UTC:
        return _each_distinct(lambda utc: _in_zone(utc, zone).ljust(width))
    if field in _TEXT_WIDTHS:
        return _each_distinct(lambda text: printable(text or "").ljust(width))
    spec, unknown = f"{width}d" if field in _COUNTS else f"z{width}.3f", "-".rjust(width)
    return lambda values: [unknown if value is None else format(value, spec) for value in values]


def _table(out: TextIO, fields: Sequence[str], pages: Iterator[Rows], zone: tzinfo) -> None:
    """Columns have fixed widths, since the first row is printed before the last is read."""
    texts = _TEXT_WIDTHS if zone is UTC else _TEXT_WIDTHS | {"time": 29}
    widths = [max(len(field), texts.get(field, 5 if field in _COUNTS else 10)) for field in fields]
    columns = list(zip(fields, widths, strict=True))
    titles = (f.ljust(width) if f in _TEXT_WIDTHS else f.rjust(width) for f, width in columns)
    out.write("  ".join(titles).rstrip() + "\n" + "  ".join("-" * w for w in widths) + "\n")
    writers = [_table_column(*column, zone) for column in columns]
    for page in pages:
        out.write("".join("  ".join(row).rstrip() + "\n" for row in _by_column(page, writers)))


def _csv(out: TextIO, fields: Sequence[str], pages: Iterator[Rows]) -> None:
    csv.writer(out, lineterminator="\n").writerow(fields)
    guarded = _each_distinct(lambda text: text and as_text(text))
    writers = [guarded if field in ("channel", "status", "detail") else list for field in fields]
    for page in pages:
        text = io.StringIO()  # one write a page, also where the output is unbuffered
        csv.writer(text, lineterminator="\n").writerows(_by_column(page, writers))
        out.write(text.getvalue())


def _objects(fields: Sequence[str], page: Rows) -> Iterator[str]:
    def encoded(values: _Column) -> _Column:
        # No encoded value holds a line end, so one call can encode the column and be split again.
        return json.dumps(values, separators=("\n", ""), allow_nan=False)[1:-1].split("\n")

    template = "{" + ", ".join(f"{json.dumps(field)}: %s" for field in fields) + "}"
    return map(template.__mod__, _by_column(page, [encoded] * len(fields)))


def _json(out: TextIO, fields: Sequence[str], pages: Iterator[Rows]) -> None:
    out.write("[")
    for page, comma in zip(pages, itertools.chain([""], itertools.repeat(",\n")), strict=False):
        out.write(comma + ",\n".join(_objects(fields, page)))
    out.write("]\n")


def _jsonl(out: TextIO, fields: Sequence[str], pages: Iterator[Rows]) -> None:
    for page in pages:
        out.write("\n".join(_objects(fields, page)) + "\n")
