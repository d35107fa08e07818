"""A column's name taken apart, and the unit that a file states for a column."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.units import ANGLE, DEGREE_SIGN, DURATION, METRE, Unit, any_unit, find_unit

_MAX_LENGTH = 300
_BRACKETS = re.compile(r"[(\[{](?!\s*\d+\s*[)\]}])([^()\[\]{}]*)[)\]}]")  # but not d(7)
_AFTER_MARK = re.compile(r"(.+?)\s*[,/]\s*([^,]+)")
_DEGREES = re.compile(rf"(?i)(?:deg(?:rees?)?[\s_.]?|{DEGREE_SIGN} ?)([cfk])(?![a-z])")
_USUAL_FORMS = str.maketrans({"℃": "°C", "℉": "°F", "（": "(", "）": ")", "［": "[", "］": "]"})
_RUN_ON = re.compile(r"(.*[a-z\d]T?)([CFK]|Inch(?:es)?|MM|Mm|Ft)")  # AirTF, gapInch
_INNER_BREAK = re.compile(r"[-.:]|(?<=[a-z])(?=[A-Z][a-z]{3})")  # gap.mm.1, TempFahrenheit
_PROCESSING = {"avg", "average", "mean", "smp", "sample", "med", "median", "tot", "inst"}
_NO_UNIT = re.compile(r"[-–—?]*|n/?a|none|units?|unitless")
# More often an instrument or a place than a unit: "crack meter", "wall foot", "invar bar".
_ORDINARY_WORDS = {"meter", "metre", "micrometer", "micrometre", "foot", "bar", "count"}
_TEMPERATURE_WORD = re.compile(r"(?i:temp)|T\d*$")
_POWER = r"(?:10+|0[.,]0*1|1e-?\d|10\^-?\d)(?![\d.])"
_FACTOR = re.compile(rf"(?i)[x×*/] ?{_POWER}|1/10+")
_SCALED = re.compile(  # 0.01 mm, tenths of °C, mm*100
    r"(?i)(?=(?:(?<![\d.,])(?:0[.,]0*1|1/10+|1e-\d|10\^-\d)|(?:ten|hundred|thousand)ths?(?: of)?"
    rf"(?: an?\b)?)[ _]?(°?[^\W\d_]+)|(?<![^\W_])(°?[^\W\d_]+?)[ _]?[x×*/] ?{_POWER}(?![a-z]))"
)
# `Dial 0.01 mm` describes an instrument, but `Gap in 0.01 mm` and `Gap x 0.01 mm` do not.
_GRADUATION = re.compile(r"(?i)(?:(?<![^\W\d_])(?!(?:in|x)[ _])[^\W\d_]+[ _]|± ?)0[.,]0*1")
# A place or a range, like `Laser at 2 m`. In `Laser 2 m`, the number only counts.
_FIGURE = re.compile(r"(?i)(?:(?:\bat|range|stroke|[@±])[ _]?\d+|[ _]\d+[.,]\d+)[ _]([a-z]+)$")
_IN_TEXT = re.compile(  # units that are too short to count anywhere else
    r"(?:\b(?:in|en|w) |(?i:\bunits?)\W+|[^\W\d][,\t] *)(m|in|met(?:er|re))(?=\s*(?:[,;.)\t]|$))"
    r"(?!\W*\d)"
)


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
    def units(self) -> tuple[str, ...]:
        """The labels, for `written_unit`. A factor keeps its brackets, since it is no remark."""
        return tuple(f"[{label}]" if is_factor(label) else label for label in self.labels)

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
    usual = text.translate(_USUAL_FORMS).replace("\ufffdm", "(?m)")  # a lost µ, most likely
    usual = re.sub("<(.+?)>", lambda part: f"({part[1]})" if find_unit(part[1]) else part[0], usual)
    labels = [label.strip() for label in _BRACKETS.findall(usual)]
    name = " ".join(_BRACKETS.sub(" ", usual).split()).strip("_, ")
    parts = re.fullmatch(r"(.+?)[\s_,]+(([^\s_,/]+)/[^\s_,]+)", name)
    if parts and (first := find_unit(parts[3])) and parts[3] == parts[3].lower() != first.name[0]:
        name, labels = parts[1], [*labels, parts[2]]  # mm/m is not m
    elif (parts := _AFTER_MARK.fullmatch(name)) and find_unit(parts[2]):
        name, labels = parts[1], [*labels, parts[2]]
    words = re.findall(r"[^\s_,;]+", _DEGREES.sub(r" °\1 ", name))
    words[1:] = [word for word in words[1:] if word.casefold() not in _PROCESSING]
    if words and not find_unit(words[-1]):
        parts = re.fullmatch(r"(.+)[-.:](.+)", words[-1]) or _RUN_ON.fullmatch(words[-1])
        if parts and find_unit(parts[2]):
            words[-1:] = parts.groups()
    return Heading(text, name, tuple(labels), tuple(words))


def unit_text(label: str) -> str:
    """`mm` of `in mm`, `unit: mm` and `mm, avg`. Remarks like `S/N: 7` leave nothing."""
    label = whole = label.strip()
    if re.search("[:#]", label):  # S/N: 7, °F
        parts = (re.sub(r"(?i)^units? ?[:=]", "", part.strip()) for part in label.split(","))
        label = ",".join(part for part in parts if not re.search("[:#]", part))
        if not find_unit(label):
            return label.strip() if re.match(r"(?i)units? ?[:=]", whole) else ""
    label = label[1:-1] if re.fullmatch(r"\[[^\]]*\]", label) else label
    words = re.sub(r"(?i)^in |,(?!\d)", " ", label).split()
    if len(words) > 1 and words[-1].startswith("°") and words[0].isalpha():  # Temp °F
        del words[:-1]
    text = " ".join(word for word in words if word.casefold() not in _PROCESSING)
    return "" if _NO_UNIT.fullmatch(text.casefold()) else text


def is_factor(text: str) -> bool:
    """Like `x 0.01` and `1/100`."""
    return _FACTOR.fullmatch(text) is not None


def has_factor(text: str, quantity: str | None = None) -> bool:
    """Whether a unit in the text has a power of ten, like `0.01 mm` and `°C x10`."""
    found = (find_unit(a or b) for a, b in _SCALED.findall(text[:_MAX_LENGTH]))
    return any(unit and quantity in (None, unit.quantity) for unit in found)


def looks_like_unit(text: str) -> bool:
    """`pouces`, `mV/V` and `0.01 mm` do; `North`, `rev B` and `A7` do not."""
    if not unit_text(text) or len(text) > _MAX_LENGTH:
        return False
    word = text.isalpha() and text.islower() and text not in ("min", "max", "std")
    ratio = "/" in text and len(text) > 3 and find_unit(text.partition("/")[0]) is not None
    return word or ratio or is_factor(text) or has_factor(text)


def written_unit(labels: Iterable[str]) -> Unit | None:
    """The unit that labels state outright. Raises ValueError if they state two.

    Beside a known unit, an unknown one is taken for a remark, unless it is in square brackets.
    """
    texts = [(label, text) for label in labels if (text := unit_text(label))]
    sure = [text for label, text in texts if find_unit(text) or label[0] == "["]
    units = list(dict.fromkeys(map(any_unit, sure)))
    if len(units) > 1:
        raise ValueError(f"the file gives two units, {units[0].name} and {units[1].name}")
    return units[0] if units else any_unit(texts[0][1]) if texts else None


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
    labels = list(labels)
    explicit = any(find_unit(unit_text(label)) for label in (*heading.labels, *labels))
    for text in (heading.text, *labels):
        if has_factor(_GRADUATION.sub("", text) if explicit else text, usual.quantity):
            raise ValueError(f"the unit in {quote(text)} has a factor, which is not applied")
    if written := written_unit((*heading.units, *labels)):
        return written
    overall = general()
    named = heading.ending if known_stem else None
    named = named or _guess(heading, overall or usual)
    if named and overall and named != overall:
        raise ValueError(f"its name says {named.name}, but the file's unit is {overall.name}")
    return named or overall


def is_plainly(word: str, unit: Unit) -> bool:
    """`inch`, `mm` and `°F` are units; `In`, `K` and `FT` may be inner, a type and a tag."""
    if len(word) == 1 or word.casefold() in _ORDINARY_WORDS | {"in", "dm", "nm"}:
        return word == "%"
    return len(word) > 3 or word[0] == "°" or word in (word.lower(), unit.name, "MM")


def mentioned_units(text: str) -> list[Unit]:
    """The units in free text, but not those of a figure in it: `20 m`, `Diameter (m): 20`."""
    short = list(filter(None, map(find_unit, _IN_TEXT.findall(text))))
    text = _DEGREES.sub(r" °\1 ", text.translate(_USUAL_FORMS))
    text = re.sub(r"(?<=[^\W\d]) #?(?=\d+ ?[:,(\[\t])", "", text)  # `Channel 1:` is no figure
    words = re.findall(r"[(\[]\w+[)\]]|[^\s_,;:=()\[\]]+", text)
    figures = [False, *(word[-1].isdigit() and not word[0].isalpha() for word in words), False]
    return short + [
        unit
        for i, word in enumerate(words)
        if (unit := find_unit(word)) and not figures[i] and not figures[i + 2]
        if word[0] in "([" or is_plainly(word, unit)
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
    if figure := _FIGURE.search(heading.name):
        unit = find_unit(figure[1])
        if unit and unit.quantity == usual.quantity and unit != usual:
            raise ValueError(f"it is not clear whether {quote(figure[1])} in its name is its unit")
    fitting = {word: unit for word, unit in found.items() if unit.quantity == usual.quantity}
    plain = {unit for word, unit in fitting.items() if is_plainly(word, unit)}
    if len(plain) == 1:
        return plain.pop()
    last = words[-1] if words else ""
    if not plain and last in found:
        unit = found[last]
        if last not in fitting:  # a voltage or a frequency is no length
            if is_plainly(last, unit) and unit.quantity not in (ANGLE, DURATION):
                return unit
        elif last == METRE.name or (
            last in ("F", "f") and any(map(_TEMPERATURE_WORD.search, words))
        ):
            return unit
    if doubtful := [word for word, unit in fitting.items() if unit != usual]:
        raise ValueError(f"it is not clear whether {quote(doubtful[-1])} in its name is its unit")
    return None
