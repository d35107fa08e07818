import json

import pytest

from ringwatch.config.load import load_site
from ringwatch.store.actions import add_action
from ringwatch.store.database import writing
from ringwatch.store.rings import stored_ring
from tests.sites import add_history, at, copied_site, write_site
from tests.support import cli

RING = {"points": 8, "baseline_epochs": 3, "temperatures": ["t1"], "ties": ["d1-5"]}
EVENTS = [
    {"kind": "move", "point": 2, "dr_mm": 3.0, "start": at(6)},
    {"kind": "silent", "channel": "h4", "start": at(8), "until": at(10)},
]


@copied_site
def config(folder):
    path = write_site(folder, ring=RING, events=EVENTS)
    add_history(path, 1, 12)
    return path


@pytest.mark.parametrize("name", ["r.csv", "r.jsonl"])
@pytest.mark.parametrize("layout", [(), ("--wide",)])
def test_exported_readings_give_the_same_solutions(config, tmp_path, name, layout):
    result = cli("export", "-c", config, "-o", tmp_path / name, *layout)
    assert "other solutions" not in result.err
    (tmp_path / "copy").mkdir()
    copy = write_site(tmp_path / "copy", ring=RING, timezone="Asia/Kolkata")
    cli("import", "-c", copy, tmp_path / name)
    for asked in ((), ("--readings",)):
        original, again = (cli("history", "-c", c, "--json", *asked).json for c in (config, copy))
        assert len(original) >= 9 * 8
        assert again == original


def test_what_readings_alone_cannot_carry_is_said(config):
    assert not cli("export", "-c", config).err
    assert "before --since" in cli("export", "-c", config, "--since", "2026-01-01T01:00Z").err
    site = load_site(config)
    with writing(site.database) as db:
        add_action(db, stored_ring(db, site.rings[0]), "baseline", "operator", "repair")
    add_history(config, 14, 15)
    add_history(config, 13, 13)
    error = cli("export", "-c", config).err
    assert "a new baseline or a replaced sensor; which epochs were back-filled" in error
    assert not cli("export", "-c", config, "--until", "2026-01-01T01:50Z").err


def test_choices_of_content(config):
    def lines(*arguments):
        return cli("export", "-c", config, *arguments).out.splitlines()

    assert lines()[0] == "epoch,time,channel,value,status,detail"
    wide = lines("--wide", "--channel", "h4", "--channel", "t1")
    assert wide[0] == "time,h4,t1"
    assert wide[8].startswith("2026-01-01T01:10:00Z,,")
    assert len(lines("--displacements")) == 1 + 9 * 8
    (day,) = map(json.loads, lines("--point", 2, "--every", "day", "--format", "jsonl"))
    assert (day["solved"], day["degraded"]) == (9, 2)


@pytest.mark.parametrize("name", ["site.db", "site.db-wal", "site.toml", "r.xlsx", "absent/r.csv"])
def test_files_that_must_not_be_written(config, name):
    path = config.parent / name
    before = path.exists() and path.read_bytes()
    cli("export", "-c", config, "-o", path, code=2)
    assert (path.exists() and path.read_bytes()) == before
