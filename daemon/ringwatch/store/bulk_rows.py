"""Rows by epoch and key, inserted quickly and packed tightly. They are most of a database."""

import functools
import sqlite3
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ROWS_PER_STATEMENT = 250
# Rows that come in order leave each page of a WITHOUT ROWID table seven eighths full. So every
# tenth row comes after the others, and takes up that room.
_LATE_EVERY = 10

Keys = tuple[int, ...] | range


@functools.lru_cache(maxsize=32)
def _statements(into: str, keys: Keys, width: int) -> list[list[tuple[str, NDArray[np.intp]]]]:
    """For the early and the late rows: statements, each with the places of its keys.

    OR FAIL spares SQLite a journal for each statement.
    """
    places, rows = np.arange(len(keys)), [f"(?1,{key:d}{',?' * width})" for key in keys]
    late = places % _LATE_EVERY == _LATE_EVERY - 1
    return [
        [
            (f"INSERT OR FAIL INTO {into} VALUES {','.join(rows[i] for i in part)}", part)
            for part in np.array_split(group, -(-len(group) // _ROWS_PER_STATEMENT))
        ]
        for group in (places[~late], places[late])
        if len(group)
    ]


def insert_rows(
    db: sqlite3.Connection, into: str, epoch_ids: Sequence[int], keys: Keys, values: NDArray[Any]
) -> None:
    """Insert (epoch_id, key, *row) from `values`, which has the shape (epochs, keys, columns).

    If this fails, the caller must roll its transaction back.
    """
    for statements in _statements(into, keys, values.shape[2]):
        parts = [
            (sql, values[:, part].reshape(len(values), -1).tolist()) for sql, part in statements
        ]
        for i, epoch_id in enumerate(epoch_ids):
            for sql, rows in parts:
                db.execute(sql, [epoch_id, *rows[i]])
