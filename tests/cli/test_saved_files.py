"""Files in the layouts of real loggers and field books. cases.json gives each one's result."""

import contextlib
import json
import re
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.support import cli

FOLDER = Path(__file__).with_name("saved_files")
CASES = json.loads((FOLDER / "cases.json").read_text())
REFUSED = {
    "zone-in-column-name-ignored": "EST/EDT is not the time of Europe/Warsaw.*--timezone",
    "plan-thousands-points": "line 4: .*'1.050' could be 1.050 or 1050",
}


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "files"))


def check_stored(case):
    with contextlib.closing(sqlite3.connect("yard.db")) as db:
        sql = "SELECT time, channel, value FROM readings WHERE value IS NOT NULL"
        stored = {(time[:19], channel): value for time, channel, value in db.execute(sql)}
    assert stored == {(time[:19], channel): value for time, channel, value in case["stored"]}


@pytest.mark.parametrize("name", [name for name in CASES if name not in REFUSED])
def test_a_saved_file_gives_the_right_result(name):
    case = CASES[name]
    result = cli(*case["args"], "--json").json
    if "stored" in case:
        check_stored(case)
    elif "same_as" in case:
        Path(case["args"][2]).write_text(case["same_as"])
        assert result == cli(*case["args"], "--json").json
    else:
        found = {point["id"]: [point["x"], point["y"]] for point in result["points"]}
        for point, position in case["points"].items():
            assert found[point] == pytest.approx(position, abs=1e-4)


@pytest.mark.parametrize("name", REFUSED)
def test_an_ambiguous_file_is_refused_with_the_cause(name):
    assert re.search(REFUSED[name], cli(*CASES[name]["args"], code=2).err)


def test_naming_the_zone_reads_a_file_with_abbreviations():
    case = CASES["zone-in-column-name-ignored"]
    cli(*case["args"], "--timezone", "America/New_York")
    check_stored(case)
