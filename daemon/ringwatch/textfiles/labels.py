"""What the cells above and below a header say about the unit of each column."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ringwatch.textfiles.heading import (
    column_key,
    has_factor,
    is_factor,
    is_plainly,
    looks_like_unit,
    mentioned_units,
    parse_heading,
    unit_text,
)
from ringwatch.textfiles.numbers import is_number
from ringwatch.textfiles.table import Line, cell
from ringwatch.textfiles.units import DURATION, KELVIN, Unit, any_unit, find_unit, is_foreign

UNIT_WORDS = "units?|uom|einheit(?:en)?|jednost?k[aiy]|unités?|unità|unidad(?:es)?|eenheid|enhet"
UNIT_KEY = re.compile(rf"(?:(\w+)_)?(?:{UNIT_WORDS})(?:_label|_system|_of_(\w+))?|(temp)\w*_scale")
_OF_TIME = re.compile(r"(?i)time|dat[eu]|zeit|czas|utc|gmt|yy|hh|^ts$")
_FIGURE = re.compile(r"[-+±]?\d[-–+.,\d]* ?[^\s(\[]+")  # 4-20 mA


class Hint(NamedTuple):
    """A unit that may be meant for a column. A `firm` one counts even against a stated unit."""

    line: int
    unit: Unit
    firm: bool = False
    quantity: str | None = None
    """The only quantity that it can be meant for."""
    faint: bool = False
    """Whether it is worth only a warning."""

    @property
    def is_faint(self) -> bool:
        """An unknown word may be a unit, like `pouces`, but is more often one like `north`."""
        name = self.unit.name
        return self.faint or (name.isalpha() and not find_unit(name) and not has_factor(name))


def _bare(text: str) -> Unit | None:
    return find_unit(unit_text(text))


def is_sure(text: str) -> bool:
    """`mm` and `[K]` are units, but `K`, `In` and `Min` may be a type, a place and a statistic."""
    unit, word = _bare(text), unit_text(text)
    if not unit or text[0] in "([":
        return bool(unit)
    return unit.quantity != DURATION and (word in ("m", "in") or is_plainly(word, unit))


def _named(text: str) -> list[str]:
    """The units in `Sagitta [in]`, `Sagitta in inches` and `[pouces]`."""
    if _bare(text) or looks_like_unit(text) or _FIGURE.fullmatch(text):
        return []
    heading = parse_heading(text)
    if found := [each for each in heading.units if each[:1] == "[" or _bare(each)] or [
        each for each in heading.labels if f"[{each}]" in text and looks_like_unit(each)
    ]:
        return found
    unit = heading.ending
    if not unit or is_number(heading.words[-2].lstrip("=±")):  # `50 mm` is a sensor's range
        return []
    word = heading.words[-1]
    sure = unit.quantity != DURATION and is_plainly(word, unit)
    return [word] if sure or (heading.words[-2] == "in" and word.islower()) else []


def _contradicts(described: str, explicit: Unit) -> bool:
    """Beside a column's own unit, `LVDT [V]` and `Thermocouple (K)` only describe its sensor."""
    if unit := _bare(described):
        return unit.quantity == explicit.quantity and unit != KELVIN
    return is_factor(unit_text(described)) or has_factor(described)


class _Row:
    """`cells` are the filled ones: a caption, up to the `first` named column, and the `others`."""

    def __init__(self, line: int, cells: list[str], first: int, measured: Collection[int]) -> None:
        self.line = line
        self.cells = {i: text for i, each in enumerate(cells) if (text := each.strip())}
        start = next(iter(self.cells), 0)
        caption = cell(cells, start).strip("#: ")
        self.captioned = start <= first and UNIT_KEY.fullmatch(column_key(caption)) is not None
        if not self.captioned and (start > first or start in measured):
            start, caption = -1, ""
        self.caption = caption
        self.others = {i: text for i, text in self.cells.items() if i > start}
        self.keyed = bool(caption) and not (
            self.captioned or _bare(caption) or (_OF_TIME.search(caption) and len(caption) < 30)
        )
        """Whether the row says that it is about something else, like `Type,K,K`."""
        self.of_units = self.captioned or any(map(is_sure, self.others.values()))
        self.has_number = any(map(is_number, self.cells.values()))
        texts = self.others.values()
        if self.captioned:
            self.aligned = list(self.others) != [start + 1] and any(map(_bare, texts))
        else:
            whole = len(texts) > 1 or not caption
            self.aligned = whole and bool(texts) and all(map(_bare, texts))
        """Whether it has a unit for each column, not one for the whole file."""
        self.groups: dict[int, int] = {}
        """For an empty cell, the filled one before it: a CSV file has merged cells that way."""
        for i in range(1, max(measured, default=0) + 1 if caption != "TS" else 0):  # not TOA5
            if i not in self.cells and (i - 1 in self.others or i - 1 in self.groups):
                self.groups[i] = self.groups.get(i - 1, i - 1)


