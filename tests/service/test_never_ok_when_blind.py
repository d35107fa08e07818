"""The database or the file is taken from under a running daemon, and shelving runs out."""

import shutil
import sqlite3

import pytest

from ringwatch.errors import InputError, JobError
from tests.service.brokers import Subscriber, broker
from tests.service.process import DaemonThread, epochs_stored, query, run_epochs
from tests.sites import LOCAL, add_history, at, write_site
from tests.support import cli

SMALL = {"points": 8, "baseline_epochs": 2}
BENT = [{"kind": "move", "point": 3, "dr_mm": 5.0}]
OPEN = "SELECT kind, level FROM alerts WHERE cleared_at IS NULL ORDER BY kind"


def bent_site(folder, rules=(LOCAL,), interval="0.05s", **keys):
    if not (folder / "site.db").exists():
        add_history(write_site(folder, ring=SMALL, rules=[LOCAL]), 1, 4)
    return write_site(
        folder, ring=SMALL, rules=rules, events=BENT, bus="simulated", interval=interval, **keys
    )


def status(config):
    return cli("status", "-c", config, "--json", code=None).json


def back_up(config):
    copy = config.with_name("copy")
    source, target = sqlite3.connect(config.with_name("site.db")), sqlite3.connect(copy)
    source.backup(target)
    target.execute("PRAGMA journal_mode = DELETE")
    source.close()
    target.close()
    return copy


@pytest.mark.parametrize("harm", ["site.db", "site.db*", "site.db-wal", "moved over"])
def test_a_database_taken_away_is_written_back_whole(tmp_path, harm):
    with broker(tmp_path) as port, Subscriber(port) as heard:
        config = bent_site(tmp_path, mqtt={"host": "127.0.0.1", "port": port})
        copy = back_up(config)
        old_bytes = copy.read_bytes()
        with DaemonThread(config) as daemon:
            daemon.wait_for(lambda: heard.alerts("local"))
            if harm == "moved over":
                copy.replace(tmp_path / "site.db")
            for file in list(tmp_path.glob(harm)):
                file.unlink(missing_ok=True)
            daemon.wait_for(lambda: heard.alerts("database"))
            daemon.wait_for_epochs(2)
            assert query(config, OPEN) == [("database", "alarm"), ("local", "alarm")]
            assert status(config)["running"]
            cli("ack", heard.alerts("database")[0][1]["id"], "-c", config, "--reason", "my slip")
            daemon.wait_for(lambda: heard.alerts("database")[-1][0] == "cleared")
            daemon.stop()
            total = epochs_stored(config)
    assert query(config, "PRAGMA integrity_check") == [("ok",)]
    assert query(config, "SELECT count(*) FROM readings") == [(16 * total,)]
    published = {message["epoch"]: message["time"][:19] for message in heard.on("epoch")}
    stored = dict(query(config, "SELECT epoch, substr(time, 1, 19) FROM epochs"))
    assert len(published) > 3
    assert published.items() <= stored.items()
    kept = [file.read_bytes() for file in tmp_path.glob("site.db.found-*Z")]
    assert kept == [old_bytes] * (harm == "moved over")


def test_a_database_that_cannot_be_written_back_yet_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("ringwatch.service.loop._SAVE_AGAIN_S", 0.05)
    obstacle = tmp_path / "site.db.saving"
    obstacle.mkdir()
    with broker(tmp_path) as port, Subscriber(port) as heard:
        config = bent_site(tmp_path, mqtt={"host": "127.0.0.1", "port": port})
        with DaemonThread(config) as daemon:
            daemon.wait_for_epochs(1)
            (tmp_path / "site.db").unlink()
            ((_, alert),) = daemon.wait_for(lambda: heard.alerts("database"))
            assert "cannot write them back" in alert["message"]
            meanwhile = len(heard.on("epoch")) + 3
            daemon.wait_for(lambda: len(heard.on("epoch")) >= meanwhile)
            obstacle.rmdir()
            daemon.wait_for(lambda: "is lost" in heard.alerts("database")[-1][1]["message"])
            daemon.stop()
    assert query(config, "SELECT count(*) FROM epochs WHERE source = 'live'")[0][0] >= meanwhile


def test_a_backup_copied_into_the_open_file_stops_the_daemon_and_alarms_after(tmp_path):
    config = bent_site(tmp_path, interval="1h")
    copy = back_up(config)
    with DaemonThread(config) as daemon:
        daemon.wait_for(lambda: query(config, OPEN))
        shutil.copyfile(copy, tmp_path / "site.db")
        with pytest.raises(JobError, match="overwritten"):
            daemon.ended.result(60)
    assert (tmp_path / "site.db").read_bytes() == copy.read_bytes()
    run_epochs(config, 1)
    assert ("database", "alarm") in query(config, OPEN)


