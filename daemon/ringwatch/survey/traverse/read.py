"""A traverse as its form has it: a row for each point, in the order walked."""

import cmath
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ringwatch.config.coordinates import AXES, POINT_ALIASES
from ringwatch.errors import InputError
from ringwatch.survey.angles import ARCSEC, AngleUnit
from ringwatch.survey.file_values import (
    checked_sigma,
    for_sigma,
    parse_angle,
    parse_distance,
    parse_metres,
    stated_angle_unit,
    unread_precision,
)
from ringwatch.survey.traverse.approximate import Traverse
from ringwatch.textfiles.delimited import Row, read_table
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.units import METRE, MM, Unit, any_unit

_log = logging.getLogger(__name__)

_MAX_BYTES = 2_000_000
_ENDINGS = (*(f"_{unit}" for unit in AngleUnit), "")  # without one, the file must give the unit
_ANGLES = {side + ending: side for side in ("left", "right") for ending in _ENDINGS}
_AZIMUTHS = tuple(f"azimuth{ending}" for ending in _ENDINGS)
_SIGMA_SIDE, _SIGMA_ANGLE = "sigma_distance", "sigma_angle"
_SIGMA_HINT = "name it sigma_distance_mm, sigma_angle_cc or sigma_angle_arcsec"
_SIGMA_WORDS = ("sigma", "σ", "sd", "std", "stdev", "std_dev", "error", "uncertainty")
_SIGMA_OF = {
    **dict.fromkeys(("distance", "dist", "length", "hd"), _SIGMA_SIDE),
    **dict.fromkeys(("angle", "left", "right"), _SIGMA_ANGLE),
}
_ALIASES = {
    **{f"{word}_{of}": name for word in _SIGMA_WORDS for of, name in _SIGMA_OF.items()},
    **{f"{of}_{word}": name for word in _SIGMA_WORDS for of, name in _SIGMA_OF.items()},
    **POINT_ALIASES,
    **dict.fromkeys(("northing", "north"), "x_m"),
    **dict.fromkeys(("easting", "east"), "y_m"),
    **dict.fromkeys(("dist", "length", "horizontal_distance", "hd"), "distance_m"),
    **{name: side for side in ("left", "right") for name in (f"{side}_angle", f"angle_{side}")},
}


@dataclass(frozen=True)
class _Station:
    """`side_m` and `azimuth` are of the line to the next row's point."""

    row: Row
    name: str
    angle: float | None
    side_m: float | None
    azimuth: float | None
    position: complex | None

    def error(self, cause: str) -> InputError:
        return self.row.error(f"point {quote(self.name)} {cause}")


