"""What the readers of survey files check alike. All raise ValueError; the reader adds the place."""

import difflib
import math
import re
from collections.abc import Collection
from dataclasses import replace

from ringwatch.survey.angles import AngleUnit, parse_sexagesimal
from ringwatch.textfiles.delimited import Row
from ringwatch.textfiles.heading import column_key
from ringwatch.textfiles.numbers import parse_number, quote
from ringwatch.textfiles.title import Title
from ringwatch.textfiles.units import DEGREES, METRE, Unit, convert

_MAX_LENGTH_M = 1e8  # beyond any map grid, zone prefix included
_SIGMA_RANGE = (1e-9, 1e9)  # in mm, cc or seconds
_PRECISION = re.compile(
    r"sigma|σ|±|st(?:an)?d|(?:^|_)(?:sd|se|rmse?|mse|err(?:or)?)(?:_|$)|deviation|uncertain"
    r"|accuracy|precision|variance|weight"
)


def one_of(word: str, known: Collection[str], what: str) -> str:
    if word in known:
        return word
    nearest = difflib.get_close_matches(word.lower(), known, 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"expected {', '.join(known) or 'none'}"
    raise ValueError(f"unknown {what} {quote(word)}: {hint}")


def parse_metres(text: str, decimal: str = ".", unit: Unit | None = None) -> float:
    value = convert(parse_number(text, decimal), unit or METRE, METRE)
    if abs(value) > _MAX_LENGTH_M:
        raise ValueError(f"{quote(text)} is too large for metres")
    return value


def parse_distance(text: str, decimal: str = ".", unit: Unit | None = None) -> float:
    value = parse_metres(text, decimal, unit)
    if value < 1e-6:
        raise ValueError(f"a distance must be positive, not {quote(text)}")
    return value


def parse_angle(text: str, unit: AngleUnit, decimal: str = ".") -> float:
    """Radians. A d-m-s value is never taken for gon, nor a decimal one for d-m-s."""
    angle = parse_sexagesimal(text)
    if angle is None and unit is AngleUnit.DMS:
        raise ValueError(f"{quote(text)} is not degrees-minutes-seconds, like 57-32-28.4")
    if angle is not None and unit is AngleUnit.GON:
        raise ValueError(f"{quote(text)} is in degrees, but the angles are said to be in gon")
    if angle is None:
        angle = parse_number(text, decimal) * unit.radians
    if abs(angle) > 3 * math.tau:
        raise ValueError(f"the angle {quote(text)} is more than three full turns")
    return angle


def stated_angle_unit(row: Row, column: str, *, shared: bool = False) -> AngleUnit | None:
    unit = row.unit(column, DEGREES, shared=shared)
    if unit and unit.name not in tuple(AngleUnit):
        raise ValueError(f"angles must be in gon, deg or dms, not in {unit.name}")
    if unit == DEGREES and row.columns.headings[column].words[-1].lower() == AngleUnit.DMS:
        return AngleUnit.DMS  # a degree sign below it does not make them decimal
    return AngleUnit(unit.name) if unit else None


def unread_precision(row: Row) -> list[str]:
    """The columns that seem to hold standard errors or weights, and were not read."""
    return [name for name in row.columns.left_out if _PRECISION.search(column_key(name))]


def for_sigma(row: Row) -> Row:
    """Without the unit of the row and of the whole file, which may be for the value alone."""
    return replace(row, row_unit="", columns=replace(row.columns, title=Title(())))


def checked_sigma(sigma: float) -> float:
    least, most = _SIGMA_RANGE
    if not least <= sigma <= most:
        raise ValueError(f"a standard error must be from {least:g} to {most:g}, not {sigma:g}")
    return sigma


def checked_points(names: tuple[str, ...]) -> tuple[str, ...]:
    if not all(names):
        raise ValueError("a point's name is missing")
    if len(set(names)) < len(names):
        raise ValueError(f"the same point is named twice: {', '.join(map(quote, names))}")
    return names
