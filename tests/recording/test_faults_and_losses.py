"""Faults in ringwatch itself, and imports into a database that has lost its past."""

import pytest

from ringwatch.pipeline.epoch import Pipeline
from ringwatch.recording import live
from ringwatch.store.alerts import events_after
from ringwatch.store.database import reading, writing
from tests.compatibility.surface import FIRST_RELEASE, unpack
from tests.service.process import query, run_epochs
from tests.sites import LOCAL, add_history, at, write_site
from tests.support import cli

SMALL = {"points": 8, "baseline_epochs": 2}
OPEN = "SELECT kind, level FROM alerts WHERE cleared_at IS NULL ORDER BY kind"
MOVE = {"kind": "move", "point": 3, "dr_mm": 5.0, "start": at(4)}


@pytest.fixture
def config(tmp_path):
    config = write_site(
        tmp_path, ring=SMALL, rules=[LOCAL], events=[MOVE], bus="simulated", interval="10min"
    )
    add_history(config, 1, 6)
    return config


def fail_after_solving(monkeypatch):
    real = Pipeline.process

    def process(*arguments):
        real(*arguments)
        raise ZeroDivisionError

    monkeypatch.setattr(Pipeline, "process", process)


@pytest.mark.parametrize("way", ["live", "import"])
def test_a_fault_in_every_epoch_is_blindness_even_one_epoch_at_a_time(config, monkeypatch, way):
    def one_epoch(number):
        return run_epochs(config, 1) if way == "live" else add_history(config, number, number)

    fail_after_solving(monkeypatch)
    one_epoch(7)
    assert query(config, OPEN) == [("local", "alarm")]
    one_epoch(8)
    assert query(config, OPEN) == [("local", "alarm"), ("unsolved", "alarm")]
    [ring] = cli("status", "-c", config, "--json", code=None).json["rings"]
    assert [rule["alarm_threshold"] for rule in ring["thresholds"]] == [None]
    monkeypatch.undo()
    one_epoch(9)
    one_epoch(10)
    assert ("unsolved", "alarm") not in query(config, OPEN)


def test_a_fault_in_a_replay_is_blindness(config, monkeypatch):
    fail_after_solving(monkeypatch)
    cli("reprocess", "-c", config)
    assert query(config, OPEN) == [("unsolved", "alarm")]


def test_a_result_that_cannot_be_published_is_blindness(config, monkeypatch):
    real = live.epoch_document
    monkeypatch.setattr(
        live, "epoch_document", lambda *a: real(*a) | {"m0": a[-1].solution and float("nan")}
    )
    write_site(
        config.parent,
        ring=SMALL,
        rules=[LOCAL],
        bus="simulated",
        interval="0.01s",
        mqtt={"port": 1},
    )
    run_epochs(config, 2)
    assert query(config, OPEN) == [("local", "alarm"), ("unsolved", "alarm")]


@pytest.mark.parametrize(("first", "kinds"), [(1, ["local"]), (7, ["database"])])
def test_an_import_after_a_deletion_alarms_unless_it_starts_again(config, first, kinds):
    for file in config.parent.glob("site.db*"):
        file.unlink()
    add_history(config, first, 12)
    assert [kind for kind, _ in query(config, OPEN)] == kinds


def test_the_id_of_a_withdrawn_event_is_not_used_again(config):
    def ids():
        with reading(config.with_name("site.db")) as db:
            return [event.id for event in events_after(db, 0, 10)]

    assert ids() == [1]
    for limit, expected in ((50, []), (2, [2])):
        write_site(config.parent, ring=SMALL, rules=[{"quantity": "local", "alarm": limit}])
        cli("reprocess", "-c", config)
        assert ids() == expected


def test_format_1_events_keep_their_ids_through_the_migration(tmp_path):
    path = unpack(FIRST_RELEASE, tmp_path).with_name("site.db")
    seen = []
    for opening in (reading, writing):
        with opening(path) as db:
            events = [(e.id, e.name, e.live, e.alert.finding) for e in events_after(db, 1, 100)]
            seen.append(events)
    assert seen[0] == seen[1]
    assert [event[0] for event in events] == list(range(2, len(events) + 2)) != []
