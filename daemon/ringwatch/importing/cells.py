"""A file's cells as numbers, with NaN for whatever means "no value" or is impossible."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ringwatch.importing.spool import Integers
from ringwatch.readings import Mask, Vector
from ringwatch.textfiles.numbers import is_number, parse_number, split_unit
from ringwatch.textfiles.table import SPREADSHEET_ERRORS
from ringwatch.textfiles.texts import Texts
from ringwatch.textfiles.units import CELSIUS, LENGTH, TEMPERATURE, Unit, convert

_OVERFLOW = 1e30  # 9.9e37 and the largest 32-bit float are how instruments write infinity
_NO_VALUE = {"", "-", "--", "---", "—", "–", "na", "n/a", "null", "none"} | {
    sign + word for sign in ("", "+", "-") for word in ("nan", "inf", "infinity")
}
_SIZES = (6999, 7999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999, 9999999)
_SENTINELS = (
    *(sign * size for sign in (1, -1) for size in (*_SIZES, 2**31 - 1, 2**31)),
    *(-999, -999.9, -999.99, -999.999, -888.88, -888.888, 32767, -32768, 65535, 2**32 - 1),
)
# The DS18B20 reads −127 °C, which is −196.6 °F, when it is not connected.
_THERMOMETER_SENTINELS = (-127, -196.6, -99.9, -99.99, 327.67, 655.35, 888.88, 888.888, 999, 999.9)
_NEAR = 0.001
_POSSIBLE_C = (-273.15, 2000.0)
_LONGEST_MM = 1e9


class CellError(ValueError):
    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index


def _missing_hint(text: str) -> str:
    """Only for words, like `OverRange`: a text with digits may be a reading that is misspelt."""
    is_word = re.fullmatch(r"[^\W\d](?:[^\W\d]|[ .-]){0,39}", text)
    return f"; if it means no value, add --missing {shlex.quote(text)}" if is_word else ""


def _possible(unit: Unit) -> tuple[float, float]:
    if unit.quantity == TEMPERATURE:
        return convert(_POSSIBLE_C[0], CELSIUS, unit), convert(_POSSIBLE_C[1], CELSIUS, unit)
    most = _LONGEST_MM / unit.scale if unit.quantity == LENGTH else _OVERFLOW
    return -most, most


class Cells:
    """Reads one file's numbers. `kept` is the unit in which each channel is stored."""

    def __init__(self, kept: Sequence[Unit], missing: Iterable[str]) -> None:
        self.sentinels_met: Counter[float] = Counter()
        self.sentinels_kept: Counter[float] = Counter()
        self.impossible: Counter[int] = Counter()
        """How many impossible values each channel had, by its position."""
        self.latest = np.full(len(kept), np.nan)
        """Each channel's last reading as written."""
        self._thermometers = np.array([unit.quantity == TEMPERATURE for unit in kept])
        self._least, self._most = np.array([_possible(unit) for unit in kept]).T
        self._words = _NO_VALUE | SPREADSHEET_ERRORS
        self._stated: list[float] = []
        for text in missing:
            try:
                self._stated.append(parse_number(text))
            except ValueError:
                self._words.add(text.strip().casefold())
        self._suspect = np.unique([*_SENTINELS, *_THERMOMETER_SENTINELS, *self._stated])
        self._blanks = {form: "nan" for word in self._words for form in (word, word.upper())}
        self._words_with_digits = any(map(is_number, self._words))  # like --missing 9,999

    def many_numbers(self, texts: Texts, decimal: str) -> tuple[Vector, dict[int, str]]:
        """As `numbers`, but quicker for thousands of cells."""
        if self._words_with_digits:
            return self.numbers(list(texts), decimal)
        values = texts.decimals(decimal)
        others = np.flatnonzero(np.isnan(values) & (texts.lengths > 0))
        try:
            values[others], units = self.numbers(list(texts.take(others)), decimal)
        except CellError as error:
            raise CellError(others.item(error.index), error) from None
        return values, {others.item(i): unit for i, unit in units.items()}

    def numbers(self, texts: list[str], decimal: str) -> tuple[Vector, dict[int, str]]:
        """The numbers as written, and the units of the cells that have one. Raises CellError."""
        if not self._words_with_digits and (plain := self._plain(texts, decimal)) is not None:
            return plain, {}
        values, units = np.empty(len(texts)), {}
        for i, text in enumerate(texts):
            if text.strip().casefold() in self._words:
                values[i] = math.nan
                continue
            number, unit = split_unit(text)
            if unit:
                units[i] = unit
            try:
                values[i] = parse_number(number, decimal)
            except ValueError as error:
                raise CellError(i, f"{error}{_missing_hint(text.strip())}") from None
        return values, units

    def _plain(self, texts: list[str], decimal: str) -> Vector | None:
        """The fast path, where every cell is a plain number or a usual word for no value."""
        joined, count = "\0".join(texts), len(texts)
        if "_" in joined or not joined.isascii():  # float() would take 1_0 and other scripts
            return None
        if decimal != ".":
            if "." in joined or not decimal:
                return None
            texts = joined.replace(",", ".").split("\0")
        for attempt in (texts, map(self._blanks.get, texts, texts)):
            try:
                return (
                    np.fromiter(map(float, attempt), float, count) if len(texts) == count else None
                )
            except ValueError:
                continue
        return None

    def drop_sentinels(self, values: Vector, positions: Integers, vouched: Mask | None) -> None:
        """Set them to NaN. Each channel's values must come in the file's order.

        A side can really be 7999 mm long, so a sentinel counts as a reading where the channel's
        previous reading lies next to it, or where the file has `vouched` for it.
        """
        values[abs(values) >= _OVERFLOW] = np.nan
        suspect = self._suspect.take(self._suspect.searchsorted(values), mode="clip") == values
        for position in np.unique(positions[suspect]).tolist():
            own = np.flatnonzero(positions == position)
            sentinels = {*_SENTINELS, *_THERMOMETER_SENTINELS * bool(self._thermometers[position])}
            previous = self.latest[position].item()
            for i, value in zip(own.tolist(), values[own].tolist(), strict=True):
                doubted = value in sentinels and not (vouched is not None and vouched[i])
                near = abs(value - previous) <= _NEAR * abs(value)
                if value in self._stated or (doubted and not near):
                    self.sentinels_met[value] += 1
                    values[i] = np.nan
                elif value == value:
                    previous = value
                    if doubted:
                        self.sentinels_kept[value] += 1
        present = ~np.isnan(values)
        self.latest[positions[present]] = values[present]

    def drop_impossible(self, values: Vector, positions: Integers) -> None:
        """Set them to NaN. The values must be in the units in which they are stored."""
        impossible = (values <= self._least[positions]) | (values > self._most[positions])
        self.impossible.update(positions[impossible].tolist())
        values[impossible] = np.nan
