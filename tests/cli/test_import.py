import contextlib
import os
import pty
import sqlite3
import subprocess

import pytest

from ringwatch.config.load import load_site
from ringwatch.store.lock import exclusive
from ringwatch.times import format_time
from tests.sites import at, simulated_epochs, write_site
from tests.support import RINGWATCH, cli

# Every point moves 1.5 mm outward at epoch 6, which reads the same in any datum.
GROWTH = [{"kind": "move", "point": k, "dr_mm": 1.5, "start": at(6)} for k in range(1, 9)]


@pytest.fixture
def config(tmp_path):
    return write_site(tmp_path, ring={"points": 8, "baseline_epochs": 2}, events=GROWTH, noise=0.0)


def logged(config, first, last, kinds="dh"):
    site = load_site(config)
    names = site.rings[0].channel_names
    lines = [",".join(["time", *(name for name in names if name[0] in kinds)])]
    for epoch in simulated_epochs(site, first, last):
        values = (f"{v:.6f}" for n, v in zip(names, epoch.values, strict=True) if n[0] in kinds)
        lines.append(",".join([format_time(epoch.time_ms), *values]))
    path = config.with_name(f"{kinds}-{first}-{last}.csv")
    path.write_text("\n".join(lines) + "\n")
    return path


def imported(config, *arguments):
    return cli("import", "-c", config, "--json", *arguments).json


def query(config, sql):
    with contextlib.closing(sqlite3.connect(config.with_name("site.db"))) as db:
        return db.execute(sql).fetchall()


def everything(config):
    with contextlib.closing(sqlite3.connect(config.with_name("site.db"))) as db:
        return list(db.iterdump())


def radial(config):
    return [row["dr_mm"] for row in cli("history", "-c", config, "--point", 3, "--json").json]


def with_first_value(path, line, text):
    rows = [row.split(",") for row in path.read_text().splitlines()]
    rows[line - 1][1] = text
    path.write_text("\n".join(map(",".join, rows)))
    return path


def test_a_plain_file_is_solved_and_judged(config):
    summary = imported(config, logged(config, 1, 8))
    assert summary["statuses"] == {"baseline": 2, "ok": 6}
    assert (summary["epochs_added"], summary["readings_added"]) == (8, 128)
    assert (summary["from"], summary["to"]) == ("2026-01-01T00:00:00Z", "2026-01-01T01:10:00Z")
    assert (summary["alerts_raised"], summary["warnings"]) == (1, [])
    assert radial(config) == pytest.approx([0, 0, 0, 1.5, 1.5, 1.5], abs=2e-4)


def test_importing_twice_adds_nothing_and_an_overlap_adds_the_rest(config):
    imported(config, logged(config, 1, 5))
    before = everything(config)
    again = imported(config, logged(config, 1, 5))
    assert (again["epochs_added"], again["epochs_already_stored"]) == (0, 5)
    assert everything(config) == before
    more = imported(config, logged(config, 4, 7), logged(config, 6, 8))
    assert (more["epochs_added"], more["epochs_already_stored"]) == (3, 2)


def test_a_bad_file_or_a_dry_run_changes_nothing(config):
    good, bad = logged(config, 5, 6), with_first_value(logged(config, 7, 9), 4, "oops")
    assert "dh-7-9.csv, line 4: column 'd1'" in cli("import", "-c", config, good, bad, code=2).err
    assert imported(config, good, "--dry-run")["epochs_added"] == 2
    assert not list(config.parent.glob("site.db*"))
    imported(config, logged(config, 1, 4))
    before = everything(config)
    cli("import", "-c", config, good, bad, code=2)
    assert "dry run" in cli("import", "-c", config, good, "--dry-run").out
    assert everything(config) == before


def test_a_conflict_with_a_stored_value_is_reported_and_never_overwrites(config):
    imported(config, logged(config, 1, 4))
    before, changed = everything(config), with_first_value(logged(config, 4, 5), 2, "15307.5")
    # The side of an octagon of radius 20 m is 40000 sin(22.5°) mm.
    conflict = "line 2: d1 at 2026-01-01T00:30:00Z is 15307.5, but stored epoch 4 has 15307.337295"
    assert conflict in cli("import", "-c", config, changed, code=2).err
    assert everything(config) == before
    assert conflict in cli("import", "-c", config, changed, "--skip-conflicts").out
    values = query(config, "SELECT value FROM readings WHERE channel = 'd1'")
    assert values == [(15307.337295,)] * 5


def test_a_conflict_between_files_names_both_lines(config):
    files = logged(config, 1, 3), with_first_value(logged(config, 3, 4), 2, "15307.5")
    error = cli("import", "-c", config, *files, code=2).err
    assert "dh-3-4.csv, line 2: d1" in error
    assert "dh-1-3.csv, line 4 has 15307.337295" in error
    assert not config.with_name("site.db").exists()


