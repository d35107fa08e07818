"""Angles as surveyors write them. Inside the package they are radians."""

import math
import re
from enum import StrEnum

GON = math.pi / 200
DEGREE = math.pi / 180
CC = GON / 10_000
ARCSEC = DEGREE / 3600

_SEXAGESIMAL = re.compile(
    r"""([-+−]?) ([0-9]{1,3}) (?:\s*[-−–°º˚:d]\s*|\s+) ([0-9]{1,2})
        (?:\s*[-−–'′’:m]\s*|\s+)
        ([0-9]{1,2} (?:[.,][0-9]*)?) \s* (?:"|″|”|''|s)?""",
    re.VERBOSE,
)


class AngleUnit(StrEnum):
    GON = "gon"
    DEG = "deg"
    DMS = "dms"

    @property
    def radians(self) -> float:
        """One gon or one degree."""
        return GON if self is AngleUnit.GON else DEGREE

    @property
    def decimal_name(self) -> str:
        return "gon" if self is AngleUnit.GON else "deg"

    @property
    def second(self) -> float:
        """The unit of errors and corrections: one cc or one second of arc."""
        return CC if self is AngleUnit.GON else ARCSEC

    @property
    def second_name(self) -> str:
        return "cc" if self is AngleUnit.GON else "arcsec"

    @property
    def last_place(self) -> float:
        """The last digit that `write` shows with no extra places."""
        return ARCSEC if self is AngleUnit.DMS else self.radians / 10_000

    def write(self, angle: float, extra_places: int = 0) -> str:
        """`12.3456` or `11-06-40`, with that many more decimals."""
        if self is not AngleUnit.DMS:
            return f"{angle / self.radians:z.{4 + extra_places}f}"
        parts = 10**extra_places
        steps = round(angle / ARCSEC * parts)
        minutes, rest = divmod(abs(steps), 60 * parts)
        seconds = f"{rest / parts:0{2 + extra_places + bool(extra_places)}.{extra_places}f}"
        return f"{'-' if steps < 0 else ''}{minutes // 60}-{minutes % 60:02}-{seconds}"


def parse_sexagesimal(text: str) -> float | None:
    """`57-32-28.4`, `57 32 28.4` or `57°32'28.4"` in radians; None for any other form."""
    match = _SEXAGESIMAL.fullmatch(text.strip())
    if not match:
        return None
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups()[1:])
    if minutes >= 60 or seconds > 60:  # 60 seconds is how some programs round 59.996
        raise ValueError(f"{text.strip()!r} has minutes or seconds past 59")
    return (
        (-1 if match[1] in ("-", "−") else 1) * (degrees + minutes / 60 + seconds / 3600) * DEGREE
    )
