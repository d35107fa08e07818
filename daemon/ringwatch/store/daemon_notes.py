"""What the daemon leaves for `status` and the dashboard to read."""

import json
import sqlite3
from typing import Any, Literal

Name = Literal["mqtt", "reload", "unstored", "running", "watched_from_ms"]


def put_note(db: sqlite3.Connection, name: Name, note: object) -> None:
    db.execute("INSERT OR REPLACE INTO _notes VALUES (?, ?)", (name, json.dumps(note)))


def get_note(db: sqlite3.Connection, name: Name) -> Any:
    row = db.execute("SELECT json FROM _notes WHERE name = ?", (name,)).fetchone()
    return json.loads(row[0]) if row else None
