"""Headings of a sheet that a CSV file cannot have: merged ones, and those of formatted times."""

import contextlib
from pathlib import Path
from typing import NamedTuple

from ringwatch.errors import InputError
from ringwatch.textfiles.heading import parse_heading, written_unit
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.table import IsHeader, cell
from ringwatch.textfiles.units import DURATION, SECOND, Unit, find_unit


class Span(NamedTuple):
    """Merged cells. Rows and columns count from 1."""

    top: int
    bottom: int
    left: int
    right: int
    text: str = ""

    def fill(self, cells: list[str], text: str) -> None:
        cells += [""] * (self.right - len(cells))
        cells[self.left - 1 : self.right] = [text] * (self.right - self.left + 1)


def _unit_in_name(text: str) -> str:
    """`mm` of `Sagitta [mm]`, or nothing."""
    heading = parse_heading(text)
    with contextlib.suppress(ValueError):
        if heading.name and (unit := written_unit(heading.labels)):
            return unit.name
    return ""


class Headings:
    """Give it each row that holds no data. It remembers the last header and its labels."""

    def __init__(self, path: Path, is_header: IsHeader) -> None:
        self._path, self._is_header = path, is_header
        self._header: list[str] = []
        self._line = 0
        self._earlier: list[Span] = []  # headings across several columns
        self._durations: dict[int, Unit] = {}
        self._needed: dict[int, bool] = {}

    def plain(self, line: int, cells: list[str], spans: list[Span]) -> list[str]:
        """The row as a CSV file would have it."""
        header = [text.strip() for text in cells]
        down = [span for span in spans if span.left == span.right and self._line < span.top < line]
        if down and not self._is_header(header):
            header = self._joined(header, down)
        self._earlier += [span for span in spans if span.top == line and span.left < span.right]
        if self._is_header(header):
            cells = self._header = header
            self._line, self._durations, self._needed = line, {}, {}
        elif self._header:
            cells = self._labels(line, cells, spans)
        for i, heading in enumerate(map(parse_heading, cells)):
            for unit in (*map(find_unit, (heading.text, *heading.labels)), heading.ending):
                if unit and unit.quantity == DURATION:
                    self._durations.setdefault(i, unit)
        return cells

    def _joined(self, names: list[str], down: list[Span]) -> list[str]:
        """In a header of several rows, `time` is merged down, and `Sagitta [mm]` across."""
        top = min(span.top for span in down)
        for span in self._earlier:
            if span.top >= top and (unit := _unit_in_name(span.text)):
                group = slice(span.left - 1, span.right)
                names[group] = [name and f"{name} ({unit})" for name in names[group]]
        for span in down:
            span.fill(names, span.text.strip())
        return names

    def _labels(self, line: int, cells: list[str], spans: list[Span]) -> list[str]:
        """`Sagitta [mm]` across some columns is their unit. From the first on, it is a title."""
        first = next(i for i, name in enumerate(self._header, 1) if name)
        for span in spans:
            if span.top == line and first < span.left < span.right and _unit_in_name(span.text):
                span.fill(cells, span.text)
        return cells

    def counts_in(self, line: int, column: int, shown: Unit) -> bool:
        """Whether a time in this column is read in the unit that its number format shows."""
        if self._durations.get(column, SECOND) == shown:
            return True
        if column not in self._needed:  # other columns may be left out, or be influences
            others = [name * (i != column) for i, name in enumerate(self._header)]
            self._needed[column] = bool(self._header) and not self._is_header(others)
        if self._needed[column]:
            raise InputError(
                f"{self._path}, line {line}: column {quote(cell(self._header, column))} is shown "
                f"in {shown.name}, but its name does not say so: end the name with ({shown.name}), "
                "or correct the number format"
            )
        return False
