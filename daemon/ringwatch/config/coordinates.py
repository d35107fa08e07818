"""A ring's as-built coordinates: `point,x_m,y_m`."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.textfiles.delimited import Row, read_table
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.textfiles.units import METRE

_MAX_BYTES = 10_000_000
_MAX_COORDINATE_M = 1e8  # beyond any map grid, zone prefix included

POINT_ALIASES = dict.fromkeys(
    (
        "name",
        "id",
        "no",
        "nr",
        "pt",
        "pkt",
        "punkt",
        "station",
        "point_id",
        "point_no",
        "point_name",
    ),
    "point",
)
AXES = ("x_m", "y_m")


def read_coordinates(path: Path, points: int) -> list[tuple[float, float]]:
    """(x_m, y_m) of points 1 to `points`, in that order whatever the file's.

    Rows whose id holds a letter, as a survey's control points do, are passed over.
    """
    rows: dict[int, Row] = {}
    for row in read_table(
        path, ("point", *AXES), max_bytes=_MAX_BYTES, aliases=POINT_ALIASES, measured=AXES
    ):
        if any(map(str.isalpha, row.text("point"))):
            continue
        whole = re.fullmatch(r"([0-9]{1,9})(?:[.,]0*)?", row.text("point"))
        if not whole or not 1 <= (point := int(whole[1])) <= points:
            raise row.error(f"point {quote(row.text('point'))} is not a number from 1 to {points}")
        if point in rows:
            raise row.error(f"point {point} is already on line {rows[point].line}")
        if max(map(abs, _position(row))) > _MAX_COORDINATE_M:
            raise row.error(f"point {point} is too far from the origin for a coordinate in metres")
        rows[point] = row
    if absent := [str(point) for point in range(1, points + 1) if point not in rows]:
        listed = ", ".join(absent[:10]) + (", …" if len(absent) > 10 else "")
        raise InputError(f"{path}: the ring has {points} points, but there is no row for {listed}")
    return [_position(row) for _, row in sorted(rows.items())]


def _position(row: Row) -> tuple[float, float]:
    return row.measure("x_m", METRE), row.measure("y_m", METRE)


def write_coordinates(path: Path, rows: Iterable[tuple[str | int, float, float]]) -> None:
    """Write (id, x_m, y_m) rows, to a tenth of a micrometre."""
    with write_atomically(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("point", "x_m", "y_m"))
        writer.writerows((as_text(str(id_)), f"{x:z.7f}", f"{y:z.7f}") for id_, x, y in rows)
