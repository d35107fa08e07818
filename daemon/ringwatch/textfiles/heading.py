"""A column's name taken apart, and the unit that a file states for a column."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.units import ANGLE, DURATION, METRE, Unit, any_unit, find_unit

_MAX_LENGTH = 300
_BRACKETS = re.compile(r"[(\[{](?!\s*\d+\s*[)\]}])([^()\[\]{}]*)[)\]}]")  # but not d(7)
_AFTER_MARK = re.compile(r"(.+?)\s*[,/]\s*([^,]+)")
_DEGREES = re.compile(r"(?i)(?:deg(?:rees?)?[\s_.]?|[°º˚\ufffd] ?)([cfk])(?![a-z])")
_USUAL_FORMS = str.maketrans({"℃": "°C", "℉": "°F", "（": "(", "）": ")", "［": "[", "］": "]"})
_RUN_ON = re.compile(r"(.*[a-z\d]T?)([CFK]|Inch(?:es)?|MM|Mm|Ft)")  # AirTF, gapInch
_INNER_BREAK = re.compile(r"[-.:]|(?<=[a-z])(?=[A-Z][a-z]{3})")  # gap.mm.1, TempFahrenheit
_PROCESSING = {"avg", "average", "mean", "smp", "sample", "med", "median", "tot", "inst"}
_NO_UNIT = re.compile(r"[-–—?]*|n/?a|none|units?|unitless")
# More often an instrument or a place than a unit: "crack meter", "wall foot", "invar bar".
_ORDINARY_WORDS = {"meter", "metre", "micrometer", "micrometre", "foot", "bar", "count"}
_TEMPERATURE_WORD = re.compile(r"(?i:temp)|T\d*$")


def column_key(name: str) -> str:
    """What is left of a column's name to compare: `X (m)` and `x_m` are the same column."""
    return re.sub(r"[\s_()\[\]]+", "_", name.casefold()).strip("_")


@dataclass(frozen=True, slots=True)
class Heading:
    """`Gap_Avg, mm (S/N: 7)` has the name `Gap_Avg`, the labels `S/N: 7` and `mm`, the word `Gap`.

    `words` are those of the name, without the ones that say how a logger processed the value.
    """

    text: str
    name: str
    labels: tuple[str, ...] = ()
    words: tuple[str, ...] = ()

    @property
    def ending(self) -> Unit | None:
        """The unit that the last word could be."""
        return find_unit(self.words[-1]) if len(self.words) > 1 else None

    @property
    def stem(self) -> str:
        """The name without that ending: `gap` of `gap_mm` and of `gap in mm`."""
        words = self.words[:-1] if self.ending else self.words
        return " ".join(words[:-1] if self.ending and words[1:][-1:] == ("in",) else words)


@functools.lru_cache(maxsize=2**15)
def parse_heading(text: str) -> Heading:
    if len(text) > _MAX_LENGTH:
        return Heading(text, text)
    usual = text.translate(_USUAL_FORMS)
    labels = [label.strip() for label in _BRACKETS.findall(usual)]
    name = " ".join(_BRACKETS.sub(" ", usual).split()).strip("_, ")
    if (parts := _AFTER_MARK.fullmatch(name)) and find_unit(parts[2]):
        name, labels = parts[1], [*labels, parts[2]]
    words = re.findall(r"[^\s_,;]+", _DEGREES.sub(r" °\1 ", name))
    words[1:] = [word for word in words[1:] if word.casefold() not in _PROCESSING]
    if words and not find_unit(words[-1]):
        parts = re.fullmatch(r"(.+)[-.:](.+)", words[-1]) or _RUN_ON.fullmatch(words[-1])
        if parts and find_unit(parts[2]):
            words[-1:] = parts.groups()
    return Heading(text, name, tuple(labels), tuple(words))


