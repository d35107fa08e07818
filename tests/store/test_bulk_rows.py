import sqlite3

import numpy as np
import pytest

from ringwatch.store.bulk_rows import insert_rows


@pytest.fixture
def db():
    db = sqlite3.connect(":memory:")
    db.execute("CREATE TABLE t (epoch, key, a, b, PRIMARY KEY (epoch, key)) WITHOUT ROWID")
    yield db
    db.close()


@pytest.mark.parametrize("count", [1, 9, 10, 193, 3000])
def test_every_value_gets_its_own_epoch_and_key(db, count):
    keys, epochs = tuple(range(2 * count, 0, -2)), [7, 8, 11]
    values = np.array([[(e + 0.5, k + 0.25) for k in keys] for e in epochs])
    insert_rows(db, "t", epochs, keys, values)
    expected = [(e, k, e + 0.5, k + 0.25) for e in epochs for k in sorted(keys)]
    assert db.execute("SELECT * FROM t ORDER BY 1, 2").fetchall() == expected


def test_pages_are_fuller_than_with_rows_in_order(db):
    db.execute("CREATE TABLE plain (epoch, key, a, b, PRIMARY KEY (epoch, key)) WITHOUT ROWID")

    def pages():
        return db.execute("PRAGMA page_count").fetchone()[0]

    insert_rows(db, "t", range(200, 300), range(1, 194), np.full((100, 193, 2), 0.5))
    packed = pages()
    db.executemany("INSERT INTO plain VALUES (?,?,?,?)", db.execute("SELECT * FROM t").fetchall())
    assert packed < 0.93 * (pages() - packed)
