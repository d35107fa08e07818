"""A period of history, and its division into steps for drawing."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

from ringwatch.errors import InputError
from ringwatch.times import (
    DAY_MS,
    HOUR_MS,
    MINUTE_MS,
    SECOND_MS,
    format_time,
    now_ms,
    parse_moment,
)

START = "start"
_USUAL_MS = 30 * DAY_MS
_MOST_STEPS, _STEPS_PER_READ = 600, 20
# Each divides an hour or is whole hours, so that long steps can be filled from hourly extremes.
ROUND_STEPS_MS = (
    *(10, 100, 500),
    *(n * SECOND_MS for n in (1, 2, 5, 10, 30)),
    *(n * MINUTE_MS for n in (1, 2, 5, 10, 20, 30)),
    *(n * HOUR_MS for n in (1, 2, 3, 4, 6, 12, 24)),
)


@dataclass(frozen=True)
class Period:
    """Both ends belong to it."""

    since_ms: int
    until_ms: int
    open_ended: bool = False
    """No end was asked for, so what operators have done since the last epoch belongs to it too."""

    def __contains__(self, time_ms: int) -> bool:
        return self.since_ms <= time_ms <= self.until_ms

    @property
    def length_ms(self) -> int:
        return max(self.until_ms - self.since_ms, 1)

    def step_ms(self, most_steps: int = _MOST_STEPS) -> int:
        least = -(-self.length_ms // most_steps)
        return next((s for s in ROUND_STEPS_MS if s >= least), -(-least // DAY_MS) * DAY_MS)

    def steps(self, step_ms: int) -> Iterator[tuple[int, int]]:
        """(since, before) of each. They lie on round times, so they stay put as time goes on."""
        inner = range((self.since_ms // step_ms + 1) * step_ms, self.until_ms + 1, step_ms)
        return itertools.pairwise([self.since_ms, *inner, self.until_ms + 1])

    def slices(self) -> Iterator[tuple[int, int]]:
        """Whole steps, few enough to be read without holding up the daemon's checkpoints."""
        return self.steps(self.step_ms() * _STEPS_PER_READ)

    def document(self) -> dict[str, object]:
        return {"since": format_time(self.since_ms), "until": format_time(self.until_ms)}


def choose_period(
    since: str | None, until: str | None, zone: tzinfo, stored: tuple[int, int] | None
) -> Period:
    """As a user asks for it, given the first and last `stored` times.

    It ends now unless `until` is given. Without `since` it is the last 30 days that are stored,
    and then ends with them if it would otherwise be more than half empty.
    """
    first_ms, last_ms = stored or (now_ms() - _USUAL_MS, now_ms())
    until_ms = parse_moment("until", until, zone) if until else max(now_ms(), last_ms)
    if not since:
        since_ms = (until_ms if until else last_ms) - _USUAL_MS
        since_ms = max(since_ms, first_ms) if first_ms <= until_ms else since_ms
        if not until and until_ms - last_ms > last_ms - since_ms:
            until_ms = last_ms
    elif since == START:
        since_ms = min(first_ms, until_ms)
    elif (since_ms := parse_moment("since", since, zone)) >= until_ms:
        raise InputError(
            f"since ({format_time(since_ms)}) is not before until ({format_time(until_ms)})"
        )
    return Period(since_ms, until_ms, open_ended=not until)
