"""The two layouts of a table of readings: a column per channel (wide), or a row each (long).

A Campbell TOA5 file is a wide table with a title above its header and two rows of labels below.
"""

import functools
import itertools
import math
import operator
import re
from array import array
from collections.abc import Iterable, Iterator
from datetime import tzinfo

from ringwatch.errors import InputError
from ringwatch.importing.cells import Cells
from ringwatch.importing.columns import (
    CHANNEL,
    DATE,
    SKIP,
    STATUS,
    TIME,
    UNIT,
    VALUE,
    ColumnMap,
    Target,
)
from ringwatch.importing.spool import Record
from ringwatch.readings import MISSING, OK
from ringwatch.textfiles.dates import parse_zone
from ringwatch.textfiles.delimited import Line, Table, check_width
from ringwatch.textfiles.numbers import decimal_mark, quote
from ringwatch.textfiles.units import Unit, convert, find_unit

_SAMPLE_CELLS = 20_000  # looked at for the decimal mark
_MOST_LEFT_OUT = 10_000
_LONGEST_RUN = 25_000  # rows of one time that are held at once
_STATUS = re.compile(r"[a-z][a-z_]{0,31}")
_GOOD = {"", OK, "good"}
_DIGIT = re.compile(r"\d")
_ZONE_NAME = re.compile(r"[A-Z]{2,3}T")

_Stamped = tuple[int, str, list[str]]
"""A row's line number, its time as written, and its cells."""


def has_time(names: Iterable[str]) -> bool:
    return not {TIME, DATE}.isdisjoint(names)


def is_long(names: Iterable[str]) -> bool:
    return {CHANNEL, VALUE} <= set(names)


