"""Raw readings, in and out. A stored value is never changed."""

import functools
import sqlite3
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ringwatch.readings import Mask, RawEpoch, Vector
from ringwatch.store.epochs import Epoch, last_number
from ringwatch.store.imports import add_completion
from ringwatch.store.rings import StoredRing

_ROWS_PER_STATEMENT = 250


@functools.lru_cache(maxsize=256)
def _statement(into: str, keys: tuple[int, ...] | range, width: int) -> str:
    return f"INSERT INTO {into} VALUES " + ",".join(f"(?1,{key:d}{',?' * width})" for key in keys)


def insert_rows(
    db: sqlite3.Connection,
    into: str,
    epoch_id: int,
    keys: tuple[int, ...] | range,
    values: NDArray[Any],
) -> None:
    """Insert (epoch_id, key, *row) for each key and its row, twice as fast as `executemany`."""
    for start in range(0, len(keys), _ROWS_PER_STATEMENT):
        part = slice(start, start + _ROWS_PER_STATEMENT)
        sql = _statement(into, keys[part], values.shape[1])
        db.execute(sql, [epoch_id, *values[part].ravel().tolist()])


def add_epoch(
    db: sqlite3.Connection,
    ring: StoredRing,
    raw: RawEpoch,
    source: str,
    import_id: int | None = None,
) -> Epoch:
    number = last_number(db, ring) + 1
    epoch_id = db.execute(
        "INSERT INTO _epochs (ring_id, number, time_ms, time_trusted, source, import_id) "
        "VALUES (?,?,?,?,?,?)",
        (ring.id, number, raw.time_ms, raw.time_trusted, source, import_id),
    ).lastrowid
    assert epoch_id is not None
    # SQLite stores NaN as NULL.
    if raw.spreads is None:
        into, columns = "_readings (epoch_id, channel_id, value)", [raw.values]
    else:
        into, columns = "_readings (epoch_id, channel_id, value, spread)", [raw.values, raw.spreads]
    insert_rows(db, into, epoch_id, ring.channel_ids, np.column_stack(columns))
    if raw.failures:
        db.executemany(
            "INSERT INTO _failures VALUES (?,?,?,?)",
            [
                (epoch_id, ring.channel_ids[i], status, detail or None)
                for i, (status, detail) in raw.failures.items()
            ],
        )
    return Epoch(epoch_id, number, raw.time_ms, raw.time_trusted, source, None, None, None, None)


def read_epoch(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> RawEpoch:
    """The readings of the channels now configured."""
    of_epoch = (epoch.id,)
    values = dict(
        db.execute("SELECT channel_id, value FROM _readings WHERE epoch_id = ?", of_epoch)
    )
    rows = db.execute(
        "SELECT channel_id, status, detail FROM _failures WHERE epoch_id = ?", of_epoch
    )
    failures = {
        ring.channel_ids.index(channel_id): (status, detail or "")
        for channel_id, status, detail in rows
        if channel_id in ring.channel_ids
    }
    vector = np.array([values.get(channel_id) for channel_id in ring.channel_ids], dtype=float)
    return RawEpoch(epoch.time_ms, vector, failures, time_trusted=epoch.time_trusted)


def open_gaps(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch) -> Mask:
    """Channels that no file has spoken for yet. What the daemon found missing stays missing."""
    rows = db.execute(
        "SELECT channel_id FROM _readings WHERE epoch_id = ?1 AND value IS NOT NULL "
        "UNION ALL SELECT channel_id FROM _failures WHERE epoch_id = ?1",
        (epoch.id,),
    )
    taken = {channel_id for (channel_id,) in rows}
    return np.array([epoch.source != "live" and id_ not in taken for id_ in ring.channel_ids])


def fill_gaps(
    db: sqlite3.Connection,
    ring: StoredRing,
    epoch: Epoch,
    values: Vector,
    spreads: Vector | None,
    import_id: int,
) -> None:
    """Store those of `values` that are not NaN, which must lie in `open_gaps`."""
    if not (given := np.flatnonzero(~np.isnan(values)).tolist()):
        return
    add_completion(db, epoch.id, import_id, [ring.channel_ids[i] for i in given])
    db.executemany(
        "INSERT INTO _readings (epoch_id, channel_id, value, spread) VALUES (?1, ?2, ?3, ?4) "
        "ON CONFLICT (epoch_id, channel_id) DO UPDATE SET value = ?3, spread = ?4 "
        "WHERE value IS NULL",
        [
            (epoch.id, ring.channel_ids[i], values[i], None if spreads is None else spreads[i])
            for i in given
        ],
    )
