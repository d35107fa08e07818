"""Rows as readings, in both layouts: a column per channel (wide), or a row each (long).

A block of rows is handled at once. Its cells are taken column after column, in one flat vector.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ringwatch.importing.cells import CellError, Cells
from ringwatch.importing.channel_units import ChannelUnits, Source, UnitNotes, named_source
from ringwatch.importing.columns import (
    CHANNEL,
    COMMENT,
    DETAIL,
    SIGMA,
    SKIP,
    STATUS,
    UNIT,
    ColumnMap,
    map_hint,
)
from ringwatch.importing.header import Header, ValueColumn
from ringwatch.importing.sigmas import SigmaNotes, Sigmas
from ringwatch.importing.spool import Failures, Integers, Readings
from ringwatch.importing.text_cache import TextCache
from ringwatch.readings import MISSING, Vector
from ringwatch.textfiles.heading import parse_heading
from ringwatch.textfiles.numbers import decimal_mark_of_columns, quote
from ringwatch.textfiles.quality import Statuses, Verdict
from ringwatch.textfiles.table import Block, Table
from ringwatch.textfiles.texts import Places, Texts
from ringwatch.textfiles.title import Title
from ringwatch.textfiles.units import DECIMALS, Conversion, find_unit
from ringwatch.wording import printable

_SAMPLE_CELLS = 20_000  # looked at for the decimal mark
_MOST_LEFT_OUT = 10_000
_MOST_REMEMBERED = 100_000
_NAME_BITS = 14
_LONGEST_STATUS, _LONGEST_DETAIL = 64, 500

K = TypeVar("K", bound=Hashable)


class _Lookup(dict[K, int], Generic[K]):
    """A function of a cell, worked out once for each different cell."""

    def __init__(self, work_out: Callable[[K], int]) -> None:
        self._work_out = work_out

    def __missing__(self, key: K) -> int:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        try:
            self[key] = self._work_out(key)
        except ValueError as error:
            raise _KeyFailedError(key, error) from None
        return self[key]

    def of(self, keys: Sequence[K], first_index: int = 0) -> Integers:
        """Raises CellError; `first_index` is the index of the first key's cell."""
        try:
            return np.fromiter(map(self.__getitem__, keys), np.int64, len(keys))
        except _KeyFailedError as error:
            key, cause = error.args
            raise CellError(first_index + keys.index(key), cause) from None


class _KeyFailedError(Exception):
    pass


@dataclass
class Findings:
    """What the summary should say of one file's readings."""

    cells: Cells
    sigmas: SigmaNotes
    units: UnitNotes = field(default_factory=UnitNotes)
    left_out: dict[str, None] = field(default_factory=dict)
    marked_bad: Counter[str] = field(default_factory=Counter)


