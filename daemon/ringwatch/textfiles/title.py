"""What the rows above and just below a header say: `Units: inch`, `Time zone,UTC`, a units row."""

import itertools
import operator
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ringwatch.textfiles.heading import (
    column_key,
    has_factor,
    looks_like_unit,
    mentioned_units,
    parse_heading,
)
from ringwatch.textfiles.labels import UNIT_KEY, UNIT_WORDS, Hint, Labels
from ringwatch.textfiles.table import Line, Table
from ringwatch.textfiles.units import (
    ANGLE,
    LENGTH,
    TEMPERATURE,
    Unit,
    any_unit,
    find_unit,
    is_foreign,
)

_QUANTITIES = {
    LENGTH: r"length|linear|dist(?:ance)?|displacement|sagitta|gap|dimension|coord(?:inate)?"
    r"|horizontal|grid",
    TEMPERATURE: "temp(?:erature)?",
    ANGLE: "angle|angular",
}
_READINGS = "value|reading|data|measure(?:ment)?|output|signal"
_ANY_COLUMN = re.compile(
    rf"|(?:(?:{_READINGS}|y|eng(?:ineering)?|sensor|channel|display|file|export|job|project"
    r"|default|physical)s?_?)+"
)
_SUBJECT = rf"(?:{'|'.join(_QUANTITIES.values())}|{_READINGS})s?"
_IN_UNITS = re.compile(
    rf"(?i)\b({_SUBJECT}|units)(?:(?<=temp)\.)?(?: are| given| shown| now)* in "
    r"(?!(?-i:M) |range|order|tolerance|spec)"
    r"((?:deg\w*\.? |\w+ths of (?:an? )?|[\d./]+ ?)?[^\s,;.)]+)(\.?$)?"
)
_ALONE_IN_BRACKETS = re.compile(r"\[[^\]]*\]")
_SECTION = re.compile(rf"(?i)\[(?:{_READINGS}|header|log|record|result|table|info|setting)s?\]")
_NO_STATEMENT = {"si", "metric", "default", "none", "various", "mixed"}
_IMPERIAL = re.compile(r"(?i)(?:u\.?s\.? )?(?:imperial|customary|english)(?: units)?")
_FACTOR = re.compile(  # `Reading x 0.01 mm`, `1 div = 0.01 mm`
    rf"(?i)(?:\b{_SUBJECT}[ (\[]*[x×*]|\b(?:div|division|digit|count|unit) ?=) ?"
    r"(?!1 ?[^\d.,/])(\d[\d.,/]*) ?(°?[^\W\d_]+)?"
)
_INCH_MARK = re.compile(rf"(?i)\b({_SUBJECT}) ?[(\[][\"″”][)\]]")
_PRECISION = re.compile(r"(?i)±|\+/-|resolution|accura|precis|toleran|\bto \d")
_OF_SOME_LENGTHS = ("dist", "coord", "grid")
_ENTRY = re.compile(r"([^:=;,\t]*)[:=;,\t]?(.*)", re.DOTALL)
_MAX_CELL_LENGTH = 500


class Entry(NamedTuple):
    line: int
    key: str
    values: list[str]
    alone: bool = False
    """Whether its line has only the key and one value."""


class _Text(NamedTuple):
    """A title's statements, and its lines with a tab between their cells."""

    entries: list[Entry]
    lines: list[tuple[int, str]]


class _Statement(NamedTuple):
    """`subject` is `length` in `Length unit: mm`."""

    line: int
    subject: str
    unit: Unit
    sure: bool = True
    """Not so for `Unit: pouces`, which looks just like `Unit: crude`."""

    @property
    def quantity(self) -> str | None:
        return _quantity(self.subject)


def _quantity(subject: str) -> str | None:
    return next((q for q, words in _QUANTITIES.items() if re.match(words, subject)), None)


