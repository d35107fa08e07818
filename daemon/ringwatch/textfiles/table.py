"""A table of text, whatever kind of file it came from."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ringwatch.errors import InputError

if TYPE_CHECKING:
    from ringwatch.textfiles.texts import Texts

MAX_TITLE_LINES = 100
BLOCK_CELLS = 100_000
SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|suma|summe|razem|[σ∑]|average|mean|minimum|maximum"
    r"|end of (?:data|file|log))[:.]?"
)

Line = tuple[int, list[str]]
"""A line number, and the cells on that line with their padding."""

IsHeader = Callable[[list[str]], bool]


class NoHeaderError(InputError):
    """The file is readable, but no line of it is the header looked for."""


class Block:
    """Rows of one width. Their cells are in one list, so that a column is a quick slice."""

    def __init__(self, lines: Sequence[int], width: int, cells: list[str]) -> None:
        self.lines, self.width, self.cells = lines, width, cells

    def is_empty(self) -> bool:
        return not any(self.cells)

    def texts(self, *indices: int) -> "Texts":
        """These columns, one after another."""
        from ringwatch.textfiles.texts import Texts  # imports numpy, which small tables do without

        return Texts.of(list(itertools.chain.from_iterable(map(self.column, indices))))

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.width]

    def row(self, index: int) -> Line:
        return self.lines[index], self.cells[index * self.width : (index + 1) * self.width]

    def from_row(self, index: int) -> "Block":
        return Block(self.lines[index:], self.width, self.cells[index * self.width :])

    def only(self, keep: Sequence[object]) -> "Block":
        """The rows for which `keep` is true."""
        if all(keep):
            return self
        rows = itertools.compress(zip(*[iter(self.cells)] * self.width, strict=True), keep)
        cells = list(itertools.chain.from_iterable(rows))
        return Block(list(itertools.compress(self.lines, keep)), self.width, cells)


class PlainBlock(Block):
    """Lines without quotation marks. They are split into strings only if those are asked for."""

    def __init__(self, lines: Sequence[int], width: int, text: str, delimiter: str) -> None:
        self.lines, self.width, self._text, self._delimiter = lines, width, text, delimiter

    @cached_property
    def cells(self) -> list[str]:  # type: ignore[override]
        return self._text.replace("\n", self._delimiter).split(self._delimiter)

    def is_empty(self) -> bool:
        return len(self._text) < len(self.lines) * self.width

    def texts(self, *indices: int) -> "Texts":
        return self._texts.columns(self.width, indices)

    @cached_property
    def _texts(self) -> "Texts":
        from ringwatch.textfiles.texts import Texts

        return Texts.split(self._text, self._delimiter)


def in_blocks(rows: Iterable[Line]) -> Iterator[Block]:
    for width, run in itertools.groupby(rows, lambda row: len(row[1])):
        while width and (some := list(itertools.islice(run, 1 + BLOCK_CELLS // width))):
            cells = list(itertools.chain.from_iterable(row for _, row in some))
            yield Block([line for line, _ in some], width, cells)


class Rows:
    """A table's rows, read once: one by one without the blank ones, or block by block."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._source = iter(blocks)
        self._ahead: deque[Block] = deque()
        self._read = 0  # rows of the first block ahead

    def __iter__(self) -> "Rows":
        return self

    def __next__(self) -> Line:
        while True:
            if not self._ahead:
                self._ahead.append(next(self._source))
            line, cells = self._ahead[0].row(self._read)
            self._read += 1
            if self._read == len(self._ahead[0].lines):
                self._ahead.popleft()
                self._read = 0
            if "".join(cells).strip():
                return line, cells

    def next_block(self) -> Block | None:
        if not self._ahead:
            return next(self._source, None)
        read, self._read = self._read, 0
        return self._ahead.popleft().from_row(read) if read else self._ahead.popleft()

    def put_back(self, blocks: Iterable[Block]) -> None:
        if self._read:
            self._ahead[0], self._read = self._ahead[0].from_row(self._read), 0
        self._ahead.extendleft(block for block in reversed(list(blocks)) if block.lines)

    def take_while(self, condition: Callable[[list[str]], bool]) -> list[Line]:
        """The next rows that meet the condition, such as the labels below a header."""
        taken = []
        for row in itertools.islice(self, MAX_TITLE_LINES):
            if not condition(row[1]):
                self.put_back(in_blocks([row]))
                break
            taken.append(row)
        return taken


@dataclass(frozen=True)
class Table:
    """`title` is the rows above the header."""

    path: Path
    header: list[str]
    header_line: int
    delimiter: str
    rows: Rows
    title: list[Line] = field(default_factory=list)

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


def check_width(table: Table, line: int, cells: Sequence[str]) -> None:
    """Refuse cells beyond the header's: the row's values would be under the wrong names."""
    if any(map(str.strip, cells[len(table.header) :])):
        hint = "; are decimal commas splitting the numbers?" if table.delimiter == "," else ""
        raise table.error(
            line, f"{len(cells)} cells, but line {table.header_line} has {len(table.header)}{hint}"
        )


def cell(cells: Sequence[str], index: int) -> str:
    """A cell without its padding; one beyond the row's end is empty."""
    return cells[index].strip() if index < len(cells) else ""


def is_summary(cells: Sequence[str]) -> bool:
    """Whether this is a row like `Total` or `Average`, which spreadsheets put below the data."""
    first = next((text for text in map(str.strip, cells) if text), "")
    return _SUMMARY.fullmatch(first.casefold()) is not None
