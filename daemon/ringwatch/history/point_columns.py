"""The columns of the view `displacements`, in the forms that are quickest to list.

They are whole tenths of a micrometre. A year of one point has a million cells, so each step counts.
"""

import sqlite3

from ringwatch.store.formats.format_2_results import NEIGHBOURS, POINT_COLUMNS
from ringwatch.store.rings import StoredRing

UNITS_PER_MM = 1e4
_FACTORS = ("a_re", "a_im", "b_re", "b_im")


def point_columns(
    db: sqlite3.Connection, ring: StoredRing, only_point: int | None
) -> tuple[dict[str, str], str]:
    """SQL as in `POINT_COLUMNS` and for compensated local values, and joins as in `NEIGHBOURS`."""
    factors, joins = _neighbours(db, ring, only_point)
    has_sqrt, columns = _has_sqrt(db), dict[str, str]()
    for axis in ("dr", "ds"):
        sigma, margin = f"1e4 * s.scale * p.sigma_{axis}_mm", f"s.margin_{axis}"
        local = _local(factors, axis, "")
        widened = f"sqrt(({sigma}) * ({sigma}) + {margin} * {margin})"
        wide = f"sigma_{axis}_compensated_mm"
        columns |= {
            f"{axis}_mm": f"d.{axis}",
            f"sigma_{axis}_mm": _whole(sigma),
            f"{axis}_compensated_mm": f"coalesce(d.{axis}_unexplained, "
            f"CAST(round(d.{axis} - 1e4 * s.warming_k * p.{axis}_mm_per_k) AS INTEGER))",
            wide: "CASE WHEN s.warming_k NOT NULL OR d.dr_unexplained NOT NULL THEN "
            f"{_whole(f'CASE WHEN {margin} THEN {widened} ELSE {sigma} END')} END"
            if has_sqrt
            else _whole(f"1e4 * {POINT_COLUMNS[wide]}"),
            f"local_{axis}_mm": local,
            # Uniform growth has no local part, so the expansion coefficient takes nothing off.
            f"local_{axis}_compensated_mm": "CASE WHEN d.dr_unexplained NOT NULL THEN "
            f"{_local(factors, axis, '_unexplained')} WHEN s.warming_k NOT NULL THEN {local} END",
            f"sigma_local_{axis}_mm": _whole(f"1e4 * s.scale * p.sigma_local_{axis}_mm"),
        }
    return columns, joins


def _local(factors: dict[str, str], axis: str, kind: str) -> str:
    """A part of own − a · before − b · after. `kind` ends the names of the columns."""
    sign, other = ("-", "ds") if axis == "dr" else ("+", "dr")
    expected = (
        f"({factors[t + '_re']} * {t}.{axis}{kind} {sign} {factors[t + '_im']} * {t}.{other}{kind})"
        for t in "ab"
    )
    return f"CAST(round(d.{axis}{kind} - {' - '.join(expected)}) AS INTEGER)"


def _whole(positive: str) -> str:
    return f"CAST({positive} + 0.5 AS INTEGER)"


def _has_sqrt(db: sqlite3.Connection) -> bool:
    try:
        db.execute("SELECT sqrt(1)").fetchall()
    except sqlite3.OperationalError:
        return False
    return True


def _neighbours(
    db: sqlite3.Connection, ring: StoredRing, point: int | None
) -> tuple[dict[str, str], str]:
    """A single point's neighbours and their factors are read once, and become constants."""
    row = db.execute(
        f"SELECT point_before, point_after, {', '.join(_FACTORS)} FROM _neighbours "
        "WHERE ring_id = ? AND point = ?",
        (ring.id, point),
    ).fetchone()
    if row is None:
        return {name: f"n.{name}" for name in _FACTORS}, NEIGHBOURS
    joins = (
        f"LEFT JOIN _displacements {t} ON {t}.epoch_id = e.id AND {t}.point = {k:d}"
        for t, k in zip("ab", row[:2], strict=True)
    )
    return {name: f"({x!r})" for name, x in zip(_FACTORS, row[2:], strict=True)}, " ".join(joins)
