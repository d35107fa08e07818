"""The time zone that a file states: in its time column's name, a row of labels, or its title."""

import contextlib
import re
from collections.abc import Iterable
from datetime import tzinfo

from ringwatch.textfiles.dates import parse_zone
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.title import Title

Zone = tzinfo | str
"""A zone, or abbreviations like `CET` and `EST/EDT`, which alone do not say which zone it is."""

_ABBREVIATION = r"(?!GMT)(?:[A-Z]{1,3}[SD]T|[A-Z]{2}T|(?i:[ecmp][sd]t|[cew]es?t))"
_ABBREVIATIONS = re.compile(rf"{_ABBREVIATION}(?: ?/ ?{_ABBREVIATION})?")
_REGIONS = "Africa|America|Asia|Atlantic|Australia|Europe|Etc|Indian|Pacific|US"
_OFFSET = r"(?i:utc|gmt)(?: ?[+-]\d[\d:]*)?"
ZONE_IN_NAME = re.compile(rf"{_OFFSET}|(?<![A-Za-z]){_ABBREVIATIONS.pattern}(?![A-Za-z])")
_KEY = re.compile(r"(?:\w+_)?(?:time_?zone|tz|(?:utc|gmt)_?offset|zeitzone)(?:_(?!id)\w+)?")
_PHRASE = re.compile(
    r"\b(?i:time(?:stamp)?s?|(?:time ?)?zone|clock)(?:(?i: are| is| given| shown| set| to| in)|:)* "
    rf"({_OFFSET}|(?=[A-Z]){_ABBREVIATIONS.pattern}\b|(?:{_REGIONS})/[\w/]+)"
)
_NOT_HOURS = re.compile(r"[+-]?[1-9]\d\d")  # −300 may be minutes
_ZONE_LIKE = re.compile(
    r"(?i)\b(?:utc|gmt|zulu|standard|daylight|summer|winter|eastern|central|mountain|pacific)"
    rf"|^[+-]\d\d:?\d\d$|^(?:{_REGIONS})/"
)
_LOCAL = re.compile(r"(?i)local(?: ?time)?|lt|")


def read_zone(text: str) -> Zone | None:
    """None for local time. Raises ValueError for a zone that is not known."""
    text = text.strip().replace("−", "-")
    if _LOCAL.fullmatch(text):
        return None
    if _ABBREVIATIONS.fullmatch(text):
        return text.replace(" ", "").upper()
    if not _NOT_HOURS.fullmatch(text):
        with contextlib.suppress(ValueError):
            return parse_zone(f"+{text}" if text[0].isdigit() else text.removesuffix(" time"))
    raise ValueError(
        f"the file's time zone {quote(text)} is not known: name the zone with --timezone"
    )


def stated_zone(labels: Iterable[str], title: Title) -> Zone | None:
    """`labels` stand by the time column, and may say other things. Raises ValueError if unclear."""
    texts = [
        part.strip()
        for label in labels
        for part in label.split(",")
        if _ZONE_LIKE.search(part.strip()) or _ABBREVIATIONS.fullmatch(part.strip())
    ]
    texts += [entry.values[0] for entry in title.entries(_KEY) or title.phrases(_PHRASE)]
    zones = list(dict.fromkeys(filter(None, map(read_zone, texts))))
    # Europe/Warsaw in the title and CET by the column agree, if the times say so.
    exact = [zone for zone in zones if not isinstance(zone, str)] or zones
    if len(exact) > 1:
        raise ValueError(
            f"the file gives two time zones, {exact[0]} and {exact[1]}: "
            "name the right one with --timezone"
        )
    return exact[0] if exact else None
