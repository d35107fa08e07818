"""A row's time, from however many columns hold it, as one text that the clock can read."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta

from ringwatch.importing.columns import (
    DATE,
    DAY,
    ELAPSED,
    HALF,
    HHMM,
    HOUR,
    MINUTE,
    MONTH,
    SECONDS,
    SKIP,
    TIME,
    TIME_ROLES,
    YEAR,
    ZONE,
    map_hint,
)
from ringwatch.importing.header import Header
from ringwatch.importing.timestamps import Written
from ringwatch.importing.zones import ZONE_IN_NAME, Zone, read_zone, stated_zone, zone_alone
from ringwatch.textfiles.dates import DateOrder, is_stamp
from ringwatch.textfiles.heading import column_key, parse_heading
from ringwatch.textfiles.numbers import decimal_mark, is_number, parse_number, quote
from ringwatch.textfiles.table import Block, Table
from ringwatch.textfiles.texts import Texts
from ringwatch.textfiles.title import Title
from ringwatch.textfiles.units import DURATION, SECOND, Unit, find_unit

_FRACTION = re.compile(r"(?<=:\d\d)[.,]\d*$")
_START = re.compile(r"t0|start(?:ed)?(?:_?(?:date)?[_/]?time(?:stamp)?|_at)?|startzeit")
_START_DATE, _START_TIME = re.compile("(?:start_?)?date"), re.compile("(?:start_?)?time")
_ORDERS = {
    DateOrder.YMD: re.compile(r"(?i)\by+[-/.]m+[-/.]d"),
    DateOrder.DMY: re.compile(r"(?i)\bd+[-/.]m+[-/.]y"),
    DateOrder.MDY: re.compile(r"(?i)\bm+[-/.]d+[-/.]y"),
}
_OF_CLOCK = re.compile(
    r"(?i:utc|gmt|yy|^ms$|^s$|^h$)|/|^min$|^\W?(?!LAST|TEST)[A-Z]{1,3}[SDE]T\W?$"
)
_FORMAT_KEY = re.compile(r"date\w*_format")
_HAS_DATE = re.compile(r"\d[-/]\d+[-/]\d|\d\.\d+\.\d{4}|^\d{9}")


class TimeColumns:
    """`first` is the table's first rows, which show whether its times are elapsed ones."""

    def __init__(self, table: Table, header: Header, title: Title, first: Block) -> None:
        self._table, self._title, self._header = table, title, header
        self._at = {r: i for r, i in header.at.items() if r in TIME_ROLES}
        self._labels = []
        for role, index in self._at.items():
            heading = parse_heading(table.header[index])
            if role != ZONE:
                self._labels += [*heading.labels, *ZONE_IN_NAME.findall(heading.name)]
                self._labels += title.labels.of(index)
                self._labels += filter(_OF_CLOCK.search, title.labels.cells(index))
        self._first = first
        self._column_zone = first.column(self._at[ZONE])[0].strip() if ZONE in self._at else ""
        self._elapsed: Callable[[str], str] | None = None

    def zone(self) -> Zone | None:
        """The zone that the file states. Raises ValueError if it is unclear."""
        named = self._column_zone if "/" in self._column_zone else ""
        return stated_zone(self._labels, self._title) or read_zone(named)

    def implied_zone(self) -> Zone | None:
        """The zone that only this table's title shows. It holds for the next tables too."""
        return zone_alone(self._title) or self._zone_of_start()

    def _zone_of_start(self) -> Zone | None:
        """A start in UTC gives the zone of the rows, if the first of them shows the same minute."""
        first = " ".join(self._first.column(self._at[r])[0] for r in (DATE, TIME) if r in self._at)
        for entry in self._title.entries(_START):
            start, utc, rest = " ".join(entry.values[:3]).partition("UTC")
            if utc and not re.match(r" ?[-+−–]", rest) and _minute(start) == _minute(first) != []:
                return UTC
        return None

    def order(self) -> DateOrder | None:
        """The order of day and month, from a label like `dd/mm/yyyy`."""
        formats = [entry.values[0] for entry in self._title.entries(_FORMAT_KEY)]
        text = " ".join(
            [*self._labels, *formats, *(self._table.header[i] for i in self._at.values())]
        )
        found = [order for order, pattern in _ORDERS.items() if pattern.search(text)]
        return found[0] if len(found) == 1 else None

    def count_from(self, stated: str | None, instant: Callable[[int, str], int]) -> int | None:
        """If the times are elapsed ones, find their start, and return it."""
        if set(self._at) != {TIME}:
            return None
        texts = self._first.column(self._at[TIME])
        if not is_number(texts[0]):
            return None
        unit = self._elapsed_unit()
        if stated is None and (unit is None or is_stamp(texts[0].strip())):
            return None
        line, text = (self._table.header_line, stated) if stated else self._start()
        start = datetime.fromtimestamp(instant(line, text) / 1000, UTC)
        decimal, scale = decimal_mark(texts, self._table.delimiter), (unit or SECOND).scale

        def elapsed(text: str) -> str:
            try:
                return (start + timedelta(seconds=parse_number(text, decimal) * scale)).isoformat()
            except OverflowError:
                raise ValueError(f"{quote(text)} is too long after the start") from None

        self._elapsed = elapsed
        return round(start.timestamp() * 1000)

    def _elapsed_unit(self) -> Unit | None:
        heading = parse_heading(self._table.header[self._at[TIME]])
        units = [self._header.targets[TIME].unit, *map(find_unit, self._labels), heading.ending]
        usual = SECOND if ELAPSED.fullmatch(column_key(heading.name)) else None
        return next((unit for unit in units if unit and unit.quantity == DURATION), usual)

    def _start(self) -> tuple[int, str]:
        """The last start in the title: LabVIEW gives the file's, and then that of the readings."""
        for entry in reversed(self._title.entries(_START)):
            for text in (" ".join(entry.values[:2]), entry.values[0]):
                if ":" in text and is_stamp(text):
                    return entry.line, text
        dates, times = self._title.entries(_START_DATE), self._title.entries(_START_TIME)
        times = [entry for entry in times if entry.values[0][0].isdigit()]  # not a column's name
        if dates and times:
            for entry in (dates[-1], times[-1]):
                alike = [text for text in entry.values if text[0].isdigit()]
                if len({_FRACTION.sub("", text) for text in alike}) > 1 and all(
                    (":" in text) == (entry is times[-1]) for text in alike
                ):
                    cause = "the channels start at different times: save each in a file of its own"
                    raise self._table.error(entry.line, cause)
            return times[-1].line, _joined(dates[-1].values[0], times[-1].values[0])
        raise self._table.error(
            self._table.header_line,
            "the times count from a start that the file does not give: add --start TIME",
        )

    def written(self, block: Block) -> Texts | Sequence[Written]:
        if len(self._at) == 1:
            texts = block.texts(*self._at.values())
            return texts if self._header.long else list(texts)  # only a long file repeats them
        return list(zip(*map(block.column, self._at.values()), strict=True))

    @property
    def spelling(self) -> object:
        """Equal for two tables in which the same cells mean the same time."""
        return tuple(self._at), self._elapsed

    def text(self, written: Written) -> str:
        """Raises ValueError with the cause; the caller adds the place."""
        if isinstance(written, str):
            return self._elapsed(written) if self._elapsed else written.strip()
        cells = dict(zip(self._at, map(str.strip, written), strict=True))
        time = cells.get(TIME, "")
        if _HAS_DATE.search(time) or not {DATE, YEAR} & cells.keys():
            text = time
        else:
            day = cells[DATE] if DATE in cells else _date(cells)
            clock = _clock(cells)
            text = day if clock is None else _joined(day, clock)
        text = f"{text} {cells.get(HALF, '')}".strip()
        return f"{text} {self._zone_ending(cells.get(ZONE, ''))}".strip()

    def _zone_ending(self, text: str) -> str:
        if "/" in text + self._column_zone:
            if text != self._column_zone:
                raise ValueError(f"the time zone changes to {quote(text)}: split the file here")
            return ""
        try:
            zone = read_zone(text)
        except ValueError:
            skip = map_hint(self._header.keys[self._at[ZONE]], SKIP)
            raise ValueError(
                f"the time zone {quote(text)} is not known: add {skip}, and name the zone "
                "with --timezone"
            ) from None
        return "" if zone is None else f"+{text}" if text[0].isdigit() else text


