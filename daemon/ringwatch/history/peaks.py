"""Every point's extremes over a stretch of time, and the noise to judge them against.

Most whole hours come ready from `_hours`. Unknown is NaN, and `before_ms` is left out.
"""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ringwatch.history.trends import AXES, EPOCHS, MARGINS, WITHIN, local_margins
from ringwatch.readings import Matrix, Vector
from ringwatch.ring.significance import alert_sigmas
from ringwatch.state_json import Planar
from ringwatch.store.hourly_extremes import HOUR_MS, unpack_hours, with_compensated
from ringwatch.store.rings import StoredRing

_LAST = f"FROM {EPOCHS} WHERE {WITHIN} AND s.precision_id NOT NULL ORDER BY e.time_ms DESC LIMIT 1"
_POINTS = f"{EPOCHS} CROSS JOIN _displacements d ON d.epoch_id = e.id"
_ERRORS = "CROSS JOIN _point_errors p ON p.precision_id = s.precision_id AND p.point = d.point"
_UNKNOWN = -(2**62)
_MEASURED = [f"d.{axis}" for axis in AXES]
_LESS_LEARNT = [f"coalesce(d.{axis}_unexplained, d.{axis})" for axis in AXES]
_LESS_GROWTH = [
    f"coalesce(d.{axis}_unexplained, "
    f"CAST(round(d.{axis} - 1e4 * s.warming_k * p.{axis}_mm_per_k) AS INTEGER), {_UNKNOWN})"
    for axis in AXES
]


