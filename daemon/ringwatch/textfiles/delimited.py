"""Delimited files as people save them: any usual separator, a title, padding, blank rows."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ringwatch.errors import InputError
from ringwatch.textfiles.numbers import decimal_mark, parse_number, quote
from ringwatch.textfiles.plain_text import read_text

MAX_LINE_CHARACTERS = 1_000_000
MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t|"

Line = tuple[int, list[str]]
"""A line number, and the cells on that line with their padding."""


class NoHeaderError(InputError):
    """The file is readable, but no line of it is the header looked for."""


@dataclass(frozen=True)
class Table:
    """A header, and the rows below it that are not blank. `rows` can be read once."""

    path: Path
    header: list[str]
    header_line: int
    delimiter: str
    rows: Iterator[Line]


@dataclass(frozen=True)
class Row:
    """A row of `read_table`. An optional column that the file lacks reads as empty."""

    path: Path
    line: int
    cells: Mapping[str, str]
    decimal: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        try:
            return parse_number(self.text(column), self.decimal)
        except ValueError as error:
            raise self.error(f"column {column}: {error}") from None


def column_key(name: str) -> str:
    """What is left of a column's name to compare: `X (m)` and `x_m` are the same column."""
    return re.sub(r"[\s_()\[\]]+", "_", name.casefold()).strip("_")


def bounded_lines(path: Path, stream: TextIO) -> Iterator[str]:
    read = functools.partial(stream.readline, MAX_LINE_CHARACTERS + 1)
    for number, line in enumerate(iter(read, ""), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters"
            )
        # DOS ends a file with Ctrl-Z, and files joined end to end keep their byte-order marks.
        yield line.strip("\x1a\ufeff")


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs over lines that look like rows, rather than like a remark."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(2, len(cells) - 1) for line in later_lines)


def _rows(path: Path, lines: Iterable[str], delimiter: str, above: int) -> Iterator[Line]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = above + 1
    try:
        for cells in reader:
            end = above + reader.line_num
            if end > line and _swallows_rows(cells, delimiter):
                raise InputError(f"{path}, line {line}: a quotation mark is left open")
            if "".join(cells).strip():
                yield line, cells
            line = end + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quotation mark left open?") from None


def open_table(
    path: Path, stream: TextIO, is_header: Callable[[list[str]], bool], expected: str
) -> Table:
    """Find the header and its separator. `expected` completes "no header naming …"."""
    lines = bounded_lines(path, stream)
    first = ""
    for number, line in enumerate(itertools.islice(lines, MAX_TITLE_LINES + 1), 1):
        first = first or line.strip()
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            header = [cell.strip() for cell in cells]
            if is_header(header):
                return Table(path, header, number, delimiter, _rows(path, lines, delimiter, number))
    if not first:
        raise InputError(f"{path}: the file is empty")
    raise NoHeaderError(f"{path}: no header naming {expected}; the file begins {quote(first)}")


def check_width(table: Table, line: int, cells: Sequence[str]) -> None:
    """Refuse cells beyond the header's: the row's values would be under the wrong names."""
    if any(map(str.strip, cells[len(table.header) :])):
        hint = "; are decimal commas splitting the numbers?" if table.delimiter == "," else ""
        raise InputError(
            f"{table.path}, line {line}: {len(cells)} cells, but the header on line "
            f"{table.header_line} has {len(table.header)}{hint}"
        )


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    max_bytes: int,
    aliases: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> list[Row]:
    """A small table's rows by column name; columns not asked for are ignored.

    Names are given as `column_key` spells them. `aliases` maps other spellings to them.
    """

    def names(header: list[str]) -> list[str]:
        return [(aliases or {}).get(key, key) for key in map(column_key, header)]

    stream = io.StringIO(read_text(path, max_bytes=max_bytes, encoding=encoding))
    table = open_table(
        path, stream, lambda header: set(required) <= set(names(header)), ", ".join(required)
    )
    found = names(table.header)
    wanted = {name: found.index(name) for name in (*required, *optional) if name in found}
    if twice := next((name for name in wanted if found.count(name) > 1), None):
        raise InputError(f"{path}, line {table.header_line}: two columns are named {twice}")
    rows = []
    for line, cells in table.rows:
        check_width(table, line, cells)
        rows.append(
            (line, {name: cells[i].strip() for name, i in wanted.items() if i < len(cells)})
        )
    decimal = decimal_mark((cell for _, row in rows for cell in row.values()), table.delimiter)
    return [Row(path, line, row, decimal) for line, row in rows]
