"""Delimited text as people save it: any usual separator, a title, padding, quotation marks."""

import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from ringwatch.errors import InputError
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.plain_text import MAX_LINE_CHARACTERS, STRAY_MARKS, bounded_lines
from ringwatch.textfiles.table import (
    MAX_TITLE_LINES,
    Block,
    IsHeader,
    Line,
    NoHeaderError,
    PlainBlock,
    Rows,
    Table,
    in_blocks,
)

_DELIMITERS = ",;\t|"
_CHUNK_CHARACTERS = 600_000  # the first of them has to show the decimal mark
_EVERY_BYTE = bytes(range(256))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def open_table(path: Path, stream: TextIO, is_header: IsHeader, expected: str) -> Table:
    """Find the header and its separator. `expected` completes "no header naming …"."""
    above: list[str] = []
    for line in itertools.islice(bounded_lines(path, stream), MAX_TITLE_LINES + 1):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            if is_header(header := _split(line, delimiter)):
                title = [(i, _split(text, delimiter)) for i, text in enumerate(above, 1)]
                rows = Rows(_blocks(path, stream, delimiter, len(above) + 2))
                return Table(path, header, len(above) + 1, delimiter, rows, title)
        above.append(line)
    if first := next(filter(None, map(str.strip, above)), ""):
        raise NoHeaderError(f"{path}: no header naming {expected}; the file begins {quote(first)}")
    raise InputError(f"{path}: the file is empty")


def _blocks(path: Path, stream: TextIO, delimiter: str, first: int) -> Iterator[Block]:
    """The rest of the stream, whose first line has the number `first`."""
    while text := stream.read(_CHUNK_CHARACTERS):
        text = (text + stream.readline(MAX_LINE_CHARACTERS + 1)).removesuffix("\n")
        if len(text) - text.rfind("\n") - 1 > MAX_LINE_CHARACTERS:
            last = first + text.count("\n")
            raise InputError(f"{path}, line {last}: longer than {MAX_LINE_CHARACTERS:,} characters")
        if any(mark in text for mark in STRAY_MARKS):
            text = "\n".join([line.strip(STRAY_MARKS) for line in text.split("\n")])
        if block := _regular(text, delimiter, first):
            yield block
            first += len(block.lines)
        else:
            lines = text.split("\n")
            # A quoted cell may run on beyond this chunk.
            further = bounded_lines(path, stream, first + len(lines))
            source = itertools.chain((line + "\n" for line in lines), further)
            rows, first = _row_by_row(path, source, delimiter, first, len(lines))
            yield from in_blocks(rows)


def _skeleton(text: str, kept: str) -> bytes:
    return text.encode(errors="replace").translate(None, _EVERY_BYTE.translate(None, kept.encode()))


def _quotes_are_needless(text: str, delimiter: str) -> bool:
    """Whether all stand round whole cells that hold no delimiter, line end or quotation mark."""
    skeleton = _skeleton(text, f'"{delimiter}\n')
    pairs = skeleton.count(b'""')
    if skeleton.count(b'"') != 2 * pairs:
        return False
    cells = f"\n{text}\n".replace("\n", delimiter)
    return cells.count(f'{delimiter}"') == cells.count(f'"{delimiter}') == pairs


def _regular(text: str, delimiter: str, first: int) -> Block | None:
    """The fast path, where each line is one row and all have the same width."""
    if '"' in text and _quotes_are_needless(text, delimiter):
        text = text.replace('"', "")
    if '"' not in text:
        skeleton = _skeleton(text, f"{delimiter}\n") + b"\n"
        width = skeleton.index(b"\n") + 1
        count = len(skeleton) // width
        if skeleton != skeleton[:width] * count:
            return None
        return PlainBlock(range(first, first + count), width, text, delimiter)
    lines = text.split("\n")
    numbers = range(first, first + len(lines))
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    if len(rows) != len(lines) or len(set(map(len, rows))) > 1:
        return None
    return Block(numbers, len(rows[0]), list(itertools.chain.from_iterable(rows)))


def _row_by_row(
    path: Path, lines: Iterable[str], delimiter: str, first: int, count: int
) -> tuple[list[Line], int]:
    """The rows that begin on the next `count` lines, and the number of the line after them."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > line + 1 and _swallows_rows(cells, delimiter):
                raise InputError(f"{path}, line {line}: a quotation mark is left open")
            if cells:
                rows.append((line, cells))
            line = following
            if reader.line_num >= count:
                break
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quotation mark left open?") from None
    return rows, line


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs over lines that look like rows, rather than like a remark."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(2, len(cells) - 1) for line in later_lines)
