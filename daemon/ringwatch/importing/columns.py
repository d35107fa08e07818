"""Which of a file's columns is which channel, and in what unit."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.config.wiring_checks import epoch_sigma
from ringwatch.errors import InputError
from ringwatch.importing.zones import ZONE_IN_NAME
from ringwatch.textfiles.delimited import read_table
from ringwatch.textfiles.heading import column_key, parse_heading
from ringwatch.textfiles.labels import UNIT_WORDS
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.quality import SIGMA_NAME, STATUS_WORDS
from ringwatch.textfiles.units import (
    DURATION,
    LENGTH,
    SECOND,
    TEMPERATURE,
    Unit,
    any_unit,
    require_convertible,
)
from ringwatch.wording import printable, suggest

TIME, DATE, ZONE, HALF = "time", "date", "timezone", "ampm"
YEAR, MONTH, DAY, HHMM, HOUR, MINUTE, SECONDS = TIME_PARTS = (
    "year", "month", "day", "hhmm", "hour", "minute", "second",
)  # fmt: skip
CHANNEL, VALUE, UNIT, STATUS, DETAIL, SKIP = "channel", "value", "unit", "status", "detail", "skip"
SIGMA, COMMENT = "sigma", "comment"
TIME_ROLES = (TIME, DATE, ZONE, HALF, *TIME_PARTS)
ROLES = (*TIME_ROLES, CHANNEL, VALUE, UNIT, STATUS, SIGMA, COMMENT, DETAIL, SKIP)

ELAPSED = re.compile(
    r"x_value|(?:elapsed|relative|rel)_?(?:time|seconds)?|time_elapsed"
    r"|(?:time|zeit)_\d+_-_.*"  # catman: "Time 1 - default sample rate"
)
_USUAL_NAMES = {
    TIME: r"(?:local_?)?(?:date(?:[-_/&+]|and)*)?time(?:_?stamp)?(?:_?local)?|tmstamp|"
    + ELAPSED.pattern,
    DATE: "date",
    ZONE: r"time_?zone|tz|(?:utc|gmt)_?offset",
    HALF: "am[_/-]?pm",
    YEAR: "year(?:_rtm)?",
    MONTH: "month",
    DAY: "day(?:_rtm)?|doy|day_of_year|julian_day|jday",
    HHMM: "hhmm|hour_?minute(?:_rtm)?",
    HOUR: "hour",
    MINUTE: "minute",
    SECONDS: "seconds?(?:_rtm)?",
    CHANNEL: "channel|sensor",
    VALUE: "value|reading",
    UNIT: UNIT_WORDS,
    STATUS: STATUS_WORDS,
    DETAIL: "detail",
}
_ROLE_NAME = re.compile("|".join(f"(?P<{role}>{name})" for role, name in _USUAL_NAMES.items()))
_ZONED = re.compile(rf"(.+?)[\s_,]*({ZONE_IN_NAME.pattern})")
_COMPANION = re.compile(f"{STATUS_WORDS}|uom|{SIGMA_NAME.pattern}")
_LOGGER_NAME = re.compile(r"([dhtx])(?:_avg)?_?0*([1-9][0-9-]*)(?:_avg)?")  # d(7), d07, d7_Avg
_MAX_NAME_LENGTH = 300
_MAX_BYTES = 10_000_000


@dataclass(frozen=True, slots=True)
class Target:
    """A channel or a role. `unit` was given by the user.

    `known_stem` is set where a name like `d1_in` is ours, but for an ending that must be its unit.
    """

    name: str
    unit: Unit | None = None
    known_stem: bool = False


def map_hint(column: str, target: str) -> str:
    """An option that can be pasted into a shell."""
    return f"--map {shlex.quote(printable(f'{column[:_MAX_NAME_LENGTH]}={target}'))}"


class ColumnMap:
    """The user's mapping, and behind it the names that need none."""

    def __init__(self, ring: RingConfig, length_unit: Unit | None = None) -> None:
        self.positions = {name: i for i, name in enumerate(ring.channel_names)}
        self.kept = {name: any_unit(ring.unit(name)) for name in ring.channel_names}
        """The unit in which each channel is stored. That of an influence may have no name."""
        self.assumed = dict.fromkeys(ring.geometric_channels, length_unit) if length_unit else {}
        """The unit of a channel for which the file states none, if the user gave one."""
        self.ring = ring.name
        self.influences = ring.influence_names
        self.sigmas = np.array(
            [np.nan if name in self.influences else epoch_sigma(ring, name) for name in self.kept]
        )
        """The configured σ of each channel. An influence has none."""
        self._prefix = f"{column_key(ring.name)}."
        self._given: dict[str, Target] = {}
        self._unmet: dict[str, str] = {}

    def add_options(self, options: Iterable[str]) -> None:
        """Take `COLUMN=CHANNEL` and `COLUMN=CHANNEL:UNIT`."""
        for option in options:
            column, _, target = option.rpartition("=")
            name, _, unit = target.partition(":")
            try:
                if not column.strip():
                    raise ValueError("write it like 'Laser 1=d1' or 'Laser 1=d1:m'")
                self._add(column, name, unit)
            except ValueError as error:
                raise InputError(f"--map {quote(option)}: {error}") from None
            self._unmet[column_key(column)] = column

    def add_file(self, path: Path, encoding: str | None = None) -> None:
        """Take a table of `column,channel,unit`."""
        aliases = dict.fromkeys(("units", "uom", "file_unit", "source_unit"), "unit")
        rows = read_table(
            path,
            ("column", "channel"),
            ("unit",),
            max_bytes=_MAX_BYTES,
            aliases=aliases,
            encoding=encoding,
        )
        if not rows:
            raise InputError(f"{path}: no column is mapped below the header")
        for name in rows[0].columns.left_out:
            if re.search("unit|einheit|jednost|scale|factor|multipl|offset", name.casefold()):
                raise InputError(
                    f"{path}: column {quote(name)} would be ignored: "
                    "a map has only column, channel and unit"
                )
        for row in rows:
            try:
                self._add(row.text("column"), row.text("channel") or SKIP, row.text("unit"))
            except ValueError as error:
                raise row.error(str(error)) from None

    def _add(self, column: str, name: str, unit_text: str) -> None:
        name = column_key(name).removeprefix(self._prefix)
        if name not in self.positions and name not in ROLES:
            raise ValueError(
                f"the ring has no channel {quote(name)}: {suggest(name, [*self.positions, *ROLES])}"
            )
        unit = any_unit(unit_text) if unit_text.strip() else None
        if unit and name in self.positions:
            self.check_unit(name, unit)
        elif unit and name == TIME:
            require_convertible("elapsed time", unit, SECOND)
        target = Target(name, unit)
        if self._given.setdefault(column_key(column), target) != target:
            raise ValueError(f"column {quote(column)} is mapped twice")

    def check_unit(self, channel: str, unit: Unit) -> None:
        if self.kept[channel].name:
            require_convertible(channel, unit, self.kept[channel])

    def numbered(self) -> dict[int, str]:
        """What the columns mapped by number are, counting from 0, if the time is among them."""
        names = {
            int(key) - 1: target.name
            for key, target in self._given.items()
            if re.fullmatch("[1-9][0-9]{0,5}", key)
        }
        return {} if {TIME, DATE, YEAR}.isdisjoint(names.values()) else names

    def require_all_met(self) -> None:
        """A `--map` that matched nothing is a typing error, and its unit was not applied."""
        for column in self._unmet.values():
            raise InputError(f"--map: no file has a column or channel named {quote(column)}")

    def _mapped(self, name: str) -> Target | None:
        self._unmet.pop(column_key(name), None)
        return self._given.get(column_key(name))

    def _usual(self, name: str) -> Target | None:
        key = column_key(name).lstrip("#_").removeprefix(self._prefix)  # numpy writes "# time"
        if logged := _LOGGER_NAME.fullmatch(key):
            key = logged[1] + logged[2]
        if key in self.positions:
            return Target(key)
        role = _ROLE_NAME.fullmatch(key)
        return Target(role.lastgroup) if role and role.lastgroup else None

    def target(self, name: str) -> Target | None:
        """What a column's name stands for: `d1`, `D1 [m]`, `d1_mm`, `Time (UTC)`."""
        if len(name) > _MAX_NAME_LENGTH:
            return None
        heading = parse_heading(name)
        without_remark = re.sub(r"\s*\([^()]*\)$", "", name)
        if any(_COMPANION.fullmatch(label.casefold()) for label in heading.labels):
            return self._mapped(name)  # `d1 (status)` is not d1
        for spelling in dict.fromkeys((name, without_remark, heading.name)):
            if target := self._mapped(spelling) or self._usual(spelling):
                return target
        if zoned := _ZONED.fullmatch(heading.name):
            target = self._mapped(zoned[1]) or self._usual(zoned[1])
            if target and target.name in (TIME, DATE):
                return target
        mapped, ending = self._mapped(heading.stem), heading.ending
        target = mapped or self._usual(heading.stem)
        if not target or not ending:
            return target
        # `d1_Hz` and `d1_min` stand beside d1, and are something else.
        kept = self.kept.get(target.name)
        own = kept.quantity if kept else DURATION if target.name == TIME else None
        if ending.quantity != own and ending.quantity not in (LENGTH, TEMPERATURE):
            return None
        return Target(target.name, target.unit, known_stem=not mapped)
