"""Turns one file's times into instants: its order of day and month, its zone, daylight saving."""

import itertools
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from pathlib import Path

import numpy as np

from ringwatch.errors import InputError
from ringwatch.importing.spool import Integers, Readings
from ringwatch.importing.text_cache import TextCache
from ringwatch.textfiles.dates import DateOrder, Stamp, parse_stamp
from ringwatch.textfiles.numbers import is_number, quote
from ringwatch.textfiles.texts import Places, Texts
from ringwatch.times import DAY_MS, now_ms, to_ms

_FURTHEST_AHEAD_MS = 366 * DAY_MS
_MOST_REMEMBERED = 600_000  # over ten years of 10-minute epochs, for a file listed by channel
_CACHE_BITS = 18
_NO_TIME = -1
_ORDER_WORDS = {
    DateOrder.DMY: "day, month, year",
    DateOrder.MDY: "month, day, year",
    DateOrder.YMD: "year, month, day",
}


Written = str | tuple[str, ...]
"""A time as it stands in one cell, or in several."""


class RepeatedHour(StrEnum):
    FIRST = "first"
    SECOND = "second"
    SKIP = "skip"


@dataclass(frozen=True, slots=True)
class _Repeated:
    """Rows of one time of day, which came twice because the clocks went back."""

    lines: list[int]
    positions: list[int]
    text: str
    first_ms: int
    second_ms: int


