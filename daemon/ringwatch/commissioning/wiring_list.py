"""A wiring list: a spreadsheet with one row for each channel."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ringwatch.commissioning.wiring import Keys, WiredBus, Wiring
from ringwatch.commissioning.wiring_columns import OWN_COLUMNS, column_name, driver_columns
from ringwatch.config.bus import driver_named
from ringwatch.config.channel import INFLUENCE, THERMOMETER
from ringwatch.errors import InputError
from ringwatch.ring.channels import MAX_POINTS, MIN_POINTS, parse_channel, ring_channels
from ringwatch.textfiles.delimited import Row
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.textfiles.heading import column_key
from ringwatch.textfiles.numbers import decimal_mark, quote
from ringwatch.textfiles.plain_text import read_bytes
from ringwatch.textfiles.table import check_width, is_summary
from ringwatch.textfiles.table_file import open_table_file
from ringwatch.textfiles.units import CELSIUS, MM, Unit, any_unit, conversion
from ringwatch.wording import name_some

_MAX_BYTES = 8_000_000
_MAX_ROWS = 40_000
_MAX_COLUMNS = 200
_ABSENT = "absent"
_EMPTY = ("", "-", "–", "—", "n/a")
_NOTES = ("note", "notes", "remark", "remarks", "comment", "comments", "label")
_MANUAL_REGISTER = re.compile("[34]0[0-9]{3}")
_SECRET = re.compile("passw|secret|token")


def blank_list(wiring: Wiring, thermometers: Sequence[str]) -> str:
    """CSV with the buses filled in, and an empty column for each of the sensors' keys."""
    driver = wiring.buses[0].driver
    columns = driver_columns(driver)
    bus_keys = list(wiring.buses[0].keys)
    sensor_keys = dict.fromkeys(c.key for c in columns.values() if c.table == "sensor")
    own = [column_name(driver, "sensor", key) for key in sensor_keys]
    own.sort(key=lambda name: not columns[name].field.is_required())
    header = [*OWN_COLUMNS, *(column_name(driver, "bus", key) for key in bus_keys), *own]
    header += [column_name(driver, "influence", key) for key in ("label", "unit")]
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow([*header, "note"])
    for bus in wiring.buses:
        cells = [bus.name, driver, *(_cell(bus.keys[key]) for key in bus_keys)]
        for channel in [*bus.sensors, *(thermometers if bus is wiring.buses[-1] else ())]:
            writer.writerow([channel, *cells, *[""] * (len(header) - len(cells))])
    return stream.getvalue()


def _cell(value: object) -> str:
    return as_text(str(value).replace("\r", "\\r").replace("\n", "\\n"))


def read_wiring(
    path: Path, sheet: str | None, ring: str, points: int | None, driver: str
) -> tuple[Wiring, list[str]]:
    """The wiring, and warnings about it. `driver` is for the buses that name none."""
    if not (rows := _channel_rows(_read_rows(path, sheet), ring)):
        raise InputError(f"{path}: there are no rows below the header")
    wiring = Wiring(points or _last_point(path, list(rows)))
    wiring.lines = {channel: row.line for channel, row in rows.items()}
    _check_channels(path, rows, wiring.points)
    by_bus = _group_by_bus(rows, wiring.absent)
    wiring.buses = [WiredBus(name, _driver(on, driver)) for name, on in by_bus.items()]
    known = {name for bus in wiring.buses for name in driver_columns(bus.driver)}
    filled = dict.fromkeys(name for row in rows.values() for name in row.cells)
    unknown = [name for name in filled if name not in (*OWN_COLUMNS, *known, *_NOTES)]
    for name in unknown:
        if _SECRET.search(name):
            raise InputError(
                f"{path}: column {quote(name)} would put a secret in the configuration: "
                "remove it, and use password_file or password_env"
            )
        if near := difflib.get_close_matches(name, [*OWN_COLUMNS, *known], 1, 0.85):
            raise InputError(
                f"{path}: column {quote(name)} is not a key, but looks like {near[0]!r}: rename it"
            )
    for bus in wiring.buses:
        for channel, row in by_bus[bus.name].items():
            _add_row(wiring, bus, channel, row, known)
    warnings = []
    if kept := name_some(map(quote, unknown)):
        warnings.append(f"{path}: these columns set nothing, and became comments: {kept}")
    if numbered := [
        c for c, row in rows.items() if _MANUAL_REGISTER.fullmatch(row.text("register"))
    ]:
        warnings.append(
            f"{path}: the register of {name_some(numbered)} looks like a manual's number. "
            "Registers count from 0, so a manual's 40001 or 30001 is 0"
        )
    return wiring, warnings


