"""The Modbus register map of one ring. docs/bridge.md has it as a table."""

import math
import struct
from collections.abc import Iterable
from enum import IntFlag, auto
from typing import Literal

from ringwatch.alerts.lifecycle import ALARM
from ringwatch.config.bridge import MOST_MODBUS_POINTS
from ringwatch.outputs.present import POINT_FIELDS, SHAPE_FIELDS, STATES, RingNow, Severity

_MAP_VERSION = 1
_SHAPE_AT, _POINT_STATUS_AT = 100, 1000
_BLOCK = 2 * MOST_MODBUS_POINTS
_U16, _U32 = 0xFFFF, 0xFFFF_FFFF


class Status(IntFlag):
    """VALID is a bit that is set, so a master's zeroed table never reads as good."""

    VALID = auto()
    WARNING = auto()
    ALARM = auto()
    STALE = auto()
    BLIND = auto()
    UNWATCHED = auto()
    DEGRADED = auto()
    DAEMON_RUNNING = auto()
    SHELVED = auto()
    UNACKNOWLEDGED = auto()


def _word(bits: dict[Status, object]) -> int:
    return sum(int(bit) for bit, holds in bits.items() if holds)


class RegisterMap:
    """One look at a ring. A block is worked out when it is first read."""

    def __init__(
        self, ring: RingNow, running: bool, heartbeat: int, word_order: Literal["big", "little"]
    ) -> None:
        self._ring, self._running, self._heartbeat = ring, running, heartbeat
        self._low_word_first = word_order == "little"
        self._blocks: dict[int, bytes] = {}

    def read(self, address: int, count: int) -> bytes | None:
        """None for registers that the map does not have."""
        points = self._ring.config.points
        if address >= _BLOCK:
            start, length = address - address % _BLOCK, 2 * points
        elif address >= _POINT_STATUS_AT:
            start, length = _POINT_STATUS_AT, points
        else:
            start, length = 0, _POINT_STATUS_AT
        if address + count > start + length or start > _BLOCK * len(POINT_FIELDS):
            return None
        if start not in self._blocks:
            self._blocks[start] = self._block(start).ljust(2 * length, b"\0")
        return self._blocks[start][2 * (address - start) : 2 * (address - start + count)]

    def _block(self, start: int) -> bytes:
        ring = self._ring
        if start >= _BLOCK:
            return self._floats(ring.good_values(POINT_FIELDS[start // _BLOCK - 1]))
        if start == _POINT_STATUS_AT:
            words = map(self._point_status, range(1, ring.config.points + 1))
            return struct.pack(f">{ring.config.points}H", *words)
        shape = self._floats(map(ring.good_shape, SHAPE_FIELDS))
        return self._header().ljust(2 * _SHAPE_AT, b"\0") + shape

    def _header(self) -> bytes:
        ring, status, latest = self._ring, self._ring.status, self._ring.status.latest
        alarms = sum(finding.level == ALARM for finding in ring.heard)
        warnings = len(ring.heard) - alarms
        unacknowledged = [a for a in status.alerts if not a.acknowledged and not a.shelved]
        word = _word(
            {
                Status.VALID: ring.valid,
                Status.WARNING: warnings,
                Status.ALARM: alarms,
                Status.STALE: status.stale,
                Status.BLIND: ring.blind,
                Status.UNWATCHED: ring.unwatched,
                Status.DEGRADED: latest and latest.status == "degraded",
                Status.DAEMON_RUNNING: self._running,
                Status.SHELVED: len(ring.heard) < len(status.alerts),
                Status.UNACKNOWLEDGED: unacknowledged or status.missed,
            }
        )
        age_s = _U32 if status.age_s is None else min(round(abs(status.age_s)), _U32)
        number, time_s = (latest.number, latest.time_ms // 1000) if latest else (0, 0)
        state, points = STATES.index(status.state), ring.config.points
        return (
            struct.pack(">4H", word, state, self._heartbeat & _U16, points)
            + self._ordered(struct.pack(">3I", age_s, number & _U32, time_s & _U32))
            + struct.pack(">3H", min(warnings, _U16), min(alarms, _U16), _MAP_VERSION)
        )

    def _point_status(self, point: int) -> int:
        ring, level = self._ring, self._ring.point_alerts[point - 1]
        return _word(
            {
                Status.VALID: ring.point_severities[point - 1] != Severity.INVALID,
                Status.WARNING: level == Severity.WARNING,
                Status.ALARM: level == Severity.ALARM,
                Status.STALE: ring.status.stale,
                Status.BLIND: ring.blind,
                Status.UNWATCHED: point in ring.unwatched,
            }
        )

    def _floats(self, values: Iterable[float | None]) -> bytes:
        numbers = [math.nan if value is None else value for value in values]
        return self._ordered(struct.pack(f">{len(numbers)}f", *numbers))

    def _ordered(self, data: bytes) -> bytes:
        if not self._low_word_first:
            return data
        return b"".join(data[i + 2 : i + 4] + data[i : i + 2] for i in range(0, len(data), 4))
