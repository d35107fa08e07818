"""What the pipeline derives: solutions, references and its own state."""

import hashlib
import json
import sqlite3
from collections.abc import Sequence
from itertools import count, repeat

import numpy as np

from ringwatch.results.baseline import Reference
from ringwatch.results.result import Result
from ringwatch.state_json import dump, load
from ringwatch.store.bulk import insert_rows
from ringwatch.store.epochs import Epoch
from ringwatch.store.hourly_extremes import widen_hours
from ringwatch.store.rings import StoredRing

_UNITS_PER_MM = 10_000


def add_results(
    db: sqlite3.Connection, ring: StoredRing, results: Sequence[tuple[Epoch, Result]]
) -> None:
    for epoch, result in results:
        doubts = json.dumps(result.doubts) if result.doubts else None
        row: list[object] = [
            epoch.id,
            result.status,
            result.reason,
            doubts,
            result.reference_serial,
            result.noise_factor,
        ]
        if (s := result.solution) is None:
            row += [None] * 11
        else:
            row += [_precision_id(db, result), result.warming_k, s.dof, s.m0, s.closure_p, s.moved]
            row += [s.mean_radius_mm, s.sigma_mean_radius_mm]
            row += [s.ovality_mm, s.sigma_ovality_mm, s.ovality_direction_deg]
            dr, ds = np.rint(np.array([s.dr_mm, s.ds_mm]) * _UNITS_PER_MM).astype(int)
            rows = np.column_stack([dr, ds, s.significant])
            insert_rows(db, "_displacements", epoch.id, range(1, len(rows) + 1), rows)
        db.execute(f"INSERT INTO _solutions VALUES ({','.join('?' * len(row))})", row)
    widen_hours(db, ring, results)


def _precision_id(db: sqlite3.Connection, result: Result) -> int:
    s = result.solution
    assert s is not None
    per_k = result.warming.mm_per_k if result.warming else np.zeros(len(s.dr_mm), complex)
    table = np.array([s.sigma_dr_mm, s.sigma_ds_mm, s.covariance_mm2, per_k.real, per_k.imag])
    digest = hashlib.blake2b(table.round(4).tobytes(), digest_size=16).digest()
    if row := db.execute("SELECT id FROM _precisions WHERE digest = ?", (digest,)).fetchone():
        return int(row[0])
    new = db.execute("INSERT INTO _precisions (digest) VALUES (?)", (digest,)).lastrowid
    assert new is not None
    columns = [*table[:2].round(4).tolist(), *table[2:].tolist()]
    db.executemany(
        "INSERT INTO _point_errors VALUES (?,?,?,?,?,?,?)", zip(repeat(new), count(1), *columns)
    )
    return new


def add_reference(db: sqlite3.Connection, ring: StoredRing, time_ms: int, new: Reference) -> None:
    db.execute(
        "INSERT INTO _references VALUES (?,?,?,?,?,?,?)",
        (ring.id, new.serial, time_ms, new.from_ms, new.to_ms, new.epochs, dump(new)),
    )


def read_references(db: sqlite3.Connection, ring: StoredRing) -> list[tuple[int, Reference]]:
    """In the order they were made, each with the time it came into force."""
    sql = "SELECT time_ms, json FROM _references WHERE ring_id = ? ORDER BY serial"
    return [(time_ms, load(Reference, text)) for time_ms, text in db.execute(sql, (ring.id,))]


def save_state(db: sqlite3.Connection, ring: StoredRing, latest: Epoch, state: str) -> None:
    sql = "UPDATE _rings SET latest_epoch_id = ?, state = ? WHERE id = ?"
    db.execute(sql, (latest.id, state, ring.id))


def read_state(db: sqlite3.Connection, ring: StoredRing) -> str | None:
    (state,) = db.execute("SELECT state FROM _rings WHERE id = ?", (ring.id,)).fetchone()
    return None if state is None else str(state)


def forget_results(db: sqlite3.Connection, ring: StoredRing) -> None:
    """Delete all that is derived from the ring's readings, apart from its alerts."""
    of_ring = "epoch_id IN (SELECT id FROM _epochs WHERE ring_id = ?)"
    for sql in (
        f"DELETE FROM _displacements WHERE {of_ring}",
        f"DELETE FROM _solutions WHERE {of_ring}",
        "DELETE FROM _references WHERE ring_id = ?",
        "DELETE FROM _hours WHERE ring_id = ?",
        "UPDATE _rings SET latest_epoch_id = NULL, state = NULL WHERE id = ?",
    ):
        db.execute(sql, (ring.id,))
    used = "SELECT precision_id FROM _solutions WHERE precision_id IS NOT NULL"
    db.execute(f"DELETE FROM _point_errors WHERE precision_id NOT IN ({used})")
    db.execute(f"DELETE FROM _precisions WHERE id NOT IN ({used})")


def read_reference(db: sqlite3.Connection, ring: StoredRing, serial: int) -> Reference | None:
    sql = "SELECT json FROM _references WHERE ring_id = ? AND serial = ?"
    row = db.execute(sql, (ring.id, serial)).fetchone()
    return load(Reference, row[0]) if row else None