def _hours(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int, column: str
) -> tuple[list[bytes], list[dict[str, int]]]:
    """A column of the whole hours that have a row, and the parameters of `WITHIN` for the rest."""
    rows = db.execute(
        f"SELECT hour, {column} FROM _hours WHERE ring_id = ? AND hour >= ? AND hour < ? "
        "ORDER BY hour",
        (ring.id, -(-since_ms // HOUR_MS), before_ms // HOUR_MS),
    ).fetchall()
    starts, blobs = [hour * HOUR_MS for hour, _ in rows], [blob for _, blob in rows if blob]
    rest = zip(
        [since_ms, *(start + HOUR_MS for start in starts)], [*starts, before_ms], strict=True
    )
    return blobs, [{"ring": ring.id, "since": a, "before": b} for a, b in rest if a < b]


def _units(ring: StoredRing, compensated: bool) -> list[str]:
    if not compensated:
        return _MEASURED
    return _LESS_GROWTH if ring.config.expansion_ppm_per_k else _LESS_LEARNT


def _moved(
    db: sqlite3.Connection, ring: StoredRing, within: dict[str, int], units: Sequence[str]
) -> Matrix:
    """Shape (epochs, dr and ds, points), from SQL for tenths of a micrometre.

    A logger of hourly epochs has no rows in `_hours`, so this may read years. Text is quickest.
    """
    lists = ", ".join(f"group_concat({sql})" for sql in units)
    errors = _ERRORS * (units is _LESS_GROWTH)
    texts = db.execute(f"SELECT {lists} FROM {_POINTS} {errors} WHERE {WITHIN}", within).fetchone()
    # CROSS JOIN fixes the order of the loops, and the primary key that of an epoch's points.
    axes = [
        np.fromstring(t or "", np.int64, sep=",").reshape(-1, ring.config.points) for t in texts
    ]
    whole = np.stack(axes, axis=1)
    return np.where(whole == _UNKNOWN, np.nan, whole / 1e4)


def extremes(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int, *, compensated: bool
) -> NDArray[np.float64]:
    """Shape (least and greatest, dr and ds, points)."""
    shape = (2, 2, ring.config.points)
    seen: list[NDArray[np.floating]] = [np.full(shape, np.nan)]
    blobs, rest = _hours(db, ring, since_ms, before_ms, "extremes")
    for hours in unpack_hours(blobs, ring.config.points):
        if compensated and ring.config.expansion_ppm_per_k:
            hours = with_compensated(hours)
        seen.append((hours[:, :, -2:] if compensated else hours[:, :, :2]).reshape(-1, *shape[1:]))
    seen += [_moved(db, ring, within, _units(ring, compensated)) for within in rest]
    stack = np.concatenate(seen)
    return np.array([np.fmin.reduce(stack), np.fmax.reduce(stack)])


def _local(less_learnt: Matrix, factors: Planar) -> Planar:
    """Uniform growth has no local part, so only a learnt model's compensation matters here."""
    moved = less_learnt[:, 0] + 1j * less_learnt[:, 1]
    expected = factors[0] * np.roll(moved, 1, axis=1) + factors[1] * np.roll(moved, -1, axis=1)
    return np.asarray(moved - expected)


def local_peaks(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int, factors: Planar
) -> Vector:
    """The greatest size of the unexplained local movement. `factors` are `between_neighbours`."""
    points = ring.config.points
    blobs, rest = _hours(db, ring, since_ms, before_ms, "local")
    seen = [np.full((1, points), np.nan), np.frombuffer(b"".join(blobs), "<f2").reshape(-1, points)]
    seen += [abs(_local(_moved(db, ring, within, _LESS_LEARNT), factors)) for within in rest]
    return np.asarray(np.fmax.reduce(np.vstack(seen)), float)


def last_values(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    factors: Planar,
    *,
    compensated: bool,
) -> Matrix:
    """A row each for dr, ds, local dr and local ds in the last solved epoch."""
    within = {"ring": ring.id, "since": since_ms, "before": before_ms}
    if (row := db.execute(f"SELECT e.time_ms {_LAST}", within).fetchone()) is None:
        return np.full((4, ring.config.points), np.nan)
    within |= {"since": row[0], "before": row[0] + 1}
    local = _local(_moved(db, ring, within, _LESS_LEARNT), factors)[-1]
    dr, ds = _moved(db, ring, within, _units(ring, compensated))[-1]
    return np.array([dr, ds, local.real, local.imag])


def worst_sigmas(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    points: list[int],
    *,
    compensated: bool,
) -> Matrix:
    """The largest errors in any epoch: of dr, ds and local movement, at the ascending points."""
    used = (
        "SELECT precision_id, max(scale) AS scale, max(coalesce(margin_dr, 0)) AS margin_dr, "
        f"max(coalesce(margin_ds, 0)) AS margin_ds FROM {EPOCHS} WHERE {WITHIN} GROUP BY 1"
    )
    rows = db.execute(
        "SELECT max(scale * sigma_dr_mm), max(scale * sigma_ds_mm), "
        "max(scale * max(sigma_local_dr_mm, sigma_local_ds_mm)), max(margin_dr), max(margin_ds), 0 "
        f"FROM ({used}) u CROSS JOIN json_each(:points) k LEFT JOIN _point_errors p "
        "ON p.precision_id = u.precision_id AND p.point = k.value "
        "GROUP BY k.value ORDER BY k.value",
        {"ring": ring.id, "since": since_ms, "before": before_ms, "points": json.dumps(points)},
    ).fetchall()
    table = np.array(rows or [[None] * 6] * len(points), float).T
    return np.asarray(np.hypot(table[:3], table[3:] / 1e4 * compensated))


def noise_levels(
    db: sqlite3.Connection, ring: StoredRing, steps: Iterable[tuple[int, int]], *, compensated: bool
) -> Iterator[Matrix]:
    """For each step: the least dr, ds, local dr and local ds that is significant at each point.

    It is that of the step's last solved epoch.
    """
    points, known = ring.config.points, dict[int, Matrix]()
    last = (
        "SELECT s.precision_id, s.scale, s.sigma_dof, coalesce(s.margin_dr, 0) / 1e4, "
        f"coalesce(s.margin_ds, 0) / 1e4, {MARGINS} {_LAST}"
    )
    errors = (
        "SELECT sigma_dr_mm, sigma_ds_mm, sigma_local_dr_mm, sigma_local_ds_mm "
        "FROM _point_errors WHERE precision_id = ? ORDER BY point"
    )
    for since_ms, before_ms in steps:
        row = db.execute(last, {"ring": ring.id, "since": since_ms, "before": before_ms}).fetchone()
        if row is None:
            yield np.full((4, points), np.nan)
            continue
        id_, scale, dof, margin_dr, margin_ds, margins = row
        if id_ not in known:
            known[id_] = np.array(db.execute(errors, (id_,)).fetchall(), float).T
        added = [margin_dr * compensated, margin_ds * compensated, *[*local_margins(margins)] * 2]
        needed = np.repeat([alert_sigmas(points, p, dof or math.inf) for p in (False, True)], 2)
        yield np.c_[needed] * np.hypot(scale * known[id_], np.c_[added])
