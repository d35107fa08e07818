"""How large a message may be: as configured, as the broker states, or as its refusals show.

A broker need not state its limit. It may refuse a larger message, or simply hang up. So a message
that is larger than any which this connection has carried is a trial, and travels alone.
"""

import math
import time

from ringwatch.config.mqtt import SMALLEST_MESSAGE_KB

_SMALLEST = 1000 * SMALLEST_MESSAGE_KB
_LOSSES_TO_BLAME_THE_SIZE = 3  # a connection can also break by chance
_GUESSED_FOR_S = 6 * 3600.0  # then it is tried again, in case it was chance after all


class SizeLimit:
    """Sizes are those of whole MQTT packets, in bytes."""

    def __init__(self, max_message_kb: int | None) -> None:
        self._configured = 1000 * max_message_kb if max_message_kb else math.inf
        self._stated = self._inferred = math.inf
        self._inferred_until = math.inf
        self._refused = self._carried = 0
        self._losses: list[int] = []

    def connected(self, stated: int | None) -> None:
        self._stated, self._carried = stated or math.inf, 0

    @property
    def most(self) -> float:
        if time.monotonic() > self._inferred_until:
            self._inferred = math.inf
        return min(self._configured, self._stated, self._inferred)

    def is_trial(self, size: int) -> bool:
        return size > max(self._carried, _SMALLEST)

    def carried(self, size: int) -> None:
        self._carried = max(self._carried, size)
        self._losses = [lost for lost in self._losses if lost > size]

    def refused(self, size: int) -> bool:
        """The broker will not take this size. Says whether there is a smaller one to try."""
        if size <= _SMALLEST:
            return False
        known_good = self._carried if self._carried < size else 0
        self._inferred = max(size // 2, known_good, _SMALLEST)
        self._refused, self._inferred_until, self._losses = size, math.inf, []
        return True

    def lost(self, size: int) -> None:
        """The connection broke while a trial of this size was on its way."""
        self._losses.append(size)
        if len(self._losses) >= _LOSSES_TO_BLAME_THE_SIZE and self.refused(size):
            self._inferred_until = time.monotonic() + _GUESSED_FOR_S

    def remark(self, size: int) -> str | None:
        """Why a message of this size goes in parts, unless the configuration asks for that."""
        if (most := self.most) == self._configured or size <= most:
            return None
        cause = (
            f"it limits a message's size to {most / 1000:g} kB"
            if most == self._stated
            else f"it does not take a message with a size of {self._refused / 1000:.0f} kB"
        )
        return (
            f"{cause}. Messages that are too large go in parts: "
            "raise the broker's limit or set max_message_kb to it, and restart ringwatch"
        )
