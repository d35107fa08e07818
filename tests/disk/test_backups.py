import gzip
import json
import os
import shutil
import time
from pathlib import Path

import pytest

from ringwatch.store.lock import exclusive
from tests.service.process import query
from tests.sites import add_history, at, copied_site, write_site
from tests.support import cli

MOVE = {"kind": "move", "point": 7, "dr_mm": 3, "start": at(20)}


@copied_site
def config(folder):
    config = write_site(folder, events=[MOVE], bus="simulated", disk_warning_mb=0)
    add_history(config, 1, 30)
    return config


def back_up(config, *flags):
    return Path(cli("backup", "-c", config, "--json", *flags).json["path"])


def limit_disk(monkeypatch, config, databases):
    """The backups' folder holds so many times the database's size."""
    usage, room = shutil.disk_usage(config), databases * config.with_name("site.db").stat().st_size

    def disk_usage(_):
        used = sum(p.stat().st_size for p in config.parent.glob("backups/**/*") if p.is_file())
        return usage._replace(free=int(room - used))

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)


def test_the_last_few_are_kept_and_all_but_the_newest_compressed(config):
    folder = config.with_name("backups")
    folder.mkdir()
    (folder / "site-notes.db").touch()
    first = back_up(config)
    second = back_up(config)
    content = second.read_bytes()
    third = back_up(config, "--keep", 2)
    assert sorted(folder.iterdir()) == [Path(f"{second}.gz"), third, folder / "site-notes.db"]
    assert gzip.decompress(Path(f"{second}.gz").read_bytes()) == content
    assert back_up(config, "--compress").stat().st_size < 0.6 * len(content)
    assert not first.exists()


def test_a_killed_backup_s_half_copy_is_removed_but_not_one_under_way(config):
    killed, under_way = (config.with_name("backups") / f".partial-{name}" for name in "ab")
    for scratch in (killed, under_way):
        scratch.mkdir(parents=True)
        (scratch / "site.db").touch()
    os.utime(killed, (0, time.time() - 86400))
    back_up(config)
    assert (killed.exists(), under_way.exists()) == (False, True)


def test_backups_go_on_where_only_two_fit(config, monkeypatch):
    limit_disk(monkeypatch, config, 1.9)
    for _ in range(5):
        done = cli("backup", "-c", config, "--json").json
    assert len(list(config.parent.glob("backups/*"))) == 2
    assert "room for only 2 of the 7" in done["warnings"][0]


def test_the_last_good_copy_is_never_removed_for_room(config, monkeypatch):
    good, rotten = (back_up(config, "--compress") for _ in range(2))
    rotten.write_bytes(rotten.read_bytes()[:-20])
    limit_disk(monkeypatch, config, 1.2)
    assert f"{good.name} is the last good one" in cli("backup", "-c", config, code=1).err
    assert sorted(config.parent.glob("backups/*")) == [good, rotten]
    assert "the copy needs" in cli("status", "-c", config, "--json", code=1).json["backup"]["error"]
    limit_disk(monkeypatch, config, 1.9)
    new = back_up(config, "--compress")
    assert sorted(config.parent.glob("backups/*")) == [good, new]


def test_an_overdue_backup_raises_a_warning_that_the_next_one_clears(config):
    opened = "SELECT level FROM alerts WHERE kind = 'backup' AND cleared_at IS NULL"
    record = config.with_name(".site.db.backup")
    record.write_text(json.dumps({"time_ms": round(1000 * (time.time() - 3 * 86400))}))
    cli("run", "-c", config, "--epochs", 1)
    assert query(config, opened) == [("warning",)]
    assert "last backup: 3d ago, OVERDUE" in cli("status", "-c", config, code=1).out
    back_up(config, "--to", config.with_name("elsewhere"))
    cli("run", "-c", config, "--epochs", 1)
    assert query(config, opened) == []


def test_a_restore_keeps_the_old_files_and_the_daemon_says_what_is_lost(config):
    back_up(config, "--compress", "--to", config.with_name("elsewhere"))
    before = query(config, "SELECT * FROM displacements")
    add_history(config, 31, 33)
    database = config.with_name("site.db")
    database.write_bytes(damaged := b"x" * 100 + database.read_bytes()[100:])
    with exclusive(database):
        assert "in use" in cli("restore", "-c", config, code=1).err
    done = cli("restore", "-c", config, "--json").json
    assert done["rings"][0]["epoch"] == 30
    assert Path(done["set_aside"], "site.db").read_bytes() == damaged
    assert query(config, "SELECT * FROM displacements") == before
    cli("run", "-c", config, "--epochs", 1)
    ((message,),) = query(config, "SELECT message FROM alerts WHERE kind = 'database'")
    assert "had reached epoch 33" in message
    assert query(config, "PRAGMA journal_mode") == [("wal",)]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda good: gzip.compress(good)[:-100], "is damaged"),
        (lambda good: good[:60_000] + 8192 * b"\xa5" + good[68_192:], "is damaged"),
        (lambda good: good[:60_000], "is damaged"),
        (lambda good: b"", "not a backup"),
        (lambda good: good.replace(b"main", b"else"), "none of this site's rings"),
    ],
)
def test_a_bad_backup_changes_nothing(config, spoil, said):
    copy, database = back_up(config), config.with_name("site.db")
    copy.write_bytes(spoil(copy.read_bytes()))
    before = database.read_bytes()
    assert said in cli("restore", copy, "-c", config, code=2).err
    assert database.read_bytes() == before
    assert [*config.parent.glob("replaced-*"), *config.parent.glob(".partial-*")] == []


def test_copies_of_a_new_database_do_not_push_out_the_lost_one(config, monkeypatch):
    back_up(config)
    add_history(config, 31, 60)
    history = back_up(config, "--compress")
    for file in config.parent.glob("site.db*"):
        file.unlink()
    add_history(config, 61, 62)
    for _ in range(2):
        done = cli("backup", "-c", config, "--keep", 1, "--json").json
    assert sorted(config.parent.glob("backups/*")) == [history, Path(done["path"])]
    assert f"{history.name} is larger than the database" in done["warnings"][0]
    limit_disk(monkeypatch, config, 1.2)
    cli("backup", "-c", config, code=1)
    assert cli("restore", history, "-c", config, "--json").json["rings"][0]["epoch"] == 60


def test_copies_are_compressed_before_any_is_removed_for_the_reserve(config, monkeypatch):
    """Two compressed copies leave the reserve free, but a compressed and a plain one do not."""
    first = back_up(config, "--compress")
    size = config.with_name("site.db").stat().st_size
    write_site(config.parent, events=[MOVE], bus="simulated", disk_warning_mb=1)
    limit_disk(monkeypatch, config, (1.5e6 + first.stat().st_size) / size + 0.8)
    second = back_up(config, "--compress")
    assert sorted(config.parent.glob("backups/*")) == [first, second]
