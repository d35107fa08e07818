"""Turns one file's times into instants: its order of day and month, its zone, daylight saving."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum
from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.textfiles.dates import DateOrder, Stamp, parse_stamp
from ringwatch.textfiles.numbers import quote
from ringwatch.times import now_ms, to_ms

_FURTHEST_AHEAD_MS = 366 * 86_400_000
_ORDER_WORDS = {
    DateOrder.DMY: "day, month, year",
    DateOrder.MDY: "month, day, year",
    DateOrder.YMD: "year, month, day",
}


class RepeatedHour(StrEnum):
    FIRST = "first"
    SECOND = "second"
    SKIP = "skip"


@dataclass(frozen=True, slots=True)
class _Repeated:
    """A row whose time of day came twice, because the clocks went back."""

    key: int
    line: int
    text: str
    first_ms: int
    second_ms: int


class Clock:
    """First `check` every time in the file, then ask for their `instants`."""

    def __init__(
        self,
        path: Path,
        zone: tzinfo,
        order: DateOrder | None,
        repeated: RepeatedHour | None,
        zone_name: str = "",
    ) -> None:
        """`zone_name` is an abbreviation that the header gives for all the times."""
        self._zone_name = zone_name
        self._path = path
        self._zone = zone
        self._stated = order
        self._repeated = repeated
        self._orders = {order} if order else set(DateOrder)
        self._narrowed_by = "--date-order"
        self._unsure: tuple[int, str, Stamp] | None = None
        self._latest_ms = now_ms() + _FURTHEST_AHEAD_MS
        self._order: DateOrder | None = None
        self._previous: datetime | None = None
        self._zoneless = False
        self._skipped = 0

    def _error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def check(self, line: int, text: str) -> None:
        """Refuse what is not a time, and learn what it shows of the order of day and month."""
        try:
            stamp = parse_stamp(text, self._stated)
        except ValueError as error:
            raise self._error(line, error) from None
        if None in stamp.moments:
            return
        possible = {order for order in self._orders if order in stamp.moments}
        if not possible:
            words = " or ".join(_ORDER_WORDS[order] for order in sorted(self._orders))
            raise self._error(
                line, f"{quote(text)} is not a date as {words}, the order of {self._narrowed_by}"
            )
        if possible != self._orders:
            self._orders, self._narrowed_by = possible, f"line {line}"
        if self._unsure is None and len({stamp.moments[order] for order in possible}) > 1:
            self._unsure = line, text, stamp
        self._order = min(possible)
        if stamp.short_year and not self._stated:
            self._require_year_last(line, text, stamp.moments[self._order])

    def _require_year_last(self, line: int, text: str, moment: datetime) -> None:
        """26/03/14 followed by 26/03/15 is far more likely the next day than the next year."""
        before, self._previous = self._previous or moment, moment
        if moment.year != before.year and (moment.month, moment.day) == (before.month, before.day):
            raise self._error(
                line, f"the date in {quote(text)} is ambiguous: only its last number differs from "
                "the date before; add --date-order ymd if that is the day, or else dmy or mdy"
            )  # fmt: skip

    def _require_one_order(self) -> None:
        if self._unsure is None or len(self._orders) == 1:
            return
        line, text, stamp = self._unsure
        if stamp.dotted:  # no country writes the month first with dots
            return
        choices = " or ".join(
            f"--date-order {order} for {stamp.moments[order]:%d %B %Y}"
            for order in sorted(self._orders)
        )
        raise self._error(
            line, f"the date in {quote(text)} is ambiguous: day and month can't be told apart "
            f"anywhere in the file; add {choices}"
        )  # fmt: skip

    def _candidates(self, line: int, text: str) -> tuple[int, int]:
        """The first and the second instant at which clocks showed this; mostly the same one."""
        stamp = parse_stamp(text, self._stated)
        moment = stamp.moments.get(None) or stamp.moments[self._order]
        if moment.tzinfo:
            first = second = to_ms(moment)
        elif name := stamp.zone_name or self._zone_name:
            first = second = to_ms(self._abbreviated(line, moment, name))
        else:
            self._zoneless = True
            local = moment.replace(tzinfo=self._zone)
            first, second = to_ms(local), to_ms(local.replace(fold=1))
            if first > second:
                winter = f"{local:%z}"
                raise self._error(
                    line, f"{quote(text)} never happened in {self._zone}: daylight saving skipped "
                    f"that hour. If the logger keeps standard time, add --timezone={winter}"
                )  # fmt: skip
        if not 0 <= first <= self._latest_ms:
            where = (
                "before 1970" if first < 0 else "more than a year ahead of this computer's clock"
            )
            raise self._error(line, f"{quote(text)} is {where}")
        return first, second

    def _abbreviated(self, line: int, moment: datetime, name: str) -> datetime:
        if name == "GMT":
            return moment.replace(tzinfo=UTC)
        for fold in (0, 1):
            if (local := moment.replace(tzinfo=self._zone, fold=fold)).tzname() == name:
                return local
        raise self._error(
            line,
            f"{name} is not the time of {self._zone} on that day: name the zone with --timezone",
        )

    def instants(self, rows: Iterable[tuple[int, int, str]]) -> Iterator[tuple[int, int]]:
        """(time_ms, key) for each (key, line, text), which must come in the file's order."""
        self._require_one_order()
        runs: list[list[_Repeated]] = []
        steps: Counter[tuple[bool, bool]] = Counter()
        previous_ms, in_run = None, False
        for key, line, text in rows:
            first, second = self._candidates(line, text)
            continues = in_run and first != second and _same_night(first, runs[-1][0].first_ms)
            if previous_ms is not None and first != previous_ms:
                steps[continues, first > previous_ms] += 1
            previous_ms, in_run = first, first != second
            if not in_run:
                yield first, key
                continue
            if not continues:
                runs.append([])
            runs[-1].append(_Repeated(key, line, text, first, second))
        forward = _direction(steps)
        for run in runs:
            yield from self._settle(run, forward)

    def _settle(self, run: list[_Repeated], forward: bool | None) -> Iterator[tuple[int, int]]:
        rows = run if forward else run[::-1]
        turn = None if forward is None else _turn(rows)
        if turn is None:
            if self._repeated is None:
                raise self._error(
                    run[0].line,
                    f"{quote(run[0].text)} is ambiguous: it came twice in {self._zone} when "
                    "daylight saving ended, and the order of the rows doesn't show which is meant; "
                    "add --repeated-hour first, second or skip",
                )
            if self._repeated == RepeatedHour.SKIP:
                self._skipped += len(rows)
                return
            turn = len(rows) if self._repeated == RepeatedHour.FIRST else 0
        for i, row in enumerate(rows):
            yield row.first_ms if i < turn else row.second_ms, row.key

    def notes(self) -> list[str]:
        """What was assumed, for the summary."""
        notes = []
        if self._zoneless:
            notes.append(f"times without a zone were read as {self._zone}")
        if self._order:
            notes.append(f"dates were read as {_ORDER_WORDS[self._order]}")
        if self._skipped:
            notes.append(f"times in the repeated hour that were skipped: {self._skipped}")
        return notes


def _same_night(a_ms: int, b_ms: int) -> bool:
    return timedelta(milliseconds=abs(a_ms - b_ms)) < timedelta(days=1)


def _direction(steps: Counter[tuple[bool, bool]]) -> bool | None:
    """Whether the file runs forward or backward in time; None if its rows are shuffled.

    Steps are counted by (inside a repeated hour, forward). A few go against the grain in an
    ordered file too: one listed channel by channel starts again for each.
    """
    forward, back, margin = steps[False, True], steps[False, False], 2
    if not forward and not back:
        forward, back, margin = steps[True, True], steps[True, False], 1
    return True if forward > margin * back else False if back > margin * forward else None


def _turn(rows: list[_Repeated]) -> int | None:
    """Where the clocks went back, if the rows show that happening exactly once."""
    if len(rows) == 2 and rows[0].first_ms == rows[1].first_ms:  # hourly readings
        return 1
    turns = [i for i, (a, b) in enumerate(itertools.pairwise(rows), 1) if b.first_ms < a.first_ms]
    return turns[0] if len(turns) == 1 else None
