"""A small table, read by the names of its columns, with the units that the file states."""

import functools
import io
import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.textfiles.heading import Heading, column_key, parse_heading, stated_unit
from ringwatch.textfiles.labels import UNIT_WORDS
from ringwatch.textfiles.numbers import decimal_mark_of_columns, parse_number, quote, split_unit
from ringwatch.textfiles.plain_text import read_bytes
from ringwatch.textfiles.quality import STATUS_WORDS, Statuses, Verdict
from ringwatch.textfiles.table import Line, Table, cell, check_width, is_summary
from ringwatch.textfiles.table_file import open_table_file
from ringwatch.textfiles.title import Title, beside_header
from ringwatch.textfiles.units import (
    ANGLE,
    LENGTH,
    TEMPERATURE,
    Unit,
    convert,
    find_unit,
    require_convertible,
)

_log = logging.getLogger(__name__)
_Names = list[str | None]


@dataclass(frozen=True)
class Columns:
    """What the file says of the columns that hold measured values, and the others' names."""

    headings: Mapping[str, Heading] = field(default_factory=dict)
    labels: Mapping[str, list[str]] = field(default_factory=dict)
    title: Title = field(default_factory=lambda: Title(()))
    left_out: Sequence[str] = ()
    at: Mapping[str, int] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Row:
    """A row of `read_table`. An optional column that the file lacks reads as empty."""

    path: Path
    line: int
    cells: Mapping[str, str]
    decimal: str
    columns: Columns = field(default_factory=Columns)
    cell_units: Mapping[str, str] = field(default_factory=dict)
    row_unit: str = ""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        try:
            return parse_number(self.text(column), self.decimal)
        except ValueError as error:
            raise self.error(f"column {column}: {error}") from None

    def unit(self, column: str, usual: Unit, *, shared: bool = False) -> Unit | None:
        """The unit that the file states for a measured value, of the same quantity as `usual`.

        In a `shared` column, rows hold different quantities, and its own unit suits only some.
        """

        def suits(text: str) -> bool:
            unit = find_unit(text)
            return unit is None or unit.quantity not in {LENGTH, TEMPERATURE, ANGLE} - {
                usual.quantity
            }

        heading = self.columns.headings.get(column, Heading("", ""))
        labels = self.columns.labels.get(column, [])
        if shared:
            words = heading.words if not heading.ending or suits(heading.words[-1]) else ()
            heading = Heading(heading.text, "", tuple(filter(suits, heading.labels)), words)
            labels = list(filter(suits, labels))
        if shared or suits(self.row_unit):
            labels = [*labels, self.row_unit]
        try:
            labels = [*labels, self.cell_units.get(column, "")]
            general = functools.partial(self.columns.title.unit, usual.quantity)
            unit = stated_unit(heading, labels, general, usual, known_stem=True)
            if unit:
                require_convertible("this", unit, usual)
            stated = unit is not None or usual.quantity == ANGLE
            if unit or not stated:
                index = self.columns.at.get(column, -1)
                for warning in self.columns.title.check(index, unit or usual, stated=stated):
                    if warning not in self.columns.warned:
                        self.columns.warned.add(warning)
                        _log.warning("%s: %s", self.path, warning)
        except ValueError as error:
            raise self.error(f"column {column}: {error}") from None
        return unit

    def measure(self, column: str, unit: Unit, *, shared: bool = False) -> float:
        """A measured value in `unit`, which is also its unit where the file states none."""
        return convert(self.number(column), self.unit(column, unit, shared=shared) or unit, unit)


def _key(name: str) -> str:
    return column_key(name.lstrip("#").replace(".", " "))