class Labels:
    """`measured` are the columns of readings."""

    def __init__(
        self,
        above: Sequence[Line],
        below: Sequence[Line],
        header: Sequence[str],
        measured: Collection[int],
    ) -> None:
        self._names = {i: header[i] for i in measured}
        first = next((i for i, name in enumerate(header) if name), 0)
        upper = [_Row(*row, first, self._names) for row in above]
        lower = [_Row(*row, first, self._names) for row in below]
        self._listed = [(row, set(row.cells.values())) for row in upper]
        remarks = [r for r in lower if r.cells.get(0, "")[:1] == "#" and r.keyed and not r.aligned]
        self._below = [row for row in lower if row not in remarks]
        self._used = [row for row in upper if row.aligned] + self._below
        # A title may begin in any column, so `Diameter [m]` there is not taken as a column's unit.
        self._above = [
            row
            for row in upper
            if not (row.aligned or row.keyed or row.captioned or row.has_number)
            and not any(":" in text or UNIT_KEY.match(text.lower()) for text in row.others.values())
        ]
        texts = [text for row in self._used for text in row.cells.values()]
        self._has_units = any(map(_bare, texts)) or any(map(_named, texts))
        self.captions = {row.line: row.caption for row in self._used if row.others}
        """Of the lines that speak of single columns, what is left to speak of all."""
        self.unit_lines = {
            row.line for row in self._used if row.aligned or (row.captioned and row.others)
        }

    def cells(self, column: int) -> list[str]:
        """All that stands in a column."""
        return [row.cells[column] for row in self._used if column in row.cells]

    def of(self, column: int) -> list[str]:
        """What is written as a column's unit. In square brackets, it cannot be a remark."""
        sure, described, likely, unknown = list[str](), list[str](), list[str](), list[str]()
        for row in self._used:
            if not (text := row.cells.get(column)) or (text == "Min" and column in self._names):
                continue  # a logger's minimum is not in minutes
            if named := _named(text):  # but not `Type,Thermocouple (K)`
                described += (n for n in named if not row.keyed or is_sure(n) or "[" in text)
            elif _bare(text) and row.of_units:
                sure.append(text)
            elif _bare(text):
                likely += [text] * (not row.keyed)
            elif row.of_units or (is_factor(text) and not row.keyed):
                firm = looks_like_unit(text) and (row.captioned or not text.isalpha())
                sure.append(f"[{text}]" if firm else text)
            else:
                labels = () if looks_like_unit(text) else parse_heading(text).labels
                # A row of units that are all unknown here must not pass for a remark.
                if row in self._below[:1] and not (self._has_units or row.has_number):
                    unknown += labels or [text]
                elif not row.keyed:
                    unknown += filter(looks_like_unit, labels or [text])
        own = (*sure, *parse_heading(self._names.get(column, "")).labels)
        if explicit := next(filter(None, map(_bare, own)), None):
            described = [text for text in described if _contradicts(text, explicit)]
        sure = described + sure
        return sure + ([] if any(map(_bare, sure)) else likely) + unknown

    def hints(self, column: int) -> Iterator[Hint]:
        """The units that stand in or beside a column, but are not plainly its own."""
        for row in self._above:
            text = row.cells.get(column, "")
            bare = text and row.of_units and (_bare(text) or looks_like_unit(text))
            for each in _named(text) or [text] * bool(bare):
                yield Hint(row.line, any_unit(unit_text(each)), firm=True)
            labels = filter(looks_like_unit, parse_heading(text).labels)
            yield from (Hint(row.line, any_unit(label)) for label in labels)
        name = self._names.get(column)
        for row, texts in self._listed:  # a list of the logger's channels: `1,Gap,in,2`
            if name in texts:
                units = list(map(_bare, filter(is_sure, row.cells.values())))
                yield from (Hint(row.line, unit) for unit in units if unit and not is_foreign(unit))
        for row in self._below:
            text = row.cells.get(column, "")
            if row.of_units and text.isalpha() and looks_like_unit(text) and not _bare(text):
                yield Hint(row.line, any_unit(text), firm=True)
            units = [*map(_bare, (text, *_named(text))), *mentioned_units(text)]
            yield from (Hint(row.line, unit) for unit in units if unit and not is_foreign(unit))
        for row in (*self._above, *self._used):
            if (first := row.groups.get(column)) is not None:
                yield from self._of_group(row, first)

    def _of_group(self, row: _Row, first: int) -> Iterator[Hint]:
        text, ours = row.cells[first], first in self._names
        if text != row.cells.get(first - 1):  # what is repeated has not been left out
            for each in _named(text) or [text] * (ours and is_sure(text)):
                unit = any_unit(unit_text(each))
                if not (is_foreign(unit) and find_unit(unit.name)):  # `Battery [V]` is no group
                    yield Hint(row.line, unit, faint=each == text or not ours)
