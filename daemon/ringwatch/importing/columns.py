"""Which of a file's columns is which channel, and in what unit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError
from ringwatch.textfiles.delimited import column_key, read_table
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.units import Unit, any_unit, find_unit, unit_names
from ringwatch.wording import suggest

TIME, DATE, CHANNEL, VALUE, UNIT, STATUS, SKIP = ROLES = (
    "time", "date", "channel", "value", "unit", "status", "skip",
)  # fmt: skip
_USUAL_NAMES = {role: role for role in ROLES if role != SKIP} | {
    "sensor": CHANNEL,
    "reading": VALUE,
    "units": UNIT,
}
_TIME_NAME = re.compile(r"(?:local_?)?(?:date(?:[-_/&+]|and)*)?time(?:_?stamp)?(?:_?local)?")
_ZONED = re.compile(r"(.+?)[\s_,]+((?:utc|gmt)(?: ?[+-][\d:]+)?)", re.IGNORECASE)
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_]+|\s*[/,]\s*)([^\s_/,]+)")
_LOGGER_NAME = re.compile(r"([dhtx])(?:_avg)?_?0*([1-9][0-9-]*)(?:_avg)?")  # d(7), d07, d7_Avg
_MAX_NAME_LENGTH = 200
_MAX_BYTES = 10_000_000


@dataclass(frozen=True, slots=True)
class Target:
    """A channel or a role. `unit` was given by the user; `label` is what the file's name says."""

    name: str
    unit: Unit | None = None
    label: str = ""


class ColumnMap:
    """The user's mapping, and behind it the names that need none."""

    def __init__(self, ring: RingConfig, length_unit: Unit | None = None) -> None:
        self.positions = {name: i for i, name in enumerate(ring.channel_names)}
        self.kept = {name: any_unit(ring.unit(name)) for name in ring.channel_names}
        self._prefix = f"{column_key(ring.name)}."
        self._length_unit = length_unit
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
        rows = read_table(
            path, ("column", "channel"), ("unit",), max_bytes=_MAX_BYTES, encoding=encoding
        )
        if not rows:
            raise InputError(f"{path}: no column is mapped below the header")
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
            self._check_kind(name, unit)
        target = Target(name, unit)
        if self._given.setdefault(column_key(column), target) != target:
            raise ValueError(f"column {quote(column)} is mapped twice")

    def require_all_met(self) -> None:
        """A `--map` that matched nothing is a typing error, and its unit was not applied."""
        for column in self._unmet.values():
            raise InputError(f"--map: no file has a column or channel named {quote(column)}")

    def _bare(self, name: str) -> Target | None:
        key = column_key(name)
        if key in self._given:
            self._unmet.pop(key, None)
            return self._given[key]
        key = key.lstrip("#_").removeprefix(self._prefix)  # numpy writes its header as a comment
        if _TIME_NAME.fullmatch(key):
            return Target(TIME)
        if logged := _LOGGER_NAME.fullmatch(key):
            key = logged[1] + logged[2]
        if key in self.positions:
            return Target(key)
        return Target(_USUAL_NAMES[key]) if key in _USUAL_NAMES else None

    def target(self, name: str) -> Target | None:
        """What a column's name stands for: `d1`, `D1 [m]`, `d1_mm`, `Time (UTC)`."""
        if len(name) > _MAX_NAME_LENGTH:
            return None
        parts = _BRACKETED.fullmatch(name) or _ZONED.fullmatch(name)
        if parts is None or parts[2].isdigit():
            parts = _SUFFIXED.fullmatch(name)
            if parts and not find_unit(parts[2]):
                parts = None
        target = self._bare(name) or (self._bare(parts[1]) if parts else None)
        return target and Target(target.name, target.unit, parts[2] if parts else "")

    def unit(self, channel: str, given: Unit | None, label: str) -> Unit | None:
        """The mapping's unit, else the file's own, else `--unit`; None if nothing names one."""
        if label.strip(" -") and not given:
            given = any_unit(label)
        if given:
            self._check_kind(channel, given)
        return given or (self._length_unit if channel[0] in "dh" else None)

    def _check_kind(self, channel: str, unit: Unit) -> None:
        kept = self.kept[channel]
        if kept.name and unit.quantity != kept.quantity:
            if not find_unit(unit.name):
                known = unit_names(kept.quantity) or kept.name
                raise ValueError(f"the unit {quote(unit.name)} is not one of {known}")
            raise ValueError(f"{channel} is a {kept.quantity}, which can't be in {unit.name}")
