"""A listing written out as it is read: a table, CSV, JSON or JSON Lines."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, tzinfo
from enum import StrEnum
from functools import partial
from itertools import repeat
from typing import Any, TextIO

from ringwatch.history.listings import Listing, Page
from ringwatch.history.point_columns import UNITS_PER_MM
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.times import DAY_MS, format_time, to_datetime
from ringwatch.wording import printable


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    JSONL = "jsonl"


_TEXT_WIDTHS = {"time": 24, "channel": 8, "status": 16, "detail": 0}
_COUNTS = ("epoch", "point", "solved", "degraded", "unsolved", "ok", "missing")
_FEW_VALUES = ("sigma_", "local_")  # these lengths stay within a narrow range
_NUMBER_WIDTH = 10
_MOST_REMEMBERED = 100_000
_Column = Sequence[Any]
_Writer = Callable[[_Column], Sequence[str]]


def write_listing(out: TextIO, listing: Listing, form: Format, zone: tzinfo = UTC) -> int:
    """Returns the number of rows. Only a table has its times in `zone`."""
    count = 0

    def pages() -> Iterator[Page]:
        nonlocal count
        for page in listing.pages:
            if page and page[0]:
                count += len(page[0])
                yield page

    writers = {Format.CSV: _csv, Format.JSON: _json, Format.JSONL: _jsonl}
    writers.get(form, partial(_table, zone=zone))(out, listing.fields, pages())
    return count


def widen(listing: Listing, channels: Sequence[str]) -> Listing:
    """Readings with a row per epoch and a column per channel, as in the plain import file."""
    time, value = listing.fields.index("time"), listing.fields.index("value")
    n = len(channels)
    pages = (
        [page[time][::n], *(page[value][i::n] for i in range(n))] for page in listing.pages if page
    )
    return Listing(("time", *channels), pages)


def _written(page: Page, writers: Sequence[_Writer], around: Sequence[str]) -> str:
    """`around` is the text before each cell of a row, and then that after the last.

    Rows are written a column at a time, which saves a call for every cell and row.
    """
    row, cells = [around[0]], {}
    done: dict[tuple[_Writer, int], Sequence[str]] = {}  # a page may have one column twice
    for write, column, after in zip(writers, page, around[1:], strict=True):
        if column[0] == column[-1] and column.count(column[0]) == len(column):  # as errors may be
            row[-1] += write(column[:1])[0] + after
        else:
            if (key := (write, id(column))) not in done:
                done[key] = write(column)
            cells[len(row)] = done[key]
            row += ["", after]
    parts = row * len(page[0])
    for index, texts in cells.items():
        parts[index :: len(row)] = texts
    return "".join(parts)


def _separated(separator: str, fields: Sequence[str]) -> list[str]:
    return ["", *[separator] * (len(fields) - 1), "\n"]


def _each(write: Callable[[Any], str]) -> _Writer:
    return lambda values: list(map(write, values))


class _Remembered(dict[Any, str]):
    def __init__(self, write: Callable[[Any], str]) -> None:
        self._write = write

    def __missing__(self, value: Any) -> str:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        text = self[value] = self._write(value)
        return text


def _remembering(write: Callable[[Any], str]) -> _Writer:
    """Values come again and again, and looking one up is far quicker than writing it."""
    return _each(_Remembered(write).__getitem__)


def _utc_times(spec: str) -> _Writer:
    """As `format_time`, from a day and a time of day. `spec` puts that into its cell."""
    before, _, after = spec.partition("{}")
    days = _Remembered(lambda day: before + format_time(day * DAY_MS)[:11])
    clocks = _Remembered(lambda ms: format_time(ms)[11:] + after)
    return lambda times: [days[ms // DAY_MS] + clocks[ms % DAY_MS] for ms in times]


def _in_zone(time_ms: int, zone: tzinfo) -> str:
    """With its offset, so that the hour which the clocks repeat is not ambiguous."""
    moment = to_datetime(time_ms).astimezone(zone)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")


def _exact_lengths(unknown: str) -> _Writer:
    """As `repr` of the millimetres. The digits on each side of the point are remembered apart,
    since a year has too many different lengths for the processor's cache."""
    mm = round(UNITS_PER_MM)
    plus, minus = _Remembered("{:.0f}.".format), _Remembered("-{:.0f}.".format)
    decimals = _Remembered(lambda units: repr(units / mm)[2:])
    return lambda lengths: [
        unknown
        if units is None
        else plus[units // mm] + decimals[units % mm]
        if units >= 0
        else minus[-units // mm] + decimals[-units % mm]
        for units in lengths
    ]


def _in_mm(units: int | None) -> float | None:
    return None if units is None else units / UNITS_PER_MM


def _rounded_lengths(write: Callable[[float | None], str]) -> _Writer:
    """For `write` of three decimals, which is left to decide the halves. So few are remembered."""
    texts = _Remembered(lambda units: write(_in_mm(units)))
    return lambda lengths: [
        texts[units if units is None or not (past := (units + 5) % 10) else units + 5 - past]
        for units in lengths
    ]


def _numbers(unknown: str, write: Callable[[float], str]) -> Callable[[str], _Writer]:
    """The writer for a field, with all its digits."""
    plain = _remembering(lambda value: unknown if value is None else write(value))
    lengths = _exact_lengths(unknown)
    few = _remembering(lambda units: unknown if units is None else repr(units / UNITS_PER_MM))

    def writer(field: str) -> _Writer:
        if not field.endswith("_mm"):
            return plain
        return few if field.startswith(_FEW_VALUES) else lengths

    return writer


def _table_number(value: float | None, width: int = _NUMBER_WIDTH) -> str:
    return ("-" if value is None else f"{value:z.3f}").rjust(width)


def _padded(write: _Writer, pad: Callable[[str, int], str], width: int) -> _Writer:
    return lambda values: list(map(pad, write(values), repeat(width)))


def _table_column(field: str, width: int, zone: tzinfo, lengths: _Writer) -> _Writer:
    if field == "time" and zone is UTC:
        return _padded(_utc_times("{}"), str.ljust, width)
    if field == "time":
        return _remembering(lambda time_ms: _in_zone(time_ms, zone).ljust(width))
    if field in _TEXT_WIDTHS:
        return _remembering(lambda text: printable(text or "").ljust(width))
    if field in _COUNTS:
        return _padded(_each(repr), str.rjust, width)
    if field.startswith(_FEW_VALUES):
        return _remembering(lambda units: _table_number(_in_mm(units), width))
    if field.endswith("_mm"):
        return lengths if width == _NUMBER_WIDTH else _padded(lengths, str.rjust, width)
    return _remembering(partial(_table_number, width=width))


def _table(out: TextIO, fields: Sequence[str], pages: Iterator[Page], zone: tzinfo) -> None:
    """Columns have fixed widths, since the first row is printed before the last is read."""
    texts = _TEXT_WIDTHS if zone is UTC else _TEXT_WIDTHS | {"time": 29}
    widths = [max(len(f), texts.get(f, 5 if f in _COUNTS else _NUMBER_WIDTH)) for f in fields]
    columns = list(zip(fields, widths, strict=True))
    lengths = _rounded_lengths(_table_number)
    titles = (f.ljust(width) if f in _TEXT_WIDTHS else f.rjust(width) for f, width in columns)
    out.write("  ".join(titles).rstrip() + "\n" + "  ".join("-" * w for w in widths) + "\n")
    writers = [_table_column(*column, zone, lengths) for column in columns]
    for page in pages:
        text = _written(page, writers, _separated("  ", fields))
        padded = fields[-1] in _TEXT_WIDTHS
        out.write("\n".join(map(str.rstrip, text.split("\n"))) if padded else text)


def _csv_text(text: str | None) -> str:
    cell = io.StringIO()
    csv.writer(cell).writerow([as_text(text)] if text else [])
    return cell.getvalue().removesuffix("\r\n")


def _csv(out: TextIO, fields: Sequence[str], pages: Iterator[Page]) -> None:
    csv.writer(out, lineterminator="\n").writerow(fields)
    numbers = _numbers("", repr)
    others = dict.fromkeys(_TEXT_WIDTHS, _remembering(_csv_text))
    others |= dict.fromkeys(_COUNTS, _each(repr)) | {"time": _utc_times("{}")}
    writers = [others.get(field) or numbers(field) for field in fields]
    for page in pages:
        out.write(_written(page, writers, _separated(",", fields)))


def _json_number(value: float) -> str:
    return repr(value) if math.isfinite(value) else json.dumps(value, allow_nan=False)  # it raises


def _objects(fields: Sequence[str], pages: Iterator[Page], start: str, end: str) -> Iterator[str]:
    """Each is between `start` and `end`."""
    around = [
        f"{', ' if i else start + '{'}{json.dumps(field)}: " for i, field in enumerate(fields)
    ]
    numbers = _numbers("null", _json_number)
    others = dict.fromkeys(_TEXT_WIDTHS, _remembering(json.dumps))
    others |= dict.fromkeys(_COUNTS, _each(repr)) | {"time": _utc_times('"{}"')}
    writers = [others.get(field) or numbers(field) for field in fields]
    return (_written(page, writers, [*around, "}" + end]) for page in pages)


def _json(out: TextIO, fields: Sequence[str], pages: Iterator[Page]) -> None:
    out.write("[")
    for i, objects in enumerate(_objects(fields, pages, ",\n", "")):
        out.write(objects if i else objects.removeprefix(",\n"))
    out.write("]\n")


def _jsonl(out: TextIO, fields: Sequence[str], pages: Iterator[Page]) -> None:
    for objects in _objects(fields, pages, "", "\n"):
        out.write(objects)
