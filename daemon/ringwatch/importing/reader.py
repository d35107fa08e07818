"""Reads and checks files of readings, and hands them on as epochs in order of time."""

import contextlib
import io
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from ringwatch.config.channel import ChannelConfig
from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError
from ringwatch.importing.columns import ColumnMap
from ringwatch.importing.spool import Record, Spool
from ringwatch.importing.timestamps import Clock, RepeatedHour
from ringwatch.importing.wide_and_long import Layout, has_time, is_long
from ringwatch.readings import RawEpoch
from ringwatch.textfiles.dates import DateOrder
from ringwatch.textfiles.delimited import NoHeaderError, Table, open_table
from ringwatch.textfiles.json_lines import looks_like_json, open_json_lines
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.plain_text import decoded, open_bytes
from ringwatch.textfiles.units import LENGTHS, MM
from ringwatch.textfiles.xlsx import ZIP_SIGNATURE, open_sheet

SAME_WITHIN = 1e-6
"""Two values this close, in mm or °C, are one reading: a spreadsheet drops the last digits."""

_EXPECTED = "a time column and the ring's channels (or time, channel and value)"


@dataclass(frozen=True)
class Options:
    """What the user may have to say about the files."""

    site_zone: tzinfo = UTC
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    round_ms: int = 1
    missing: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class FileReport:
    path: Path
    left_out: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Gathered:
    """Everything that the files hold for one time."""

    epoch: RawEpoch
    records: list[Record]
    clashes: list[tuple[int, float, Record]] = field(default_factory=list)
    """(position, value, record) where a record differs from an earlier one, whose value is kept."""

    def source(self, position: int) -> Record:
        """The record that a channel's value came from."""
        return next(
            record
            for record in self.records
            if (position, self.epoch.values[position])
            in zip(record.positions, record.values, strict=True)
        )


