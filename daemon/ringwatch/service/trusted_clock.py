"""The time of an epoch, and whether it can be believed."""

import time
from collections.abc import Callable

from ringwatch.times import format_duration, format_time

_EARLIEST_MS = 1_735_689_600_000  # 2025-01-01: a board without a clock battery boots before this
_STEP_S = 5.0
_EPOCHS_TO_SETTLE = 3
# A clock that stays behind the last good epoch for this long was wrong then, and is right now.
_BEHIND_PATIENCE_S = 86400.0


class Clock:
    def __init__(
        self,
        last_trusted_ms: int,
        wall: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._wall, self._monotonic = wall, monotonic
        self._last_trusted_ms = last_trusted_ms
        self._trusted_at = monotonic()
        self._offset_s = wall() - monotonic()
        self._known_wrong = False
        self._unsettled = 0
        self._step_s = 0.0

    def stamp(self) -> tuple[int, str | None]:
        """The time now, and the reason to doubt it if there is one."""
        wall, monotonic = self._wall(), self._monotonic()
        now_ms = round(1000 * wall)
        step_s, self._offset_s = wall - monotonic - self._offset_s, wall - monotonic
        # A step away from a time known to be wrong is the correction.
        if abs(step_s) > _STEP_S and not self._known_wrong:
            self._unsettled, self._step_s = _EPOCHS_TO_SETTLE, step_s
        elif abs(step_s) > _STEP_S:
            self._unsettled = 0
        behind = (
            now_ms < self._last_trusted_ms and monotonic - self._trusted_at < _BEHIND_PATIENCE_S
        )
        self._known_wrong = now_ms < _EARLIEST_MS or behind
        unsettled, self._unsettled = self._unsettled, max(self._unsettled - 1, 0)
        if now_ms < _EARLIEST_MS:
            return now_ms, f"it shows {format_time(now_ms)[:10]}, so it has not been set"
        if behind:
            return now_ms, f"it is behind the epoch of {format_time(self._last_trusted_ms)}"
        if unsettled:
            way = "forward" if self._step_s > 0 else "back"
            return now_ms, f"it has stepped {way} by {format_duration(abs(self._step_s))}"
        self._last_trusted_ms, self._trusted_at = now_ms, monotonic
        return now_ms, None
