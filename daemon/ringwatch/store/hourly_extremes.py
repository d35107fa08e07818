"""Each hour's extremes per point, which let a view of years be drawn without reading them all.

A row is little-endian float32 of shape (2, series, points): the least, then the greatest, of dr and
ds and, on a ring with an expansion coefficient, of both compensated (NaN without a temperature).
"""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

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
    for epoch, result in results:
        if result.solution is not None:
            series = [result.solution.dr_mm, result.solution.ds_mm]
            if (compensated := result.compensated_mm) is not None:
                series += [compensated.real, compensated.imag]
            hours[epoch.time_ms // HOUR_MS].append(np.array(series, "<f4"))
    for hour, seen in hours.items():
        sql = "SELECT extremes FROM _hours WHERE ring_id = ? AND hour = ?"
        if row := db.execute(sql, (ring.id, hour)).fetchone():
            seen.extend(unpack_extremes(row[0], ring.config.points))
        extremes = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)], "<f4")
        db.execute(
            "INSERT INTO _hours VALUES (?1, ?2, ?3) "
            "ON CONFLICT (ring_id, hour) DO UPDATE SET extremes = ?3",
            (ring.id, hour, extremes.tobytes()),
        )
