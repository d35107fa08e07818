"""Stretches of history as arrays, in time order. Unknown is NaN; `before_ms` is left out.

Each call is one read, so callers walk through a long period in slices.
"""

import itertools
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ringwatch.readings import Matrix, Vector
from ringwatch.results.movement import Margin
from ringwatch.store.formats.format_2_results import POINT_COLUMNS
from ringwatch.store.rings import StoredRing

Columns = dict[str, Vector]

AXES = ("dr", "ds")
EPOCHS = "_epochs e CROSS JOIN _solutions s ON s.epoch_id = e.id"
WITHIN = "e.ring_id = :ring AND e.time_ms >= :since AND e.time_ms < :before"
_UNKNOWN = -(2**63)


class _Column(NamedTuple):
    """SQL for a whole number, of which so many make one unit."""

    sql: str
    per_unit: float = 1


def _real(sql: str) -> _Column:
    return _Column(f"CAST({sql} * 1e9 AS INTEGER)", 1e9)


_EVERY_EPOCH = {
    "time_ms": _Column("e.time_ms"),
    "flawed": _Column("s.status IN ('degraded', 'unsolved')"),
}
_COMPENSATION = {
    "warming_k": _real("s.warming_k"),
    **{f"margin_{axis}_mm": _Column(f"coalesce(s.margin_{axis}, 0)", 1e4) for axis in AXES},
}
_SIGMAS = ("sigma_dr_mm", "sigma_ds_mm", "sigma_local_dr_mm", "sigma_local_ds_mm")
_SCALE_POWERS = {
    **dict.fromkeys(_SIGMAS, 1),
    "covariance_mm2": 2,
    "dr_mm_per_k": 0,
    "ds_mm_per_k": 0,
}
MARGINS = f"substr(coalesce(s.compensation, zeroblob(999)), 1, {8 * len(Margin._fields)})"


def structure_thermometers(ring: StoredRing) -> list[str]:
    return sorted(set(ring.config.structure_temperatures or ring.config.thermometers))


def _read(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    wanted: Mapping[str, _Column],
    joins: str = "",
    local_margin: bool = False,
    **values: str,
) -> Columns:
    """Each column comes as one text. Rows would take longer, and would also make every cell wait
    for Python's lock, which the dashboard's other threads need."""
    wanted = {**_EVERY_EPOCH, **wanted}
    lists = [f"group_concat(coalesce({column.sql}, {_UNKNOWN}))" for column in wanted.values()]
    lists.append(f"group_concat(hex({MARGINS}), '')" if local_margin else "NULL")
    *texts, margins = db.execute(
        f"SELECT {', '.join(lists)} FROM {EPOCHS} {joins} WHERE {WITHIN}",
        {"ring": ring.id, "since": since_ms, "before": before_ms} | values,
    ).fetchone()
    columns = {}
    for (name, column), text in zip(wanted.items(), texts, strict=True):
        whole = np.fromstring(text or "", np.int64, sep=",")
        columns[name] = np.where(whole == _UNKNOWN, np.nan, whole / column.per_unit)
    times_ms = columns["time_ms"]
    columns["margin_local_mm"] = local_margins(bytes.fromhex(margins)) if margins else 0 * times_ms
    order = np.argsort(times_ms, kind="stable")  # SQLite promises none, only the same in all lists
    return {name: column[order] for name, column in columns.items()}


def local_margins(blobs: bytes) -> Vector:
    """From any number of `MARGINS`, end to end."""
    both = np.frombuffer(blobs, "<f4").reshape(-1, 2, len(Margin._fields))
    return np.asarray(np.hypot(*both[:, :, Margin._fields.index("local_mm")].T), float)