def _is_header(header: list[str]) -> bool:
    keys = set(map(column_key, header))
    return "channel" in keys and not keys.isdisjoint(("bus", "driver", "port"))


def _read_rows(path: Path, sheet: str | None) -> list[Row]:
    """Rows hold only their filled cells."""
    file = io.BytesIO(read_bytes(path, max_bytes=_MAX_BYTES))
    expected = "channel, and bus, driver or port"
    with open_table_file(path, file, _is_header, expected, sheet=sheet) as table:
        lines = list(itertools.islice(table.rows, _MAX_ROWS + 1))
    names = [column_key(name) or f"column_{i}" for i, name in enumerate(table.header, 1)]
    found = []
    for line, cells in lines:
        if is_summary(cells):
            continue
        check_width(table, line, cells)
        pairs = zip(names, map(str.strip, cells), strict=False)
        found.append((line, {name: cell for name, cell in pairs if cell.lower() not in _EMPTY}))
    used = {name for _, cells in found for name in cells}
    if len(found) > _MAX_ROWS or len(used) > _MAX_COLUMNS:
        raise InputError(f"{path}: more than {_MAX_ROWS:,} rows or {_MAX_COLUMNS} columns")
    if twice := next((name for name in sorted(used) if names.count(name) > 1), None):
        raise InputError(f"{path}, line {table.header_line}: two columns are named {twice}")
    decimal = decimal_mark((c for _, cells in found for c in cells.values()), table.delimiter)
    return [
        Row(path, line, cells, decimal)
        for line, cells in found
        if cells and column_key(cells.get("channel", "")) != "channel"  # a repeated header
    ]


def _channel_rows(rows: Sequence[Row], ring: str) -> dict[str, Row]:
    """`D07`, `d 7` and `main.d7` are all d7."""
    found: dict[str, Row] = {}
    for row in rows:
        if not (given := row.text("channel").removeprefix(f"{ring}.")):
            raise row.error("the channel is missing")
        name = re.sub(r"[–−]", "-", "".join(_folded(given).split()))
        name = re.sub(r"(?<![0-9])0+(?=[0-9])", "", name)
        if not re.fullmatch(r"[dh][0-9]{1,9}(-[0-9]{1,9}){0,2}", name) and not _is_scalar(name):
            raise row.error(
                f"{quote(given)} is not a channel: write d7 (a side), h7 (a sagitta), "
                "d1-13 or h7-5-9 (a tie), t1 (a thermometer) or x1 (an influence)"
            )
        if name in found:
            raise row.error(f"{name} is already on line {found[name].line}")
        found[name] = row
    return found


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _is_scalar(channel: str) -> bool:
    return bool(THERMOMETER.fullmatch(channel) or INFLUENCE.fullmatch(channel))


def _last_point(path: Path, channels: Sequence[str]) -> int:
    last = max((int(name[1:]) for name in channels if re.fullmatch(r"[dh]\d+", name)), default=0)
    if not MIN_POINTS <= last <= MAX_POINTS:
        raise InputError(
            f"{path}: its sides and sagittas end at point {last}, but a ring has "
            f"{MIN_POINTS} to {MAX_POINTS} points"
        )
    return last


def _check_channels(path: Path, rows: dict[str, Row], points: int) -> None:
    for channel, row in rows.items():
        if not _is_scalar(channel):
            try:
                parse_channel(channel, points)
            except ValueError as error:
                raise row.error(str(error)) from None
    if missing := [channel for channel in ring_channels(points) if channel not in rows]:
        raise InputError(
            f"{path}: the ring has {points} points, but there is no row for {name_some(missing)}. "
            f"Give a channel that has no sensor a row too, with {_ABSENT} as its bus"
        )


