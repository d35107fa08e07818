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

_ABBREVIATION = r"(?!GMT)(?:[A-Z]{1,3}[SD]T|[A-Z]{2}T|MES?Z|(?i:[ecmp][sd]t|[cew]es?t))"
_ABBREVIATIONS = re.compile(rf"{_ABBREVIATION}(?: ?/ ?{_ABBREVIATION})?")
_REGIONS = "Africa|America|Asia|Atlantic|Australia|Europe|Etc|Indian|Pacific|US"
_SIGNED = r" ?[-+−–](?:\d+(?:[:.]\d+)*| \d\d?(?::\d\d)?(?![\w:.-]| (?!h)[a-z]))"
_OFFSET = rf"(?i:utc|gmt)(?:{_SIGNED})?"
ZONE_IN_NAME = re.compile(rf"{_OFFSET}|(?<![A-Za-z]){_ABBREVIATIONS.pattern}(?![A-Za-z])")
_KEY = re.compile(
    r"(?:\w+_)?(?:time_?zone(?:offset)?|tz|(?:utc|gmt)_?offset|zeitzone)(?:_(?!id)\w+)?"
)
_UTC_IN_WORDS = r"(?i:zulu|coordinated universal time|greenwich mean time)"
_PHRASE = re.compile(
    r"\b(?i:time(?:stamp)?s?|(?:time ?)?zone|clock)(?:(?i: are| is| given| shown| set| to| in)|:)* "
    rf"({_OFFSET}|{_UTC_IN_WORDS}|(?=[A-Z]){_ABBREVIATIONS.pattern}\b|(?:{_REGIONS})/[\w/]+)"
)
_KNOWN = rf"\b(?:{_OFFSET}|[ECMP][SD]T|[CEW]ES?T|MES?Z|BST|(?:{_REGIONS})/[\w/]+)(?![A-Za-z])"
_STATEMENT = re.compile(  # `Logged in UTC+1` and `Time base: UTC`, but not `UTC+1/+2`
    r"\b(?i:(?<!not )(?:logged|recorded) in|time[ _]?(?:base|basis|reference|format|standard))"
    rf"[:=,; ]+(?>({_KNOWN}))(?! ?/| in winter)"
)
_ALONE = re.compile(rf"[#\s(\[]*({_OFFSET})[)\]]? *(?:\t\D*)?")
_NOT_HOURS = re.compile(r"[+-]?[1-9]\d\d")  # −300 may be minutes
_ZONE_LIKE = re.compile(
    r"(?i)\b(?:utc|gmt|zulu|standard|daylight|summer|winter|eastern|central|mountain|pacific)"
    rf"|^(?:z|[+-]\d\d?(?::?\d\d)?)$|^(?:{_REGIONS})/"
)
_LOCAL = re.compile(r"(?i)local(?: ?time)?|lt|n|")  # dataTaker writes n for no zone


def read_zone(text: str) -> Zone | None:
    """None for local time. Raises ValueError for a zone that is not known."""
    text = re.sub(r"(?<=[+-]) (?=\d)", "", re.sub("[−–]", "-", text.strip()))
    text = re.sub(f"^{_UTC_IN_WORDS}$", "UTC", text)
    if _LOCAL.fullmatch(text):
        return None
    if _ABBREVIATIONS.fullmatch(text):
        return text.replace(" ", "").upper().replace("MESZ", "CEST").replace("MEZ", "CET")
    if not _NOT_HOURS.fullmatch(text):
        with contextlib.suppress(ValueError):
            return parse_zone(f"+{text}" if text[0].isdigit() else text.removesuffix(" time"))
    raise ValueError(
        f"the file's time zone {quote(text)} is not known: name the zone with --timezone"
    )


def zone_alone(title: Title) -> Zone | None:
    """A zone that has the first cell of a line to itself, above the times."""
    alone = (_ALONE.fullmatch(text) for line, text in title.lines if line)
    return next((read_zone(match[1]) for match in alone if match), None)


def mentions(title: Title, used: tzinfo) -> list[int]:
    """The lines that name another zone, as `Site: Plock (UTC+1)` does, but maybe not the times'."""
    return [
        line
        for line, text in title.lines
        if any(name.replace("GMT", "UTC") != str(used) for name in re.findall(_KNOWN, text))
    ]


def stated_zone(labels: Iterable[str], title: Title) -> Zone | None:
    """`labels` stand by the time column, and may say other things. Raises ValueError if unclear."""
    texts = [
        part
        for label in labels
        for part in map(str.strip, re.split(r"[,()\[\]]", label))
        if _ZONE_LIKE.search(part) or _ABBREVIATIONS.fullmatch(part)
    ]
    texts += [entry.values[0] for entry in title.entries(_KEY) or title.phrases(_PHRASE)]
    texts = texts or [entry.values[0] for entry in title.phrases(_STATEMENT)]
    zones = list(dict.fromkeys(filter(None, map(read_zone, texts))))
    # Europe/Warsaw in the title and CET by the column agree, if the times say so.
    exact = [zone for zone in zones if not isinstance(zone, str)] or zones
    if len(exact) > 1:
        raise ValueError(
            f"the file gives two time zones, {exact[0]} and {exact[1]}: "
            "name the right one with --timezone"
        )
    return exact[0] if exact else None