def test_a_second_logger_completes_the_stored_epochs(config):
    first = imported(config, logged(config, 1, 7, "d"))
    assert first["statuses"] == {"unsolved": 7}
    assert "no value for h1, h2" in first["warnings"][0]
    sagittas = logged(config, 1, 7, "h")
    with exclusive(config.with_name("site.db")):
        assert "stop the daemon" in cli("import", "-c", config, sagittas, code=1).err
    second = imported(config, sagittas, logged(config, 8, 8))
    assert (second["epochs_completed"], second["epochs_added"]) == (7, 1)
    assert radial(config) == pytest.approx([0, 0, 0, 1.5, 1.5, 1.5], abs=2e-4)
    assert query(config, "SELECT kind FROM alerts WHERE cleared_at IS NULL") == [("radial",)]


def test_a_recorded_failure_is_not_papered_over(config):
    path, header = config.with_name("long.csv"), "time,channel,value,status\n"
    path.write_text(header + "2026-01-01 00:00,h1,,timeout\n")
    imported(config, path)
    path.write_text(header + "2026-01-01 00:00,h1,5,ok\n")
    assert "on record as giving none: 1" in imported(config, path)["warnings"][0]
    sql = "SELECT value, status FROM readings WHERE channel = 'h1'"
    assert query(config, sql) == [(None, "timeout")]


def test_a_file_without_a_header_keeps_its_statuses(config):
    path = config.with_name("log.dat")
    path.write_text("A,0,1.5,fine\nB,0,7,fine\nA,60,0,Cable cut\nA,120,0,E4\n")
    maps = ["--map=2=time", "--map=3=h1", "--map=4=status", "--only=1=A"]
    statuses = ["--good-status=fine", "--bad-status=E4"]
    summary = imported(config, path, *maps, *statuses, "--start=2026-01-01T00:00Z")
    assert summary["to"] == "2026-01-01T00:02:00Z"
    sql = "SELECT value, status FROM readings WHERE channel = 'h1' ORDER BY time"
    assert query(config, sql) == [(1.5, "ok"), (None, "cable cut"), (None, "e4")]


@pytest.mark.parametrize("daemon_running", [False, True])
def test_older_data_leaves_baseline_and_open_alerts_alone(config, daemon_running):
    imported(config, logged(config, 4, 8))
    state = "SELECT * FROM alerts, _references, _rings WHERE cleared_at IS NULL"
    before = query(config, state)
    assert len(before) == 1
    with exclusive(config.with_name("site.db")) if daemon_running else contextlib.nullcontext():
        assert imported(config, logged(config, 1, 3))["epochs_backfilled"] == 3
    assert query(config, state) == before
    assert radial(config) == pytest.approx([0, 0, 0, 1.5, 1.5, 1.5], abs=2e-4)


def test_two_imports_do_not_run_at_once(config):
    with exclusive(config.with_name("site.db.import")):
        assert "another import" in cli("import", "-c", config, logged(config, 1, 1), code=1).err


def test_the_summary_says_what_was_assumed_and_left_out(tmp_path):
    config = write_site(tmp_path, timezone="Europe/Warsaw")
    path = tmp_path / "r.csv"
    path.write_text("time,h1,Battery\x1b[2J\n01/07/2025 12:00,1,12.6\n")
    assert "--date-order" in cli("import", "-c", config, path, code=2).err
    out = cli("import", "-c", config, path, "--date-order", "dmy").out
    assert "read as Europe/Warsaw" in out
    assert "left out: Battery [2J" in out
    assert "2025-07-01T10:00:00Z" in out
    fixed = imported(config, path, "--date-order", "mdy", "--timezone", "-05:00", "--dry-run")
    assert fixed["from"] == "2025-01-07T17:00:00Z"


@pytest.mark.parametrize(
    "flag",
    [
        "--unit=K",
        "--start=x",
        "--only=x",
        "--round=0s",
        "--round=nan",
        "--timezone=../x",
        "--timezone=+25",
    ],
)
def test_bad_flags_are_named(config, flag):
    error = cli("import", "-c", config, logged(config, 1, 1), flag, code=2).err
    assert error.startswith(f"ringwatch: {flag.partition('=')[0]}: ")


def test_a_pipe_is_read_and_a_terminal_shows_progress(config):
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [RINGWATCH, "import", "-c", config, "/dev/stdin"],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
    ) as process:  # fmt: skip
        os.close(theirs)
        process.stdin.write(logged(config, 1, 3).read_bytes())
        process.stdin.close()
        shown = b""
        with contextlib.suppress(OSError):  # the terminal's other end has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert b"epochs added" in process.stdout.read()
    os.close(ours)
    assert process.returncode == 0
    assert b"Solving" in shown
    assert b"100%" in shown