class Layout:
    """`first` is the table's first rows, which show its decimal mark."""

    def __init__(
        self,
        table: Table,
        header: Header,
        title: Title,
        first: Block,
        columns: ColumnMap,
        statuses: Statuses,
        findings: Findings,
    ) -> None:
        self._table, self._header, self._columns = table, header, columns
        self._findings = findings
        self._units = ChannelUnits(columns, title, findings.units)
        self._sources = [
            Source(
                header.keys[value.index],
                parse_heading(table.header[value.index]),
                value.target,
                value.index,
                tuple(title.labels.of(value.index)),
            )
            for value in header.values
        ]
        """One for each column of readings, and then one for each channel that a long file names."""
        self._positions = [columns.positions.get(s.target.name, -1) for s in self._sources]
        self._named, self._names = _Lookup(self._add_named), TextCache(_NAME_BITS)
        self._conversions: list[Conversion] = [Conversion()]
        self._converted = _Lookup(self._add_conversion)
        self._verdicts = {
            index: _Lookup(functools.partial(statuses.verdict, header.keys[index]))
            for value in header.values
            for index in value.companions[STATUS]
        }
        self._comments = {i for value in header.values for i in value.companions[COMMENT]}
        self._verdicts |= {index: _Lookup(statuses.of_comment) for index in self._comments}
        given = any(value.companions[SIGMA] for value in header.values)
        self._sigmas = Sigmas(table, header, title, columns, findings.sigmas) if given else None
        self._unit_users = Counter(i for value in header.values for i in value.companions[UNIT])
        rows = 1 + _SAMPLE_CELLS // len(header.values)
        sample = [first.column(value.index)[:rows] for value in header.values]
        self._decimal = decimal_mark_of_columns(sample, table.delimiter)
        findings.left_out.update(dict.fromkeys(header.left_out))

    def _named_in(self, names: Texts) -> Integers:
        def find(rows: Places) -> Integers:
            try:
                return self._named.of(list(names.take(rows)))
            except CellError as error:
                raise CellError(rows.item(error.index), error) from None

        return self._names.numbers(names, find)

    def _add_named(self, name: str) -> int:
        """The source that a long file's row names, or −1 if it is not a channel of the ring."""
        if not (name := name.strip()):
            raise ValueError("the channel is missing")
        target = self._columns.target(name)
        if target is None or target.name not in self._columns.positions:
            if len(self._findings.left_out) < _MOST_LEFT_OUT:
                self._findings.left_out[name[:100]] = None
            return -1
        self._sources.append(named_source(name, target, self._sources[0]))
        self._positions.append(self._columns.positions[target.name])
        return len(self._sources) - 1

    def _add_conversion(self, key: tuple[int, tuple[str, ...]]) -> int:
        found = self._units.conversion(self._sources[key[0]], key[1])
        if found not in self._conversions:
            self._conversions.append(found)
        return self._conversions.index(found)

    def readings(self, block: Block, stamps: Callable[[Block], Integers]) -> Readings | None:
        """None if no row is of this ring. `stamps` numbers the times of the rows that are."""
        try:
            if self._header.long:
                sources = self._named_in(block.texts(self._header.at[CHANNEL]))
                if (sources < 0).any():
                    block, sources = block.only((sources >= 0).tolist()), sources[sources >= 0]
                if not block.lines:
                    return None
            else:
                sources = np.repeat(np.arange(len(self._sources)), len(block.lines))
            times, positions = stamps(block), np.array(self._positions)[sources]
            values, failures, spreads = self._values(block, sources, positions)
        except CellError as error:
            column, row = divmod(error.index, len(block.lines))
            name = "" if self._header.long else f"column {quote(self._sources[column].key)}"
            cause = str(error).removeprefix(quote(self._sources[column].key) + ": " if name else "")
            raise self._table.error(
                block.lines[row], f"{name}: {cause}" if name else cause
            ) from None
        lines, shape = block.lines, (-1, len(block.lines))
        return Readings(
            times,
            np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines),
            np.array(positions[:, None] if self._header.long else [self._positions], np.int32),
            values.reshape(shape).T,
            None if failures is None else failures.reshape(shape).T,
            None if spreads is None else spreads.reshape(shape).T,
        )

    def _values(
        self, block: Block, sources: Integers, positions: Integers
    ) -> tuple[Vector, Failures | None, Vector | None]:
        cells = self._findings.cells
        texts = block.texts(*(value.index for value in self._header.values))
        verdicts = self._judge(block) if self._verdicts else None
        if verdicts is not None:
            bad = np.flatnonzero(verdicts == Verdict.BAD)
            for i, text in zip(bad.tolist(), texts.take(bad), strict=True):
                if any(map(str.isdigit, text)):
                    self._findings.marked_bad[self._failure(block, i, Verdict.BAD)[0]] += 1
            texts = texts.emptied(verdicts == Verdict.BAD)
        values, cell_units = cells.many_numbers(texts, self._decimal)
        vouched = None if verdicts is None else verdicts == Verdict.VOUCHED
        cells.drop_sentinels(values, positions, vouched)
        codes = self._conversion_codes(block, sources, values, cell_units)
        if codes.any():
            scale, offset = np.array(self._conversions)[codes].T
            values = np.where(codes, np.round(values * scale + offset, DECIMALS), values)
        cells.drop_impossible(values, positions)
        failures = None if verdicts is None else self._failures(block, verdicts, values)
        if not self._sigmas:
            return values, failures, None
        scales = np.array([each.scale for each in self._conversions])[codes]
        return values, failures, self._sigmas.read(block, values, positions, scales, self._decimal)

    def _conversion_codes(
        self, block: Block, sources: Integers, values: Vector, cell_units: dict[int, str]
    ) -> Integers:
        """For each cell, its place in `_conversions`. A cell without a value needs none."""
        # Each different statement gets a number, so that each is looked into only once.
        statements: list[tuple[str, ...]] = [()]

        def add(statement: tuple[str, ...]) -> int:
            statements.append(statement)
            return len(statements) - 1

        said, numbered = np.zeros(len(values), np.int64), _Lookup(add)
        rows = len(block.lines)
        for k, value in enumerate(self._header.values):
            if indices := value.companions[UNIT]:
                keys = list(zip(*map(block.column, indices), strict=True))
                said[k * rows : (k + 1) * rows] = numbered.of(keys)
        for i, unit in cell_units.items():
            said[i] = numbered[(*statements[said[i]], unit)]
        present = np.flatnonzero(~np.isnan(values))
        pairs = (said * len(self._sources) + sources)[present]
        distinct, inverse = _distinct(pairs)
        found = np.zeros(len(distinct), np.int64)
        for k, pair in enumerate(distinct.tolist()):
            statement, source = divmod(pair, len(self._sources))
            try:
                found[k] = self._converted[source, self._own(source, statements[statement])]
            except _KeyFailedError as error:
                raise CellError(int(present[pairs == pair][0]), error.args[1]) from None
        codes = np.zeros(len(values), np.int64)
        codes[present] = found[inverse]
        return codes

    def _own(self, source: int, statement: tuple[str, ...]) -> tuple[str, ...]:
        """Without the units of a column that serves several channels, if they are another's."""
        if self._header.long or not statement:
            return statement
        value = self._header.values[source]
        others = {self._columns.kept[each.target.name].quantity for each in self._header.values}
        others.discard(self._columns.kept[value.target.name].quantity)
        shared = [self._unit_users[i] > 1 for i in value.companions[UNIT]]
        return tuple(
            text
            for text, serves_several in itertools.zip_longest(statement, shared)
            if not (serves_several and (unit := find_unit(text)) and unit.quantity in others)
        )

    def _judge(self, block: Block) -> Integers:
        of_column = {i: v.of(block.column(i)) for i, v in self._verdicts.items() if i < block.width}
        verdicts = np.zeros((len(self._header.values), len(block.lines)), np.int64)
        for own, value in zip(verdicts, self._header.values, strict=True):
            for index in _judging(value, block):
                np.maximum(own, of_column[index], out=own)
        return verdicts.ravel()

    def _status_cell(self, block: Block, i: int, verdict: int) -> tuple[int, list[str]]:
        """The column that gave cell `i` its verdict, and the cells of its row."""
        column, row = divmod(i, len(block.lines))
        cells = block.row(row)[1]
        indices = _judging(self._header.values[column], block)
        return [k for k in indices if self._verdicts[k][cells[k]] == verdict][-1], cells

    def _failure(self, block: Block, i: int, verdict: int) -> tuple[str, str]:
        """The status and detail that are stored for cell `i`."""
        index, cells = self._status_cell(block, i, verdict)
        text = " ".join(printable(cells[index][:_LONGEST_DETAIL]).split())
        detail = text if len(text) > _LONGEST_STATUS else ""
        if DETAIL in self._header.at:
            detail = printable(cells[self._header.at[DETAIL]][:_LONGEST_DETAIL]).strip() or detail
        return text[:_LONGEST_STATUS].lower(), detail

    def _failures(self, block: Block, verdicts: Integers, values: Vector) -> Failures | None:
        failures = None
        for i in np.flatnonzero(verdicts >= Verdict.UNKNOWN).tolist():
            if not np.isnan(values[i]):
                index, cells = self._status_cell(block, i, Verdict.UNKNOWN)
                kind = COMMENT if index in self._comments else STATUS
                skip = f", or add {map_hint(self._header.keys[index], SKIP)}" * (kind == COMMENT)
                raise CellError(
                    i,
                    f"a value with the {kind} {quote(cells[index].strip())} may not be a reading: "
                    f"name that {kind} with --good-status or --bad-status{skip}",
                )
            failure = self._failure(block, i, verdicts[i])
            if failure[0] != MISSING:
                failures = np.empty(len(values), object) if failures is None else failures
                failures[i] = failure
        return failures


def _judging(value: ValueColumn, block: Block) -> list[int]:
    """The columns that judge these readings. Rows may end before a last column of comments."""
    return [i for i in (*value.companions[COMMENT], *value.companions[STATUS]) if i < block.width]


def _distinct(numbers: Integers) -> tuple[Integers, Integers]:
    """As `np.unique` with its inverse, but without sorting where the numbers are small."""
    if numbers.max(initial=0) > _MOST_REMEMBERED:
        return np.unique(numbers, return_inverse=True)
    met = np.bincount(numbers) > 0
    return np.flatnonzero(met), (np.cumsum(met) - 1)[numbers]