def _unit_text(label: str) -> str:
    """`mm` of `in mm`, `unit: mm` and `mm, avg`. Remarks like `S/N: 7` leave nothing."""
    words = re.sub(r"(?i)^(?:in |units? ?[:=])", "", label.strip()).replace(",", " ").split()
    if len(words) > 1 and words[-1].startswith("°") and words[0].isalpha():  # Temp °F
        del words[:-1]
    text = " ".join(word for word in words if word.casefold() not in _PROCESSING)
    return "" if _NO_UNIT.fullmatch(text.casefold()) or re.search("[:#]", text) else text


def written_unit(labels: Iterable[str]) -> Unit | None:
    """The unit that labels state outright. Raises ValueError if they state two."""
    texts = list(filter(None, map(_unit_text, labels)))
    known = list(dict.fromkeys(filter(None, map(find_unit, texts))))
    if len(known) > 1:
        raise ValueError(f"the file gives two units, {known[0].name} and {known[1].name}")
    return known[0] if known else any_unit(texts[0]) if texts else None


def stated_unit(
    heading: Heading,
    labels: Iterable[str],
    general: Callable[[], Unit | None],
    usual: Unit,
    *,
    known_stem: bool = False,
) -> Unit | None:
    """The unit of a column's values, which may be of the wrong quantity; None if none is stated.

    A unit written for these values comes first: in the heading's brackets, or in `labels` from a
    row of units, a unit column or the cell itself. Then come the words of the name and the
    `general` unit of the file, which must agree. `known_stem` means that the rest of the name is
    known for what it is, so its ending can only be a unit. Raises ValueError where it is unclear.
    """
    if written := written_unit((*heading.labels, *labels)):
        return written
    overall = general()
    named = heading.ending if known_stem else None
    named = named or _guess(heading, overall or usual)
    if named and overall and named != overall:
        raise ValueError(f"its name says {named.name}, but the file's unit is {overall.name}")
    return named or overall


def _is_plainly(word: str, unit: Unit) -> bool:
    """`inch`, `mm` and `°F` are units; `In`, `K` and `FT` may be inner, a type and a tag."""
    if len(word) == 1 or word.casefold() == "in":
        return word == "%"
    return len(word) > 3 or word[0] == "°" or word in (word.lower(), unit.name, "MM")


def mentioned_units(text: str) -> list[Unit]:
    """The units in free text, but not those of a figure in it: `20 m`, `Diameter (m): 20`."""
    text = _DEGREES.sub(r" °\1 ", text.translate(_USUAL_FORMS))
    words = re.findall(r"[(\[]\w+[)\]]|[^\s_,;:=()\[\]]+", text)
    figures = [False, *(word[-1].isdigit() and not word[0].isalpha() for word in words), False]
    return [
        unit
        for i, word in enumerate(words)
        if (unit := find_unit(word)) and not figures[i] and not figures[i + 2]
        if word[0] in "([" or (word.casefold() not in _ORDINARY_WORDS and _is_plainly(word, unit))
    ]


def _guess(heading: Heading, usual: Unit) -> Unit | None:
    words = [
        part
        for word in heading.words
        for part in ([word] if find_unit(word) else _INNER_BREAK.split(word))
    ]
    found = {
        word: unit
        for word in words[1:]
        if word.casefold() not in _ORDINARY_WORDS and (unit := find_unit(word))
    }
    fitting = {word: unit for word, unit in found.items() if unit.quantity == usual.quantity}
    plain = {unit for word, unit in fitting.items() if _is_plainly(word, unit)}
    if len(plain) == 1:
        return plain.pop()
    last = words[-1] if words else ""
    if not plain and last in found:
        unit = found[last]
        if last not in fitting:  # a voltage or a frequency is no length
            if _is_plainly(last, unit) and unit.quantity not in (ANGLE, DURATION):
                return unit
        elif last == METRE.name or (
            last in ("F", "f") and any(map(_TEMPERATURE_WORD.search, words))
        ):
            return unit
    if doubtful := [word for word, unit in fitting.items() if unit != usual]:
        raise ValueError(f"it is not clear whether {quote(doubtful[-1])} in its name is its unit")
    return None
