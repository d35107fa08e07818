"""What people write beside the readings, in columns that have no name."""

import itertools
from collections.abc import Callable, Iterator

from ringwatch.importing.header import Header
from ringwatch.textfiles.labels import is_sure
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.quality import Statuses, Verdict
from ringwatch.textfiles.table import Block, Table
from ringwatch.textfiles.title import stated_units
from ringwatch.textfiles.units import CELSIUS, LENGTH, MM, TEMPERATURE, find_unit


class Margin:
    """Such a column cannot be mapped, so a plain unit in it is refused, and doubts are told."""

    def __init__(self, table: Table, header: Header, is_data: Callable[[list[str]], bool]) -> None:
        self._table, self._is_data = table, is_data
        self._values = {value.index: value for value in header.values}
        first = min(self._values, default=0)
        self._columns = [i for i, key in enumerate(header.keys) if not key and i > first]
        self._fault: tuple[int, str] | None = None
        self._doubt: tuple[int, str] | None = None
        self._may_split = table.delimiter == ","
        self._split_line = 0

    def look_through(self, block: Block) -> None:
        for index in (i for i in self._columns if i < block.width):
            if not block.texts(index).lengths.any():  # quick, for lines that end with a separator
                continue
            texts = block.column(index)
            if self._may_split and not self._split_line:
                lines = itertools.compress(block.lines, map(str.isdigit, texts))
                self._split_line = next(lines, 0)
            for text in filter(_has_letters, dict.fromkeys(texts)):
                is_unit = self._is_unit(index, text, plainly=False)
                is_fault = not self._fault and Statuses().of_comment(text) is Verdict.UNKNOWN
                if not is_unit and not is_fault:
                    continue
                line, cells = block.row(texts.index(text))
                if not self._is_data(cells):
                    continue
                if is_unit and self._is_unit(index, text, plainly=True):
                    raise self._table.error(
                        line,
                        f"column {index + 1} has no name, but gives a unit, {quote(text.strip())}: "
                        "write the unit in the header, or name that column unit",
                    )
                if is_unit:
                    self._doubt = self._doubt or (line, text.strip())
                if is_fault:
                    self._fault = line, text.strip()

    def _is_unit(self, index: int, text: str, *, plainly: bool) -> bool:
        """`KM` may be someone's initials."""
        before = self._values.get(index - 1)
        if before and before.target.unit:
            return False
        units = [find_unit(text)] if before and (not plainly or is_sure(text.strip())) else []
        return any(
            unit and unit.quantity in (LENGTH, TEMPERATURE) and unit not in (MM, CELSIUS)
            for unit in (*units, *stated_units((0, [text]), of_all=plainly))
        )

    def warnings(self) -> Iterator[str]:
        if self._fault:
            line, text = self._fault
            yield (
                f"line {line} has the remark {quote(text)} in a column without a name, which was "
                "left out: if it is about the readings, name that column comment"
            )
        if self._doubt:
            line, text = self._doubt
            yield (
                f"line {line} has {quote(text)} in a column without a name, which was left out: "
                "if it is the unit of the readings, write that in the header"
            )
        if self._split_line:
            yield (
                f"line {self._split_line} has a number in a column without a name, which was "
                "left out: are decimal commas splitting the numbers?"
            )


def _has_letters(text: str) -> bool:
    return text.lower() != text.upper()