class Intake:
    """`read` each file, then `finish`; after that, `gathered` can be called again and again."""

    def __init__(self, ring: RingConfig, columns: ColumnMap, options: Options) -> None:
        self._ring = ring
        self._columns = columns
        self._options = options
        self._spool = Spool()
        self._nominal_mm = dict(zip(ring.geometric_channels, ring.model().nominal_mm, strict=True))
        self.files: list[FileReport] = []

    def close(self) -> None:
        self._spool.close()

    def read(self, path: Path, on_progress: Callable[[int], None] = lambda _: None) -> None:
        """Check one file and spool it. `on_progress` is told of the bytes read, bit by bit."""
        options, number = self._options, len(self.files)
        with open_bytes(path) as file, self._table(path, file) as table:
            layout = Layout(table, self._columns, options.missing)
            zone = options.zone or layout.zone or options.site_zone
            zone_name = "" if options.zone or layout.zone else layout.zone_name
            clock = Clock(path, zone, options.date_order, options.repeated_hour, zone_name)

            def checked() -> Iterator[Record]:
                told = 0
                for count, record in enumerate(layout.records(number)):
                    clock.check(record.lines[0], record.stamp)
                    if count % 32 == 0 and file.seekable():
                        on_progress(file.tell() - told)
                        told = file.tell()
                    yield record

            if not self._spool.add(checked()):
                found = f"of ring {self._ring.name!r} " if layout.left_out else ""
                raise InputError(
                    f"{path}: no readings {found}below the header on line {table.header_line}"
                    + (_unknown_names(list(layout.left_out)) if layout.left_out else "")
                )
        self._check_scale(path, layout)
        step = options.round_ms
        instants = clock.instants(self._spool.stamps(number))
        self._spool.set_times(((ms + step // 2) // step * step, key) for ms, key in instants)
        notes = clock.notes()
        if layout.converted:
            notes.append(f"readings were converted from {', '.join(sorted(layout.converted))}")
        if met := layout.cells.sentinels_met:
            notes.append(f"taken to mean no value: {_counted(met)}")
        if kept := layout.cells.sentinels_kept:
            notes.append(
                f"taken as readings, being close to those before: {_counted(kept)}; "
                "if the logger writes that for no value, add --missing"
            )
        self.files.append(FileReport(path, list(layout.left_out), notes))

    @contextlib.contextmanager
    def _table(self, path: Path, file: io.BufferedReader) -> Iterator[Table]:
        nearly: list[str] = []

        def is_header(cells: list[str]) -> bool:
            names = [target.name for cell in cells if (target := self._columns.target(cell))]
            found = is_long(names) or not self._columns.positions.keys().isdisjoint(names)
            if found != has_time(names) and len(cells) > len(nearly):
                nearly[:] = cells
            return found and has_time(names)

        with contextlib.ExitStack() as stack:
            try:
                if file.peek(4).startswith(ZIP_SIGNATURE):
                    sheet = open_sheet(path, file, self._options.sheet, is_header, _EXPECTED)
                    table = stack.enter_context(sheet)
                else:
                    is_json = looks_like_json(file.peek(64))
                    text = stack.enter_context(decoded(path, file, self._options.encoding))
                    opener = open_json_lines if is_json else open_table
                    table = opener(path, text, is_header, _EXPECTED)
            except NoHeaderError:
                if len(nearly) < 2:
                    raise
                raise InputError(
                    f"{path}: no header naming {_EXPECTED}{_unknown_names(nearly)}"
                ) from None
            yield table

    def _check_scale(self, path: Path, layout: Layout) -> None:
        """Metres taken for millimetres would hide every movement, so look for them."""
        ratios = [
            abs(value / expected)
            for name, value in zip(self._ring.channel_names, layout.latest, strict=True)
            if name in layout.unitless and name.startswith("d") and value == value
            if (expected := self._nominal_mm[name] - self._offset_mm(name))
        ]
        for unit in LENGTHS:
            fitting = sum(abs(ratio * unit.scale - 1) < 0.01 for ratio in ratios)
            if unit != MM and fitting > len(ratios) / 2:
                raise InputError(
                    f"{path}: the distances fit the ring's size in {unit.name}, not in mm: "
                    f"add --unit {unit.name}, or --unit mm if they really are millimetres"
                )

    def _offset_mm(self, channel: str) -> float:
        return self._ring.channels.get(channel, ChannelConfig()).offset_mm

    def finish(self) -> int:
        """Returns the number of epochs in the files."""
        self._columns.require_all_met()
        return self._spool.sort()

    def place(self, record: Record, position: int) -> str:
        return f"{self.files[record.file].path}, line {record.line_of(position)}"

    def gathered(self) -> Iterator[Gathered]:
        width = len(self._ring.channel_names)
        for time_ms, group in itertools.groupby(self._spool.by_time(), operator.itemgetter(0)):
            yield _gather(time_ms, [record for _, record in group], width)


def _counted(values: Mapping[float, int]) -> str:
    return ", ".join(f"{value:.10g} ({count}×)" for value, count in sorted(values.items()))


def _unknown_names(names: list[str]) -> str:
    shown = ", ".join(map(quote, names[:8])) + (", …" if len(names) > 8 else "")
    return f"; it has {shown}. Say which is which with --map NAME=CHANNEL or --map NAME=time"


def _gather(time_ms: int, records: list[Record], width: int) -> Gathered:
    values = np.full(width, np.nan)
    values[np.asarray(records[0].positions)] = records[0].values
    clashes = []
    for record in records[1:]:
        for position, value in zip(record.positions, record.values, strict=True):
            if (held := values[position]) != held:
                values[position] = value
            elif abs(held - value) > SAME_WITHIN:
                clashes.append((position, value, record))
    failures = {
        position: (status, "")
        for record in records
        for position, status in record.statuses.items()
        if np.isnan(values[position])
    }
    return Gathered(RawEpoch(time_ms, values, failures), records, clashes)
