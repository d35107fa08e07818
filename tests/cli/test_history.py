import contextlib
import csv
import io
import json
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_learn import RING as TANK_RING
from tests.cli.test_learn import TANK, store
from tests.service.process import query
from tests.sites import add_history, at, write_site
from tests.support import cli

GROWTH = [{"kind": "move", "point": k, "dr_mm": 1.5, "start": at(9)} for k in range(1, 9)]
LEARNT_LOCAL = ["local_dr_compensated_mm", "local_ds_compensated_mm"]
BLIND = [
    {"kind": "silent", "channel": f"h{k}", "start": at(11), "until": at(12)} for k in range(1, 9)
]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Two baseline epochs, a growth of 1.5 mm at 01:20, and no sagittas at 01:40."""
    ring = {"points": 8, "baseline_epochs": 2}
    path = write_site(tmp_path_factory.mktemp("site"), ring=ring, events=GROWTH + BLIND, noise=0.0)
    add_history(path, 1, 12)
    return path


def history(config, *arguments):
    return cli("history", "-c", config, "--json", *arguments).json


def site_with(tmp_path, rows, **settings):
    config = write_site(tmp_path, **settings)
    (tmp_path / "r.csv").write_text("time,h1\n" + "".join(f"{t},{v}\n" for t, v in rows))
    cli("import", "-c", config, tmp_path / "r.csv")
    return config


def test_one_point_over_a_period(config):
    rows = history(
        config, "--point", 3, "--since", "2026-01-01 01:10", "--until", "2026-01-01T01:40Z"
    )
    assert [(r["epoch"], r["dr_mm"], r["status"]) for r in rows] == [
        (8, 0, "ok"), (9, 1.5, "ok"), (10, 1.5, "ok"), (11, None, "unsolved"),
    ]  # fmt: skip
    # Unit errors give 1.046 and 0.774 on eight points; the baseline of two adds half the variance.
    assert rows[1] == {
        "epoch": 9, "time": "2026-01-01T01:20:00Z", "point": 3, "dr_mm": 1.5, "ds_mm": 0,
        "sigma_dr_mm": pytest.approx(0.05 * 1.046 * 1.5**0.5, abs=2e-4),
        "sigma_ds_mm": pytest.approx(0.05 * 0.774 * 1.5**0.5, abs=2e-4), "status": "ok",
        "local_dr_mm": 0, "local_ds_mm": 0, "sigma_local_dr_mm": pytest.approx(0.0587, abs=2e-4),
        "sigma_local_ds_mm": pytest.approx(0.0463, abs=2e-4),
    }  # fmt: skip


@pytest.mark.parametrize("page_rows", [1, 20, 5000])
def test_pages_neither_lose_nor_repeat_a_row(config, monkeypatch, page_rows):
    monkeypatch.setattr("ringwatch.history.listings._PAGE_ROWS", page_rows)
    found = [(row["epoch"], row["point"]) for row in history(config)]
    assert found == [(epoch, point) for epoch in range(3, 13) for point in range(1, 9)]
    assert history(config, "--point", 3) == history(config)[2::8]


def test_readings_by_channel(config):
    rows = history(config, "--channel", "H2", "--channel", "d1", "--since", "2026-01-01T01:40Z")
    assert [(r["epoch"], r["channel"], r["status"]) for r in rows] == [
        (11, "h2", "missing"), (11, "d1", "ok"), (12, "h2", "ok"), (12, "d1", "ok"),
    ]  # fmt: skip
    assert rows[0]["value"] is None
    assert rows[2]["value"] == pytest.approx(20001.5 * (1 - 0.5**0.5))
    assert len(history(config, "--readings")) == 12 * 16


def test_hourly_displacements(config):
    first, second = history(config, "--point", 1, "--every", "hour")
    assert (first["time"], first["solved"], first["dr_max_mm"]) == ("2026-01-01T00:00:00Z", 4, 0)
    assert (second["solved"], second["degraded"], second["unsolved"]) == (5, 0, 1)
    assert [second[f"dr_{what}_mm"] for what in ("min", "mean", "max")] == [0, 0.9, 1.5]


def test_a_day_is_the_sites_own_even_with_25_hours(tmp_path):
    rows = [("2025-10-25T21:59:59.5Z", 1), ("2025-10-25T22:00Z", 2), ("2025-10-26T12:00Z", "")]
    rows += [("2025-10-26T22:59Z", 5), ("2025-10-28T00:00Z", 7)]
    config = site_with(tmp_path, rows, timezone="Europe/Warsaw")
    assert [tuple(r.values()) for r in history(config, "--channel", "h1", "--every", "day")] == [
        ("2025-10-24T22:00:00Z", "h1", 1, 0, 1, 1, 1),
        ("2025-10-25T22:00:00Z", "h1", 2, 1, 2, 3.5, 5),
        ("2025-10-27T23:00:00Z", "h1", 1, 0, 7, 7, 7),
    ]
    assert history(config, "--channel", "h1")[0]["time"] == "2025-10-25T21:59:59.500Z"


def test_since_a_duration_ago(tmp_path, monkeypatch):
    config = site_with(tmp_path, [("2025-01-01", 1), ("2025-01-09", 2)])
    monkeypatch.setattr("ringwatch.times.now_ms", lambda: 1736467200_000)  # 2025-01-10
    assert [r["value"] for r in history(config, "--channel", "h1", "--since", "7d")] == [2]


def test_compensated_columns_where_the_ring_has_a_coefficient(tmp_path):
    ring = {"baseline_epochs": 2, "temperatures": ["t1"], "expansion_ppm_per_k": 12.0}
    warmer = {"kind": "temperature", "celsius": 10.0, "start": at(3)}
    config = write_site(tmp_path, ring=ring, events=[warmer], noise=0.0)
    add_history(config, 1, 4)
    row = history(config, "--point", 1)[-1]
    assert (row["dr_mm"], row["dr_compensated_mm"]) == pytest.approx((2.4, 0), abs=1e-3)
    assert not row.keys() & LEARNT_LOCAL
    (hour,) = history(config, "--point", 1, "--every", "hour")
    assert hour["dr_compensated_max_mm"] == pytest.approx(0, abs=1e-3)


def test_the_formats_agree(config):
    def shown(form):
        return cli("history", "-c", config, "--point", 2, "--format", form).out

    rows = history(config, "--point", 2)
    assert [json.loads(line) for line in shown("jsonl").splitlines()] == rows
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in rows]
    assert list(csv.DictReader(io.StringIO(shown("csv")))) == as_text
    table = [line.split() for line in shown("table").splitlines()]
    assert table[0] == list(rows[0])
    assert table[8][:5] == ["9", "2026-01-01T01:20:00Z", "2", "1.500", "0.000"]
    assert table[10][3:] == [*"----", "unsolved", *"----"]


def test_an_instruments_words_stay_text(tmp_path):
    config = site_with(tmp_path, [("2025-01-01", "")])
    words = "=cmd|' /C calc'!A0\x1b[2J\n\"%s"
    with contextlib.closing(sqlite3.connect(tmp_path / "site.db")) as db, db:
        db.execute("INSERT INTO _failures VALUES (1, 1, 'error', ?)", (words,))
    asked = "history", "-c", config, "--channel", "d1"
    assert (
        next(csv.DictReader(io.StringIO(cli(*asked, "--format=csv").out)))["detail"] == f"'{words}"
    )
    assert "\x1b" not in cli(*asked).out
    assert cli(*asked, "--json").json[0]["detail"] == words


def test_an_empty_period_is_said(config):
    result = cli("history", "-c", config, "--until", "2020-01-01", "--json")
    assert result.json == []
    assert "no displacements in that period" in result.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--point 0", "no point 0"),
        ("--point 9", "no point 9"),
        ("--channel dd1", "did you mean 'd1'"),
        ("--point 1 --readings", "choose one"),
        ("--since yesterday", "--since: 'yesterday' is not a time"),
        ("--since 2026-02-01 --until 2026-01-01", "later than"),
        ("--json --format csv", "contradict"),
    ],
)
def test_bad_requests(config, arguments, cause):
    assert cause in cli("history", "-c", config, *arguments.split(), code=2).err


def test_history_loads_neither_numpy_nor_scipy(config):
    command = [sys.executable, "-X", "importtime", "-m", "ringwatch", "history", "-c", config]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "ringwatch.history.listings" in imports
    assert "numpy" not in imports
    assert "scipy" not in imports


def test_a_table_stays_aligned_when_times_have_milliseconds(tmp_path):
    config = site_with(tmp_path, [("2025-01-01T00:00:00Z", 1), ("2025-01-01T00:10:00.25Z", 1)])
    head, _, *rows = cli("history", "-c", config, "--channel", "main.h1").out.splitlines()
    assert [row.index("h1") for row in rows] == [head.index("channel")] * 2


def test_a_table_has_room_for_a_days_count(tmp_path):
    config = site_with(tmp_path, [(1735689600 + 60 * i, 1) for i in range(100)])
    head, _, row = cli("history", "-c", config, "--channel", "h1", "--every=day").out.splitlines()
    assert (row.split()[2], len(row)) == ("100", len(head))


def test_a_table_is_in_the_sites_zone_and_csv_is_not(tmp_path):
    config = site_with(tmp_path, [("2025-10-26T00:30Z", 1), ("2025-10-26T01:30Z", 1)])
    config.write_text('timezone = "Europe/Warsaw"\n' + config.read_text().replace("timezone", "#"))
    command = ("history", "-c", config, "--channel", "h1", "--format")
    table = [line.split()[1] for line in cli(*command, "table").out.splitlines()[2:]]
    assert table == ["2025-10-26T02:30:00+02:00", "2025-10-26T02:30:00+01:00"]
    assert "2025-10-26T01:30:00Z" in cli(*command, "csv").out


@pytest.mark.parametrize(
    ("points", "has_sqrt", "expansion"), [([], False, None), (["--point", 1], True, 12.0)]
)
def test_the_columns_are_those_of_the_view(tmp_path, monkeypatch, points, has_sqrt, expansion):
    if not has_sqrt:
        monkeypatch.setattr("ringwatch.history.point_columns._has_sqrt", lambda _: False)
    ring = TANK_RING | {"expansion_ppm_per_k": expansion}
    config = store(write_site(tmp_path, ring=ring, interval="1h"), 0, TANK.readings(0, 24 * 8))
    cli("learn", "-c", config)
    store(config, 24 * 8, TANK.readings(24 * 8, 24 * 9))
    rows = history(config, *points)
    fields = [name for name in rows[0] if name not in ("time", *LEARNT_LOCAL)]
    only = "WHERE point = 1" if points else ""
    expected = query(config, f"SELECT {', '.join(fields)} FROM displacements {only} ORDER BY 1, 2")
    assert len(fields) == 15
    for row, wanted in zip(rows, expected, strict=True):
        assert tuple(row[name] for name in fields) == pytest.approx(wanted, abs=1.1e-4)


@pytest.mark.parametrize("expansion", [None, 12.0])
def test_a_learnt_ring_lists_the_local_values_that_its_rules_judge(tmp_path, expansion):
    ring = TANK_RING | {"expansion_ppm_per_k": expansion}
    config = store(write_site(tmp_path, ring=ring, interval="1h"), 0, TANK.readings(0, 24 * 8))
    cli("learn", "-c", config)
    store(config, 24 * 8, TANK.readings(24 * 8, 24 * 9))
    solved = cli("solve", "-c", config, "--json").json["points"]
    assert max(abs(p["local_dr_mm"] - p[LEARNT_LOCAL[0]]) for p in solved) > 0.01
    for row, point in zip(history(config)[-12:], solved, strict=True):
        assert list(row)[-2:] == LEARNT_LOCAL
        assert [row[n] for n in LEARNT_LOCAL] == pytest.approx(
            [point[n] for n in LEARNT_LOCAL], abs=3e-4
        )

    rows = history(config, "--point", 7)
    manual = (Path(__file__).parents[2] / "docs/database.md").read_text("utf-8")
    documented = query(config, re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)[1])
    for row, (_, *wanted) in zip(rows, documented, strict=True):
        assert [row[n] for n in LEARNT_LOCAL] == pytest.approx(wanted, abs=3e-4)

    day = history(config, "--point", 7, "--every", "day")[-1]
    assert list(day)[-1] == "local_ds_compensated_max_mm"
    assert day["local_dr_compensated_min_mm"] == min(r[LEARNT_LOCAL[0]] for r in rows[-24:])
