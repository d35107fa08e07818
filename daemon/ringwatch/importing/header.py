"""A table's header: the part that each column plays.

A wide table has a column for each channel. A long one has a row for each reading.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ringwatch.importing.columns import (
    CHANNEL,
    DATE,
    DAY,
    DETAIL,
    SKIP,
    STATUS,
    TIME,
    TIME_PARTS,
    UNIT,
    VALUE,
    YEAR,
    ZONE,
    ColumnMap,
    Target,
)
from ringwatch.textfiles.heading import column_key, parse_heading
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.quality import STATUS_WORDS
from ringwatch.textfiles.table import Table
from ringwatch.textfiles.title import UNIT_WORDS

_COMPANIONS = {
    role: re.compile(rf"(?:(.+)[_.:-])?(?:{words})(?:[_.:-]?(\d+)|[_.:-](?:of_)?(.+))?")
    for role, words in ((STATUS, STATUS_WORDS), (UNIT, UNIT_WORDS))
}
_REMARKS = ("comment", "comments", "remark", "remarks", "note", "notes")


def has_time(names: Collection[str]) -> bool:
    return TIME in names or DATE in names or (YEAR in names and DAY in names)


def is_long(names: Collection[str]) -> bool:
    return CHANNEL in names and VALUE in names


@dataclass
class ValueColumn:
    """A column of readings, with the columns that give their units and statuses."""

    index: int
    target: Target
    companions: dict[str, list[int]] = field(default_factory=lambda: {STATUS: [], UNIT: []})


class Header:
    """`keys` are what the mapping calls the columns: their names, or else their numbers."""

    def __init__(self, table: Table, keys: Sequence[str], columns: ColumnMap) -> None:
        self.keys = keys
        self._targets = targets = [columns.target(key) for key in keys]
        names = {target.name for target in targets if target}
        self.long = is_long(names)
        used = {TIME, DATE, ZONE, *((CHANNEL, VALUE, DETAIL) if self.long else columns.positions)}
        if DATE not in names and {YEAR, DAY} <= names:
            used.update(TIME_PARTS)
        elif TIME not in names:
            used.update(TIME_PARTS[3:])
        self.at: dict[str, int] = {}
        self.targets: dict[str, Target] = {}
        for i, target in enumerate(targets):
            if target and target.name in used:
                self.targets[target.name] = target
                if (other := self.at.setdefault(target.name, i)) != i:
                    raise table.error(
                        table.header_line,
                        f"columns {other + 1} ({quote(keys[other])}) and {i + 1} "
                        f"({quote(keys[i])}) are both {target.name}: "
                        f"rename one, or map it to {SKIP}",
                    )
        self.values = [
            ValueColumn(i, self.targets[name])
            for name, i in self.at.items()
            if name == VALUE or name in columns.positions
        ]
        taken = {*self.at.values(), *self._attach_companions(columns)}
        self.left_out = [key for i, key in enumerate(keys) if key and i not in taken]
        named = [i for i, key in enumerate(keys, 1) if key]
        if column_key(keys[named[-1] - 1]) in _REMARKS and named[-1] - 1 not in taken:
            named.pop()  # LabVIEW writes that cell only where there is a comment
        self.width = named[-1]
        """The fewest cells that a whole row has."""

    def _attach_companions(self, columns: ColumnMap) -> list[int]:
        """Give each status or unit column to the readings it speaks of; returns those given."""
        roles: dict[int, tuple[str, str, str]] = {}
        for i, (key, target) in enumerate(zip(self.keys, self._targets, strict=True)):
            for role, pattern in _COMPANIONS.items():
                parts = pattern.fullmatch(column_key(key[:300]))
                if (target.name == role) if target else parts:
                    owner, number = (parts[1] or parts[3], parts[2]) if parts else ("", "")
                    roles[i] = role, owner or "", number or ""
        spellings = [column_key(self.keys[i]) for i in roles]
        by_name = {spelling: value for value in self.values for spelling in self._spellings(value)}
        by_index = {value.index: value for value in self.values}
        attached = []
        for i, (role, owner, number) in roles.items():
            if owner in by_name:
                owners = [by_name[owner]]
            elif owner and (target := columns.target(owner)) and target.name in self.at:
                owners = [v for v in self.values if v.target.name == target.name]
            elif owner and not self._targets[i]:
                owners = []  # the status of something else, such as the battery
            elif number or spellings.count(column_key(self.keys[i])) > 1 or self._has_twin(i):
                before = next((k for k in range(i - 1, -1, -1) if k not in roles), -1)
                owners = [by_index[before]] if before in by_index else []
            else:
                owners = self.values
            for value in owners:
                value.companions[role].append(i)
            attached += [i] * bool(owners)
        return attached

    def _has_twin(self, index: int) -> bool:
        """Programs number a repeated name: `Status`, `Status.1`, `Status.2`."""
        twin = re.compile(re.escape(column_key(self.keys[index])) + r"[_.]?\d+")
        return not self.keys[index].isdigit() and any(
            twin.fullmatch(column_key(key)) for key in self.keys
        )

    def _spellings(self, value: ValueColumn) -> list[str]:
        heading = parse_heading(self.keys[value.index])
        keys = map(column_key, (heading.text, heading.name, heading.stem))
        return [short for key in keys if (short := re.sub(r"[_.:-](value|reading|val)$", "", key))]
