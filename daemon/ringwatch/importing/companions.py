"""Which readings each column of statuses, units, σ or comments speaks of."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ringwatch.importing.columns import COMMENT, DATE, SIGMA, STATUS, TIME, UNIT, ColumnMap
from ringwatch.textfiles.heading import column_key, parse_heading
from ringwatch.textfiles.labels import UNIT_WORDS
from ringwatch.textfiles.quality import COMMENT_WORDS, SIGMA_NAME, STATUS_WORDS
from ringwatch.textfiles.units import LENGTH, TEMPERATURE, find_unit

_WORDS = {STATUS: STATUS_WORDS, UNIT: UNIT_WORDS, SIGMA: SIGMA_NAME.pattern, COMMENT: COMMENT_WORDS}
_NAMES = {
    role: re.compile(rf"(?:(.+?)[_.:-])?(?:{words})(?:[_.:-]?(\d+)|[_.:-](?:of_)?(.+))?")
    for role, words in _WORDS.items()
}
_ANY_READING = re.compile(
    r"(?:sensor|data|reading|value|measure(?:ment)?|channel|signal|eng(?:ineering)?|opc|code|text"
    rf"|string|name|label|word|{STATUS_WORDS})s?"
)
_QUANTITIES = {
    **dict.fromkeys(("temperature", "temp"), TEMPERATURE),
    **dict.fromkeys(("length", "distance", "displacement"), LENGTH),
}
_PERHAPS_STATUS = re.compile("errors?|faults?|alarms?")


class Companion(NamedTuple):
    """`owners` are columns of readings. It is None where the file does not show which."""

    column: int
    role: str
    owners: list[int] | None


class _Name(NamedTuple):
    """`d1_status` has the owner `d1`, and `Status(2)` the number 2."""

    role: str
    owner: str = ""
    number: str = ""


def _key(name: str) -> str:
    return column_key(re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", name[:300]))  # GapStatus


def _sigma_key(name: str) -> str:
    """Without the unit of `h1_sigma_mm`. A capital Σ is a sum."""
    rest, _, last = (key := _key(name.replace("Σ", "sum"))).rpartition("_")
    return rest if rest and find_unit(last) else key


def _spellings(name: str) -> set[str]:
    heading = parse_heading(name)
    keys = set(map(_key, (heading.text, heading.name, heading.stem)))
    return keys | {re.sub(r"[_.:-](value|reading|val)$", "", key) for key in keys}


class Companions:
    """`values` are the columns of readings."""

    def __init__(self, keys: Sequence[str], values: Collection[int], columns: ColumnMap) -> None:
        self._keys, self._values, self._columns = keys, values, columns
        self._roles = [target.name if (target := columns.target(key)) else "" for key in keys]
        self._names = {i: name for i in range(len(keys)) if (name := self._name(i))}
        self._alike = Counter((name.role, name.owner) for name in self._names.values())
        others = [i for i in range(len(keys)) if i not in self._names] if self._names else []
        self._by_name = {_key(keys[i]): i for i, name in self._names.items() if name.role == SIGMA}
        self._by_name |= {spelling: i for i in others for spelling in _spellings(keys[i])}
        self._by_name |= {self._roles[i]: i for i in values}
        self._by_number: dict[str, list[int]] = {}
        for i in values if self._names else ():
            if digits := re.findall(r"\d+", keys[i][:300]):
                self._by_number.setdefault(digits[-1], []).append(i)
        # Each stands after its readings, unless the first comes straight after the time.
        first = min((i for i, name in self._names.items() if name.role != COMMENT), default=0)
        self._step = 1 if first == 0 or self._roles[first - 1] in (TIME, DATE) else -1

    def _name(self, index: int) -> _Name | None:
        for role, pattern in _NAMES.items():
            parts = pattern.fullmatch((_sigma_key if role == SIGMA else _key)(self._keys[index]))
            if self._roles[index] == role or (parts and not self._roles[index]):
                if not parts:
                    return _Name(role)
                return _Name(role, parts[1] or parts[3] or "", parts[2] or "")
        return None

    def found(self) -> list[Companion]:
        return [
            *(Companion(i, name.role, self._owners(i, name)) for i, name in self._names.items()),
            *(
                Companion(i, STATUS, None)
                for i, key in enumerate(self._keys)
                if not self._roles[i] and _PERHAPS_STATUS.fullmatch(_key(key))
            ),
        ]

    def _owners(self, index: int, name: _Name) -> list[int] | None:
        if name.owner and name.owner in self._by_name:
            return self._ours(self._by_name[name.owner])
        target = self._columns.target(name.owner + name.number) if name.owner else None  # d_Std(7)
        target = target or self._columns.target(name.owner)
        if target and target.name in self._columns.positions:
            return self._ours(self._by_name.get(target.name, -1))
        if name.owner in _QUANTITIES:
            kept, quantity = self._columns.kept, _QUANTITIES[name.owner]
            own = [i for i in self._values if self._roles[i] in kept]
            return [i for i in own if kept[self._roles[i]].quantity == quantity] if own else None
        mapped = self._roles[index] == name.role
        if name.owner and not mapped and not _ANY_READING.fullmatch(name.owner):
            return [] if name.role == COMMENT else None
        if self._alike[name.role, name.owner] == 1 and not name.number:
            unclear = name.role == SIGMA and not mapped and len(self._values) > 1
            return None if unclear else list(self._values)
        beside = (self._names.get(i) for i in (index - 1, index + 1))
        if any(other and other[:2] == name[:2] for other in beside):  # d(1),d(2),Flag(1),Flag(2)
            by_number = self._by_number.get(name.number)
            return list(self._values) if len(self._values) == 1 and not name.number else by_number
        while index in self._names:
            index += self._step
        return self._ours(index)

    def _ours(self, index: int) -> list[int]:
        return [index] if index in self._values else []
