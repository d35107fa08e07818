"""The approximate adjustment of a traverse, as on the surveyor's form.

The form is worked in whole numbers, so that corrections sum exactly: angles in steps of their last
place, lengths in millimetres. x is north, and azimuths run clockwise.
"""

import cmath
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction

from ringwatch.survey.angles import AngleUnit

_MOST_EXTRA_PLACES = 3


class Spread(StrEnum):
    LENGTH = "length"
    INCREMENTS = "increments"


@dataclass(frozen=True)
class Traverse:
    """Stations from one known point to another, or round to the same one.

    Tied at both ends, it has an angle at every station, and the azimuths are of the line arriving
    at the first and the line leaving the last. A `polygon` has no angle at its first station,
    which is also its last, and both azimuths are its first side's.
    """

    stations: tuple[str, ...]
    angles: tuple[float, ...]
    sides_m: tuple[float, ...]
    start: complex
    end: complex
    start_azimuth: float
    end_azimuth: float
    left: bool = True
    polygon: bool = False
    unit: AngleUnit = AngleUnit.GON
    angle_sigmas: Mapping[int, float] = field(default_factory=dict)
    """The standard errors that the file gives, in radians, by the index in `angles`."""
    side_sigmas_m: Mapping[int, float] = field(default_factory=dict)

    @property
    def has_sigmas(self) -> bool:
        return bool(self.angle_sigmas or self.side_sigmas_m)


@dataclass(frozen=True)
class AngleColumns:
    """In steps of `step` radians. `azimuths` are the starting one, then one after each angle."""

    step: float
    extra_places: int
    measured: tuple[int, ...]
    required_sum: int
    corrections: tuple[int, ...]
    azimuths: tuple[int, ...]
    end_azimuth: int

    @property
    def misclosure(self) -> int:
        return sum(self.measured) - self.required_sum


@dataclass(frozen=True)
class AxisColumns:
    """The columns for x, or for y, in millimetres."""

    increments_mm: tuple[int, ...]
    required_sum_mm: int
    corrections_mm: tuple[int, ...]
    coordinates_mm: tuple[int, ...]

    @property
    def misclosure_mm(self) -> int:
        return sum(self.increments_mm) - self.required_sum_mm


@dataclass(frozen=True)
class Form:
    """`s_mm` and `c_mm` check the increments: Δx = s + c and Δy = s − c, to a millimetre."""

    angles: AngleColumns
    side_azimuths: tuple[int, ...]
    x: AxisColumns
    y: AxisColumns
    s_mm: tuple[int, ...]
    c_mm: tuple[int, ...]

    @property
    def linear_misclosure_m(self) -> float:
        return math.hypot(self.x.misclosure_mm, self.y.misclosure_mm) / 1000


def spread_evenly(total: int, count: int) -> tuple[int, ...]:
    """Equal whole parts, with the odd ones spaced out among them."""
    running = [round(Fraction(total * k, count)) for k in range(count + 1)]
    return tuple(later - earlier for earlier, later in itertools.pairwise(running))


def spread_in_proportion(total: int, weights: Sequence[float]) -> tuple[int, ...]:
    """Whole parts, by largest remainder."""
    whole = sum(map(Fraction, weights))
    shares = [abs(total) * Fraction(weight) / whole for weight in weights]
    parts = [math.floor(share) for share in shares]
    by_remainder = sorted(range(len(parts)), key=lambda i: parts[i] - shares[i])
    for i in by_remainder[: abs(total) - sum(parts)]:
        parts[i] += 1
    return tuple(part if total >= 0 else -part for part in parts)


def _extra_places(traverse: Traverse) -> int:
    """Angles read more finely than to one cc or second keep their decimals."""
    for places in range(_MOST_EXTRA_PLACES):
        steps = (angle / traverse.unit.last_place * 10**places for angle in traverse.angles)
        if all(abs(count - round(count)) < 1e-5 for count in steps):
            return places
    return _MOST_EXTRA_PLACES


def _adjust_angles(traverse: Traverse) -> AngleColumns:
    places = _extra_places(traverse)
    step = traverse.unit.last_place / 10**places
    half_turn, turn = round(math.pi / step), round(math.tau / step)
    measured = tuple(round(angle / step) % turn for angle in traverse.angles)
    start, end = (round(a / step) % turn for a in (traverse.start_azimuth, traverse.end_azimuth))
    sign = 1 if traverse.left else -1
    excess = sum(measured) - sign * (end - start) - len(measured) * half_turn
    misclosure = (excess + half_turn) % turn - half_turn
    corrections = spread_evenly(-misclosure, len(measured))
    azimuths = [start]
    for angle, correction in zip(measured, corrections, strict=True):
        azimuths.append((azimuths[-1] + sign * (angle + correction - half_turn)) % turn)
    required_sum = sum(measured) - misclosure
    return AngleColumns(step, places, measured, required_sum, corrections, tuple(azimuths), end)


def _millimetres(metres: Iterable[float]) -> tuple[int, ...]:
    return tuple(round(1000 * each) for each in metres)


def _adjust_axis(
    increments_m: Sequence[float],
    ends_m: tuple[float, float],
    sides_m: Sequence[float],
    spread: Spread,
) -> AxisColumns:
    increments, (start, end) = _millimetres(increments_m), _millimetres(ends_m)
    # A traverse that runs exactly along the other axis has no increments to spread by.
    by_increments = spread is Spread.INCREMENTS and any(increments)
    weights = [abs(increment) for increment in increments] if by_increments else sides_m
    corrections = spread_in_proportion(end - start - sum(increments), weights)
    adjusted = map(sum, zip(increments, corrections, strict=True))
    coordinates = tuple(itertools.accumulate(adjusted, initial=start))
    return AxisColumns(increments, end - start, corrections, coordinates)


def work_form(traverse: Traverse, spread: Spread = Spread.LENGTH) -> Form:
    angles = _adjust_angles(traverse)
    azimuths = angles.azimuths[:-1] if traverse.polygon else angles.azimuths[1:-1]
    sides = [(d, a * angles.step) for d, a in zip(traverse.sides_m, azimuths, strict=True)]
    increments = [cmath.rect(d, azimuth) for d, azimuth in sides]
    # c + i·s is d/√2 at the azimuth plus 50 gon.
    checks = [cmath.rect(d / math.sqrt(2), azimuth + math.pi / 4) for d, azimuth in sides]
    x = _adjust_axis(
        [increment.real for increment in increments],
        (traverse.start.real, traverse.end.real),
        traverse.sides_m,
        spread,
    )
    y = _adjust_axis(
        [increment.imag for increment in increments],
        (traverse.start.imag, traverse.end.imag),
        traverse.sides_m,
        spread,
    )
    s, c = _millimetres(z.imag for z in checks), _millimetres(z.real for z in checks)
    return Form(angles, azimuths, x, y, s, c)