class Layout:
    """Turns a table's rows into records, and remembers what the summary should say of them."""

    def __init__(self, table: Table, columns: ColumnMap, missing: Iterable[str]) -> None:
        self._table = table
        self._columns = columns
        targets = [columns.target(name) or Target(SKIP) for name in table.header]
        self._long = is_long(target.name for target in targets)
        used = {TIME, DATE, *((CHANNEL, VALUE, UNIT, STATUS) if self._long else columns.positions)}
        self._at: dict[str, int] = {}
        self.left_out: dict[str, None] = {}
        for i, (name, target) in enumerate(zip(table.header, targets, strict=True)):
            if target.name not in used:
                if name:
                    self.left_out[name] = None
            elif (other := self._at.setdefault(target.name, i)) != i:
                raise self._error(
                    table.header_line,
                    f"columns {other + 1} ({quote(table.header[other])}) and {i + 1} "
                    f"({quote(name)}) are both {target.name}: rename one, or map it to {SKIP}",
                )
        self._time_columns = [self._at[role] for role in (DATE, TIME) if role in self._at]
        self._width = max(i for i, name in enumerate(table.header, 1) if name)
        self._label_rows = [table.header]
        self._rows = self._below_labels(table.rows)
        self._targets = {name: self._labelled(targets[i], i) for name, i in self._at.items()}
        labels = [self._targets[role].label for role in (TIME, DATE) if role in self._at]
        self.zone = next(filter(None, map(_zone_named, labels)), None)
        self.zone_name = next(filter(_ZONE_NAME.fullmatch, labels), "")
        """An abbreviation like CET, which alone does not say what the clocks did in summer."""
        self.cells = Cells(self._decimal_mark(), missing)
        self.latest = [math.nan] * len(columns.positions)
        """Each channel's last reading as written."""
        self.unitless: set[str] = set()
        self.converted: set[str] = set()
        self._find = functools.lru_cache(maxsize=2**15)(self._long_channel)

    def _error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._table.path}, line {line}: {cause}")

    def _is_comment(self, cells: list[str]) -> bool:
        """A row that starts `#REF!` and goes on like the others is a spoilt row, not a comment."""
        return cells[0].startswith("#") and (len(cells) < self._width or not any(cells[1:]))

    def _below_labels(self, rows: Iterator[Line]) -> Iterator[Line]:
        """Set aside rows of units and the like: no digit where a time or a reading belongs."""
        for line, cells in rows:
            if self._is_comment(cells):
                continue
            ours = (cells[i] for i in self._at.values() if i < len(cells))
            if len(self._label_rows) > 2 or any(map(_DIGIT.search, ours)):
                return itertools.chain([(line, cells)], rows)
            self._label_rows.append([cell.strip() for cell in cells])
        return rows

    def _labelled(self, target: Target, column: int) -> Target:
        units = self._label_rows[1] if self._label_rows[1:] else []
        below = units[column] if column < len(units) else ""
        named = find_unit(target.label) or not below
        return target if named else Target(target.name, target.unit, below)

    def _decimal_mark(self) -> str:
        sample = list(itertools.islice(self._rows, 1 + _SAMPLE_CELLS // len(self._table.header)))
        self._rows = itertools.chain(sample, self._rows)
        wanted = [i for name, i in self._at.items() if name == VALUE or name[-1].isdigit()]
        cells = (row[i] for _, row in sample for i in wanted if i < len(row))
        return decimal_mark(cells, self._table.delimiter)

    def _stamped(self) -> Iterator[_Stamped]:
        """The rows of readings: comments, and the headers of files joined end to end, are none."""
        first, last = self._time_columns[0], self._time_columns[-1]
        width, date, time, stamp = len(self._table.header), None, None, ""
        for line, cells in self._rows:
            if len(cells) == width and cells[first] == date and cells[last] == time:
                yield line, stamp, cells  # like the row before, as most of a long file's are
                continue
            if cells[0] == "TOA5" or self._is_comment(cells):
                continue
            if len(cells) < self._width:
                raise self._error(
                    line,
                    f"{len(cells)} cells, but the header on line {self._table.header_line} has "
                    f"{self._width}: is the row cut short?",
                )
            check_width(self._table, line, cells)
            if not cells[first][:1].isdigit() and [c.strip() for c in cells] in self._label_rows:
                continue
            date, time = cells[first], cells[last]
            stamp = time.strip() if first == last else _joined(date.strip(), time.strip())
            yield line, stamp, cells

    def _unit(self, channel: str, given: Unit | None, label: str, column: str) -> tuple[Unit, Unit]:
        try:
            unit = self._columns.unit(channel, given, label)
        except ValueError as error:
            hint = f"{column}={channel}:{self._columns.kept[channel].name.lstrip('°')}"
            raise ValueError(
                f"{quote(column)}: {error}; state its unit like --map {quote(hint)}"
            ) from None
        if unit is None or not self._columns.kept[channel].name:
            unit = None
            self.unitless.add(channel)
        elif unit != self._columns.kept[channel]:
            self.converted.add(unit.name)
        return unit or self._columns.kept[channel], self._columns.kept[channel]

    def records(self, file: int) -> Iterator[Record]:
        return self._long_records(file) if self._long else self._wide_records(file)

    def _wide_records(self, file: int) -> Iterator[Record]:
        header = self._table.header
        channels = [name for name in self._at if name in self._columns.positions]
        columns = [self._at[name] for name in channels]
        positions = array("i", [self._columns.positions[name] for name in channels])
        try:
            units = [
                self._unit(name, self._targets[name].unit, self._targets[name].label, header[i])
                for name, i in zip(channels, columns, strict=True)
            ]
        except ValueError as error:
            raise self._error(self._table.header_line, f"column {error}") from None
        latest = [math.nan] * len(columns)
        for line, stamp, cells in self._stamped():
            if values := self.cells.clean([cells[i] for i in columns]):
                latest = values
            else:
                values = []
                for k, i in enumerate(columns):
                    try:
                        values.append(self.cells.value(cells[i], latest[k]))
                    except ValueError as error:
                        raise self._error(line, f"column {quote(header[i])}: {error}") from None
                    if values[k] == values[k]:
                        latest[k] = values[k]
            if self.converted:
                values = [convert(v, *pair) for v, pair in zip(values, units, strict=True)]
            yield Record(file, stamp, array("q", [line]), positions, array("d", values))
        for position, value in zip(positions, latest, strict=True):
            self.latest[position] = value

    def _long_channel(self, name: str, label: str) -> tuple[int, tuple[Unit, Unit]] | None:
        name, values = name.strip(), self._targets[VALUE]
        if not name:
            raise ValueError("the channel is missing")
        target = self._columns.target(name)
        if target is None or target.name not in self._columns.positions:
            if len(self.left_out) < _MOST_LEFT_OUT:
                self.left_out[name[:100]] = None
            return None
        # The unit of the whole value column is that of its lengths, unless it is a temperature's.
        shared = values.unit or find_unit(values.label)
        fits = shared is None or (
            shared.quantity == self._columns.kept[target.name].quantity and target.name[0] != "x"
        )
        given = target.unit or (values.unit if fits else None)
        label = label.strip() or target.label or (values.label if fits else "")
        return self._columns.positions[target.name], self._unit(target.name, given, label, name)

    def _long_records(self, file: int) -> Iterator[Record]:
        for stamp, run in itertools.groupby(self._stamped(), operator.itemgetter(1)):
            while rows := list(itertools.islice(run, _LONGEST_RUN)):
                if len(rows) > 1 and (record := self._at_once(file, stamp, rows)):
                    yield record
                else:
                    yield from self._row_by_row(file, stamp, rows)

    def _at_once(self, file: int, stamp: str, rows: list[_Stamped]) -> Record | None:
        """The fast path: one time's rows, if each is a plain reading of another channel."""
        lines, _, cells = zip(*rows, strict=True)
        columns = list(zip(*cells, strict=False))
        column = {role: columns[i] for role, i in self._at.items()}
        try:
            found = list(map(self._find, column[CHANNEL], column.get(UNIT, itertools.repeat(""))))
        except ValueError:
            return None
        values = self.cells.clean(list(itertools.compress(column[VALUE], found)))
        if not values or not {s.strip().lower() for s in set(column.get(STATUS, ()))} <= _GOOD:
            return None
        positions, units = zip(*filter(None, found), strict=True)
        if len(set(positions)) < len(positions):
            return None
        for position, value in zip(positions, values, strict=True):
            self.latest[position] = value
        if self.converted:
            values = [convert(v, *pair) for v, pair in zip(values, units, strict=True)]
        kept = array("q", list(itertools.compress(lines, found)))
        return Record(file, stamp, kept, array("i", positions), array("d", values))

    def _row_by_row(self, file: int, stamp: str, rows: list[_Stamped]) -> Iterator[Record]:
        name_at, value_at = self._at[CHANNEL], self._at[VALUE]
        unit_at, status_at = self._at.get(UNIT), self._at.get(STATUS)
        record, seen = Record(file, stamp), set[int]()
        for line, _, cells in rows:
            status = "" if status_at is None else cells[status_at].strip().lower()
            try:
                found = self._find(cells[name_at], "" if unit_at is None else cells[unit_at])
                if found is None:
                    continue
                position, unit = found
                value = self.cells.value(cells[value_at], self.latest[position], status == OK)
            except ValueError as error:
                raise self._error(line, error) from None
            if position in seen:
                yield record
                record, seen = Record(file, stamp), set()
            if value == value:
                if status not in _GOOD:
                    raise self._error(
                        line,
                        f"a value with the status {quote(status)} may not be a reading: empty it, "
                        f"or take every value with --map {self._table.header[status_at or 0]}=skip",
                    )
                self.latest[position] = value
            elif status not in (*_GOOD, MISSING) and _STATUS.fullmatch(status):
                record.statuses[position] = status
            seen.add(position)
            record.lines.append(line)
            record.positions.append(position)
            record.values.append(convert(value, *unit))
        if seen:
            yield record


def _zone_named(label: str) -> tzinfo | None:
    """The zone of a column called `Time (UTC)` or `Time (UTC+1)`."""
    try:
        return (
            parse_zone(label) if label.upper().startswith(("UTC", "GMT")) or "/" in label else None
        )
    except ValueError:
        return None


def _joined(date: str, time: str) -> str:
    """A date column and a time column as one text; the latter may hold the date as well."""
    if not time or re.search(r"\d[-/]\d+[-/]\d|\d\.\d+\.\d{4}|^\d{9}", time):
        return time
    # Databases and spreadsheets write a date with its midnight.
    return f"{re.sub(r'[ T](00?:00(:00)?|12:00(:00)? AM)$', '', date)} {time}"
