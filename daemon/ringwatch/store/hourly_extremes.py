"""Each hour's extremes per point, which let a view of years be drawn without reading them all.

A row has the shape (2, series, points): the least, then the greatest, of dr and ds and, on a ring
that is compensated, of both compensated (NaN while that is unknown). Format 1 stored it as
little-endian float32; `_pack` takes less than half of that.
Beside it is the greatest size of the unexplained local movement, as float16.

An hour with a single solved epoch needs no row, since `_displacements` has the same numbers.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ringwatch.readings import Matrix, Vector
from ringwatch.store.epochs import Epoch
from ringwatch.store.formats.format_2_results import POINT_COLUMNS
from ringwatch.store.rings import StoredRing
from ringwatch.times import HOUR_MS

if TYPE_CHECKING:
    from ringwatch.results.result import Result

Extremes = NDArray[np.float32]

_PACKED = b"\xff\xff\xff\xff"  # as float32 it is NaN, which the least dr never is
_UNITS_PER_MM = 1e4
_UNKNOWN = -(2**31)


def _pack(extremes: Extremes) -> bytes:
    """Whole tenths of a micrometre: the greatest less the least, and compensated less measured.

    A difference may wrap round, which unpacking undoes.
    The numbers' first bytes come first, then their second ones, and so on, which compresses well.
    """
    units = np.rint(extremes.astype(float) * _UNITS_PER_MM).clip(_UNKNOWN + 1, -_UNKNOWN - 1)
    whole = np.where(np.isnan(units), _UNKNOWN, units).astype("<i4")
    whole[1] -= whole[0]
    if whole.shape[1] > 2:
        whole[:, 2:] -= whole[:, :2]
    return _PACKED + zlib.compress(whole.reshape(-1, 1).view("u1").T.tobytes(), 1)


def _unpack(inflated: Sequence[bytes], points: int) -> Extremes:
    planes = np.frombuffer(b"".join(inflated), "u1").reshape(len(inflated), 4, -1)
    whole = np.stack(list(planes.swapaxes(0, 1)), axis=-1).view("<i4")
    whole = whole.reshape(len(inflated), 2, -1, points)
    if whole.shape[2] > 2:
        whole[:, :, 2:] += whole[:, :, :2]
    whole[:, 1] += whole[:, 0]
    return np.where(whole == _UNKNOWN, np.nan, whole / _UNITS_PER_MM).astype(np.float32)


def unpack_hours(blobs: Sequence[bytes], points: int) -> Iterator[Extremes]:
    """Stacks of rows that have one shape, in any order. That is far quicker than row by row."""
    by_size: defaultdict[int, list[bytes]] = defaultdict(list)
    for blob in blobs:
        if blob.startswith(_PACKED):
            inflated = zlib.decompress(blob[len(_PACKED) :])
            by_size[len(inflated)].append(inflated)
        else:
            yield np.frombuffer(blob, "<f4").reshape(1, 2, -1, points)
    yield from (_unpack(alike, points) for alike in by_size.values())


def unpack_extremes(blob: bytes, points: int) -> Extremes:
    [[extremes]] = unpack_hours([blob], points)
    return np.asarray(extremes)


class _Seen(NamedTuple):
    series: Matrix | list[Vector]
    local: Vector


def widen_hours(
    db: sqlite3.Connection, ring: StoredRing, solved: Sequence[tuple[Epoch, "Result"]]
) -> None:
    """Take in epochs whose solutions have just been stored."""
    hours: defaultdict[int, dict[int, Result]] = defaultdict(dict)
    for epoch, result in solved:
        hours[epoch.time_ms // HOUR_MS][epoch.id] = result
    for hour, new in hours.items():
        seen = _of_row(db, ring, hour) or [
            _of_epoch(db, ring, id_) for id_ in _solved_ids(db, ring, hour) if id_ not in new
        ]
        if len(seen) + len(new) > 1:
            _put(db, ring, hour, [*seen, *map(_of_result, new.values())])


def keep_hours(db: sqlite3.Connection, ring: StoredRing, epochs: Iterable[Epoch]) -> None:
    """Let the extremes of these epochs outlast them."""
    for hour in {epoch.time_ms // HOUR_MS for epoch in epochs}:
        if not _of_row(db, ring, hour) and (ids := _solved_ids(db, ring, hour)):
            _put(db, ring, hour, [_of_epoch(db, ring, id_) for id_ in ids])


def _solved_ids(db: sqlite3.Connection, ring: StoredRing, hour: int) -> list[int]:
    rows = db.execute(
        "SELECT id FROM _epochs CROSS JOIN _solutions ON epoch_id = id "
        "WHERE ring_id = ? AND time_ms >= ? AND time_ms < ? AND precision_id NOT NULL",
        (ring.id, hour * HOUR_MS, (hour + 1) * HOUR_MS),
    )
    return [id_ for (id_,) in rows]


def _of_result(result: "Result") -> _Seen:
    assert result.solution and result.unexplained
    series = [result.solution.dr_mm, result.solution.ds_mm]
    if (compensated := result.compensated_mm) is not None:
        series += [compensated.real, compensated.imag]
    return _Seen(series, result.unexplained.local_mm)


def _of_row(db: sqlite3.Connection, ring: StoredRing, hour: int) -> list[_Seen]:
    sql = "SELECT extremes, local FROM _hours WHERE ring_id = ? AND hour = ?"
    if (row := db.execute(sql, (ring.id, hour)).fetchone()) is None:
        return []
    points = ring.config.points
    local = np.frombuffer(row[1], "<f2").astype(float) if row[1] else np.full(points, np.nan)
    return [_Seen(series, local) for series in unpack_extremes(row[0], points).astype(float)]


def _of_epoch(db: sqlite3.Connection, ring: StoredRing, epoch_id: int) -> _Seen:
    names = ("dr_mm", "ds_mm", "dr_compensated_mm", "ds_compensated_mm")
    rows = db.execute(
        f"SELECT {', '.join(POINT_COLUMNS[name] for name in names)}, s.compensation NOT NULL, "
        "coalesce(d.dr_unexplained, d.dr) / 1e4, coalesce(d.ds_unexplained, d.ds) / 1e4, "
        "n.a_re, n.a_im, n.b_re, n.b_im "
        "FROM _solutions s CROSS JOIN _displacements d ON d.epoch_id = s.epoch_id "
        "CROSS JOIN _point_errors p ON p.precision_id = s.precision_id AND p.point = d.point "
        "CROSS JOIN _neighbours n ON n.ring_id = ? AND n.point = d.point "
        "WHERE s.epoch_id = ? ORDER BY d.point",
        (ring.id, epoch_id),
    ).fetchall()
    table = np.array(rows, float)
    # Uniform growth has no local part, so only a learnt model's compensation matters to that.
    own, before, after = table[:, 5:].copy().view(complex).T
    local = own - before * np.roll(own, 1) - after * np.roll(own, -1)
    return _Seen(table.T[: 4 if table[0, 4] else 2], abs(local))


def _put(db: sqlite3.Connection, ring: StoredRing, hour: int, seen: list[_Seen]) -> None:
    series = [each.series for each in seen]
    if len(set(map(len, series))) > 1:  # a model was learnt or undone in this hour
        series = [with_compensated(np.asarray(each)) for each in series]
    stack = np.array(series)
    extremes = np.array([np.fmin.reduce(stack), np.fmax.reduce(stack)])
    largest = np.minimum(np.fmax.reduce([each.local for each in seen]), 6e4).astype("<f2")
    db.execute(
        "INSERT INTO _hours VALUES (?1, ?2, ?3, ?4) "
        "ON CONFLICT (ring_id, hour) DO UPDATE SET extremes = ?3, local = ?4",
        (ring.id, hour, _pack(extremes), largest.tobytes()),
    )


def with_compensated(series: NDArray[Any]) -> NDArray[Any]:
    """Where nothing was known to take off, the compensated values are unknown."""
    if series.shape[-2] > 2:
        return series
    return np.concatenate([series, series * np.nan], axis=-2)
