"""Pieces of a page. As in `svg`, whatever is not `Markup` is escaped."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache

from markupsafe import Markup

from ringwatch.drawing.svg import join, written_element
from ringwatch.times import to_datetime

_UNITS_S = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_VOID = ("input", "meta")
# A state is always a sign and a word, never a colour alone.
_SIGNS = {"alarm": "◆", "warning": "▲", "blind": "✕", "note": "○", "ok": "✓"}


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    return written_element(name, children, attributes, paired=name not in _VOID)


def sign(tone: str) -> Markup:
    return tag("span", _SIGNS[tone], class_="sign", aria_hidden="true")


def badge(tone: str, word: str | None = None, look: str = "") -> Markup:
    """With an empty `word`, the sign stands alone. `look` is as for a `Condition`."""
    if word == "":
        return tag("span", _SIGNS[tone], class_=f"badge {tone}", role="img", aria_label=tone)
    return tag("span", sign(tone), word or tone, class_=f"badge {tone} {look}".strip())


@dataclass(frozen=True)
class Condition:
    """Something that holds of a ring, to be seen from across the room."""

    tone: str
    word: str
    sentence: str
    look: str = ""
    """`seen` once it is acknowledged, or `shelved`."""

    def strip(self) -> Markup:
        word = tag("strong", sign(self.tone), self.word)
        return tag(
            "p", word, tag("span", self.sentence), class_=f"strip {self.tone} {self.look}".strip()
        )


def note(*words: str) -> Markup:
    return tag("p", *words, class_="note")


def caution(*words: str) -> Markup:
    return tag("p", sign("warning"), *words, class_="caution")


def section(title: str, *children: str, **attributes: object) -> Markup:
    return tag("section", tag("h2", title), *children, **attributes)


def facts(pairs: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(join(tag("dt", name), tag("dd", value)) for name, value in pairs))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, numeric: str = "") -> Markup:
    """`numeric` has a # for each column to set to the right. Cells carry their column's name,
    so that on a phone a table of sentences can be set as a list."""
    kinds = ["number" if mark == "#" else None for mark in numeric.ljust(len(header))]
    columns = list(zip(header, kinds, strict=True))
    head = tag("tr", *(tag("th", name, class_=kind, scope="col") for name, kind in columns))
    body = (
        tag(
            "tr",
            *(
                tag("td", cell, class_=kind, data_name=name)
                for cell, (name, kind) in zip(row, columns, strict=True)
            ),
        )
        for row in rows
    )
    whole = tag("table", tag("thead", head), tag("tbody", *body))
    return tag("div", whole, class_="table" if numeric else "table prose")


def figure(value: float | None, decimals: int = 2, *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    form = ".3g" if abs(value) >= 1e9 else f"z.{decimals}f"
    return f"{value:{'+' if signed else ''}{form}}".replace("-", "−")


def with_error(value: float, sigma: float, *, signed: bool = True) -> str:
    """To as many decimals as the error needs."""
    if not (math.isfinite(value) and math.isfinite(sigma)):
        return figure(value, signed=signed)
    decimals = 4 if 0 < sigma < 0.002 else 3 if 0 < sigma < 0.02 else 2
    return f"{figure(value, decimals, signed=signed)}\u00a0±\u00a0{figure(sigma, decimals)}"


def percent(share: float | None) -> str:
    """Rounded down: 100 % means all."""
    return "–" if share is None else f"{math.floor(share * 1000 + 1e-9) / 10:g}\u00a0%"


@lru_cache(maxsize=2048)  # the plots of a page share their times
def clock(time_ms: float, zone: tzinfo) -> str:
    """The site's local time, with seconds only where there are some."""
    moment = to_datetime(int(time_ms)).astimezone(zone)
    return f"{moment:%Y-%m-%d %H:%M}{f':{moment:%S}' if moment.second else ''} {moment:%Z}"


def lasting(length_ms: float) -> str:
    """In its largest unit and, while that is coarse, the next."""
    seconds = int(length_ms // 1000)
    for (unit, size), (finer, finer_size) in itertools.pairwise(_UNITS_S.items()):
        if seconds >= size:
            whole, rest = seconds // size, seconds % size // finer_size
            return f"{whole}\u00a0{unit}" + (f" {rest}\u00a0{finer}" if rest and whole < 10 else "")
    return f"{seconds or round(length_ms / 1000, 2):g}\u00a0s"
