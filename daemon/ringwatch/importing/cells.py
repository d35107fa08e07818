"""A file's cells as readings in mm and °C, with NaN for whatever means "no value"."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from ringwatch.textfiles.numbers import parse_number

_OVERFLOW = 1e30  # 9.9e37 and the largest 32-bit float are how instruments write infinity
_NO_VALUE = {"", "-", "--", "---", "—", "–", "na", "n/a", "null", "none"} | {
    sign + word for sign in ("", "+", "-") for word in ("nan", "inf", "infinity")
}
_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
_SENTINELS = frozenset(
    sign * float(size)
    for sign in (1, -1)
    for size in (6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999, 2**31 - 1, 2**31)
) | {-999.0, -999.9, -999.99}
_NEAR = 0.001


class Cells:
    """Reads one file's numbers, in the file's own units."""

    def __init__(self, decimal: str, missing: Iterable[str]) -> None:
        self.decimal = decimal
        self.sentinels_met: Counter[float] = Counter()
        self.sentinels_kept: Counter[float] = Counter()
        self._words = _NO_VALUE | _SPREADSHEET_ERRORS
        self._stated: set[float] = set()
        for text in missing:
            try:
                self._stated.add(parse_number(text))
            except ValueError:
                self._words.add(text.strip().casefold())
        self._suspect = _SENTINELS | self._stated

    def clean(self, texts: Sequence[str]) -> list[float] | None:
        """The fast path: a row's values if all are plain numbers, and none could be a sentinel."""
        joined = "\0".join(texts)
        if "_" in joined or not joined.isascii():  # float() would take 1_0 and other scripts
            return None
        if self.decimal == ",":
            if "." in joined:
                return None
            texts, count = joined.replace(",", ".").split("\0"), len(texts)
            if len(texts) != count:
                return None
        try:
            values = list(map(float, texts))
        except ValueError:
            return None
        ordinary = sum(map(abs, values)) < _OVERFLOW and self._suspect.isdisjoint(values)
        return values if ordinary else None

    def value(self, text: str, previous: float, vouched: bool = False) -> float:
        """One cell. Raises ValueError with the cause; the caller adds the place.

        A side can really be 7999 mm long, so a sentinel counts as a reading where the channel's
        `previous` reading lies next to it, or where the file has `vouched` for it.
        """
        if clean := self.clean((text,)):
            return clean[0]
        if text.strip().casefold() in self._words:
            return math.nan
        value = parse_number(text, self.decimal)
        real = vouched or abs(value - previous) <= _NEAR * abs(value)
        if value in self._stated or (value in _SENTINELS and not real):
            self.sentinels_met[value] += 1
            return math.nan
        if value in _SENTINELS and not vouched:
            self.sentinels_kept[value] += 1
        return value if abs(value) < _OVERFLOW else math.nan