def _key(name: str) -> str:
    """`Temp. Units` and `TempUnits` are `temp_units`."""
    in_words = column_key(re.sub(r"\.|(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    return in_words if UNIT_KEY.fullmatch(in_words) else column_key(name)


def _entries(line: int, cells: list[str]) -> Iterator[Entry]:
    texts = [text for each in cells if (text := each[:_MAX_CELL_LENGTH].strip("#;*/ \t"))]
    for i, text in enumerate(texts):
        parts = _ENTRY.fullmatch(text)
        assert parts
        values = [parts[2].strip('" '), *texts[i + 1 : i + 4 if i else None]]
        values = list(filter(None, values))
        yield Entry(line, _key(parts[1].strip('" ')), values, i == 0 and len(values) == 1)


def _is_of_readings(statement: _Statement) -> bool:
    return bool(statement.quantity or _ANY_COLUMN.fullmatch(statement.subject))


def _keyed(entry: Entry) -> Iterator[_Statement]:
    """`Units: inch`. An unknown unit counts too, but `Unit: A7` names a device."""
    if not (key := UNIT_KEY.fullmatch(entry.key)) or not entry.values:
        return
    texts = [re.sub(r"(?<=\S) \(.*\)", "", value) for value in entry.values]
    words = [w.strip() for text in texts for w in re.split(r",(?!\d)|;| and | / ", text)]
    subject = key[1] or key[2] or key[3] or ""
    yield from (_Statement(entry.line, subject, u) for u in filter(None, map(find_unit, words)))
    first = _Statement(entry.line, subject, any_unit(words[0]))
    if find_unit(words[0]) or words[0].casefold() in _NO_STATEMENT or not _is_of_readings(first):
        return
    if _IMPERIAL.fullmatch(words[0]):
        yield first
        return
    if entry.key == "units" or subject:
        meant = words[0].isalpha() or looks_like_unit(words[0])
    else:  # `Channel,Unit,remark` heads a list
        meant = looks_like_unit(words[0]) and (entry.alone or not words[0].isalpha())
    if meant:
        sure = entry.key == "units" or bool(first.quantity) or not words[0].isalpha()
        yield first._replace(sure=sure)


def _statements(text: _Text) -> Iterator[_Statement]:
    for entry in text.entries:
        yield from _keyed(entry)
    for line, words in text.lines:
        for phrase in _IN_UNITS.finditer(words.replace("\t", " ")):
            # `All readings in pouces`, but not `Readings in progress`.
            unknown = phrase[3] is not None and re.search(r"(?i)\b(all|are)\b", words)
            sure = bool(find_unit(phrase[2])) or has_factor(phrase[2])
            if sure or (unknown and looks_like_unit(phrase[2])):
                subject = phrase[1].lower().removeprefix("units")
                yield _Statement(line, subject, any_unit(phrase[2]), sure)


def _factors(line: int, text: str) -> Iterator[Hint]:
    """`1 div = 0.01 mm` is plainly a factor, but `Dial gauges 0.01 mm` may be a resolution."""
    for number, word in _FACTOR.findall(text.replace("\t", " ")):
        unit = find_unit(word)
        if unit or re.match("0[.,]|1/", number):
            factor, quantity = any_unit(f"{number} {word}"), unit.quantity if unit else None
            yield Hint(line, factor, quantity=quantity)
            yield Hint(line, factor, firm=True, quantity=quantity, faint=True)
    for quantity in (LENGTH, TEMPERATURE):
        if has_factor(text, quantity) and not _PRECISION.search(text):
            yield Hint(line, any_unit("factor"), quantity=quantity, faint=True)


def _mentioned(lines: list[tuple[int, str]]) -> Iterator[Hint]:
    """The units in free text. An unknown one is known by its place, as in `Sagitta [pouces]`."""
    sections = sum(bool(_ALONE_IN_BRACKETS.fullmatch(text.strip())) for _, text in lines)
    for line, text in lines:
        yield from (Hint(line, unit) for unit in mentioned_units(text) if not is_foreign(unit))
        yield from _factors(line, text)
        if (mark := _INCH_MARK.search(text)) and _quantity(mark[1].lower()) in (None, LENGTH):
            yield Hint(line, any_unit("in"))
        if re.search(r"[:=]|\t\s*[-+\d]", text):  # a setting, like `Range [V],5`
            continue
        cells = list(filter(None, (each.strip("# ") for each in text.split("\t"))))
        for heading in map(parse_heading, cells):
            subject = re.search(rf"\b{_SUBJECT}$", heading.name.lower())
            quantity = _quantity(subject[0]) if subject else None
            section = not heading.name and (sections > 1 or _SECTION.match(heading.text))
            for label in heading.labels:
                if find_unit(label):
                    meant = bool(subject)
                elif f"[{label}]" in heading.text:
                    meant = bool(subject) or (len(cells) == 1 and not section)
                else:
                    meant = bool(quantity) or (bool(subject) and has_factor(label))
                if meant and (find_unit(label) or looks_like_unit(label)):
                    yield Hint(line, any_unit(label), quantity=quantity)


def beside_header(table: Table) -> list[Line]:
    """A note like `Units: in` that stands in the header's row, beyond an empty cell."""
    names = list(itertools.dropwhile(operator.not_, table.header))
    note = table.header_line, list(filter(None, itertools.dropwhile(bool, names)))
    return [note] if any(find_unit(unit.name) for unit in stated_units(note)) else []


def stated_units(row: Line, *, of_all: bool = False) -> list[Unit]:
    """The units that a remark states for the readings. `Distances in m` is not `of_all`."""
    if not re.search(rf"(?i) in |{UNIT_WORDS}", text := "\t".join(row[1])[:_MAX_CELL_LENGTH]):
        return []
    return [
        each.unit
        for each in _statements(_Text(list(_entries(*row)), [(row[0], text)]))
        if each.sure and not (of_all and each.subject.startswith(_OF_SOME_LENGTHS))
    ]


class Title:
    """`measured` are the columns of readings.

    `earlier` is the title of the table before. Where this one is silent, the units stated last
    hold, and whatever else the file's first title says.
    """

    def __init__(
        self,
        above: Sequence[Line],
        below: Sequence[Line] = (),
        header: Sequence[str] = (),
        measured: Collection[int] = (),
        earlier: "Title | None" = None,
    ) -> None:
        self.labels = labels = Labels(above, below, header, measured)
        rows = [row for row in (*above, *below) if row[0] not in labels.unit_lines]
        lines = [
            (line, labels.captions.get(line, "\t".join(cells))[:_MAX_CELL_LENGTH])
            for line, cells in rows
        ]
        own = _Text([entry for row in rows for entry in _entries(*row)], lines)
        self._rows: dict[int, list[str]] = dict((*above, *below))
        before = earlier._texts if earlier else []
        self._texts: list[_Text] = [own, *before[-1:]]
        said = list(_statements(own))
        # `Channel 1 units: in` holds for all columns only if each of them has such a line.
        numbered = {each.subject for each in said if re.search(r"\d", each.subject)}
        numbered = numbered if len(numbered) >= len(measured) else set()
        self._stated: list[_Statement] = []
        self._hints = list(_mentioned(lines))
        self._hints += (
            Hint(each.line, each.unit, quantity=each.quantity, faint=True)
            for each in said
            if not each.sure
        )
        said = [each for each in said if each.sure]
        for each in said:
            if _is_of_readings(each) or each.subject in numbered or is_foreign(each.unit):
                self._stated.append(each)
            if not is_foreign(each.unit) or each.quantity:
                self._hints.append(Hint(each.line, each.unit, quantity=each.quantity))
        if earlier and not said:
            self._stated = earlier._stated
            self._hints += earlier._hints * (not lines)
            meant = {each.line for each in self._stated} | {hint.line for hint in self._hints}
            self._rows |= {line: earlier._rows[line] for line in meant & earlier._rows.keys()}

    @property
    def lines(self) -> list[tuple[int, str]]:
        """This title's own text, with a tab between the cells."""
        return self._texts[0].lines

    def quoted(self, line: int) -> str:
        """The line's place and text, for a message."""
        text = ", ".join(filter(None, map(str.strip, self._rows[line])))
        place = f"line {line}" if line else "the sheet's name"
        return f"{place}, {text[:100] + '…' * (len(text) > 100)!r},"

    def entries(self, key: re.Pattern[str]) -> list[Entry]:
        """The statements like `key: value`, with the key as `column_key` spells it."""
        for text in self._texts:
            if found := [each for each in text.entries if each.values and key.fullmatch(each.key)]:
                return found
        return []

    def phrases(self, pattern: re.Pattern[str]) -> list[Entry]:
        """The first group of every match in the text."""
        for text in self._texts:
            if found := [
                Entry(line, "", [match[1]])
                for line, words in text.lines
                for match in pattern.finditer(words.replace("\t", " "))
            ]:
                return found
        return []

    def unit(self, quantity: str, unlike: tuple[str, ...] = ()) -> Unit | None:
        """The unit stated for all values of a quantity. Raises ValueError if it is unclear.

        `unlike` are beginnings of subjects that these values are not, such as `coord`.
        """
        stated = [each for each in self._stated if not each.subject.startswith(unlike)]
        units = list(dict.fromkeys(each.unit for each in stated))
        fitting = [unit for unit in units if unit.quantity == quantity]
        if len(fitting) > 1:
            raise ValueError(f"the title gives two units, {fitting[0].name} and {fitting[1].name}")
        if fitting or quantity not in (LENGTH, TEMPERATURE):
            return fitting[0] if fitting else None
        # `Units: mV` is the unit of these values too, but `Unit: A` names a device.
        has_length = any(unit.quantity == LENGTH for unit in units)
        for each in stated:
            if is_foreign(each.unit) and len(each.unit.name) > 1:
                general = _ANY_COLUMN.fullmatch(each.subject) and not has_length
                if general or each.quantity == quantity or (len(units) == 1 and not each.quantity):
                    return each.unit
        return None

    def of_other_lengths(self) -> tuple[int, Unit] | None:
        """The line and unit of `Distances in m`, which may be meant for the sagittas too."""
        for each in self._stated:
            if each.subject.startswith(_OF_SOME_LENGTHS) and each.unit.quantity == LENGTH:
                return each.line, each.unit
        return None

    def check(self, column: int, unit: Unit, *, stated: bool) -> list[str]:
        """Raises ValueError if another unit is likely to be meant than the one about to be used.

        Returns a warning for each line that only may give another.
        """
        warnings = []
        for hint in (*self.labels.hints(column), *self._hints):
            foreign = is_foreign(hint.unit) and hint.quantity in (None, unit.quantity)
            rival = foreign or hint.unit.quantity == unit.quantity
            if not rival or hint.unit == unit or (stated and not hint.firm):
                continue
            if not hint.is_faint:
                place = f"on line {hint.line}" if hint.line else "in the sheet's name"
                raise ValueError(f"it is not clear whether {hint.unit.name!r} {place} is its unit")
            warnings.append(
                f"{self.quoted(hint.line)} may give a unit or a factor, but was not applied to "
                f"values that were read in {unit.name}"
            )
        return warnings
