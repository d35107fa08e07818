"""A message that is too large for the broker, as several that are not. See docs/mqtt.md."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ringwatch.alerts.lifecycle import ALARM
from ringwatch.store.outbox import Message

_LARGEST_COUNT = 999_999  # stands for a part's number while its room is worked out
_SHORT_POINTS, _SHORT_TEXT = 20, 200


def _encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def size(message: Message) -> int:
    """The bytes of topic and payload."""
    return len(message.topic.encode()) + len(message.payload)


def fit(message: Message, most_bytes: int) -> list[Message]:
    """The messages to send in its place, in order. Empty, if it cannot be small enough."""
    if size(message) <= most_bytes:
        return [message]
    document = json.loads(message.payload)
    if "alert" in document:
        shorter = _encode(document | {"alert": _shortened(document["alert"])})
        messages = [replace(message, payload=shorter)]
    else:
        messages = _in_parts(message, document, most_bytes)
    return messages if all(size(each) <= most_bytes for each in messages) else []


def _shortened(alert: dict[str, Any]) -> dict[str, Any]:
    """Points are listed worst first, so the worst stay."""

    def cut(value: object) -> object:
        if isinstance(value, str):
            return value[:_SHORT_TEXT]
        return value[:_SHORT_POINTS] if isinstance(value, list) else value

    return {name: cut(value) for name, value in alert.items()} | {"shortened": True}


def _in_parts(message: Message, document: dict[str, Any], most_bytes: int) -> list[Message]:
    """The parts hold the document's lists. The head, on the message's own topic, goes last."""
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    label = {"parts_id": hashlib.sha256(message.payload).hexdigest()[:16], "parts": _LARGEST_COUNT}
    empty: dict[str, list[Any]] = {name: [] for name in lists}

    def part(number: int, content: dict[str, list[Any]]) -> Message:
        payload = _encode({"schema": document["schema"], **label, "part": number, **content})
        return replace(message, topic=f"{message.topic}/{number}", payload=payload)

    def head(content: dict[str, list[Any]]) -> Message:
        return replace(message, payload=_encode(document | empty | content | label))

    part_room, head_room = (most_bytes - size(m) for m in (part(_LARGEST_COUNT, empty), head({})))
    if "alerts" in lists:
        room = min(part_room, head_room)
        for name, alerts in lists.items():
            lists[name] = [a if len(_encode(a)) < room else _shortened(a) for a in alerts]
        lists["alerts"].sort(key=lambda alert: alert["level"] != ALARM)
    contents = list(_fill(lists, part_room))
    label["parts"] = len(contents)
    # A program that knows no parts must see the alarms, and must not take some points for all.
    first = next(_fill({name: lists[name] for name in lists if name != "points"}, head_room))
    return [*(part(number, each) for number, each in enumerate(contents, 1)), head(first)]


def _fill(lists: dict[str, list[Any]], room: int) -> Iterator[dict[str, list[Any]]]:
    """The lists' items in order, as many at a time as fit in so many bytes."""
    content: dict[str, list[Any]] = {}
    left = room
    for name, items in lists.items():
        for item in items:
            needed = len(_encode(item)) + len(",")
            if needed > left and content:
                yield content
                content, left = {}, room
            content.setdefault(name, []).append(item)
            left -= needed
    yield content