def _minute(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,4}", text)[:5]]


def _whole(cells: dict[str, str], role: str) -> int:
    digits = re.fullmatch(r"([0-9]{1,4})(?:[.,]0*)?", cells.get(role, "0"))
    if not digits:
        raise ValueError(f"the {role} {quote(cells[role])} is not a whole number")
    return int(digits[1])


def _date(cells: dict[str, str]) -> str:
    """Without a month, the day is that of the year."""
    year, day = _whole(cells, YEAR), _whole(cells, DAY)
    year += 2000 if year < 70 else 1900 if year < 100 else 0
    if MONTH in cells:
        return f"{year:04}-{cells[MONTH]}-{day}"
    if not 1 <= day <= date(year, 12, 31).timetuple().tm_yday:
        raise ValueError(f"the year {year} has no day {day}")
    return (date(year, 1, 1) + timedelta(days=day - 1)).isoformat()


def _clock(cells: dict[str, str]) -> str | None:
    """The time of day; None if no column holds it."""
    role = next((role for role in (TIME, HHMM, HOUR) if role in cells), None)
    if role is None:
        return None
    if not is_number(cells[role]) or (role == TIME and DATE in cells):
        if SECONDS in cells and re.fullmatch(r"\d\d?:\d\d", cells[role]):
            return f"{cells[role]}:{_whole(cells, SECONDS):02}"
        return cells[role]
    if role == HOUR:
        hour, minute = _whole(cells, HOUR), _whole(cells, MINUTE)
    else:
        hour, minute = divmod(_whole(cells, role), 100)  # Campbell writes 00:05 as 5
    return f"{hour:02}:{minute:02}:{parse_number(cells.get(SECONDS, '0').replace(',', '.')):06.3f}"


def _joined(day: str, time: str) -> str:
    """A date column and a time column as one text; the latter may hold the date as well."""
    if not time or _HAS_DATE.search(time):
        return time
    # Databases and spreadsheets write a date with its midnight.
    return f"{re.sub(r'[ T](00?:00(:00)?|12:00(:00)? AM)$', '', day)} {time}"
