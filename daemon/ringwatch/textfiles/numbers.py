"""Numbers as people write them: either decimal mark, thousands separators, typographic minus."""

import math
import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?",
    re.ASCII,
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # 1,234: one, or a thousand?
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


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark of a file, from the first of its cells that can be read only one way."""
    unsure = set()
    for cell in map(_tidy, cells):
        if len(cell) > _MAX_LENGTH:
            continue
        if either := _EITHER.fullmatch(cell):
            unsure.add(either[1])
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped["mark"]:
            return grouped["mark"]
        elif _PLAIN.fullmatch(cell) and ("," in cell or "." in cell):
            return "," if "," in cell else "."
    return "," if unsure == {","} and delimiter != "," else "."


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
            "save the file with one decimal mark throughout and no thousands separators"
        )
    if not _PLAIN.fullmatch(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            raise ValueError(f"{quote(text)} is not a number")
        cell = cell.replace(grouped["group"], "")
    value = float(cell.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{quote(text)} is too large a number")
    return value
