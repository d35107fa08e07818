"""Stretches of history as arrays, in time order. Unknown is NaN; `before_ms` is left out.

Each call is one read, so callers walk through a long period in slices.
"""

import itertools
import json
import sqlite3
from collections.abc import Mapping, Sequence

import numpy as np

from ringwatch.readings import Matrix, Vector
from ringwatch.results.movement import Margin
from ringwatch.store.formats.format_2_results import POINT_COLUMNS
from ringwatch.store.rings import StoredRing

Columns = dict[str, Vector]

EPOCHS = "_epochs e CROSS JOIN _solutions s ON s.epoch_id = e.id"
WITHIN = "e.ring_id = :ring AND e.time_ms >= :since AND e.time_ms < :before"
_EVERY_EPOCH = {"time_ms": "e.time_ms", "flawed": "s.status IN ('degraded', 'unsolved')"}
_COMPENSATION = {
    "warming_k": "s.warming_k",
    "scale": "s.scale",
    "margin_dr_mm": "coalesce(s.margin_dr, 0) / 1e4",
    "margin_ds_mm": "coalesce(s.margin_ds, 0) / 1e4",
}
MARGINS = f"substr(coalesce(s.compensation, zeroblob(999)), 1, {8 * len(Margin._fields)})"


def structure_thermometers(ring: StoredRing) -> list[str]:
    return sorted(set(ring.config.structure_temperatures or ring.config.thermometers))


def _read(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    wanted: Mapping[str, str],
    joins: str = "",
    local_margin: bool = False,
    **values: int | str,
) -> Columns:
    wanted = {**_EVERY_EPOCH, **wanted}
    selected = ", ".join([*wanted.values(), *[MARGINS] * local_margin])
    rows = db.execute(
        f"SELECT {selected} FROM {EPOCHS} {joins} WHERE {WITHIN} ORDER BY e.time_ms, e.number",
        {"ring": ring.id, "since": since_ms, "before": before_ms} | values,
    ).fetchall()
    more = {"margin_local_mm": np.zeros(len(rows))}
    if local_margin:
        more["margin_local_mm"] = local_margins([row[-1] for row in rows])
        rows = [row[:-1] for row in rows]
    return more | dict(zip(wanted, np.array(rows, float).reshape(-1, len(wanted)).T, strict=True))


def local_margins(blobs: Sequence[bytes]) -> Vector:
    both = np.frombuffer(b"".join(blobs), "<f4").reshape(-1, 2, len(Margin._fields))
    return np.asarray(np.hypot(*both[:, :, Margin._fields.index("local_mm")].T), float)


def point_columns(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    point: int,
    *,
    neighbours: bool = False,
    learnt: bool = False,
) -> Columns:
    """With `neighbours`, also the dr and ds of the points before (`a_`) and after (`b_`).

    The unexplained values are read only for a ring that has ever `learnt`.
    """
    count = ring.config.points
    points = {"": point}
    if neighbours:
        points |= {"a_": (point - 2) % count + 1, "b_": point % count + 1}
    joins = " ".join(
        f"LEFT JOIN _displacements {side}d ON {side}d.epoch_id = e.id AND {side}d.point = {k:d}"
        for side, k in points.items()
    )
    wanted = {
        side + axis: f"{side}d.{axis} / 1e4"
        for side in points
        for axis in ("dr", "ds", *("dr_unexplained", "ds_unexplained") * learnt)
    }
    wanted |= {"precision": "s.precision_id", **_COMPENSATION}
    columns = _read(db, ring, since_ms, before_ms, wanted, joins, neighbours and learnt)
    # Thousands of epochs share a row of errors, so each row is fetched once.
    names: tuple[str, ...] = (
        "sigma_dr_mm",
        "sigma_ds_mm",
        "covariance_mm2",
        "dr_mm_per_k",
        "ds_mm_per_k",
    )
    names += ("sigma_local_dr_mm", "sigma_local_ds_mm")
    sql = f"SELECT {', '.join(names)} FROM _point_errors WHERE precision_id = ? AND point = ?"
    ids, which = np.unique(np.nan_to_num(columns.pop("precision"), nan=-1), return_inverse=True)
    rows = [db.execute(sql, (int(id_), point)).fetchone() or [None] * len(names) for id_ in ids]
    errors = np.array(rows, float).reshape(-1, len(names))[which]
    powers = np.array([name.startswith("sigma") + 2 * name.startswith("cov") for name in names])
    return columns | dict(zip(names, (errors * columns["scale"][:, None] ** powers).T, strict=True))


