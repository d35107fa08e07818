"""Raw readings, in and out. Once stored they are never changed."""

import sqlite3

import numpy as np

from ringwatch.readings import Mask, RawEpoch, Vector
from ringwatch.store.bulk import insert_rows
from ringwatch.store.epochs import Epoch, last_number
from ringwatch.store.rings import StoredRing


def add_epoch(db: sqlite3.Connection, ring: StoredRing, raw: RawEpoch, source: str) -> Epoch:
    number = last_number(db, ring) + 1
    epoch_id = db.execute(
        "INSERT INTO _epochs (ring_id, number, time_ms, time_trusted, source) VALUES (?,?,?,?,?)",
        (ring.id, number, raw.time_ms, raw.time_trusted, source),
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


def fill_gaps(db: sqlite3.Connection, ring: StoredRing, epoch: Epoch, values: Vector) -> None:
    """Store those of `values` that are not NaN, which must lie in `open_gaps`."""
    db.executemany(
        "INSERT INTO _readings (epoch_id, channel_id, value) VALUES (?1, ?2, ?3) "
        "ON CONFLICT (epoch_id, channel_id) DO UPDATE SET value = ?3 WHERE value IS NULL",
        [(epoch.id, ring.channel_ids[i], values[i]) for i in np.flatnonzero(~np.isnan(values))],
    )
