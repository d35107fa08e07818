"""Times and durations as users write them. A stored time is whole milliseconds since 1970, UTC."""

import re
import time
from datetime import UTC, datetime, timedelta, tzinfo

from ringwatch.errors import InputError, blaming

SECOND_MS, MINUTE_MS, HOUR_MS, DAY_MS = 1000, 60_000, 3_600_000, 86_400_000
DAY_S = 86_400
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNIT_S = {"w": 604800.0, "d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}
_DURATION = re.compile(r"\s*(\d{1,12}(?:\.\d+)?|\.\d+)\s*(ms|s|min|h|d|w)\s*", re.IGNORECASE)


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def to_ms(moment: datetime) -> int:
    return (moment - _UNIX_EPOCH) // _MILLISECOND


def to_datetime(time_ms: int) -> datetime:
    return _UNIX_EPOCH + time_ms * _MILLISECOND


def format_time(time_ms: int) -> str:
    """RFC 3339 in UTC, with milliseconds only where there are some."""
    whole = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time_ms // 1000))
    return f"{whole}.{time_ms % 1000:03d}Z" if time_ms % 1000 else f"{whole}Z"


def parse_duration(text: str) -> float:
    """Seconds in `0.5s`, `10min`, `2h` or `7d`."""
    match = _DURATION.fullmatch(text)
    if not match:
        raise InputError(f"{text!r} is not a duration: write it like 0.5s, 10min, 2h or 7d")
    return float(match[1]) * _UNIT_S[match[2].lower()]


def format_duration(seconds: float) -> str:
    """A duration in the largest unit that suits it, to three figures."""
    unit = next((u for u in ("d", "h", "min") if seconds >= 2 * _UNIT_S[u]), "s")
    return f"{float(f'{seconds / _UNIT_S[unit]:.3g}'):g}{unit}"


def parse_time(text: str, zone: tzinfo) -> int:
    """An ISO 8601 time (in `zone` unless it names one), or a duration meaning that long ago."""
    if _DURATION.fullmatch(text):
        return max(0, now_ms() - round(parse_duration(text) * 1000))
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(
            f"{text!r} is not a time: write it like 2026-03-01, 2026-03-01T14:30Z, "
            "or 7d for seven days ago"
        ) from None
    return to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def parse_moment(name: str, text: str, zone: tzinfo, first_year: int = 1900) -> int:
    """Like `parse_time`, for a time that will be shown as a date. `name` is its flag or field."""
    start, end = (to_ms(datetime(year, 1, 1, tzinfo=UTC)) for year in (first_year, 2200))
    with blaming(name):
        if not start <= (time_ms := parse_time(text, zone)) < end:
            raise InputError(f"{text!r} is not between the years {first_year} and 2200")
    return time_ms
