"""The usual spellings of a date and time. Nothing here guesses an order or a zone."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from enum import StrEnum
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ringwatch.textfiles.numbers import quote


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_OFFSET = r"(?:(?:utc|gmt) ?)?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
_CLOCK = (
    r"(?:(?:t|_|,? (?:at |- )?)"
    r"(?P<hour>\d\d?)(?P<colon>[:.]?)(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,30}))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    rf" ?(?:{_OFFSET}(?: \(?[a-z]{{3,5}}\)?)?|(?P<zone>[a-z]{{1,5}}))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_SPELLINGS = tuple(
    re.compile(_WEEKDAY + date + _CLOCK, re.ASCII)
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{3,9})(?P=mark)(?P<day>\d\d?)",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)",
        _DAY + r"\.?[-/ ]?(?P<month>[a-z]{3,9})\.?,?[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? " + _DAY + r",? (?P<year>\d{4})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    )
)
_PLAIN_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ][01]\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[+-]\d\d:[0-5]\d)?", re.ASCII
)
_UNIX = re.compile(r"(?P<s>\d{9,10}(?:\.\d+)?)|(?P<ms>\d{13})(?:\d{3}){0,2}", re.ASCII)  # to ns
_TIME_OF_DAY = r"(?P<time>\d\d?:\d\d[:.\d]*(?: ?[ap]m)?(?: [a-z]{3,5})?)"
_REARRANGED = tuple(
    (re.compile(spelling, re.ASCII), usual)
    for spelling, usual in (
        (r"(\d{8})(\d{4}|\d{6})", r"\1 \2"),
        (rf"(.+) {_TIME_OF_DAY} (\d{{4}})", r"\1 \3 \2"),  # C's ctime, and the date command
        (rf"{_TIME_OF_DAY},? (\d+[-/.].+)", r"\2 \1"),
    )
)
_DAY_COUNT = re.compile(r"\d{5}(?:[.,]\d+)?")
_MAX_LENGTH = 80


@dataclass(frozen=True, slots=True)
class Stamp:
    """A time as written. `moments` has one entry, under None, if the spelling shows its order.

    A moment is naive unless the text gave an offset. `zone_name` is an abbreviation like CEST.
    """

    moments: dict[DateOrder | None, datetime]
    zone_name: str = ""
    dotted: bool = False
    short_year: bool = False


def _offset(match: re.Match[str]) -> timezone:
    offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    if offset > timedelta(hours=14):
        raise ValueError("no zone is that far from UTC")
    return timezone(-offset if match["sign"] == "-" else offset)


def parse_zone(text: str) -> tzinfo:
    """`UTC`, a fixed offset like `+01:00`, or a name like `Europe/Warsaw`."""
    try:
        if match := re.fullmatch(_OFFSET, text.lower(), re.ASCII):
            return _offset(match)
        return UTC if text.upper() in ("UTC", "GMT", "Z") else ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{quote(text)} is not a time zone: name one like Europe/Warsaw, UTC or +01:00"
        ) from None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        if hour > 12:
            raise ValueError("there is no such time of day")
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    since = timedelta(
        hours=hour, minutes=minute, seconds=second + float(f"0.{match['fraction'] or 0}")
    )
    if minute > 59 or second > 59 or since > timedelta(hours=24):  # loggers end a day at 24:00
        raise ValueError("there is no such time of day")
    return since


def _dates(match: re.Match[str], stated: DateOrder | None) -> dict[DateOrder | None, list[str]]:
    """Year, month and day under each order that the spelling allows."""
    if "a" not in match.re.groupindex:
        return {
            None: [match["year"], str(_MONTHS.get(match["month"], match["month"])), match["day"]]
        }
    a, b, c = match["a"], match["b"], match["c"]
    dates: dict[DateOrder | None, list[str]] = {DateOrder.DMY: [c, b, a], DateOrder.MDY: [c, a, b]}
    if len(c) == 2 and (match["mark"] == "-" or stated == DateOrder.YMD):
        dates[DateOrder.YMD] = [a, b, c]
    return dates


def _spelled(match: re.Match[str], stated: DateOrder | None) -> Stamp:
    name = (match["zone"] or "").upper()
    zone = _offset(match) if match["sign"] else UTC if name in ("Z", "UT", "UTC") else None
    since = _time_of_day(match)
    moments = {}
    for order, (year, month, day) in _dates(match, stated).items():
        try:
            moments[order] = datetime(_year(year), int(month), int(day), tzinfo=zone) + since
        except (ValueError, OverflowError):
            continue
    if not moments:
        raise ValueError("there is no such date")
    parts = match.groupdict()
    return Stamp(
        moments, "" if zone else name, parts.get("mark") == ".", len(parts.get("c", "")) == 2
    )


def parse_stamp(text: str, stated: DateOrder | None = None) -> Stamp:
    """Raises ValueError with the cause; the caller adds the place."""
    try:
        if _PLAIN_ISO.fullmatch(text):
            return Stamp({None: datetime.fromisoformat(text)})
        plain = " ".join(text.lower().split()) if len(text) <= _MAX_LENGTH else ""
        if unix := _UNIX.fullmatch(plain):
            seconds = float(unix["s"]) if unix["s"] else int(unix["ms"]) / 1000
            return Stamp({None: datetime.fromtimestamp(seconds, UTC)})
        for spelling, usual in _REARRANGED:
            if match := spelling.fullmatch(plain):
                plain = match.expand(usual)
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(plain):
                return _spelled(match, stated)
    except ValueError as error:
        raise ValueError(f"{quote(text)} is not a time: {error}") from None
    if _DAY_COUNT.fullmatch(text):
        raise ValueError(
            f"{quote(text)} looks like a spreadsheet's count of days, which may start in 1900 or "
            "1904: format the column as date and time, and save the file again"
        )
    if not text:
        raise ValueError("the time is missing")
    raise ValueError(f"{quote(text)} is not a date and time: write it like 2026-03-01 14:30:00")


def is_stamp(text: str) -> bool:
    try:
        parse_stamp(text)
    except ValueError:
        return False
    return True
