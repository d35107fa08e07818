"""Tells a table's rows of readings from labels, comments, totals and the next table's header."""

import functools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ringwatch.importing.columns import DATE, ELAPSED, TIME, YEAR
from ringwatch.importing.header import Header
from ringwatch.importing.margin import Margin
from ringwatch.textfiles.dates import is_stamp
from ringwatch.textfiles.heading import column_key, parse_heading
from ringwatch.textfiles.numbers import is_number, quote
from ringwatch.textfiles.table import (
    BLOCK_CELLS,
    MAX_TITLE_LINES,
    SPREADSHEET_ERRORS,
    Block,
    IsHeader,
    Line,
    Table,
    cell,
    check_width,
    in_blocks,
    is_summary,
)
from ringwatch.textfiles.title import stated_units
from ringwatch.textfiles.units import Unit, is_foreign

_STATEMENT = re.compile(r"(?i)#\s*(?:\w+ )?(?:units|time ?zone)\s*[:=]")
_AMONG_READINGS = "a unit or zone is given among the readings: repeat the header below it"

Only = Sequence[tuple[str, str]]
"""The user wants only the rows in which each of these columns holds this text."""


class Body:
    """Files joined end to end, and InfluxDB's exports, hold one table after another."""

    def __init__(self, table: Table, header: Header, is_header: IsHeader, only: Only) -> None:
        self._table, self._header, self._is_header = table, header, is_header
        self._time_at = next(header.at[role] for role in (DATE, YEAR, TIME) if role in header.at)
        name = column_key(parse_heading(table.header[self._time_at]).name)
        self._counts_seconds = ELAPSED.fullmatch(name) is not None
        self._only = [(self._index(column), text) for column, text in only]
        self._odd: list[Line] = []  # not readings: the next table's title, or else faults
        self._remarked: dict[Unit, Line] = {}  # the first comment that states each unit
        self._is_time = functools.lru_cache(maxsize=64)(self._could_be_time)
        self.labels = table.rows.take_while(self._is_label)
        self.margin = Margin(table, header, self._is_data)
        self.following: Table | None = None
        """The next table, known once `blocks` has ended."""
        self.passed_over = [line for line, cells in self.labels if self._has_number(cells)]
        """The lines with numbers that were not taken as readings."""

    def _index(self, column: str) -> int:
        keys = list(map(column_key, self._header.keys))
        if column_key(column) not in keys:
            raise self._table.error(self._table.header_line, f"--only: no column {quote(column)}")
        return keys.index(column_key(column))

    def _could_be_time(self, text: str) -> bool:
        if self._counts_seconds:
            return is_number(text)
        return text[:1].isdigit() or is_number(text) or is_stamp(text)

    def _has_number(self, cells: list[str]) -> bool:
        return not _is_comment(cells) and any(
            is_number(cell(cells, value.index)) for value in self._header.values
        )

    def _is_data(self, cells: list[str]) -> bool:
        """A row whose time is missing or spoilt is data too, so that it is refused."""
        time = cell(cells, self._time_at)
        if self._is_time(time):
            return not _is_comment(cells) or len(cells) >= self._header.width
        spoilt = not time or time.casefold() in SPREADSHEET_ERRORS
        return spoilt and self._has_number(cells) and not is_summary(cells)

    def _is_label(self, cells: list[str]) -> bool:
        if self._is_data(cells):
            return False
        if self._has_number(cells):  # like `Serial no.,1001,1002`, or a time that is misspelt
            return self._counts_seconds or not re.search(r"\d", cell(cells, self._time_at))
        return not self._is_header([text.strip() for text in cells])

    def blocks(self) -> Iterator[Block]:
        """The rows of readings. Each block has every column that is used."""
        kept: list[Line] = []
        while not self.following and (block := self._table.rows.next_block()):
            if block.is_empty():
                continue
            self.margin.look_through(block)
            if not self._odd and self._is_regular(block):
                yield from in_blocks(kept)
                kept = []
                for index, text in self._only:
                    block = block.only([each.strip() == text for each in block.column(index)])
                if block.lines:
                    yield block
            else:
                kept += self._row_by_row(block)
                if len(kept) * self._header.width > BLOCK_CELLS:
                    yield from in_blocks(kept)
                    kept = []
        yield from in_blocks([*kept, *self._faults()])

    def _is_regular(self, block: Block) -> bool:
        """The fast path: whole rows, and a digit at the start of every time."""
        width = len(self._table.header)
        if len(block.lines) * block.width < BLOCK_CELLS // 100 or block.width < self._header.width:
            return False
        if block.width > width and block.texts(*range(width, block.width)).lengths.any():
            return False
        return block.texts(self._time_at).all_begin_with_a_digit()

    def _row_by_row(self, block: Block) -> Iterator[Line]:
        for k in range(len(block.lines)):
            line, cells = block.row(k)
            if self._is_data(cells):
                if self._odd:
                    yield from self._faults()
                if self._is_wanted(cells):
                    yield self._whole(line, cells)
            elif not any(stripped := [text.strip() for text in cells]):
                continue
            elif self._is_header(stripped):
                self._table.rows.put_back([block.from_row(k + 1)])
                self.following = replace(
                    self._table, header=stripped, header_line=line, title=self._odd
                )
                self._odd = []
                return
            else:
                self._odd.append((line, cells))
                if len(self._odd) > MAX_TITLE_LINES:
                    yield from self._faults()

    def _is_wanted(self, cells: list[str]) -> bool:
        return all(cell(cells, index) == text for index, text in self._only)

    def _faults(self) -> list[Line]:
        """The odd rows that no header follows. They go on as readings, and their times fail."""
        odd, self._odd = self._odd, []
        known = [cells for _, cells in (*self._table.title, *self.labels)]
        for line, cells in odd:
            if not _is_comment(cells) or [text.strip() for text in cells] in known:
                continue
            if _STATEMENT.match(cells[0]):
                raise self._table.error(line, _AMONG_READINGS)
            for unit in stated_units((line, cells)):
                self._remarked.setdefault(unit, (line, cells))
        rows = [row for row in odd if not _is_comment(row[1]) and self._is_wanted(row[1])]
        self.passed_over += [line for line, cells in rows if is_summary(cells)]
        return [self._whole(*row) for row in rows if not is_summary(row[1])]

    def check_comments(self, in_use: Collection[Unit]) -> Iterator[str]:
        """A comment may repeat a unit `in_use`, but not give another. Yields warnings."""
        for unit, (line, cells) in self._remarked.items():
            rivals = {each for each in in_use if is_foreign(unit) or each.quantity == unit.quantity}
            if rivals and unit not in rivals:
                raise self._table.error(line, _AMONG_READINGS)
            if rivals - self._remarked.keys():
                yield f"line {line}, {quote(cells[0])}, was not applied to readings in other units"

    def _whole(self, line: int, cells: list[str]) -> Line:
        if len(cells) < self._header.width:
            raise self._table.error(
                line,
                f"{len(cells)} cells, but line {self._table.header_line} has "
                f"{self._header.width}: is the row cut short?",
            )
        check_width(self._table, line, cells)
        return line, [*cells, *[""] * (self._header.full_width - len(cells))][
            : self._header.full_width
        ]


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0].strip().casefold() not in SPREADSHEET_ERRORS
