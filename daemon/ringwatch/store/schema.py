"""The database's formats, and the way from each to the next.

Tables start with an underscore and may change between formats. The views are a promise.
A released format is never edited: add the next one to `formats`. It should only add tables and
columns, so that migrating takes no time and `read_as_current` can do without it.
"""

import contextlib
import sqlite3
from collections.abc import Iterator

from ringwatch.store.formats import format_1, format_2_alerts, format_2_results

_MIGRATIONS = (format_1.SCRIPT, format_2_results.SCRIPT + format_2_alerts.SCRIPT)
FORMAT = len(_MIGRATIONS)


def _statements(script: str) -> Iterator[str]:
    """sqlite-utils would look for a statement's end after every character, which is slow."""
    statement = ""
    for line in script.splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    assert not statement, statement


def migrate(db: sqlite3.Connection) -> None:
    """Bring the database up to FORMAT, within the caller's transaction."""
    from sqlite_utils import Database, Migrations  # imports numpy, which readers can do without

    migrations = Migrations("ringwatch")
    for version, script in enumerate(_MIGRATIONS, 1):

        @migrations(name=f"format_{version}")
        def step(database: Database, script: str = script, version: int = version) -> None:
            for statement in _statements(f"{script}\nPRAGMA user_version = {version};"):
                database.execute(statement)

    migrations.apply(Database(db, execute_plugins=False))


def read_as_current(db: sqlite3.Connection) -> None:
    """Let this connection read an older format without changing the file.

    Temporary views come before the file's tables of the same name, and add what those lack.
    """
    with contextlib.closing(sqlite3.connect(":memory:")) as model:
        model.executescript("".join(_MIGRATIONS))
        tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB '_*'"
        columns = "SELECT name, dflt_value, pk FROM pragma_table_info(?)"
        wanted = {t: model.execute(columns, (t,)).fetchall() for (t,) in model.execute(tables)}
    db.execute("PRAGMA temp_store = MEMORY")
    for table, fields in wanted.items():
        present = {name for name, _, _ in db.execute(columns, (table,))}
        if len(present) == len(fields):
            continue
        listed = ", ".join(
            f'"{name}"'
            if name in present
            else f'{"rowid" if key and present else default or "NULL"} AS "{name}"'
            for name, default, key in fields
        )
        source = f"FROM main.{table}" if present else "WHERE 0"
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {listed} {source}")
