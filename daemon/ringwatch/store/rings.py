"""A configured ring's place in the database, and whether it is still the ring stored there."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError, JobError

_SPARE_BYTES = 128


@dataclass(frozen=True)
class StoredRing:
    id: int
    config: RingConfig
    channel_ids: tuple[int, ...]
    """In the order of `config.channel_names`; 0 for one that has never been stored."""


def _settings(ring: RingConfig) -> dict[str, Any]:
    """Whatever would put a step in the displacements if it changed. Limits and σ would not."""
    coordinates = ring.coordinates_m and json.dumps(ring.coordinates_m).encode()
    mounts = {
        name: channel.model_dump(exclude_defaults=True, exclude={"sigma_mm"})
        for name, channel in ring.channels.items()
    }
    return {
        "points": ring.points,
        "radius_m": ring.radius_m,
        "datum": ring.datum,
        "datum_weight": ring.datum_weight,
        "coordinates": hashlib.sha256(coordinates).hexdigest()[:12] if coordinates else None,
        "ties": ring.ties,
        "absent": sorted(ring.absent),
        "temperatures": list(ring.thermometers),
        "influences": list(ring.influence_names) or None,
        "channels": {name: mount for name, mount in mounts.items() if mount},
        "expansion_ppm_per_k": ring.expansion_ppm_per_k,
        "structure_temperatures": ring.structure_temperatures,
    }


def require_match(
    db: sqlite3.Connection, ring: RingConfig, may_differ: Collection[str] = ()
) -> None:
    """Refuse a ring that differs from the stored one of its name, and say what to do."""
    row = db.execute(
        "SELECT settings FROM _rings r WHERE name = ? "
        "AND EXISTS (SELECT 1 FROM _epochs WHERE ring_id = r.id)",
        (ring.name,),
    ).fetchone()
    if row is None:
        return
    stored, now = json.loads(row[0]), _settings(ring)
    changed = [key for key in now if stored.get(key) != now[key] and key not in may_differ]
    if not changed:
        return
    differences = "; ".join(
        f"{key} was {json.dumps(stored.get(key)):.80} and is now {json.dumps(now[key]):.80}"
        for key in changed
    )
    advice = (
        "give the new ring a new name or a new database, which keeps the old history"
        if "points" in changed
        else "run ringwatch reprocess to recompute the history with the new settings"
    )
    raise InputError(
        f"ring {ring.name!r} no longer matches the one in the database: {differences}. "
        f"Put the configuration back, or {advice}"
    )


def require_same_points(db: sqlite3.Connection, ring: RingConfig) -> None:
    require_match(db, ring, _settings(ring).keys() - {"points"})


def register(db: sqlite3.Connection, ring: RingConfig) -> StoredRing:
    """Store the ring's settings and channels. The caller has checked that they may be."""
    settings = json.dumps(_settings(ring))
    changed = db.execute(
        "INSERT INTO _rings (name, settings) VALUES (?1, ?2) "
        "ON CONFLICT (name) DO UPDATE SET settings = ?2 WHERE settings != ?2",
        (ring.name, settings),
    ).rowcount
    db.executemany(
        "INSERT OR IGNORE INTO _channels (ring_id, name) SELECT id, ? FROM _rings WHERE name = ?",
        [(channel, ring.name) for channel in ring.channel_names],
    )
    stored = stored_ring(db, ring)
    known = db.execute("SELECT 1 FROM _neighbours WHERE ring_id = ? LIMIT 1", (stored.id,))
    if changed or known.fetchone() is None:
        _put_neighbours(db, stored)
    return stored


def _put_neighbours(db: sqlite3.Connection, ring: StoredRing) -> None:
    from ringwatch.ring.model import between_neighbours

    count = ring.config.points
    rows = [
        (ring.id, k + 1, (k - 1) % count + 1, (k + 1) % count + 1, a.real, a.imag, b.real, b.imag)
        for k, (a, b) in enumerate(between_neighbours(ring.config.model()).T.tolist())
    ]
    db.execute("DELETE FROM _neighbours WHERE ring_id = ?", (ring.id,))
    db.executemany("INSERT INTO _neighbours VALUES (?,?,?,?,?,?,?,?)", rows)


def find_ring(db: sqlite3.Connection, ring: RingConfig) -> StoredRing | None:
    row = db.execute("SELECT id FROM _rings WHERE name = ?", (ring.name,)).fetchone()
    if row is None:
        return None
    ids = dict(db.execute("SELECT name, id FROM _channels WHERE ring_id = ?", row))
    return StoredRing(row[0], ring, tuple(ids.get(name, 0) for name in ring.channel_names))


def stored_ring(db: sqlite3.Connection, ring: RingConfig) -> StoredRing:
    found = find_ring(db, ring)
    if found is None:
        names = [repr(name) for (name,) in db.execute("SELECT name FROM _rings ORDER BY id")]
        others = f"; it holds {', '.join(names)}" if names else ""
        raise JobError(f"the database has nothing yet for ring {ring.name!r}{others}")
    return found


def save_state(
    db: sqlite3.Connection, ring: StoredRing, epoch_id: int, state: str, thresholds: object
) -> None:
    """The row keeps its size where it can: SQLite then writes it in place, and not to new pages."""
    packed, text = zlib.compress(state.encode(), 1), json.dumps(thresholds)
    sql = "SELECT coalesce(length(state) + length(thresholds), 0) FROM _rings WHERE id = ?"
    spare = db.execute(sql, (ring.id,)).fetchone()[0] - len(packed) - len(text)
    padding = bytes(spare if 0 <= spare <= 4 * _SPARE_BYTES else _SPARE_BYTES)  # zlib ignores it
    sql = "UPDATE _rings SET latest_epoch_id = ?, state = ?, thresholds = ? WHERE id = ?"
    db.execute(sql, (epoch_id, packed + padding, text, ring.id))


def read_state(db: sqlite3.Connection, ring: StoredRing) -> str | None:
    (state,) = db.execute("SELECT state FROM _rings WHERE id = ?", (ring.id,)).fetchone()
    if isinstance(state, bytes):
        return zlib.decompress(state).decode()
    return None if state is None else str(state)  # format 1 did not compress it


def read_thresholds(db: sqlite3.Connection, ring: StoredRing) -> list[dict[str, Any]]:
    """As `results/thresholds.py` gave them for the latest epoch."""
    (text,) = db.execute("SELECT thresholds FROM _rings WHERE id = ?", (ring.id,)).fetchone()
    return list(json.loads(text or "[]"))


def compensates(db: sqlite3.Connection, ring: StoredRing) -> bool:
    """Whether any of the ring's displacements have compensated values."""
    sql = "SELECT 1 FROM _actions WHERE ring_id = ? AND kind = 'learn' LIMIT 1"
    return bool(ring.config.expansion_ppm_per_k or db.execute(sql, (ring.id,)).fetchone())
