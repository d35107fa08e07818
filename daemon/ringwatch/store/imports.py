"""The record of imports: which epochs and readings each one brought."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

from ringwatch.store.rings import StoredRing
from ringwatch.times import format_time, now_ms


@dataclass(frozen=True)
class StoredImport:
    id: int
    time_ms: int
    files: list[str]
    withdrawn_by: int | None
    epochs: int
    from_ms: int | None
    to_ms: int | None

    def document(self) -> dict[str, object]:
        return {
            "import": self.id,
            "time": format_time(self.time_ms),
            "files": self.files,
            "epochs": self.epochs,
            "from": None if self.from_ms is None else format_time(self.from_ms),
            "to": None if self.to_ms is None else format_time(self.to_ms),
            "withdrawn": self.withdrawn_by is not None,
        }


def add_import(db: sqlite3.Connection, ring: StoredRing, files: Sequence[str]) -> int:
    sql = "INSERT INTO _imports (ring_id, time_ms, files) VALUES (?, ?, ?)"
    new = db.execute(sql, (ring.id, now_ms(), json.dumps(files))).lastrowid
    assert new is not None
    return new


def add_completion(
    db: sqlite3.Connection, epoch_id: int, import_id: int, channel_ids: Sequence[int]
) -> None:
    sql = "INSERT INTO _completions VALUES (?, ?, ?)"
    db.execute(sql, (epoch_id, import_id, json.dumps(channel_ids)))


def imports(db: sqlite3.Connection, ring: StoredRing) -> list[StoredImport]:
    """Oldest first, each with the epochs that it added or completed and that are still stored."""
    spans = db.execute(
        "SELECT import_id, count(*), min(time_ms), max(time_ms) FROM ("
        "SELECT import_id, time_ms FROM _epochs WHERE ring_id = ? AND import_id NOT NULL UNION ALL "
        "SELECT c.import_id, time_ms FROM _completions c JOIN _epochs e ON e.id = c.epoch_id"
        ") GROUP BY import_id",
        (ring.id,),
    )
    held = {id_: rest for id_, *rest in spans}
    sql = "SELECT id, time_ms, files, withdrawn_by FROM _imports WHERE ring_id = ? ORDER BY id"
    return [
        StoredImport(id_, time_ms, json.loads(files), by, *held.get(id_, (0, None, None)))
        for id_, time_ms, files, by in db.execute(sql, (ring.id,))
    ]


def withdraw_import(db: sqlite3.Connection, import_id: int, action_id: int) -> None:
    """Empty what it filled in other imports' epochs. The caller removes its own epochs."""
    sql = "SELECT epoch_id, channel_ids FROM _completions WHERE import_id = ?"
    db.executemany(
        "UPDATE _readings SET value = NULL, spread = NULL "
        "WHERE epoch_id = ? AND channel_id IN (SELECT value FROM json_each(?))",
        db.execute(sql, (import_id,)).fetchall(),
    )
    db.execute("DELETE FROM _completions WHERE import_id = ?", (import_id,))
    db.execute("UPDATE _imports SET withdrawn_by = ? WHERE id = ?", (action_id, import_id))
