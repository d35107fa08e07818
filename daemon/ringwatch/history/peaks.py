"""Every point's extremes over a stretch of time, and the noise to judge them against.

Most whole hours come ready from `_hours`. Unknown is NaN, and `before_ms` is left out.
"""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ringwatch.history.trends import AXES, EPOCHS, MARGINS, WITHIN, local_margins
from ringwatch.readings import Matrix, Vector
from ringwatch.ring.significance import alert_sigmas
from ringwatch.state_json import Planar
from ringwatch.store.hourly_extremes import unpack_hours, with_compensated
from ringwatch.store.rings import StoredRing
from ringwatch.times import HOUR_MS

_LAST = f"FROM {EPOCHS} WHERE {WITHIN} AND s.precision_id NOT NULL ORDER BY e.time_ms DESC LIMIT 1"
_POINTS = f"{EPOCHS} CROSS JOIN _displacements d ON d.epoch_id = e.id"
_ANY_LEARNT = f"SELECT 1 FROM {EPOCHS} WHERE {WITHIN} AND s.radius_unexplained_mm NOT NULL LIMIT 1"
_MEASURED = [f"d.{axis}" for axis in AXES]
_LESS_LEARNT = [f"coalesce(d.{axis}_unexplained, d.{axis})" for axis in AXES]


class Peaks(NamedTuple):
    extremes: NDArray[np.float64]
    """Shape (least and greatest, dr and ds, points)."""
    local: Vector
    """The greatest size of the unexplained local movement."""


def _units(db: sqlite3.Connection, points: int, within: dict[str, int], axes: list[str]) -> Matrix:
    """Shape (solved epochs, dr and ds, points), in tenths of a micrometre.

    A logger of hourly epochs has no rows in `_hours`, so this may read years. Text is quickest.
    """
    lists = ", ".join(f"group_concat({sql})" for sql in axes)
    texts = db.execute(f"SELECT {lists} FROM {_POINTS} WHERE {WITHIN}", within).fetchone()
    # CROSS JOIN fixes the order of the loops, and the primary key that of an epoch's points.
    read = [np.fromstring(text or "", np.int64, sep=",").reshape(-1, points) for text in texts]
    return np.stack(read, axis=1).astype(float)


def _growth(db: sqlite3.Connection, points: int, within: dict[str, int]) -> Matrix:
    """As `_units`: what the expansion coefficient takes off, in epochs without a learnt model."""
    rows = db.execute(
        "SELECT s.precision_id, iif(d.dr_unexplained IS NULL, s.warming_k, 0) "
        f"FROM {_POINTS} AND d.point = 1 WHERE {WITHIN}",
        within,
    ).fetchall()
    ids, warming_k = np.array(rows, float).reshape(-1, 2).T
    growth = np.zeros((len(ids), 2, points))
    sql = "SELECT dr_mm_per_k, ds_mm_per_k FROM _point_errors WHERE precision_id = ? ORDER BY point"
    for id_ in set(ids[warming_k != 0].tolist()):
        per_k = np.array(db.execute(sql, (int(id_),)).fetchall()).T
        growth[ids == id_] = 1e4 * warming_k[ids == id_, None, None] * per_k
    return growth


def _epochs(
    db: sqlite3.Connection,
    ring: StoredRing,
    within: dict[str, int],
    factors: Planar,
    compensated: bool,
) -> tuple[Matrix, Planar]:
    """Each solved epoch's dr and ds, and its unexplained local movement, in millimetres.

    Uniform growth has no local part, so only a learnt model's compensation matters to that.
    """
    points = ring.config.points
    units = _units(db, points, within, _LESS_LEARNT)
    own = units[:, 0] / 1e4 + 1j * (units[:, 1] / 1e4)
    local = own - (factors[0] * np.roll(own, 1, axis=1) + factors[1] * np.roll(own, -1, axis=1))
    if compensated and ring.config.expansion_ppm_per_k:
        units = np.rint(units - _growth(db, points, within))
    elif not compensated and db.execute(_ANY_LEARNT, within).fetchone():
        units = _units(db, points, within, _MEASURED)
    return units / 1e4 + 0.0, local  # without −0


def peaks(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    factors: Planar,
    *,
    compensated: bool,
) -> Peaks:
    """`factors` are `between_neighbours`."""
    points = ring.config.points
    rows = db.execute(
        "SELECT hour * ?, extremes, local FROM _hours WHERE ring_id = ? AND hour >= ? AND hour < ? "
        "ORDER BY hour",
        (HOUR_MS, ring.id, -(-since_ms // HOUR_MS), before_ms // HOUR_MS),
    ).fetchall()
    seen: list[NDArray[np.floating]] = [np.full((1, 2, points), np.nan)]
    for hours in unpack_hours([row[1] for row in rows], points):
        if compensated and ring.config.expansion_ppm_per_k:
            hours = with_compensated(hours)
        seen.append((hours[:, :, -2:] if compensated else hours[:, :, :2]).reshape(-1, 2, points))
    stored = np.frombuffer(b"".join(row[2] or b"" for row in rows), "<f2").reshape(-1, points)
    sizes = [np.full((1, points), np.nan), stored]
    starts = [row[0] for row in rows]
    for a, b in zip([since_ms, *(t + HOUR_MS for t in starts)], [*starts, before_ms], strict=True):
        if a < b:
            within = {"ring": ring.id, "since": a, "before": b}
            moved, local = _epochs(db, ring, within, factors, compensated)
            seen.append(moved)
            sizes.append(abs(local))
    stack = np.concatenate(seen)
    extremes = np.array([np.fmin.reduce(stack), np.fmax.reduce(stack)])
    return Peaks(extremes, np.fmax.reduce(np.vstack(sizes)))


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
    moved, local = _epochs(db, ring, within, factors, compensated)
    return np.array([*moved[-1], local[-1].real, local[-1].imag])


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