def test_a_restart_without_the_database_does_not_pass_for_ok(tmp_path):
    config = bent_site(tmp_path)
    run_epochs(config, 2)
    for file in tmp_path.glob("site.db*"):
        file.unlink()
    for _ in range(2):
        run_epochs(config, 3)
        (ring,) = status(config)["rings"]
        (alert,) = ring["alerts"]
        assert (ring["state"], alert["kind"]) == ("alarm", "database")
        assert "had reached epoch 6" in alert["message"]
        assert "baseline is lost" in alert["message"]


@pytest.mark.parametrize("occasion", ["On a reload", "At the start"])
def test_a_file_cut_off_before_its_rules(tmp_path, occasion):
    config = bent_site(tmp_path)
    changes = "SELECT reason FROM actions WHERE kind = 'limits'"
    with DaemonThread(config) as daemon:
        daemon.wait_for(lambda: query(config, OPEN))
        cli("ack", 1, "-c", config, "--reason", "seen")
        bent_site(tmp_path, rules=[])
        assert "not those in force" in "".join(status(config)["warnings"])
        if occasion == "On a reload":
            daemon.reload.set()
            daemon.wait_for(lambda: query(config, changes))
        daemon.stop()
    run_epochs(config, 2)
    assert query(config, changes) == [(f"{occasion}: local from warning 1 and alarm 2 to no rule",)]
    shown = status(config)
    (alert,) = shown["rings"][0]["alerts"]
    assert (shown["ok"], alert["change"], alert["acknowledged_by"]) == (False, "rule_removed", None)
    assert shown["warnings"] == ["ring 'main' has no rules in force: no movement raises an alert"]
    cli("ack", 1, "-c", config, "--reason", "meant")
    run_epochs(config, 1)
    assert query(config, OPEN) == []
    assert status(config)["rings"][0]["state"] != "ok"


def test_a_file_cut_off_before_its_buses_is_refused_and_shown(tmp_path):
    config = bent_site(tmp_path, interval="1h")
    with DaemonThread(config) as daemon:
        daemon.wait_for(lambda: epochs_stored(config) > 4)
        assert status(config)["warnings"] == []
        write_site(tmp_path, ring=SMALL, rules=[LOCAL], interval="1h", mqtt={"port": 1})
        assert "restart the daemon" in "".join(status(config)["warnings"])
        daemon.stop()
    with pytest.raises(InputError, match="measured until now"):
        run_epochs(config, 1)


def test_a_shelved_alarm_comes_back_between_epochs(tmp_path):
    config = bent_site(tmp_path, interval="1h")
    with DaemonThread(config) as daemon:
        daemon.wait_for(lambda: query(config, OPEN))
        cli("shelve", 1, "--for", "0.3s", "--reason", "checking", "-c", config)
        daemon.wait_for(lambda: query(config, "SELECT change FROM _alerts") == [("unshelved",)])
    events = query(config, "SELECT event, live FROM alert_events")
    assert events == [("raised", 1), ("changed", 1), ("changed", 1)]


@pytest.mark.parametrize("first_file_ends", [4, 8])
def test_files_drive_a_ring_beside_a_daemon_that_only_publishes(tmp_path, first_file_ends):
    out_and_back = [BENT[0] | {"start": at(6)}, BENT[0] | {"dr_mm": -5.0, "start": at(11)}]
    with broker(tmp_path) as port, Subscriber(port) as heard:
        mqtt = {"host": "127.0.0.1", "port": port}
        config = write_site(tmp_path, ring=SMALL, rules=[LOCAL], events=out_and_back, mqtt=mqtt)
        with DaemonThread(config) as daemon:
            daemon.wait_for(lambda: heard.last("active"))
            assert add_history(config, 1, first_file_ends).backfilled == 0
            add_history(config, first_file_ends + 1, 10)
            daemon.wait_for(lambda: heard.last("active")["alerts"])
            assert query(config, OPEN) == [("local", "alarm")]
            add_history(config, 11, 18)
            daemon.wait_for(lambda: heard.last("epoch").get("epoch") == 18)
            daemon.wait_for(lambda: not heard.last("active")["alerts"])
            after_18 = "2026-01-01T03:00:00Z"
            daemon.wait_for(lambda: heard.last("status")["next_epoch_at"] == after_18)
    told = [event for event, _ in heard.alerts("local") if event != "changed"]
    assert told == ["raised", "cleared"]
    assert [m["epoch"] for m in heard.on("epoch")] == list(range(first_file_ends + 1, 19))
    raisings = "SELECT live FROM alert_events WHERE event = 'raised'"
    assert query(config, raisings) == [(1,)]