@dataclass(frozen=True)
class Instants:
    """A file's times in ms: by the clock's numbers, and in a repeated hour by line."""

    by_number: Integers
    by_line: dict[int, int]

    def rounded(self, step_ms: int) -> "Instants":
        return self._changed(lambda ms: (ms + step_ms // 2) // step_ms * step_ms)

    def as_places(self, sorted_ms: Integers) -> "Instants":
        """With each time's index among these in its place."""
        return self._changed(sorted_ms.searchsorted)

    def _changed(self, change: Callable[[Integers], Integers]) -> "Instants":
        by_number, repeated = (
            np.where(ms == _NO_TIME, ms, change(ms))
            for ms in (self.by_number, np.array(list(self.by_line.values()), np.int64))
        )
        return Instants(by_number, dict(zip(self.by_line, repeated.tolist(), strict=True)))

    def all_ms(self) -> Integers:
        repeated = np.array(list(self.by_line.values()), np.int64)
        return np.concatenate([self.by_number[self.by_number != _NO_TIME], repeated])

    def of(self, readings: Readings) -> Integers:
        """The time of each row; negative for one that is skipped."""
        times_ms = self.by_number[readings.when]
        repeated = times_ms == _NO_TIME
        lines = readings.lines[repeated].tolist()
        times_ms[repeated] = [self.by_line.get(line, _NO_TIME) for line in lines]
        return times_ms


class _Numbers(dict[Written, int]):
    add: Callable[[Written], int]

    def __init__(self) -> None:
        self.cache = TextCache(_CACHE_BITS)

    def __missing__(self, written: Written) -> int:
        number = self[written] = self.add(written)
        return number


class Clock:
    """First `number` every time in the file, then ask for their `instants`."""

    def __init__(
        self,
        path: Path,
        zone: tzinfo,
        order: DateOrder | None,
        repeated: RepeatedHour | None,
        zone_name: str = "",
    ) -> None:
        """`zone_name` is what the file gives for all the times, like `CET` or `EST/EDT`."""
        self._zone_name = zone_name
        self._path = path
        self._zone = zone
        self._stated = order
        self._repeated = repeated
        self._orders = {order} if order else set(DateOrder)
        self._narrowed_by = "--date-order or the header"
        self._unsure: tuple[int, str, Stamp] | None = None
        self._latest_ms = now_ms() + _FURTHEST_AHEAD_MS
        self._order: DateOrder | None = None
        self._previous: datetime | None = None
        self._zoneless = False
        self._skipped = 0
        self._numbers = _Numbers()
        self._spelling: object = None
        self._first_ms = array("q")  # by number
        self._twice: dict[int, tuple[str, int]] = {}  # by number: the text, the second instant
        self._waiting: list[tuple[int, int, str, Stamp]] = []  # for the order of day and month

    def _error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def number(
        self,
        written: Texts | Sequence[Written],
        lines: Sequence[int],
        text: Callable[[Written], str] = str,
        spelling: object = None,
    ) -> Integers:
        """Check rows' times, and give each a number. A time that was met before is not read again.

        `text` makes one text of a time's cells, in the same way while `spelling` stays the same.
        """
        if spelling != self._spelling or len(self._numbers) > _MOST_REMEMBERED:
            self._numbers, self._spelling = _Numbers(), spelling
        if not isinstance(written, Texts):
            return self._each(written, lines, text)

        def find(rows: Places) -> Integers:
            return self._each(list(written.take(rows)), [lines[i] for i in rows.tolist()], text)

        return self._numbers.cache.numbers(written, find)

    def _each(
        self, written: Sequence[Written], lines: Sequence[int], text: Callable[[Written], str]
    ) -> Integers:
        row = 0

        def add(new: Written) -> int:
            nonlocal row
            row = written.index(new, row)
            try:
                spelled = text(new)
            except ValueError as error:
                raise self._error(lines[row], error) from None
            return self._add(lines[row], spelled)

        self._numbers.add = add
        numbers = np.fromiter(map(self._numbers.__getitem__, written), np.int64, len(written))
        del self._numbers.add  # it holds on to the rows
        return numbers

    def instant(self, line: int, text: str) -> int:
        """A time that stands alone, such as a start."""
        number = self._add(line, text)
        self._require_one_order()
        self._place_waiting()
        if number in self._twice:
            raise self._error(line, f"{quote(text)} came twice in {self._zone}: add its offset")
        return self._first_ms[number]

    def _add(self, line: int, text: str) -> int:
        try:
            stamp = parse_stamp(text, self._stated)
        except ValueError as error:
            hint = "; if it counts seconds from a start, add --start TIME" * is_number(text)
            raise self._error(line, f"{error}{hint}") from None
        number = len(self._first_ms)
        self._first_ms.append(_NO_TIME)
        if None in stamp.moments:
            self._place(number, line, text, stamp)
        else:
            self._learn_order(line, text, stamp)
            self._waiting.append((number, line, text, stamp))
            if len(self._orders) == 1:
                self._place_waiting()
        return number

    def _place_waiting(self) -> None:
        for waiting in self._waiting:
            self._place(*waiting)
        self._waiting.clear()

    def _place(self, number: int, line: int, text: str, stamp: Stamp) -> None:
        self._first_ms[number], second_ms = self._candidates(line, text, stamp)
        if second_ms != self._first_ms[number]:
            self._twice[number] = text, second_ms

    def _learn_order(self, line: int, text: str, stamp: Stamp) -> None:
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

    def _candidates(self, line: int, text: str, stamp: Stamp) -> tuple[int, int]:
        """The first and the second instant at which clocks showed this; mostly the same one."""
        moment = stamp.moments.get(None) or stamp.moments[self._order]
        if moment.tzinfo:
            first = second = to_ms(moment)
        elif (name := stamp.zone_name or self._zone_name) and "/" not in name:
            first = second = to_ms(self._abbreviated(line, moment, name))
        else:
            self._zoneless = True
            local = moment.replace(tzinfo=self._zone)
            if name and local.tzname() not in name.split("/"):
                raise self._not_the_zone(line, name)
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
        raise self._not_the_zone(line, name)

    def _not_the_zone(self, line: int, name: str) -> InputError:
        return self._error(
            line,
            f"{name} is not the time of {self._zone} on that day: name the zone with --timezone",
        )

    def instants(self, blocks: Iterable[Readings]) -> Instants:
        """`blocks` is the whole file in its own order. It is read only for a repeated hour."""
        self._require_one_order()
        self._place_waiting()
        by_number, by_line = np.array(self._first_ms, np.int64), dict[int, int]()
        if self._twice:
            runs, steps = self._repeated_runs(blocks, by_number)
            for run in runs:
                by_line.update(self._settle(run, _direction(steps)))
            by_number[list(self._twice)] = _NO_TIME
        return Instants(by_number, by_line)

    def _repeated_runs(
        self, blocks: Iterable[Readings], first_ms: Integers
    ) -> tuple[list[list[_Repeated]], Counter[tuple[bool, bool]]]:
        """The runs of rows that lie in a repeated hour, and the steps that `_direction` takes."""
        twice = np.zeros(len(first_ms), bool)
        twice[list(self._twice)] = True
        runs: list[list[_Repeated]] = []
        steps: Counter[tuple[bool, bool]] = Counter()
        last: Integers | None = None
        usual_order: list[int] = []
        for block in blocks:
            before = np.concatenate([block.when[:1] if last is None else last, block.when[:-1]])
            last, step_ms = block.when[-1:], first_ms[block.when] - first_ms[before]
            inside = twice[block.when] & twice[before] & (abs(step_ms) < DAY_MS)
            for repeated, forward in itertools.product((False, True), (False, True)):
                counted = (inside == repeated) & (step_ms > 0 if forward else step_ms < 0)
                steps[repeated, forward] += int(np.count_nonzero(counted))
            positions = np.broadcast_to(block.positions[:, 0], block.when.shape)
            if not usual_order:  # that of the fullest round of readings
                sweeps = np.split(np.arange(len(positions)), np.flatnonzero(step_ms))
                fullest = max(sweeps, key=lambda rows: np.count_nonzero(~twice[block.when[rows]]))
                usual_order = positions[fullest][~twice[block.when[fullest]]].tolist()
            for row in np.flatnonzero(twice[block.when]).tolist():
                if not inside[row] or not runs:
                    runs.append([])
                # In a long file, a time's rows belong together until a channel comes again.
                if not runs[-1] or step_ms[row] or positions[row] in runs[-1][-1].positions:
                    text, second_ms = self._twice[int(block.when[row])]
                    first = int(first_ms[block.when[row]])
                    runs[-1].append(_Repeated([], [], text, first, second_ms))
                runs[-1][-1].lines.append(int(block.lines[row]))
                runs[-1][-1].positions.append(int(positions[row]))
        return [part for run in runs for part in _parted(run, usual_order)], steps

    def _settle(self, run: list[_Repeated], forward: bool | None) -> Iterator[tuple[int, int]]:
        """(line, time_ms) for the rows of one repeated hour."""
        rows = run if forward else run[::-1]
        turn = None if forward is None else _turn(rows)
        if turn is None:
            if self._repeated is None:
                raise self._error(
                    run[0].lines[0],
                    f"{quote(run[0].text)} is ambiguous: it came twice in {self._zone} when "
                    "daylight saving ended, and the order of the rows doesn't show which is meant; "
                    "add --repeated-hour first, second or skip",
                )
            if self._repeated == RepeatedHour.SKIP:
                self._skipped += len(rows)
                return
            turn = len(rows) if self._repeated == RepeatedHour.FIRST else 0
        for i, row in enumerate(rows):
            for line in row.lines:
                yield line, row.first_ms if i < turn else row.second_ms

    @property
    def used_zone(self) -> bool:
        """Whether any time came without a zone of its own."""
        return bool(self._zoneless)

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


def _parted(run: list[_Repeated], usual_order: list[int]) -> list[list[_Repeated]]:
    """Hourly rows of a long file show the same time twice running, with no mark between them.

    A channel that comes only once, just before the others come again, may belong to either time.
    The usual order of the channels decides. If it cannot, those rows become a run of their own.
    """
    if len(run) != 2 or run[0].first_ms != run[1].first_ms:
        return [run]
    lines, positions = run[0].lines + run[1].lines, run[0].positions + run[1].positions

    def rows(first: int, last: int | None) -> _Repeated:
        return replace(run[0], lines=lines[first:last], positions=positions[first:last])

    latest = len(run[0].lines)
    earliest = 1 + max(i for i in range(latest) if positions[i] in run[1].positions)
    if earliest == latest:
        return [run]
    ranks = [usual_order.index(k) for k in positions if k in usual_order]
    falls = [i for i, (a, b) in enumerate(itertools.pairwise(ranks), 1) if b <= a]
    if len(ranks) == len(positions) and len(falls) == 1:
        return [[rows(0, falls[0]), rows(falls[0], None)]]
    return [[rows(0, earliest), rows(latest, None)], [rows(earliest, latest)]]
