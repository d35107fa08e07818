"""Numbers as people write them: either decimal mark, thousands separators, typographic minus."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ringwatch.textfiles.units import find_unit

_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?",
    re.ASCII,
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # 1,234: one, or a thousand?
_WITH_UNIT = re.compile(r"(.*?\d[.,]?)\s*([^\d\s.,][^\d]*3?)")
_MAX_LENGTH = 100


def quote(text: str) -> str:
    """Users' text for a message: short, and without control characters."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _tidy(text: str) -> str:
    if not text.isascii():
        # Only spaces and full-width forms: NFKC on everything would turn 10² into 102.
        text = "".join(
            unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c
            for c in text
        )
    return text.strip().replace("−", "-").replace("–", "-")


def is_number(text: str) -> bool:
    cell = _tidy(text[: _MAX_LENGTH + 1])
    return len(cell) <= _MAX_LENGTH and bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit of `9.75 °C`; any other text comes back whole, without a unit."""
    parts = _WITH_UNIT.fullmatch(text.strip()) if len(text) <= _MAX_LENGTH else None
    if parts and find_unit(parts[2]) and is_number(parts[1]):
        return parts[1], parts[2]
    return text, ""


def _marks(cells: Iterable[str]) -> tuple[str, set[str]]:
    """The mark of the first cell that can be read only one way, and the marks met before it."""
    unsure: set[str] = set()
    for cell in map(_tidy, cells):
        if len(cell) > _MAX_LENGTH:
            continue
        cell = split_unit(cell)[0]
        if either := _EITHER.fullmatch(cell):
            unsure.add(either[1])
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped["mark"]:
            return grouped["mark"], unsure
        elif _PLAIN.fullmatch(cell) and ("," in cell or "." in cell):
            return "," if "," in cell else ".", unsure
    return "", unsure


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark of a file, from the first of its cells that can be read only one way."""
    sure, unsure = _marks(cells)
    return sure or ("," if unsure == {","} and delimiter != "," else ".")


def decimal_mark_of_columns(columns: Sequence[Sequence[str]], delimiter: str) -> str:
    """As `decimal_mark`, but empty where the mark may just as well group thousands.

    That is so for a column like 600, 850, 1.050, unless the mark is the usual one of files with
    this separator.
    """
    sure, unsure = _marks(itertools.chain.from_iterable(columns))
    if sure:
        return sure
    mark = "," if unsure == {","} and delimiter != "," else "."
    usual = "," if delimiter == ";" else "."
    return "" if mark != usual and any(map(_may_be_thousands, columns)) else mark


def _may_be_thousands(column: Sequence[str]) -> bool:
    cells = [split_unit(_tidy(cell))[0].lstrip("+-") for cell in column]
    digits = [len(cell) for cell in cells if cell.isdigit() and cell.strip("0")]
    return 0 < max(digits, default=0) <= 3 and any(map(_EITHER.fullmatch, cells))


def parse_number(text: str, decimal: str = ".") -> float:
    """A finite number. `decimal`, the file's own mark, is needed only for the likes of 1,234.

    Raises ValueError with the cause; the caller adds the place.
    """
    cell = _tidy(text)
    if not cell:
        raise ValueError("a number is missing")
    if len(cell) > _MAX_LENGTH:
        raise ValueError(f"{quote(text)} is not a number")
    if (either := _EITHER.fullmatch(cell)) and either[1] != decimal:
        raise ValueError(
            f"{quote(cell)} could be {cell.replace(',', '.')} or {cell.replace(either[1], '')}: "
            "save the file with one decimal mark throughout, the same number of decimals in a "
            "column, and no thousands separators"
        )
    if not _PLAIN.fullmatch(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            raise ValueError(f"{quote(text)} is not a number")
        cell = cell.replace(grouped["group"], "")
    value = float(cell.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{quote(text)} is too large a number")
    return value