def _read_rows(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    measured = [*required, *optional]
    return read_table(
        path,
        ("point", *required),
        optional,
        max_bytes=_MAX_BYTES,
        aliases=_ALIASES,
        measured=measured,
    )


def _position(row: Row) -> complex:
    units = {axis: row.unit(axis, METRE) for axis in AXES}
    try:
        return complex(*(parse_metres(row.text(axis), row.decimal, units[axis]) for axis in AXES))
    except ValueError as error:
        raise row.error(f"x_m and y_m: {error}") from None


def _angle_unit(row: Row, column: str) -> AngleUnit:
    if unit := stated_angle_unit(row, column):
        return unit
    raise ValueError(f"its unit is not known: name it {column}_gon, {column}_deg or {column}_dms")


def _station(row: Row, angle_column: str) -> _Station:
    values: dict[str, float] = {}
    for column in ("distance_m", angle_column, *_AZIMUTHS):
        if text := row.text(column):
            try:
                values[column] = (
                    parse_distance(text, row.decimal, row.unit(column, METRE))
                    if column == "distance_m"
                    else parse_angle(text, _angle_unit(row, column), row.decimal)
                )
            except InputError:
                raise
            except ValueError as error:
                raise row.error(f"column {column}: {error}") from None
    if not row.text("point"):
        raise row.error("the point's name is missing")
    azimuths = [values[column] for column in _AZIMUTHS if column in values]
    if len(azimuths) > 1:
        raise row.error("more than one azimuth")
    return _Station(
        row,
        row.text("point"),
        values.get(angle_column),
        values.get("distance_m"),
        azimuths[0] if azimuths else None,
        _position(row) if row.text("x_m") or row.text("y_m") else None,
    )


def _tie(start: _Station, end: _Station | None) -> float:
    """The known azimuth from one row's point to the next row's."""
    there = end.position if end else None
    if start.position is None or there is None:
        if start.azimuth is None:
            raise start.error("needs the azimuth to the next point, or both need coordinates")
        return start.azimuth
    if start.azimuth is not None:
        raise start.error("has an azimuth, and both points have coordinates: give one or the other")
    if there == start.position:
        raise start.error("has the same coordinates as the next point")
    return cmath.phase(there - start.position)


def _ends(route: list[_Station]) -> tuple[complex, complex]:
    """Check the route's rows, and return its first and last positions."""
    first, last = route[0], route[-1]
    closed = first.name == last.name
    seen = set()
    for station in route[:-1] if closed else route:
        if station.name in seen:
            raise station.error("is on the route twice")
        seen.add(station.name)
    for station in route[1:-1]:
        if station.position is not None or station.azimuth is not None:
            raise station.error(
                "is inside the traverse: only the ends have coordinates or azimuths"
            )
    if len(route) < 3 + closed:
        raise last.error(f"ends a traverse of fewer than {'three' if closed else 'two'} sides")
    if closed and last.position not in (None, first.position):
        raise last.error(f"has other coordinates on line {first.row.line}")
    end = first.position if closed else last.position
    if first.position is None or end is None:
        raise (first if first.position is None else last).error("is an end, and needs x_m and y_m")
    return first.position, end


def _required(station: _Station, value: float | None, what: str) -> float:
    if value is None:
        raise station.error(f"has no {what}")
    return value


def _sigmas(
    stations: Sequence[_Station], column: str, unit: Unit, scale: float
) -> dict[int, float]:
    """The errors that are filled in. They need a unit: 0.002 could be metres or millimetres."""
    found = {}
    for i, row in enumerate(for_sigma(station.row) for station in stations):
        if not row.text(column):
            continue
        if row.unit(column, unit) is None:
            raise row.error(f"column {column} has no unit: {_SIGMA_HINT}")
        try:
            found[i] = scale * checked_sigma(row.measure(column, unit))
        except InputError:
            raise
        except ValueError as error:
            raise row.error(f"column {column}: {error}") from None
    return found


def read_traverse(path: Path) -> Traverse:
    optional = (*_ANGLES, *_AZIMUTHS, _SIGMA_SIDE, _SIGMA_ANGLE)
    rows = _read_rows(path, ("distance_m", *AXES), optional)
    if rows and (unread := unread_precision(rows[0])):
        raise InputError(
            f"{path}: column {quote(unread[0])} would be ignored. If it holds the standard errors "
            f"of sides or angles, {_SIGMA_HINT}. Otherwise delete it"
        )
    columns = [name for name in _ANGLES if any(row.text(name) for row in rows)]
    if len(columns) != 1:
        names = ", ".join(name for name in _ANGLES if "_" in name)
        raise InputError(f"{path}: the angles must be in one column: {names}")
    stations = [_station(row, columns[0]) for row in rows]
    known = {each.name: each.position for each in stations if each.position is not None}
    walked = [i for i, station in enumerate(stations) if station.side_m is not None]
    if not walked or walked[-1] == len(stations) - 1:
        raise stations[-1].error("must be the end: a distance is on the row where its side begins")
    before, route = stations[: walked[0]], stations[walked[0] : walked[-1] + 2]
    after = stations[walked[-1] + 2 :]
    for outer in (*before, *after):
        if outer.angle is not None or len(before) > 1 or len(after) > 1:
            raise outer.error(
                "has no distance to or from it, so it must be an end's only sight, with no angle"
            )
    start, end = _ends(route)
    polygon = not before
    if polygon:
        if route[0].name != route[-1].name or after:
            raise route[0].error(
                "needs a backsight on the row above, unless the last row repeats it"
            )
        if route[0].angle is not None and route[-1].angle not in (None, route[0].angle):
            raise route[-1].error(f"has another angle on line {route[0].row.line}")
        turning = [*route[1:-1], route[-1] if route[0].angle is None else route[0]]
        start_azimuth = end_azimuth = _required(route[0], route[0].azimuth, "azimuth")
    else:
        turning = route
        start_azimuth = _tie(before[0], route[0])
        last = replace(route[-1], position=end)
        sight = after[0] if after else None
        if sight and sight.position is None and last.azimuth is None:
            sight = replace(sight, position=known.get(sight.name))  # a loop's backsight again
        end_azimuth = _tie(last, sight)
    if unused := next(
        (s for s in (route[-1] if polygon else route[0], *after) if s.azimuth is not None), None
    ):
        raise unused.error("has an azimuth that is not a tie")
    unit = _angle_unit(next(row for row in rows if row.text(columns[0])), columns[0])
    return Traverse(
        tuple(station.name for station in route),
        tuple(_required(station, station.angle, "angle") for station in turning),
        tuple(_required(station, station.side_m, "distance") for station in route[:-1]),
        start,
        end,
        start_azimuth,
        end_azimuth,
        left=_ANGLES[columns[0]] == "left",
        polygon=polygon,
        unit=unit,
        angle_sigmas=_sigmas(turning, _SIGMA_ANGLE, any_unit("arcsec"), ARCSEC),
        side_sigmas_m=_sigmas(route[:-1], _SIGMA_SIDE, MM, 0.001),
    )


def read_route(path: Path, most: int) -> tuple[tuple[str, ...], tuple[complex, ...]]:
    """A planned traverse's names and positions, from one known point to the other."""
    rows = _read_rows(path, AXES)
    if not 3 <= len(rows) <= most + 2:
        raise InputError(f"{path}: a route has two ends and 1 to {most} new points between them")
    for name in unread_precision(rows[0]):
        _log.warning(
            "%s: column %s is not used: a plan takes its errors from flags", path, quote(name)
        )
    positions = [_position(row) for row in rows]
    for row, here, before in zip(rows[1:], positions[1:], positions, strict=False):
        if abs(here - before) < 1e-3:
            raise row.error("the point is in the same place as the one before")
    return tuple(row.text("point") for row in rows), tuple(positions)
