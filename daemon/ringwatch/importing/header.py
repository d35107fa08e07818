"""A table's header: the part that each column plays.

A wide table has a column for each channel. A long one has a row for each reading.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ringwatch.importing.columns import (
    CHANNEL,
    COMMENT,
    DATE,
    DAY,
    DETAIL,
    HALF,
    SIGMA,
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
from ringwatch.importing.companions import Companions
from ringwatch.textfiles.heading import column_key
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.table import Table

_MAX_COLUMNS = 70_000  # 10,000 points, with a status and a unit for each channel
_REMARKS = ("comment", "comments", "remark", "remarks", "note", "notes")


def has_time(names: Collection[str]) -> bool:
    return TIME in names or DATE in names or (YEAR in names and DAY in names)


def is_long(names: Collection[str]) -> bool:
    return CHANNEL in names and VALUE in names


@dataclass
class ValueColumn:
    """A column of readings, with the columns that give their units, statuses and so on."""

    index: int
    target: Target
    companions: dict[str, list[int]] = field(
        default_factory=lambda: {STATUS: [], UNIT: [], SIGMA: [], COMMENT: []}
    )


class Header:
    """`keys` are what the mapping calls the columns: their names, or else their numbers."""

    def __init__(self, table: Table, keys: Sequence[str], columns: ColumnMap) -> None:
        if len(keys) > _MAX_COLUMNS:
            raise table.error(table.header_line, f"more than {_MAX_COLUMNS:,} columns")
        self.keys = keys
        targets = [columns.target(key) for key in keys]
        names = {target.name for target in targets if target}
        self.long = is_long(names)
        used = {
            TIME,
            DATE,
            ZONE,
            HALF,
            *((CHANNEL, VALUE, DETAIL) if self.long else columns.positions),
        }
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
        taken, by_index = set(self.at.values()), {value.index: value for value in self.values}
        self.unclear: dict[str, str] = {}
        """The columns that may be these readings' status, unit, σ or zone, but were left out."""
        for column, role, owners in Companions(keys, by_index, columns).found():
            if owners is None:
                self.unclear[keys[column]] = role
            for owner in owners or ():
                by_index[owner].companions[role].append(column)
                if role != COMMENT:  # looked through for faults, but not stored
                    taken.add(column)
        for key, target in zip(keys, targets, strict=True):
            if not target and ZONE not in names and column_key(key) in ("zone", "zeitzone"):
                self.unclear[key] = ZONE
        self.left_out = [key for i, key in enumerate(keys) if key and i not in taken]
        named = [i for i, key in enumerate(keys, 1) if key]
        self.full_width = named[-1]
        if column_key(keys[named[-1] - 1]) in _REMARKS and named[-1] - 1 not in taken:
            named.pop()  # LabVIEW writes that cell only where there is a comment
        self.width = named[-1]
        """The fewest cells that a whole row has."""