def _name_columns(
    header: list[str], wanted: Sequence[str], aliases: Mapping[str, str], measured: Collection[str]
) -> _Names:
    """The wanted name of each column. Its own name beats one with another unit, and an alias."""
    stems = {_key(parse_heading(name).stem): name for name in wanted if name in measured}
    ranked: list[tuple[int, str | None]] = []
    for text in header:
        key, stem = _key(text), _key(parse_heading(text).stem)
        alias = aliases.get(key) or (aliases[stem] if aliases.get(stem) in measured else None)
        ranked.append(
            (0, key) if key in wanted else (1, stems[stem]) if stem in stems else (2, alias)
        )
    best = {name: rank for rank, name in sorted(ranked, key=lambda pair: -pair[0])}
    return [name if rank == best[name] else None for rank, name in ranked]


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    max_bytes: int,
    aliases: Mapping[str, str] | None = None,
    encoding: str | None = None,
    measured: Collection[str] = (),
) -> list[Row]:
    """A small table's rows by column name; columns not asked for are ignored.

    Names are given as `column_key` spells them. `aliases` maps other spellings to them.
    The `measured` columns may be in any unit, so read them with `Row.measure`. In a table that
    has some, rows of units, remarks and totals are set aside, and a bad status is refused.
    """
    wanted = (*required, *optional)

    def is_header(header: list[str]) -> bool:
        return set(required) <= set(_name_columns(header, wanted, aliases or {}, measured))

    file = io.BytesIO(read_bytes(path, max_bytes))
    with open_table_file(path, file, is_header, ", ".join(required), encoding=encoding) as table:
        names = _name_columns(table.header, wanted, aliases or {}, measured)
        at = {name: names.index(name) for name in wanted if name in names}
        if twice := next((name for name in at if names.count(name) > 1), None):
            raise table.error(table.header_line, f"two columns are named {twice}")
        if measured:
            return _measured_rows(table, at, [name for name in at if name in measured])
        lines = list(table.rows)
    for line in lines:
        check_width(table, *line)
    columns = [[cell(cells, i) for _, cells in lines] for i in at.values()]
    decimal = decimal_mark_of_columns(columns, table.delimiter)
    described = Columns(left_out=_left_out(table, at, lines))
    return [
        Row(path, line, {name: cell(cells, i) for name, i in at.items()}, decimal, described)
        for line, cells in lines
    ]


def _left_out(table: Table, at: Mapping[str, int], lines: list[Line]) -> list[str]:
    """The names of the columns that were not asked for, and are not empty."""
    return [
        name
        for i, name in enumerate(table.header)
        if i not in at.values() and any(cell(cells, i) for _, cells in lines)
    ]


def _is_remark(cells: list[str]) -> bool:
    """`#1` may be a point's name, so a remark needs a space."""
    return cells[0].split()[:1] == ["#"]


def _data_rows(table: Table, name_at: int, measured: list[int]) -> tuple[list[Line], list[Line]]:
    """The rows of labels below the header, and the rows of data."""

    def is_label(cells: list[str]) -> bool:
        texts = [cell(cells, i) for i in measured]
        numbers = any(re.search(r"\d", text) for text in texts)
        units = any(map(find_unit, texts)) or (any(texts) and not cell(cells, name_at))
        return _is_remark(cells) or (units and not numbers)

    labels = table.rows.take_while(is_label)
    repeated = [list(map(str.strip, cells)) for cells in (table.header, *(c for _, c in labels))]
    rows = [
        (line, cells)
        for line, cells in table.rows
        if not _is_remark(cells) and list(map(str.strip, cells)) not in repeated
    ]
    for line, cells in rows:
        if is_summary(cells):
            _log.warning("%s, line %d: this row is a summary, so it is left out", table.path, line)
    return labels, [row for row in rows if not is_summary(row[1])]


def _measured_rows(table: Table, at: Mapping[str, int], measured: list[str]) -> list[Row]:
    others = {i: _key(name) for i, name in enumerate(table.header) if i not in at.values()}
    unit_at = [i for i, key in others.items() if re.fullmatch(UNIT_WORDS, key)]
    status_at = [i for i, key in others.items() if re.fullmatch(STATUS_WORDS, key)]
    if len(unit_at) > 1:
        raise table.error(table.header_line, "two columns are named unit")
    labels, lines = _data_rows(table, next(iter(at.values())), [at[name] for name in measured])
    above, statuses = [*table.title, *beside_header(table)], Statuses()
    title = Title(above, labels, table.header, [at[name] for name in measured])
    columns = Columns(
        {name: parse_heading(table.header[at[name]]) for name in measured},
        {name: title.labels.of(at[name]) for name in measured},
        title,
        _left_out(table, at, lines),
        at,
    )
    numbers = [[cell(cells, at[name]) for _, cells in lines] for name in measured]
    decimal = decimal_mark_of_columns(numbers, table.delimiter)
    rows = []
    for line, cells in lines:
        check_width(table, line, cells)
        texts = {name: cell(cells, i) for name, i in at.items()}
        units = {}
        for name in measured:
            texts[name], units[name] = split_unit(texts[name])
        for i in status_at:
            bad = statuses.verdict(others[i], cell(cells, i)) is Verdict.BAD
            if bad and any(texts[name] for name in measured):
                raise table.error(
                    line, f"its status is {quote(cell(cells, i))}: correct the row, or delete it"
                )
        row_unit = cell(cells, unit_at[0]) if unit_at else ""
        rows.append(Row(table.path, line, texts, decimal, columns, units, row_unit))
    return rows
