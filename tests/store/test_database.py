import contextlib
import fcntl
import gzip
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import pytest

from ringwatch.config.load import load_site
from ringwatch.store.database import second_connection, transaction, writing
from ringwatch.store.rings import read_state, read_thresholds, save_state, stored_ring
from ringwatch.store.schema import FORMAT
from tests.compatibility.surface import FIRST_RELEASE, unpack
from tests.service.process import query
from tests.sites import add_history, at, copied_site, write_site
from tests.support import cli

FIXTURES = Path(__file__).with_name("fixtures")
RELEASED_FORMATS = [1, 2]
MOVE = {"kind": "move", "point": 7, "dr_mm": 3, "start": at(20)}
COMMANDS = [
    ("run", "--epochs", 1),
    ("status",),
    ("history",),
    ("backup",),
    ("ack", 1, "--reason", "x"),
]


@copied_site
def config(folder):
    config = write_site(folder, events=[MOVE], bus="simulated")
    add_history(config, 1, 30)
    return config


def execute(path, sql):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(sql).fetchall()


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="the sqlite3 shell is not installed")
def test_the_views_work_from_another_client(config):
    sql = """PRAGMA journal_mode; PRAGMA user_version;
        SELECT time, channel, round(value), status FROM readings WHERE epoch = 2 AND channel = 'd1';
        SELECT round(dr_mm), significant FROM displacements WHERE epoch = 30 AND point = 7;
        SELECT kind, level, points, raised_at FROM alerts"""
    shell = subprocess.run(
        ["sqlite3", config.with_name("site.db"), sql], capture_output=True, text=True
    )
    assert shell.stdout.split() == [
        "wal",
        str(FORMAT),
        "2026-01-01T00:10:00.000Z|d1|5221.0|ok",  # 2 × 20 m × sin 7.5°
        "3.0|1",
        "radial|alarm|[7]|2026-01-01T03:20:00.000Z",
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_newer_format_is_refused_untouched(config, command):
    database = config.with_name("site.db")
    execute(database, f"PRAGMA user_version = {FORMAT + 1}")
    before = database.read_bytes()
    assert "upgrade ringwatch" in cli(*command, "-c", config, code=2).err
    assert database.read_bytes() == before


def test_another_program_s_database_is_refused(tmp_path):
    execute(tmp_path / "site.db", "CREATE TABLE theirs (x)")
    assert (
        "another program's" in cli("run", "-c", write_site(tmp_path, bus="simulated"), code=2).err
    )


@pytest.mark.parametrize("command", [COMMANDS[0], COMMANDS[3]])
@pytest.mark.parametrize("damage", ["header", "middle", "cut"])
def test_a_damaged_database_is_left_as_it_is(config, command, damage):
    database = config.with_name("site.db")
    good = database.read_bytes()
    at_byte = 0 if damage == "header" else len(good) // 8192 * 4096
    bad = good[:at_byte] + (b"" if damage == "cut" else 8192 * b"\xa5" + good[at_byte + 8192 :])
    database.write_bytes(bad)
    message = cli(*command, "-c", config, code=1).err
    assert ("is damaged" in message, "backups" in message) == (True, True)
    assert database.read_bytes() == bad
    assert list(config.parent.glob("backups/*")) == []


def test_the_log_is_emptied_only_under_the_write_lock(config):
    """SQLite's WAL-reset race needs a commit by another connection as a checkpoint begins."""
    path, others_could_write = config.with_name("site.db"), []

    def try_to_write(sql):
        with contextlib.closing(sqlite3.connect(path, timeout=0)) as other:
            try:
                other.execute("BEGIN IMMEDIATE")
                others_could_write.append(True)
            except sqlite3.OperationalError:
                others_could_write.append(False)

    with writing(path) as db, second_connection(path) as second:
        automatic = [c.execute("PRAGMA wal_autocheckpoint").fetchone() for c in (db, second)]
        db.checkpointer.set_trace_callback(try_to_write)
        for n in range(10):
            with transaction(db):
                db.execute(f"CREATE TABLE t{n} AS SELECT zeroblob(1500000)")
        assert Path(f"{path}-wal").stat().st_size < 6e6
    assert automatic == [(0,), (0,)]
    assert others_could_write == [False] * 3


def test_paths_that_cannot_be_used_are_named(tmp_path):
    config = write_site(tmp_path, bus="simulated")
    (tmp_path / "site.db").symlink_to("site.db")
    assert "site.db" in cli("status", "-c", config, code=1).err
    assert "site.db: unable to open" in cli("run", "-c", config, code=1).err


AS_READER = """
import os, sys
from tests.support import cli
cli("history", "-c", sys.argv[1])  # load everything first: nobody may be unable to read Python
if os.geteuid() == 0:
    os.setuid(65534)
assert not os.access(os.path.dirname(sys.argv[2]), os.W_OK)
rows = cli("history", "-c", sys.argv[2], "--point", 7, "--since", "2026-01-01T03:20", "--json").json
print(len(rows))
"""


@pytest.mark.parametrize("state", ["in use", "closed by ringwatch", "closed by another client"])
def test_read_permission_is_enough(config, state):
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        theirs = write_site(folder)
        add_history(theirs, 1, 30)
        if state == "in use":
            writer = stack.enter_context(contextlib.closing(sqlite3.connect(folder / "site.db")))
            writer.execute("SELECT count(*) FROM epochs").fetchall()
        elif state == "closed by another client":
            execute(folder / "site.db", "SELECT count(*) FROM epochs")
        assert (folder / "site.db-shm").exists() == (state != "closed by another client")
        for path in (*folder.iterdir(), folder):
            path.chmod(0o555)
        stack.callback(folder.chmod, 0o755)
        reader = [sys.executable, "-c", AS_READER, config, theirs]
        environment = os.environ | {"PYTHONPATH": str(FIXTURES.parents[2])}
        done = subprocess.run(reader, capture_output=True, text=True, env=environment)
    assert done.stdout == "10\n", done.stderr


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_a_database_of_each_released_format_opens_whole_and_goes_on(tmp_path, version):
    """The fixture holds a baseline, a replaced sensor, a suspect, and an acknowledged alert."""
    config = Path(shutil.copy(FIXTURES / "site.toml", tmp_path / "site.toml"))
    (tmp_path / "site.db").write_bytes(
        gzip.decompress((FIXTURES / f"format-{version}.db.gz").read_bytes())
    )
    add_history(config, 41, 45)
    counts = [
        query(config, f"SELECT count(*) FROM {view}")[0][0]
        for view in ("readings", "displacements")
    ]
    assert counts == [45 * 25, (45 - 4) * 12]
    opened = (
        "SELECT kind, channel, acknowledged_by FROM alerts WHERE cleared_at IS NULL ORDER BY id"
    )
    assert query(config, opened) == [("local", None, "day shift"), ("sensor_suspect", "h11", None)]
    assert query(config, "SELECT count(*) FROM alerts") == [(2,)]
    assert query(config, "SELECT kind FROM actions") == [("replace-sensor",), ("ack",)]
    point = cli("solve", "-c", config, "--to", 30, "--json").json["points"][4]
    assert point["local_dr_mm"] == pytest.approx(1.5, abs=0.15)


def test_an_older_format_is_read_without_being_changed(tmp_path):
    config = unpack(FIRST_RELEASE, tmp_path)
    assert len(cli("alerts", "-c", config, "--json").json) == 3
    assert len(cli("history", "-c", config, "--point", 5, "--json").json) == 48
    assert query(config, "PRAGMA user_version") == [(1,)]


def test_a_format_is_not_updated_under_an_older_daemon(tmp_path):
    config = unpack(FIRST_RELEASE, tmp_path)
    with (tmp_path / "site.db.lock").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "Restart the service" in cli("ack", 1, "--reason", "x", "-c", config, code=1).err
    cli("ack", 1, "--reason", "x", "-c", config)
    assert query(config, "PRAGMA user_version") == [(FORMAT,)]


def test_a_state_of_about_the_same_size_is_written_in_place(config):
    site, text = load_site(config), os.urandom(20_000).hex()
    with writing(site.database) as db:
        ring, log = stored_ring(db, site.rings[0]), Path(f"{site.database}-wal")
        save_state(db, ring, 30, text, [])
        before = log.stat().st_size
        save_state(db, ring, 30, changed := os.urandom(19_990).hex(), [1.5])
        assert log.stat().st_size - before < 1.2 * len(zlib.compress(text.encode(), 1))
        assert (read_state(db, ring), read_thresholds(db, ring)) == (changed, [1.5])