def shape_columns(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int
) -> Columns:
    names: tuple[str, ...] = (
        "mean_radius_mm",
        "sigma_mean_radius_mm",
        "ovality_mm",
        "sigma_ovality_mm",
    )
    names += ("radius_unexplained_mm", "ovality_unexplained_mm")
    return _read(
        db, ring, since_ms, before_ms, {name: f"s.{name}" for name in names} | _COMPENSATION
    )


def channel_columns(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int, channel: str
) -> Columns:
    """Here an epoch is `flawed` if this channel was in doubt."""
    wanted = {"value": "v.value", "flawed": "instr(s.doubts, :quoted) IS TRUE"}
    join = "LEFT JOIN _readings v ON v.epoch_id = e.id AND v.channel_id = :id"
    channel_id = ring.channel_ids[ring.config.channel_names.index(channel)]
    quoted = json.dumps(channel)
    return _read(db, ring, since_ms, before_ms, wanted, join, id=channel_id, quoted=quoted)


def unexplained_sql(ring: StoredRing) -> list[str]:
    """dr and ds as the rules judged them: as measured, while there was nothing to take off."""
    if ring.config.expansion_ppm_per_k:
        return [POINT_COLUMNS[f"{axis}_compensated_mm"] for axis in ("dr", "ds")]
    return [f"coalesce(d.{axis}_unexplained, d.{axis}) / 1e4" for axis in ("dr", "ds")]


def sampled_epochs(
    db: sqlite3.Connection, ring: StoredRing, times_ms: Sequence[int], after_ms: int
) -> dict[int, int]:
    """Times by id: the last usable epoch up to each of the times, but not from before them all."""
    compensable = "AND coalesce(s.radius_unexplained_mm, s.warming_k) NOT NULL"
    sql = (
        f"SELECT e.id, e.time_ms FROM {EPOCHS} WHERE e.ring_id = ? AND e.time_ms > ? "
        "AND e.time_ms <= ? AND e.time_trusted AND s.precision_id NOT NULL "
        f"{compensable if ring.config.expansion_ppm_per_k else ''} ORDER BY e.time_ms DESC LIMIT 1"
    )
    edges = [2 * times_ms[0] - times_ms[1], *times_ms]
    rows = (
        db.execute(sql, (ring.id, max(start, after_ms), end)).fetchone()
        for start, end in itertools.pairwise(edges)
    )
    return dict(filter(None, rows))


def unexplained_at(
    db: sqlite3.Connection, ring: StoredRing, ids: Sequence[int]
) -> tuple[Matrix, Matrix, Matrix]:
    """A row for each of the solved epochs: dr; ds; and the mean radius with the ovality."""
    dr, ds = unexplained_sql(ring)
    points = (
        f"SELECT {dr}, {ds} FROM _solutions s CROSS JOIN _displacements d USING (epoch_id) "
        "CROSS JOIN _point_errors p ON p.precision_id = s.precision_id AND p.point = d.point "
        "WHERE s.epoch_id = ? ORDER BY d.point"
    )
    grown = (
        "SELECT s.warming_k * avg(dr_mm_per_k) FROM _point_errors "
        "WHERE precision_id = s.precision_id"
    )
    shape = (
        f"SELECT coalesce(radius_unexplained_mm, mean_radius_mm - coalesce(({grown}), 0)), "
        "coalesce(ovality_unexplained_mm, ovality_mm, 0) FROM _solutions s WHERE epoch_id = ?"
    )
    moved = np.array([np.array(db.execute(points, (id_,)).fetchall()) for id_ in ids])
    shapes = [db.execute(shape, (id_,)).fetchone() for id_ in ids]
    return moved[:, :, 0], moved[:, :, 1], np.array(shapes, float)
