"""Channel names: what `d7`, `h7`, `d1-13` and `h7-5-9` measure."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ringwatch.leastsquares.errors import GeometryError

MIN_POINTS = 4
MAX_POINTS = 10_000
RADIUS_M = (1e-3, 1e6)
SIGMA_MM = (1e-9, 1e6)

_NUMBER = r"(?:0|[1-9][0-9]{0,8})"
_NAME = re.compile(rf"d{_NUMBER}(?:-{_NUMBER})?|h{_NUMBER}(?:-{_NUMBER}-{_NUMBER})?")


@dataclass(frozen=True)
class Channel:
    """A distance (from, to) or a sagitta (at, chord start, chord end), points counted from 1.

    A chord's ends are put in the ring's order, so a sagitta is positive outward however its name
    lists them.
    """

    name: str
    kind: Literal["d", "h"]
    points: tuple[int, ...]

    @property
    def centres(self) -> tuple[int, ...]:
        """Where it is on the ring: a distance's two ends, or a sagitta's own point."""
        return self.points[: 2 if self.kind == "d" else 1]


def check_points(points: int) -> None:
    if not MIN_POINTS <= points <= MAX_POINTS:
        raise GeometryError(f"a ring has {MIN_POINTS} to {MAX_POINTS} points, not {points}")


def check_within(what: str, value: float, limits: tuple[float, float]) -> float:
    if not limits[0] <= value <= limits[1]:
        raise GeometryError(f"{what} must be {limits[0]:g} to {limits[1]:g}, not {value:g}")
    return float(value)


def check_point_numbers(what: str, numbers: list[int], points: int) -> None:
    seen = set()
    for number in numbers:
        if not 1 <= number <= points:
            raise GeometryError(f"{what} names point {number}, but the points are 1 to {points}")
        if number in seen:
            raise GeometryError(f"{what} names point {number} twice")
        seen.add(number)


def parse_channel(name: str, points: int) -> Channel:
    if not _NAME.fullmatch(name):
        raise GeometryError(
            f"{name!r} is not a channel: write d7 (a side), h7 (a sagitta), "
            "d1-13 (a distance) or h7-5-9 (point 7 from the chord 5-9)"
        )
    numbers = [int(number) for number in name[1:].split("-")]
    check_point_numbers(f"channel {name}", numbers, points)
    at, *others = numbers
    before, after = (at - 2) % points + 1, at % points + 1
    if name[0] == "d":
        return Channel(name, "d", (at, *(others or [after])))
    chord = sorted(others or [before, after], key=lambda end: (at - end) % points)
    return Channel(name, "h", (at, *chord))


def ring_channels(
    points: int, ties: Iterable[str] = (), absent: Iterable[str] = ()
) -> tuple[str, ...]:
    """The installed channels: d1…dn, h1…hn, then the ties."""
    check_points(points)
    names = dict.fromkeys(f"{kind}{k}" for kind in "dh" for k in range(1, points + 1))
    for name in absent:
        parse_channel(name, points)
        if "-" in name:
            raise GeometryError(f"{name} is a tie: leave it out of the ties, not among the absent")
        names.pop(name, None)
    for name in ties:
        parse_channel(name, points)
        if "-" not in name:
            raise GeometryError(f"tie {name} must name all its points, as in d1-13 or h7-5-9")
        if name in names:
            raise GeometryError(f"tie {name} is given twice")
        names[name] = None
    return tuple(names)