def _group_by_bus(rows: dict[str, Row], absent: list[str]) -> dict[str, dict[str, Row]]:
    """A row that names no bus is on the bus of its port, or else on that of the row above."""
    by_bus: dict[str, dict[str, Row]] = {}
    named_by_port = {row.text("port"): row.text("bus") for row in rows.values() if row.text("bus")}
    taken = {row.text("bus") for row in rows.values()}
    unused_names = (name for n in itertools.count(1) if (name := f"bus{n}") not in taken)
    spelling: dict[str, str] = {}
    name = ""
    for channel, row in rows.items():
        if row.text("bus").lower() == _ABSENT:
            if channel[0] in "dh" and "-" not in channel:
                absent.append(channel)
            continue
        if given := row.text("bus"):
            name = spelling.setdefault(_folded(given), given)
        elif port := row.text("port"):
            name = named_by_port[port] = named_by_port.get(port) or next(unused_names)
        by_bus.setdefault(name := name or next(unused_names), {})[channel] = row
    return by_bus


def _driver(rows: dict[str, Row], default: str) -> str:
    naming = [row for row in rows.values() if row.text("driver")]
    for row in naming:
        try:
            driver_named(row.text("driver").lower())
        except ValueError as error:
            raise row.error(str(error)) from None
        if row.text("driver").lower() != naming[0].text("driver").lower():
            raise row.error(
                f"a bus has one driver, and line {naming[0].line} gives this one "
                f"{naming[0].text('driver')}"
            )
    return naming[0].text("driver").lower() if naming else default


def _check_unit(row: Row, text: str, stored: Unit, sensor: Keys) -> None:
    """A sensor in another unit needs keys that convert it. Its scale may hold its step too."""
    unit = any_unit(text)
    if unit == stored:
        return
    needs = f"readings must be in {stored.name}: give the scale that converts {quote(text)}"
    if unit.quantity == stored.quantity:
        scale, offset = conversion(unit, stored)
        formula = f"{stored.name} = {unit.name} × {scale:.6g}"
        if offset and not sensor.get("offset"):
            raise row.error(f"{needs}, and the offset ({formula} {offset:+.6g})")
        if scale != 1 and sensor.get("scale", 1) in (1, -1):
            raise row.error(f"{needs} ({formula})")
    elif "scale" not in sensor and "polynomial" not in sensor:
        raise row.error(needs)


def _add_row(wiring: Wiring, bus: WiredBus, channel: str, row: Row, known: set[str]) -> None:
    columns = driver_columns(bus.driver)
    is_influence = bool(INFLUENCE.fullmatch(channel))
    tables: dict[str, Keys] = {"sensor": {}, "bus": bus.keys, "channel": {}, "influence": {}}
    notes = []
    for name, text in row.cells.items():
        column = columns.get(name)
        if name in OWN_COLUMNS:
            continue
        if column is None and name in known:
            raise row.error(f"the {bus.driver} driver has no key {name}: leave that cell empty")
        if column is None or (column.table == "influence" and not is_influence):
            notes.append(text if name in _NOTES else f"{name}: {text}")
            continue
        try:
            value = column.value(text, row.decimal)
        except ValueError as error:
            raise row.error(f"column {name}: {error}") from None
        if (before := tables[column.table].setdefault(column.key, value)) != value:
            raise row.error(
                f"column {name}: {quote(text)} differs from {before!r}, "
                f"which bus {bus.name!r} already has"
            )
    if tables["channel"] and _is_scalar(channel):
        raise row.error(f"{', '.join(tables['channel'])}: only for sides, sagittas and ties")
    unit = row.text(column_name(bus.driver, "influence", "unit"))
    if unit and not is_influence:
        _check_unit(row, unit, CELSIUS if THERMOMETER.fullmatch(channel) else MM, tables["sensor"])
    bus.sensors[channel] = tables["sensor"]
    if tables["channel"]:
        wiring.mounts[channel] = tables["channel"]
    if is_influence:
        wiring.influences[channel] = tables["influence"]
    if notes:
        wiring.notes[channel] = "; ".join(notes)
