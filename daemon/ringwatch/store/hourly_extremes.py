"""Each hour's extremes per point, which let a view of years be drawn without reading them all.

A row has the shape (2, series, points): the least, then the greatest, of dr and ds and, on a ring
that is compensated, of both compensated (NaN while that is unknown). Format 1 stored it as
little-endian float32; `_pack` takes less than half of that.
Beside it is the greatest size of the unexplained local movement, as float16.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ringwatch.readings import Vector
from ringwatch.store.epochs import Epoch
from ringwatch.store.rings import StoredRing

if TYPE_CHECKING:
    from ringwatch.results.result import Result

HOUR_MS = 3_600_000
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


def unpack_extremes(blob: bytes, points: int) -> Extremes:
    if not blob.startswith(_PACKED):
        return np.frombuffer(blob, "<f4").reshape(2, -1, points)
    planes = np.frombuffer(zlib.decompress(blob[len(_PACKED) :]), "u1").reshape(4, -1)
    whole = planes.T.copy().view("<i4").reshape(2, -1, points)
    if whole.shape[1] > 2:
        whole[:, 2:] += whole[:, :2]
    whole[1] += whole[0]
    return np.where(whole == _UNKNOWN, np.nan, whole / _UNITS_PER_MM).astype(np.float32)


def widen_hours(
    db: sqlite3.Connection, ring: StoredRing, results: Sequence[tuple[Epoch, "Result"]]
) -> None:
    hours: defaultdict[int, list[Extremes]] = defaultdict(list)
    local: defaultdict[int, list[Vector]] = defaultdict(list)
    for epoch, result in results:
        if result.solution is not None and result.unexplained is not None:
            series = [result.solution.dr_mm, result.solution.ds_mm]
            if (compensated := result.compensated_mm) is not None:
                series += [compensated.real, compensated.imag]
            hours[epoch.time_ms // HOUR_MS].append(np.array(series))
            local[epoch.time_ms // HOUR_MS].append(np.abs(result.unexplained.local.value))
    for hour, seen in hours.items():
        sql = "SELECT extremes, local FROM _hours WHERE ring_id = ? AND hour = ?"
        for extremes, largest in db.execute(sql, (ring.id, hour)).fetchall():
            seen.extend(unpack_extremes(extremes, ring.config.points))
            local[hour] += [np.frombuffer(largest, "<f2").astype(float)] if largest else []
        if len({len(each) for each in seen}) > 1:  # a model was learnt or undone in this hour
            seen[:] = [with_compensated(each) for each in seen]
        extremes = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])
        largest = np.minimum(np.fmax.reduce(local[hour]), 6e4).astype("<f2")
        db.execute(
            "INSERT INTO _hours VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (ring_id, hour) DO UPDATE SET extremes = ?3, local = ?4",
            (ring.id, hour, _pack(extremes), largest.tobytes()),
        )


def with_compensated(series: Extremes) -> Extremes:
    """Where nothing was known to take off, the compensated values are unknown."""
    if series.shape[-2] > 2:
        return series
    return np.concatenate([series, series * np.nan], axis=-2)
