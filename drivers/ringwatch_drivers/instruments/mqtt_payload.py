"""The number and the time in a sensor's MQTT message."""

import json
import re
from datetime import datetime

from ringwatch_drivers.failure import Failure, Status

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_NOT_A_NUMBER = ("", "null", "nan", "inf", "-inf", "infinity", "-infinity")
_FIRST_MILLISECONDS = 1e11  # as seconds this is the year 5138, and as milliseconds 1973


def document(payload: bytes, *, is_json: bool) -> object:
    """Numbers stay text, so that those in quotes and those without are read alike."""
    try:
        text = payload.decode(json.detect_encoding(payload)).strip("\0 \t\r\n")
        if is_json and text:
            return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError):
        kind = "JSON" if is_json else "text"
        raise Failure(Status.GARBLED, f"the message is not {kind}: {payload[:40]!r}") from None
    if not text:
        raise Failure(Status.NO_VALUE, "the message is empty")
    if text.startswith(("{", "[")):
        raise Failure(Status.GARBLED, "the message is JSON: name the number's field")
    return text.strip('"')


def field(inside: object, path: str) -> object:
    """`a.b.0` is the first item of the list b in the object a. A key may have dots of its own."""
    steps = path.split(".")
    while steps:
        items = dict(enumerate(inside)) if isinstance(inside, list) else inside
        keyed = {str(key): item for key, item in items.items()} if isinstance(items, dict) else {}
        taken = next((n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in keyed), 0)
        if not taken:
            raise Failure(Status.GARBLED, f"the message has no field {path!r}")
        inside, steps = keyed[".".join(steps[:taken])], steps[taken:]
    return inside


def number(value: object) -> float:
    text = value.strip() if isinstance(value, str) else None
    if value is None or (text is not None and text.lower() in _NOT_A_NUMBER):
        raise Failure(Status.NO_VALUE, f"the value is {'null' if text is None else repr(text)}")
    if text is None or not _NUMBER.fullmatch(text):
        raise Failure(Status.GARBLED, f"{value!r:.40} is not a plain number")
    return float(text)


def unix_time_s(value: object) -> float:
    """From RFC 3339, or from Unix time in seconds or milliseconds."""
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value) / (1000 if float(value) >= _FIRST_MILLISECONDS else 1)
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        raise Failure(Status.GARBLED, f"{value!r:.40} is not a time") from None
    if moment.tzinfo is None:
        raise Failure(Status.GARBLED, f"the time {value} has no zone, so its age is unknown")
    return moment.timestamp()
