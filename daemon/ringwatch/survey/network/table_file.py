"""A network as a person types it: one point, observation or setting on each line."""

import csv
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.file_values import (
    checked_points,
    checked_sigma,
    one_of,
    parse_angle,
    parse_distance,
    parse_metres,
)
from ringwatch.survey.network.model import AXES, Axes, Kind, Network, Observation, Point, Role
from ringwatch.textfiles.numbers import decimal_mark, parse_number, quote

_SETTINGS = {
    "angles": tuple(AngleUnit),
    "axes": AXES,
    "errors": ("aposteriori", "apriori"),
}
_POINTS = {
    Kind.DISTANCE: ("FROM", "TO"),
    Kind.AZIMUTH: ("FROM", "TO"),
    Kind.DIRECTION: ("STATION", "TARGET"),
    Kind.ANGLE: ("STATION", "BACKSIGHT", "FORESIGHT"),
    Kind.SAGITTA: ("POINT", "CHORD-START", "CHORD-END"),
}
_WORDS = (*Role, *Kind, "round", "sigma", *_SETTINGS)
_FIRST_WORD = re.compile(r'\s*"?\w+"? *([,;\t|]?)')
_COMMENT = re.compile(r'(?:^|[\s,;|])"?#.*')
_MAX_LINE_CHARACTERS = 10_000


def _cells(line: str) -> tuple[list[str], str]:
    """A line's cells, and their separator: whatever follows its first word."""
    line = _COMMENT.sub("", line).strip("\x1a\ufeff \t,;|").replace("\xa0", " ")
    first = _FIRST_WORD.match(line)
    delimiter = first[1] if first and first[1] else " "
    if delimiter.isspace():
        line, delimiter = line.replace("\t", " "), " "
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells, delimiter


@dataclass
class _Reader:
    decimal: str
    settings: dict[str, str] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    # By kind: the constant part in metres or radians, and the part per metre of length.
    defaults: dict[Kind, tuple[float, float]] = field(default_factory=dict)
    by_length: dict[int, float] = field(default_factory=dict)
    rounds: int = 0
    station: str | None = None

    @property
    def unit(self) -> AngleUnit:
        if "angles" not in self.settings:
            raise ValueError("the unit is not known: put `angles gon`, `deg` or `dms` above")
        return AngleUnit(self.settings["angles"])

    @property
    def axes(self) -> Axes:
        return Axes(self.settings.get("axes", "ne"))

    def sigma(self, kind: Kind, text: str) -> float:
        sigma = checked_sigma(parse_number(text, self.decimal))
        return sigma * (self.unit.second if kind.angular else 1e-3)

    def setting(self, word: str, cells: list[str]) -> None:
        if word == "axes" and self.points:
            raise ValueError("`axes` must come before the points")
        self.settings[word] = one_of(" ".join(cells).lower(), _SETTINGS[word], word)

    def default(self, cells: list[str]) -> None:
        kind = Kind(one_of(cells[0].lower() if cells else "", tuple(Kind), "observation"))
        if not 2 <= len(cells) <= 2 + (kind is Kind.DISTANCE):
            raise ValueError("expected `sigma KIND ERROR`, or `sigma distance MM PPM`")
        ppm = parse_number(cells[2], self.decimal) if cells[2:] else 0.0
        if not 0 <= ppm <= 1e6:
            raise ValueError(f"{quote(cells[2])} is not a number of parts per million")
        self.defaults[kind] = (self.sigma(kind, cells[1]), ppm * 1e-6)

    def point(self, role: Role, cells: list[str]) -> None:
        if len(cells) != 3 and (len(cells) != 1 or role is Role.FIXED):
            optional = "X Y" if role is Role.FIXED else "[X Y]"
            raise ValueError(f"expected `{role} NAME {optional}`, with no height")
        name, *numbers = cells
        if name in self.points:
            raise ValueError(f"point {quote(name)} is declared twice")
        xy = [parse_metres(number, self.decimal) for number in numbers]
        self.points[name] = Point(role, self.axes.position(*xy) if xy else None)

    def value(self, kind: Kind, text: str) -> float | None:
        if text == "?":
            return None
        if kind.angular:
            return parse_angle(text, self.unit, self.decimal)
        return (parse_distance if kind is Kind.DISTANCE else parse_metres)(text, self.decimal)

    def observation(self, kind: Kind, cells: list[str], line: int) -> None:
        count = len(_POINTS[kind])
        if not count < len(cells) <= count + 2:
            raise ValueError(f"expected `{kind} {' '.join(_POINTS[kind])} VALUE [ERROR]`")
        names = checked_points(tuple(cells[:count]))
        value = self.value(kind, cells[count])
        if len(cells) == count + 2:
            sigma = 0.0 if cells[-1].lower() == "exact" else self.sigma(kind, cells[-1])
        elif kind in self.defaults:
            sigma, self.by_length[len(self.observations)] = self.defaults[kind]
        else:
            raise ValueError(f"no standard error: add one, or put `sigma {kind} ERROR` above")
        if kind is Kind.DIRECTION and names[0] != self.station:
            self.station, self.rounds = names[0], self.rounds + 1
        unit = self.unit if kind.angular else AngleUnit.GON
        self.observations.append(Observation(kind, names, value, sigma, line, self.rounds, unit))

    def line(self, number: int, cells: list[str]) -> None:
        word, rest = one_of(cells[0].lower(), _WORDS, "first word"), cells[1:]
        if "" in rest:
            raise ValueError("a cell is empty, so those after it could be misread")
        if word == "round" and rest:
            raise ValueError("`round` stands on a line by itself")
        if word in _SETTINGS:
            self.setting(word, rest)
        elif word == "sigma":
            self.default(rest)
        elif word == "round":
            self.station = None
        elif word in _POINTS:
            self.observation(Kind(word), rest, number)
        else:
            self.point(Role(word), rest)

    def length_m(self, distance: Observation) -> float:
        """As measured, or else as planned."""
        start, end = (self.points.get(name, Point(Role.NEW)).position for name in distance.points)
        return distance.value or abs((end or 0j) - (start or 0j))

    def network(self) -> Network:
        for row, per_metre in self.by_length.items():
            if per_metre:
                read = self.observations[row]
                sigma = read.sigma + per_metre * self.length_m(read)
                self.observations[row] = replace(read, sigma=sigma)
        return Network(
            self.points,
            tuple(self.observations),
            axes=self.axes,
            scale_by_m0=self.settings.get("errors") != "apriori",
        )


def read_network_table(path: Path, text: str) -> Network:
    rows, delimiter = [], " "
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _MAX_LINE_CHARACTERS:
            raise InputError(f"{path}, line {number}: over {_MAX_LINE_CHARACTERS:,} characters")
        cells, separator = _cells(line)
        if cells:
            rows.append((number, cells))
            delimiter = separator if cells[1:] else delimiter
    reader = _Reader(decimal_mark((cell for _, cells in rows for cell in cells[2:]), delimiter))
    for number, cells in rows:
        try:
            reader.line(number, cells)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return reader.network()
