"""An epoch's rows in a few statements, which takes less than half the time of `executemany`."""

import functools
import sqlite3
from typing import Any

from numpy.typing import NDArray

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
    """Insert (epoch_id, key, *row) for each key and its row of `values`."""
    for start in range(0, len(keys), _ROWS_PER_STATEMENT):
        part = slice(start, start + _ROWS_PER_STATEMENT)
        sql = _statement(into, keys[part], values.shape[1])
        db.execute(sql, [epoch_id, *values[part].ravel().tolist()])
