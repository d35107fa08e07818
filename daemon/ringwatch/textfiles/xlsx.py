"""An xlsx workbook's sheet as a table of text, read row by row."""

import contextlib
import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from pathlib import Path
from typing import IO, Any, BinaryIO

from ringwatch.errors import InputError, require_extra
from ringwatch.textfiles.dates import is_stamp
from ringwatch.textfiles.heading import mentioned_units
from ringwatch.textfiles.numbers import is_number, quote, split_unit
from ringwatch.textfiles.table import (
    MAX_TITLE_LINES,
    IsHeader,
    Line,
    NoHeaderError,
    Rows,
    Table,
    cell,
    in_blocks,
)
from ringwatch.textfiles.units import DURATION, SECOND, Unit, find_unit
from ringwatch.textfiles.xlsx_headings import Headings, Span

ZIP_SIGNATURE = b"PK\x03\x04"
_MAX_SHEET_BYTES = 2_000_000_000
_MAX_OTHER_BYTES = 100_000_000  # shared strings and styles, which openpyxl holds in memory
_MARGIN = 2  # columns right of the header, where people write units and remarks
_MAX_ROWS = 1_048_576  # the format's own limit
# Quoted text, an escaped character or a currency; then what shows nothing; then any other sign.
_LITERAL = re.compile(
    r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|General|[Ee][+-]|([^0-9#?.,/])'
)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """openpyxl has no exception of its own: a damaged file raises whatever its parsers do."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001
        raise InputError(f"{path}: not a readable xlsx workbook: {error!s:.200}") from None


def _check_size(path: Path, file: BinaryIO) -> None:
    sheets = others = 0
    with zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path}: a zip archive, but not an xlsx workbook")
        for part in archive.infolist():
            if "worksheets/" in part.filename:
                sheets += part.file_size
            elif part.filename.endswith((".xml", ".rels")) and "calcChain" not in part.filename:
                others += part.file_size
    if sheets > _MAX_SHEET_BYTES or others > _MAX_OTHER_BYTES:
        raise InputError(
            f"{path}: unpacks to more than {_MAX_SHEET_BYTES // 10**9} GB of cells or "
            f"{_MAX_OTHER_BYTES // 10**6} MB of text; save it as CSV"
        )


@functools.lru_cache(256)
def _unit_shown(number_format: str) -> str:
    """With the format `0.000" in"`, a person sees a unit that is not in the cell's value."""
    shown = number_format.partition(";")[0]
    literal = "".join(map("".join, _LITERAL.findall(shown)))
    if re.search(r"[0#?],+(?![0#?,])", _LITERAL.sub(" ", shown)):  # 5221048 is shown as 5221
        return " shown in thousands"
    literal = literal.strip(" +-±()").replace('"', "in")
    if literal == "°":  # alone, it does not say of what
        return ""
    # An unknown word after the number is passed on too, so that it is refused.
    masked = _LITERAL.sub(lambda part: "0" if part[0] == "General" else "." * len(part[0]), shown)
    after = shown[len(re.split("[0#?]", masked)[0]) :]
    word_after = any(map(str.isalpha, "".join(map("".join, _LITERAL.findall(after)))))
    return f" {literal}" if word_after or find_unit(literal) else ""


@functools.lru_cache(256)
def _duration_shown(number_format: str) -> Unit | None:
    unit = find_unit(_unit_shown(number_format))
    return unit if unit and unit.quantity == DURATION else None


@functools.lru_cache(256)
def _zone_shown(number_format: str) -> str:
    """The zone in a format like `yyyy-mm-dd hh:mm "UTC+1"`."""
    shown = re.sub(r'\[[^\]]*\]|["\\()]', "", number_format.partition(";")[0])
    zone = re.search(r"(?i:h.*?)((?:UTC|GMT)(?: ?[+-][\d:]+)?|[A-Z]{1,2}[SDE]T|Z) *$", shown)
    return zone[1] if zone else ""


def _text(own: Any) -> str:
    if isinstance(value := own.value, int | float):
        if own.number_format.endswith("0%"):
            return f"{100 * value:.15g} %"
        return f"{value}{_unit_shown(own.number_format)}"
    if isinstance(value, datetime | time) and (zone := _zone_shown(own.number_format)):
        return f"{value} {zone}"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()  # the time of day may be in the next column
    return "" if value is None else str(value)


def _merged(source: IO[bytes]) -> dict[int, set[Span]]:
    """By first row. openpyxl gives these only when it holds the whole sheet in memory."""
    from openpyxl.utils import range_boundaries

    found, tail = dict[int, set[Span]](), b""
    while chunk := source.read(1 << 20):
        for ref in _MERGED.findall(tail + chunk):
            left, top, right, bottom = range_boundaries(ref.decode())
            assert left and top and right and bottom
            found.setdefault(top, set()).add(Span(top, bottom, left, right))
        tail = chunk[-100:]
    return found


def _is_data(text: str) -> bool:
    return is_number(split_unit(text)[0]) or is_stamp(text)


def _rows(path: Path, reader: Any, sheet: Any, is_header: IsHeader) -> Iterator[Line]:
    """A unit in merged cells holds for all of them, and so does anything down a column of data."""
    with _reading(path):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
        parts = {entry.name: link.target for entry, link in reader.parser.find_sheets()}
        with reader.archive.open(parts[sheet.title]) as source:
            merged, spans, headings = _merged(source), list[Span](), Headings(path, is_header)
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > _MAX_ROWS:
                raise InputError(f"{path}: a sheet has more than {_MAX_ROWS:,} rows")
            cells = list(map(_text, row))
            for i, own in enumerate(row):
                if cells[i][-1:].isalpha() and isinstance(own.value, int | float):
                    shown = _duration_shown(own.number_format)
                    if shown and (headings.counts_in(number, i, shown) or shown == SECOND):
                        cells[i] = str(own.value)
            spans = [span for span in spans if span.bottom >= number]
            spans += [s._replace(text=cell(cells, s.left - 1)) for s in merged.get(number, ())]
            if any(map(str.strip, cells)):
                data = any(map(_is_data, cells)) or any(_is_data(span.text) for span in spans)
                for span in spans:
                    unit = find_unit(span.text.strip(" []()").removeprefix("in "))
                    if unit or (data and span.left == span.right):
                        span.fill(cells, span.text)
                yield number, cells if data else headings.plain(number, cells, spans)


def _table(path: Path, reader: Any, sheet: Any, is_header: IsHeader) -> Table | None:
    rows = _rows(path, reader, sheet, is_header)
    telling = mentioned_units(sheet.title) or re.search("UTC|GMT", sheet.title)
    title: list[Line] = [(0, [sheet.title])] if telling else []
    for number, cells in itertools.islice(rows, MAX_TITLE_LINES + 1):
        header = [cell.strip() for cell in cells]
        if is_header(header):
            header += [""] * _MARGIN
            width = len(header)
            padded = ((line, (row + [""] * width)[:width]) for line, row in rows)
            return Table(path, header, number, "", Rows(in_blocks(padded)), title)
        title.append((number, header))
    return None


@contextlib.contextmanager
def open_sheet(
    path: Path,
    file: BinaryIO,
    name: str | None,
    is_header: IsHeader,
    expected: str,
) -> Iterator[Table]:
    """The named sheet, or the only one that has such a header."""
    require_extra("xlsx", "openpyxl", "defusedxml")
    from openpyxl.reader.excel import ExcelReader

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with _reading(path):
            _check_size(path, file)
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read()
        with contextlib.closing(reader.wb) as book:
            titles = ", ".join(quote(sheet.title) for sheet in book.worksheets)
            sheets = [s for s in book.worksheets if (name or s.title).lower() == s.title.lower()]
            if not sheets:
                raise InputError(f"{path}: no sheet is named {quote(name or '')}; it has {titles}")
            tables = {s.title: t for s in sheets if (t := _table(path, reader, s, is_header))}
            if not tables:
                raise NoHeaderError(f"{path}: no header naming {expected}; its sheets are {titles}")
            if len(tables) > 1:
                raise InputError(
                    f"{path}: several sheets could be meant ({', '.join(map(quote, tables))}): "
                    "save one by itself, or name it with --sheet where the command has that"
                )
            yield from tables.values()