def point_columns(
    db: sqlite3.Connection,
    ring: StoredRing,
    since_ms: int,
    before_ms: int,
    points: Sequence[int],
    *,
    axes: Sequence[str] = AXES,
    kinds: Sequence[str],
    neighbours: bool,
    learnt: bool,
) -> list[Columns]:
    """For each point: `dr_measured` and the like, and errors. Each column costs time.

    `kinds` are "measured" and "left". The second is what a learnt model left, if the ring has ever
    `learnt` and the epoch had one. Otherwise it is as measured, with `warming_k` still to take off.
    With `neighbours`, the points before (`a_`) and after (`b_`) are read too.
    """
    count = ring.config.points
    steps = {"": 0, "a_": -1, "b_": 1} if neighbours else {"": 0}
    around = [{side: (k - 1 + step) % count + 1 for side, step in steps.items()} for k in points]
    joined = sorted({k for sides in around for k in sides.values()})
    joins = " ".join(
        f"LEFT JOIN _displacements d{k:d} ON d{k:d}.epoch_id = e.id AND d{k:d}.point = {k:d}"
        for k in joined
    )

    def moved(k: int, axis: str, kind: str) -> str:
        own = f"d{k}.{axis}"
        return f"coalesce({own}_unexplained, {own})" if learnt and kind == "left" else own

    texts = itertools.starmap(moved, itertools.product(joined, axes, kinds))
    wanted = {sql: _Column(sql, 1e4) for sql in texts}
    scale = _Column("CAST(s.scale * 1e14 AS INTEGER)", 1e14)  # it may be as small as a millionth
    wanted |= {"precision": _Column("s.precision_id"), "scale": scale}
    if compensated := "left" in kinds:
        wanted |= {f"margin_{axis}_mm": _COMPENSATION[f"margin_{axis}_mm"] for axis in axes}
        if ring.config.expansion_ppm_per_k:
            wanted["warming_k"] = _real(f"iif(d{joined[0]}.dr_unexplained IS NULL, s.warming_k, 0)")
    read = _read(
        db, ring, since_ms, before_ms, wanted, joins, neighbours and learnt and compensated
    )
    return [
        read
        | errors
        | {
            f"{side}{axis}_{kind}": read[moved(k, axis, kind)]
            for (side, k), axis, kind in itertools.product(sides.items(), axes, kinds)
        }
        for sides, errors in zip(around, _point_errors(db, read, points), strict=True)
    ]


def _point_errors(
    db: sqlite3.Connection, read: Columns, points: Sequence[int]
) -> Iterator[Columns]:
    """Thousands of epochs share a row of errors, so each row is fetched once."""
    ids, which = np.unique(np.nan_to_num(read["precision"], nan=-1), return_inverse=True)
    scales = [read["scale"] ** power for power in _SCALE_POWERS.values()]
    for point in points:
        rows = db.execute(
            f"SELECT {', '.join(_SCALE_POWERS)} FROM json_each(?) wanted LEFT JOIN _point_errors "
            "ON precision_id = wanted.value AND point = ? ORDER BY wanted.value",
            (json.dumps(ids.astype(int).tolist()), point),
        ).fetchall()
        table = np.array(rows, float).reshape(-1, len(_SCALE_POWERS)).T
        yield dict(zip(_SCALE_POWERS, table[:, which] * scales, strict=True))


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
        db, ring, since_ms, before_ms, {name: _real(f"s.{name}") for name in names} | _COMPENSATION
    )


def channel_columns(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int, channels: Sequence[str]
) -> list[Columns]:
    """For each channel. Here an epoch is `flawed` if that channel was in doubt."""
    wanted, joins = {}, []
    for n, channel in enumerate(channels):
        id_ = ring.channel_ids[ring.config.channel_names.index(channel)]
        joins.append(
            f"LEFT JOIN _readings v{n} ON v{n}.epoch_id = e.id AND v{n}.channel_id = {id_:d}"
        )
        wanted[f"value{n}"] = _real(f"v{n}.value")
    # A bit for each channel. Most epochs have no doubts, and are not searched.
    bits = " | ".join(f"((instr(s.doubts, :name{n}) > 0) << {n})" for n in range(len(channels)))
    wanted["flawed"] = _Column(f"CASE WHEN s.doubts IS NULL THEN 0 ELSE {bits} END")
    quoted = {f"name{n}": json.dumps(channel) for n, channel in enumerate(channels)}
    c = _read(db, ring, since_ms, before_ms, wanted, " ".join(joins), False, **quoted)
    return [
        {"time_ms": c["time_ms"], "value": c[f"value{n}"], "flawed": c["flawed"] // 2**n % 2}
        for n in range(len(channels))
    ]


def unexplained_sql(ring: StoredRing) -> list[str]:
    """dr and ds as the rules judged them: as measured, while there was nothing to take off."""
    if ring.config.expansion_ppm_per_k:
        return [POINT_COLUMNS[f"{axis}_compensated_mm"] for axis in AXES]
    return [f"coalesce(d.{axis}_unexplained, d.{axis}) / 1e4" for axis in AXES]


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
