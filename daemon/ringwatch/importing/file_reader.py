"""Reads and checks one file of readings, table by table."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.importing.body import Body, Only
from ringwatch.importing.cells import Cells
from ringwatch.importing.columns import DATE, TIME, TIME_ROLES, YEAR, ColumnMap, map_hint
from ringwatch.importing.header import Header, has_time, is_long
from ringwatch.importing.sigmas import SigmaNotes
from ringwatch.importing.spool import Integers, Readings
from ringwatch.importing.time_columns import TimeColumns
from ringwatch.importing.timestamps import Clock, RepeatedHour
from ringwatch.importing.wide_and_long import Findings, Layout
from ringwatch.importing.zones import Zone, mentions
from ringwatch.textfiles.dates import DateOrder, is_stamp
from ringwatch.textfiles.heading import mentioned_units
from ringwatch.textfiles.numbers import is_number, quote
from ringwatch.textfiles.quality import Statuses
from ringwatch.textfiles.table import Block, Line, NoHeaderError, Table, cell, in_blocks
from ringwatch.textfiles.table_file import open_table_file
from ringwatch.textfiles.title import Title, beside_header
from ringwatch.textfiles.units import LENGTH, TEMPERATURE
from ringwatch.times import format_time
from ringwatch.wording import name_some

_EXPECTED = "a time column and the ring's channels (or time, channel and value)"


@dataclass(frozen=True)
class Options:
    """What the user may have to say about the files."""

    site_zone: tzinfo = UTC
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    start: str | None = None
    round_ms: int = 1
    missing: Sequence[str] = ()
    good_statuses: Sequence[str] = ()
    bad_statuses: Sequence[str] = ()
    only: Only = ()
    encoding: str | None = None
    sheet: str | None = None


class FileReader:
    """Go through `readings`; after that, the clock and the notes are complete."""

    def __init__(self, path: Path, columns: ColumnMap, options: Options) -> None:
        self._path, self._columns, self._options = path, columns, options
        self._numbered = columns.numbered()
        self._statuses = Statuses(options.good_statuses, options.bad_statuses)
        self._nearly: list[str] = []  # the row most like a header, for a message
        self._title: Title | None = None
        self._labels: dict[tuple[str, ...], list[Line]] = {}
        self._zone: Zone | None = None
        self._implied_zone: Zone | None = None
        self._clock: Clock | None = None
        self._zone_mentioned = ""
        self._passed_over: list[int] = []
        self._notes: dict[str, None] = {}
        self._warnings: dict[str, None] = {}
        units = list(columns.kept.values())
        sigmas = SigmaNotes(Cells(units, options.missing))
        self.findings = Findings(Cells(units, options.missing), sigmas)

    @property
    def clock(self) -> Clock:
        assert self._clock is not None
        return self._clock

    def readings(self, file: io.BufferedReader) -> Iterator[Readings]:
        options, found = self._options, False
        with contextlib.ExitStack() as stack:
            try:
                first = stack.enter_context(
                    open_table_file(
                        self._path,
                        file,
                        self._is_first_row if self._numbered else self._is_header,
                        "the columns mapped by number" if self._numbered else _EXPECTED,
                        encoding=options.encoding,
                        sheet=options.sheet,
                    )
                )
            except NoHeaderError as error:
                raise self._no_header(error) from None
            table: Table | None = _without_header(first) if self._numbered else first
            while table:
                numbers = [str(i) for i in range(1, len(table.header) + 1)]
                header = Header(table, numbers if self._numbered else table.header, self._columns)
                body = Body(table, header, self._is_header, options.only)
                for readings in self._read_table(table, header, body):
                    found = True
                    yield readings
                self._passed_over += body.passed_over
                self._warnings.update(dict.fromkeys(body.margin.warnings()))
                in_use = self.findings.units.in_use
                self._warnings.update(dict.fromkeys(body.check_comments(in_use)))
                table = body.following
        if not found:
            left_out = list(self.findings.left_out)
            raise InputError(
                f"{self._path}: no readings {f'of ring {self._columns.ring!r} ' * bool(left_out)}"
                f"below the header on line {first.header_line}"
                + (f"; {_channel_hint(left_out, self._columns)}" if left_out else "")
            )

    def _is_header(self, cells: list[str]) -> bool:
        if self._numbered:
            return False
        names = {target.name for text in cells if (target := self._columns.target(text))}
        found = is_long(names) or not self._columns.positions.keys().isdisjoint(names)
        if found != has_time(names) and len(cells) > len(self._nearly):
            self._nearly = cells
        return found and has_time(names)

    def _is_first_row(self, cells: list[str]) -> bool:
        """Where columns go by number, the table begins with the first row that has a time."""
        times = [cell(cells, i) for i, name in self._numbered.items() if name in (TIME, DATE, YEAR)]
        return (
            len(cells) > max(self._numbered)
            and any(is_number(text) or is_stamp(text) for text in times)
            and all(
                cell(cells, int(c) - 1) == text for c, text in self._options.only if c.isdigit()
            )
        )

    def _no_header(self, error: NoHeaderError) -> InputError:
        if self._numbered:
            return InputError(
                f"{self._path}: no row has a time where --map says, and "
                f"{max(self._numbered) + 1} columns or more"
            )
        if len(self._nearly) > 1:
            return InputError(f"{self._path}: {_what_is_lacking(self._nearly, self._columns)}")
        return InputError(
            f"{error}. Name its columns with --map NAME=time and --map NAME=CHANNEL; "
            "without a header, NAME is the column's number"
        )

    def _read_table(self, table: Table, header: Header, body: Body) -> Iterator[Readings]:
        blocks = body.blocks()
        if (first := next(blocks, None)) is None:
            return
        # A header that is only repeated, as on each printed page, keeps its units.
        labels = body.labels or self._labels.get(tuple(table.header), [])
        self._labels[tuple(table.header)] = labels
        measured = [value.index for value in header.values]
        above = [*table.title, *beside_header(table)]
        title = self._title = Title(above, labels, table.header, measured, self._title)
        for name, role in header.unclear.items():
            warning = (
                f"column {quote(name)} was left out: if it is the {role} of the readings, "
                f"add {map_hint(name, role)}; if not, map it to skip"
            )
            self._warnings[warning] = None
        times = TimeColumns(table, header, title, first)
        self._set_clock(table, times)
        if not (self._zone or self._options.zone or self._zone_mentioned):
            self._zone_mentioned = next(
                map(title.quoted, mentions(title, self._options.site_zone)), ""
            )
        layout = Layout(table, header, title, first, self._columns, self._statuses, self.findings)

        def stamps(block: Block) -> Integers:
            return self.clock.number(times.written(block), block.lines, times.text, times.spelling)

        for block in itertools.chain([first], blocks):
            if self._numbered and header.at.get(YEAR) == 1 and 0 not in self._numbered:
                _require_one_array(table, first, block)
            if readings := layout.readings(block, stamps):
                yield readings

    def _set_clock(self, table: Table, times: TimeColumns) -> None:
        options = self._options
        try:
            if not (stated := times.zone()):
                stated = self._implied_zone = times.implied_zone() or self._implied_zone
        except ValueError as error:
            if not options.zone:
                raise table.error(table.header_line, error) from None
            stated = None
        if self._clock and stated != self._zone and not options.zone:
            raise table.error(table.header_line, "the time zone changes: split the file here")
        self._zone = stated
        exact = None if isinstance(stated, str) else stated
        if options.zone and exact and exact != options.zone:
            warning = f"times were read as {options.zone}, although the file says {exact}"
            self._warnings[warning] = None
        zone = options.zone or exact or options.site_zone
        names = stated if isinstance(stated, str) and not options.zone else ""

        def new_clock() -> Clock:
            order = options.date_order or times.order()
            return Clock(self._path, zone, order, options.repeated_hour, names)

        self._clock, of_start = self._clock or new_clock(), new_clock()
        if (start_ms := times.count_from(options.start, of_start.instant)) is not None:
            notes = [f"times were counted from {format_time(start_ms)}", *of_start.notes()]
            self._notes.update(dict.fromkeys(notes))

    def notes(self) -> list[str]:
        """What was assumed, for the summary."""
        cells, units = self.findings.cells, self.findings.units
        notes = [*self._notes, *self.clock.notes(), *units.notes]
        if units.converted:
            notes.append(f"readings were converted from {', '.join(sorted(units.converted))}")
        if cells.sentinels_met:
            notes.append(f"taken to mean no value: {_counted(cells.sentinels_met)}")
        if cells.sentinels_kept:
            notes.append(
                "taken as readings, being close to those before: "
                f"{_counted(cells.sentinels_kept)}; "
                "if the logger writes that for no value, add --missing"
            )
        if bad := self.findings.marked_bad:
            counts = (f"{quote(status)} ({count}×)" for status, count in bad.most_common())
            notes.append(f"values not stored because of their status: {name_some(counts)}")
        if self._passed_over:
            notes.append(f"lines taken for labels or totals: {name_some(self._passed_over)}")
        return notes

    def warnings(self) -> list[str]:
        names = list(self._columns.positions)
        warnings = [*self._warnings, *self.findings.units.warnings]
        if self._zone_mentioned and self.clock.used_zone:
            warnings.append(
                f"{self._zone_mentioned} names a zone, but times were read as "
                f"{self._options.site_zone}: if that is wrong, add --timezone"
            )
        warnings += self.findings.sigmas.warnings(names)
        if impossible := self.findings.cells.impossible:
            counts = (f"{names[i]} ({count}×)" for i, count in sorted(impossible.items()))
            warnings.append(f"impossible values were not stored: {name_some(counts)}")
        return warnings


def _without_header(table: Table) -> Table:
    """What was found is the first row. A row of names above it still says what it says of units."""
    table.rows.put_back(in_blocks([(table.header_line, table.header)]))
    width = len(table.header)
    above = list(
        itertools.takewhile(
            lambda row: len(row[1]) == width and not any(map(is_number, row[1])),
            reversed(table.title),
        )
    )[::-1]
    if not above:
        return replace(table, header=[""] * width)
    table.rows.put_back(in_blocks(above[1:]))
    return replace(table, header=above[0][1], title=table.title[: -len(above)])


def _require_one_array(table: Table, first: Block, block: Block) -> None:
    """An old Campbell logger writes several tables into one file, with their number in column 1."""
    own = first.cells[0].strip()
    for line, text in zip(block.lines, block.column(0), strict=True):
        if text.strip() != own and own.isdigit():
            raise table.error(
                line,
                f"column 1 changes from {own} to {quote(text)}: if it tells the logger's arrays "
                "apart, choose one with --only 1=NUMBER; if not, add --map 1=skip",
            )


def _counted(values: Mapping[float, int]) -> str:
    return ", ".join(f"{value:.10g} ({count}×)" for value, count in sorted(values.items()))


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name[:100]) for name in names[:8]) + (", …" if len(names) > 8 else "")


def _what_is_lacking(header: list[str], columns: ColumnMap) -> str:
    """Of a row that names either a time or channels, but not both."""
    roles = {name: target.name for name in header if (target := columns.target(name))}
    if not has_time(roles.values()):
        return (
            f"the header has no time column; it has {_listed(header)}. "
            "Say which it is with --map NAME=time"
        )
    others = [name for name in header if name and roles.get(name) not in TIME_ROLES]
    lacking = f"the header has a time column, but no channel of ring {columns.ring!r}"
    return f"{lacking}; {_channel_hint(others, columns)}" if others else lacking


def _channel_hint(names: list[str], columns: ColumnMap) -> str:
    """The hint gives no unit, so the file's own holds. It names a channel only if no other fits."""
    measured = (
        (name, [channel for channel, kept in columns.kept.items() if kept.quantity == quantity])
        for name in names[:100]
        for unit in mentioned_units(name[:300])
        if (quantity := unit.quantity) in (LENGTH, TEMPERATURE)
    )
    name, fitting = next(measured, (names[-1], []))
    hint = map_hint(name, fitting[0] if len(fitting) == 1 else "CHANNEL")
    return f"it has {_listed(names)}. Say which is which, like {hint}"
