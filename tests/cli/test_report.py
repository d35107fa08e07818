import re
import subprocess
import sys

import pytest

from tests.sites import LOCAL, RADIAL, add_history, at, write_site
from tests.support import cli
from tests.web.sites import FINE, THERMAL, blackout, move, silent, words


def report(config, *flags):
    """The verdict's sentences by their words, and the report's text."""
    output = config.with_name("report.html")
    document = cli("report", "-c", config, "-o", output, "--json", *flags).json
    verdict = {line["word"]: words(line["text"]) for line in document["rings"][0]["verdict"]}
    return verdict, words(output.read_text())


def site(folder, epochs=40, ring=FINE, **keys):
    config = write_site(folder, ring=ring, **keys)
    add_history(config, 1, epochs)
    return config


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["within limits"]),
        ({"rules": ()}, ["no limits"]),
        ({"events": [move(5, 20, dr_mm=1.6)]}, ["warning"]),
        ({"events": [move(5, 20, 30, dr_mm=3.0)]}, ["alarm"]),
        ({"events": [move(5, 20, 21, dr_mm=3.0)]}, ["unconfirmed"]),
        ({"events": [silent("h4", 20)]}, ["within limits", "faults"]),
        ({"events": blackout(20)}, ["gaps", "within limits", "faults"]),
        ({"events": blackout(1)}, ["no data"]),
        ({"events": [{"kind": "offset", "channel": "d3", "mm": 20.0, "start": at(20)}]}, ["alarm"]),
    ],
)
def test_verdicts(tmp_path, keys, expected):
    verdict, _ = report(site(tmp_path, **keys), "--until", "2026-01-01T06:30")
    assert list(verdict) == expected


def test_what_it_holds(tmp_path):
    warming = {"kind": "temperature", "celsius": 20.0, "start": at(14)}
    events = [warming, move(5, 20, dr_mm=-2.4), move(5, 25, 26, dr_mm=-2.4), silent("h15", 31, 36)]
    config = site(tmp_path, ring=FINE | THERMAL, events=events, timezone="Europe/Warsaw")
    cli("ack", 1, "-c", config, "--by", "night shift", "--reason", "surveyor called")
    verdict, text = report(config)
    assert verdict["alarm"].startswith("1 alarm, 1 open at the end of the period.")
    assert "Nothing was measured" in verdict["stale"]
    row = re.search(r"Farthest at 5 dr (\S+) ± (\S+) (\S+) ± \S+ 2026-01-01 05:00 CET", text)
    assert [float(n) for n in row.groups()] == pytest.approx([-4.6, 0.05, -2.3], abs=0.15)
    for expected in (
        "2026-01-01 01:00 CET to 2026-01-01 07:30 CET",
        "Acknowledged by night shift",
        "alert acknowledged (1) night shift surveyor called",
        "Watched 100 % of the period",
        "40: 23 ok, 12 baseline, 5 degraded",
        "h15 87.5 % no reading 5×",
        "Baseline 12 epochs, 2026-01-01 01:00 CET to 2026-01-01 02:50 CET Datum free",
        "Temperature t1",
    ):
        assert expected in text


def test_a_period_is_judged_by_what_happened_in_it(tmp_path):
    events = [move(5, 20, dr_mm=1.6), move(5, 40, 50, dr_mm=3.0)]
    config = site(tmp_path, 80, events=events)
    assert list(report(config, "--until", "2026-01-01T03:00")[0]) == ["within limits"]
    verdict, text = report(config, "--until", "2026-01-01T06:00")
    assert list(verdict) == ["warning"] and "alarm limit" not in text
    assert list(report(config, "--until", "2026-01-01T07:00")[0]) == ["alarm"]
    after = ("--since", "2026-01-01T11:00", "--until", "2026-01-01T13:00")
    assert list(report(config, *after)[0]) == ["warning"]


def test_time_before_and_after_the_data_is_a_gap(tmp_path):
    config = site(tmp_path, 37)
    verdict, _ = report(config, "--since", "2025-12-31T21:00", "--until", "2026-01-01T21:00")
    assert verdict["gaps"] == (
        "The ring was watched for 25 % of the period. "
        "The longest gap is 15 h, from 2026-01-01 06:00 UTC."
    )
    assert list(report(config, "--since", "2025-01-01", "--until", "2025-02-01")[0]) == ["no data"]


def test_a_limit_set_afterwards_is_not_reported_as_kept(tmp_path):
    site(tmp_path, rules=(), events=[move(5, 20, 30, dr_mm=3.0)])
    verdict, _ = report(write_site(tmp_path, ring=FINE, rules=[RADIAL]))
    assert "unconfirmed" in verdict and "within limits" not in verdict


def test_a_new_baseline_is_pointed_out(tmp_path):
    config = site(tmp_path, 20)
    cli("baseline", "-c", config, "--reason", "realigned")
    add_history(config, 21, 50)
    _, text = report(config)
    assert text.count("Baseline 12 epochs") == 2 and "starts again from zero" in text
    _, text = report(config, "--since", "2026-01-01T07:00")
    assert text.count("Baseline 12 epochs") == 1 and "12 epochs, 2026-01-01 03:20" in text


def test_every_ring_is_reported_unless_one_is_named(tmp_path):
    config = site(tmp_path)
    other = "name='top'\npoints=6\nradius_m=5.0\nsigma_distance_mm=0.1\nsigma_sagitta_mm=0.1"
    config.write_text(f"{config.read_text()}\n[[ring]]\n{other}")
    out = cli("report", "-c", config, "-o", tmp_path / "r.html").out
    assert "main: Within limits" in out and "top: No data" in out
    assert "top" not in report(config, "--ring", "main")[1].split()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--since", "last week"), "since: 'last week' is not a time"),
        (("--since", "2026-02-01", "--until", "2026-01-01"), "not before until"),
        (("--ring", "mian"), "did you mean 'main'"),
        (("-o", "site.db"), "should end in .html"),
        (("-o", "missing/report.html"), "cannot be written"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, flags, cause):
    config = site(tmp_path, 2)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "report.html").write_text("last month's")
    assert cause in cli("report", "-c", config, *flags, code=2).err
    assert (tmp_path / "report.html").read_text() == "last month's"


def test_it_needs_no_extra(tmp_path):
    script = (
        "import sys; sys.modules.update(flask=None, waitress=None, jinja2=None); "
        "from ringwatch.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "report", "-c", site(tmp_path, 15)]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert "deformation report" in (tmp_path / "report.html").read_text()


def test_a_points_local_movement_is_listed_beside_its_larger_dr(tmp_path):
    """Point 5 stands 2 mm out from a wall that has grown by 1 mm."""
    events = [move(k, 20, dr_mm=3.0 if k == 5 else 1.0) for k in range(1, 13)]
    _, text = report(site(tmp_path, ring=FINE | {"points": 12}, rules=[LOCAL], events=events))
    local = re.findall(r" (\d+) local (\d\.\d+) ±", text.partition("Largest movements")[2])
    assert local[0][0] == "5" and float(local[0][1]) == pytest.approx(2, abs=0.1)
    assert " 5 dr +" in text
