"""Each hour's extremes per point, which let a view of years be drawn without reading them all.

A row is little-endian float32 of shape (2, series, points): the least, then the greatest, of dr and
ds and, on a ring that is compensated, of both compensated (NaN while that is unknown).
Beside it is the greatest size of the unexplained local movement, as float16.
"""

import sqlite3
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


def unpack_extremes(blob: bytes, points: int) -> Extremes:
    return np.frombuffer(blob, "<f4").reshape(2, -1, points)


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
            hours[epoch.time_ms // HOUR_MS].append(np.array(series, "<f4"))
            local[epoch.time_ms // HOUR_MS].append(np.abs(result.unexplained.local.value))
    for hour, seen in hours.items():
        sql = "SELECT extremes, local FROM _hours WHERE ring_id = ? AND hour = ?"
        for extremes, largest in db.execute(sql, (ring.id, hour)).fetchall():
            seen.extend(unpack_extremes(extremes, ring.config.points))
            local[hour] += [np.frombuffer(largest, "<f2").astype(float)] if largest else []
        if len({len(each) for each in seen}) > 1:  # a model was learnt or undone in this hour
            seen[:] = [with_compensated(each) for each in seen]
        extremes = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)], "<f4")
        largest = np.minimum(np.fmax.reduce(local[hour]), 6e4).astype("<f2")
        db.execute(
            "INSERT OR REPLACE INTO _hours VALUES (?, ?, ?, ?)",
            (ring.id, hour, extremes.tobytes(), largest.tobytes()),
        )


def with_compensated(series: Extremes) -> Extremes:
    """Where nothing was known to take off, the compensated values are unknown."""
    if series.shape[-2] > 2:
        return series
    return np.concatenate([series, series * np.nan], axis=-2)
