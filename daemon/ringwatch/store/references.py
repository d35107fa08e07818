"""What epochs are judged against: baselines with their zeros, and learnt models."""

import sqlite3
from dataclasses import replace

from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import Behaviour
from ringwatch.state_json import dump, load
from ringwatch.store.rings import StoredRing


def add_reference(db: sqlite3.Connection, ring: StoredRing, time_ms: int, new: Reference) -> None:
    db.execute(
        "INSERT INTO _references VALUES (?,?,?,?,?,?,?)",
        (ring.id, new.serial, time_ms, new.from_ms, new.to_ms, new.epochs, dump(new)),
    )


def _select(
    db: sqlite3.Connection, ring: StoredRing, rest: str, *values: int
) -> list[tuple[int, Reference]]:
    sql = f"SELECT time_ms, json FROM _references WHERE ring_id = ?1 {rest}"
    found = [(ms, load(Reference, text)) for ms, text in db.execute(sql, (ring.id, *values))]
    models = {id_: read_behaviour(db, id_) for id_ in {r.behaviour_id for _, r in found} if id_}
    return [(ms, replace(r, behaviour=models.get(r.behaviour_id or 0))) for ms, r in found]


def _last(db: sqlite3.Connection, ring: StoredRing, where: str, *values: int) -> Reference | None:
    found = _select(db, ring, f"{where} ORDER BY serial DESC LIMIT 1", *values)
    return next((reference for _, reference in found), None)


def read_references(db: sqlite3.Connection, ring: StoredRing) -> list[tuple[int, Reference]]:
    """In the order they were made, each with the time it came into force."""
    return _select(db, ring, "ORDER BY serial")


def read_reference(db: sqlite3.Connection, ring: StoredRing, serial: int) -> Reference | None:
    return _last(db, ring, "AND serial = ?2", serial)


def latest_reference(db: sqlite3.Connection, ring: StoredRing) -> Reference | None:
    return _last(db, ring, "")


def reference_after(db: sqlite3.Connection, ring: StoredRing, number: int) -> Reference | None:
    """The one in force once the epoch of that number had been judged."""
    then = (
        "SELECT time_ms FROM _epochs WHERE ring_id = ?1 AND number <= ?2 AND source != 'backfill' "
        "ORDER BY number DESC LIMIT 1"
    )
    return _last(db, ring, f"AND time_ms <= ({then})", number)


def add_behaviour(db: sqlite3.Connection, action_id: int, behaviour: Behaviour) -> None:
    db.execute("INSERT INTO _behaviours VALUES (?, ?)", (action_id, dump(behaviour)))


def read_behaviour(db: sqlite3.Connection, action_id: int) -> Behaviour | None:
    row = db.execute("SELECT json FROM _behaviours WHERE action_id = ?", (action_id,)).fetchone()
    return load(Behaviour, row[0]) if row else None
