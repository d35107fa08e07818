"""The standard deviations that a file gives beside its readings. They are stored as `spread`."""

import functools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ringwatch.importing.cells import CellError, Cells
from ringwatch.importing.columns import SIGMA, ColumnMap, map_hint
from ringwatch.importing.header import Header
from ringwatch.importing.spool import Integers
from ringwatch.readings import Vector
from ringwatch.textfiles.heading import column_key, parse_heading, written_unit
from ringwatch.textfiles.numbers import decimal_mark_of_columns, quote
from ringwatch.textfiles.quality import SIGMA_NAME
from ringwatch.textfiles.table import Block, Table
from ringwatch.textfiles.title import Title
from ringwatch.textfiles.units import DECIMALS, Unit, conversion, find_unit, require_convertible
from ringwatch.wording import name_some

_CLEARLY = 2  # times the configured σ
_OWN_NAME = "spread"  # in archives: the scatter of a sweep's samples, not the error of their mean


@dataclass
class SigmaNotes:
    """What the summary should say of one file's σ. `cells` reads them as numbers."""

    cells: Cells
    exceeding: Counter[int] = field(default_factory=Counter)
    """How many readings had a σ clearly above the configured one, by the channel's position."""
    greatest_ratio: float = 0.0
    not_stored: dict[str, str] = field(default_factory=dict)
    """The first cause, by column."""

    def warnings(self, channels: list[str]) -> list[str]:
        warnings = [
            f"some or all σ in column {quote(column)} were not stored: {cause}"
            for column, cause in self.not_stored.items()
        ]
        if self.exceeding:
            counts = (f"{channels[i]} ({count}×)" for i, count in sorted(self.exceeding.items()))
            warnings.append(
                f"the file's σ is up to {self.greatest_ratio:,.1f} times the configured σ for "
                f"{name_some(counts)}; readings are judged by the configured σ, so false alarms "
                "are likely unless you raise it"
            )
        return warnings


class Sigmas:
    """A σ is in the unit of its own column, or else in that of its reading."""

    def __init__(
        self, table: Table, header: Header, title: Title, columns: ColumnMap, notes: SigmaNotes
    ) -> None:
        self._table, self._header, self._title = table, header, title
        self._columns, self._notes = columns, notes
        self._channels = list(columns.positions)
        self._scale = functools.cache(self._own_scale)

    def read(
        self, block: Block, values: Vector, positions: Integers, scales: Vector, decimal: str
    ) -> Vector:
        """One for each of `values`, or NaN. `scales` took those to their channels' units."""
        sigmas, rows = np.full(len(values), np.nan), len(block.lines)
        for k, value in enumerate(self._header.values):
            own = slice(k * rows, (k + 1) * rows)
            present = ~np.isnan(values[own])
            for index in value.companions[SIGMA]:
                written = self._numbers(block, index, positions[own], decimal)
                scale = np.full(len(self._channels), np.nan)
                for position in np.unique(positions[own][present & ~np.isnan(written)]).tolist():
                    scale[position] = self._scale(index, position)
                scale = scale[positions[own]]
                found = np.round(written * np.where(scale == 0, scales[own], scale), DECIMALS)
                found[~present] = np.nan
                if column_key(self._header.keys[index]) != _OWN_NAME:
                    self._compare(found, positions[own])
                sigmas[own] = np.fmax(sigmas[own], found)
        return sigmas

    def _numbers(self, block: Block, index: int, positions: Integers, decimal: str) -> Vector:
        """A bad σ does not cost the reading: it is left out, with a warning."""
        texts, cells = block.column(index), self._notes.cells
        decimal = decimal_mark_of_columns([texts], self._table.delimiter) or decimal
        try:
            numbers, units = cells.numbers(texts, decimal)
        except CellError:
            units = dict.fromkeys(range(len(texts)), "")
            numbers = np.full(len(texts), np.nan)
        for row in units:
            numbers[row] = self._one_number(texts[row], index, block.lines[row], decimal)
        cells.drop_sentinels(numbers, positions, None)
        for row in np.flatnonzero(numbers < 0).tolist():
            numbers[row] = self._not_stored(index, f"line {block.lines[row]} has a negative one")
        return numbers

    def _one_number(self, text: str, index: int, line: int, decimal: str) -> float:
        try:
            numbers, units = self._notes.cells.numbers([text.strip().removeprefix("±")], decimal)
            if units and find_unit(units[0]) != self._stated_unit(index):
                raise ValueError("write the unit in the column's name")
        except ValueError as error:
            return self._not_stored(index, f"line {line}: {error}")
        return float(numbers[0])

    def _stated_unit(self, index: int) -> Unit | None:
        """Raises ValueError if the column states several."""
        heading = parse_heading(self._table.header[index])
        target = self._columns.target(self._header.keys[index])
        labels = [label for label in heading.labels if not SIGMA_NAME.fullmatch(column_key(label))]
        unit = target.unit if target else None
        return unit or written_unit((*labels, *self._title.labels.of(index))) or heading.ending

    def _own_scale(self, index: int, position: int) -> float:
        """From the column's unit to the channel's; 0 if it states none, and NaN if a wrong one."""
        key, channel = self._header.keys[index], self._channels[position]
        kept = self._columns.kept[channel]
        try:
            unit = self._stated_unit(index)
            if not unit or not kept.name:
                return 0.0
            require_convertible(channel, unit, kept)
        except ValueError as error:
            hint = map_hint(key, f"{SIGMA}:UNIT")
            return self._not_stored(index, f"{error}; if you know its unit, add {hint}")
        return conversion(unit, kept).scale

    def _not_stored(self, index: int, cause: str) -> float:
        self._notes.not_stored.setdefault(self._header.keys[index], cause)
        return np.nan

    def _compare(self, sigmas: Vector, positions: Integers) -> None:
        ratios = sigmas / self._columns.sigmas[positions]
        if (exceeding := ratios > _CLEARLY).any():
            self._notes.exceeding.update(positions[exceeding].tolist())
            self._notes.greatest_ratio = max(self._notes.greatest_ratio, ratios[exceeding].max())
