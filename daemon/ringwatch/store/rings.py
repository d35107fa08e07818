"""A configured ring's place in the database, and whether it is still the ring stored there."""

import hashlib
import json
import sqlite3
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError, JobError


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
    db.execute(
        "INSERT INTO _rings (name, settings) VALUES (?1, ?2) "
        "ON CONFLICT (name) DO UPDATE SET settings = ?2 WHERE settings != ?2",
        (ring.name, settings),
    )
    db.executemany(
        "INSERT OR IGNORE INTO _channels (ring_id, name) SELECT id, ? FROM _rings WHERE name = ?",
        [(channel, ring.name) for channel in ring.channel_names],
    )
    return stored_ring(db, ring)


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
