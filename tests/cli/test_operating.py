"""solve, status, alerts, ack, baseline, replace-sensor and reprocess, on stored histories."""

import numpy as np
import pytest

from ringwatch.times import now_ms
from tests.service.process import query
from tests.sites import LOCAL, RADIAL, add_history, at, copied_site, write_site
from tests.support import cli


def move(epoch, mm, **keys):
    return {"kind": "move", "point": 7, "dr_mm": mm, "start": at(epoch), **keys}


def column(document, name):
    return np.array([point[name] for point in document["points"]])


def alerts(config, *flags):
    return cli("alerts", "-c", config, "--json", *flags).json


@copied_site
def moved(folder):
    config = write_site(folder, rules=[LOCAL], events=[move(20, 1.5), move(40, 1.5)])
    add_history(config, 1, 30)
    return config


def test_solve_between_two_epochs_of_a_deformed_ring_is_exact(tmp_path):
    """Solved on the design circle instead, this is half a millimetre off."""
    rough = np.random.default_rng(2).uniform(-20, 20, 96).tolist()
    events = [move(3, mm, point=k + 1) for k, mm in enumerate(rough)]
    events.append({"kind": "ovalisation", "mm": 5, "start": at(5)})
    config = write_site(tmp_path, ring={"points": 96, "baseline_epochs": 1}, events=events, noise=0)
    add_history(config, 1, 6)
    solved = cli("solve", "-c", config, "--from", 4, "--to", "2026-01-01T00:45Z", "--json").json
    assert (solved["from_epoch"], solved["epoch"], solved["status"]) == (4, 5, "ok")
    oval = 5 * np.cos(2 * np.arange(96) * 2 * np.pi / 96)
    assert column(solved, "dr_mm") == pytest.approx(oval, abs=0.001)
    assert column(solved, "sigma_dr_mm") == pytest.approx(24.95 * 0.05 * 2**0.5, rel=1e-3)


def test_solve_in_another_datum_and_backwards(moved):
    free = cli("solve", "-c", moved, "--json").json
    held = cli("solve", "-c", moved, "--datum", "point:1,13", "--json").json
    back = cli("solve", "-c", moved, "--from", "latest", "--to", "baseline", "--json").json
    assert (held["datum"], held["points"][0]["dr_mm"], held["m0"]) == ("point:1,13", 0, free["m0"])
    assert column(free, "sigma_dr_mm") == pytest.approx(3.456 * 0.05 * (13 / 12) ** 0.5, rel=0.01)
    assert column(back, "dr_mm") == pytest.approx(-column(free, "dr_mm"), abs=2e-4)
    assert "ovality" in cli("solve", "-c", moved).out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--to", 99], "--to: there is no epoch 99: they go from 1 to 30"),
        (["--from", "soon"], "--from: 'soon' is not a time"),
        (["--from", "1999-01-01"], "no epoch at or before"),
        (["--to", "baseline"], "both the baseline"),
        (["--datum", "point:1,1"], "twice"),
        (["--ring", "mian"], "did you mean 'main'?"),
    ],
)
def test_solve_refuses(moved, flags, words):
    assert words in cli("solve", "-c", moved, *flags, code=2).err


def test_solve_shows_a_suspect_either_way_and_no_numbers_when_unsolved(tmp_path):
    dead = [{"kind": "silent", "channel": c, "start": at(25)} for c in ("d1", "d2", "h1", "h2")]
    jump = {"kind": "offset", "channel": "h7", "mm": 2, "start": at(20)}
    config = write_site(tmp_path, events=[jump, *dead], noise=0)
    add_history(config, 1, 26)
    doubted = cli("solve", "-c", config, "--to", 22, "--json").json
    trusted = cli("solve", "-c", config, "--to", 22, "--json", "--trust-suspects").json
    assert doubted["doubtful_channels"] == [{"channel": "h7", "cause": "suspect", "offset": 2.0}]
    assert abs(column(doubted, "dr_mm")).max() < 0.01
    assert abs(column(trusted, "dr_mm")).max() == pytest.approx(2 * 1.9, abs=0.1)
    blind = cli("solve", "-c", config, "--json", code=1).json
    assert (blind["status"], set(column(blind, "dr_mm"))) == ("unsolved", {None})


def test_status_fails_on_stale_data_and_on_alarm_but_not_on_a_warning(moved, monkeypatch):
    def state(code):
        return cli("status", "-c", moved, "--json", code=code).json["rings"][0]["state"]

    def just_after_last_epoch():
        return query(moved, "SELECT max(time_ms) FROM epochs")[0][0] + 1000

    assert now_ms() > just_after_last_epoch()
    assert state(1) == "stale"
    monkeypatch.setattr("ringwatch.cli.commands.status.now_ms", just_after_last_epoch)
    assert state(0) == "warning"
    add_history(moved, 31, 45)
    assert state(1) == "alarm"
    assert "NOT running" in cli("status", "-c", moved, code=1).out


def test_an_escalation_needs_a_new_acknowledgement(moved):
    why = "'); DROP TABLE _alerts; --\x1b[2J"
    cli("ack", 1, "-c", moved, "--by", "night shift", "--reason", why)
    add_history(moved, 31, 35)
    (alert,) = alerts(moved)
    assert (alert["acknowledged_by"], alert["acknowledged_reason"]) == ("night shift", why)
    add_history(moved, 36, 45)
    (alert,) = alerts(moved, "--all")
    assert (alert["id"], alert["level"], alert["acknowledged_by"]) == (1, "alarm", None)
    assert query(moved, "SELECT kind, who, alert FROM actions") == [("ack", "night shift", 1)]


def test_a_bad_ack_changes_nothing(moved):
    assert "no alert 9" in cli("ack", 1, 9, "-c", moved, "--reason", "x", code=2).err
    assert "--reason" in cli("ack", 1, "-c", moved, "--reason", " ", code=2).err
    assert alerts(moved)[0]["acknowledged_by"] is None


def test_a_new_baseline_keeps_the_old_history(moved):
    before = query(moved, "SELECT * FROM displacements")
    cli("baseline", "-c", moved, "--reason", "accepted")
    add_history(moved, 31, 39)
    write_site(moved.parent, rules=[LOCAL], events=[move(20, 1.5)])
    add_history(moved, 40, 45)
    assert query(moved, "SELECT * FROM displacements WHERE epoch <= 30") == before
    assert alerts(moved) == []
    assert abs(column(cli("solve", "-c", moved, "--json").json, "local_dr_mm")).max() < 0.25
    across = cli("solve", "-c", moved, "--from", 15, "--json").json
    assert column(across, "local_dr_mm")[6] == pytest.approx(1.5, abs=0.25)


def test_a_baseline_warns_of_a_thermometer_that_it_will_lack(tmp_path):
    ring = {"temperatures": ["t1", "t2"], "expansion_ppm_per_k": 12.0}
    jump = {"kind": "offset", "channel": "t2", "mm": 20, "start": at(20)}
    config = write_site(tmp_path, ring=ring, events=[jump])
    add_history(config, 1, 25)
    assert "Warning: t2 cannot be used" in cli("baseline", "-c", config, "--reason", "new").out


@copied_site
def eventful(folder):
    """A move that is acknowledged, a replaced sensor, a new baseline, and older data filled in."""
    swap = {"kind": "offset", "channel": "d3", "mm": 17, "start": at(41)}
    config = write_site(folder, rules=[LOCAL], events=[move(30, 1.5), swap, move(75, -1.5)])
    add_history(config, 11, 40)
    cli("ack", 1, "-c", config, "--reason", "known")
    assert "assumed" in cli("replace-sensor", "d3", "-c", config, "--reason", "worn").out
    add_history(config, 41, 55)
    cli("baseline", "-c", config, "--reason", "accepted")
    add_history(config, 56, 80)
    add_history(config, 1, 10)
    return config


def test_solve_across_a_replaced_sensor(eventful):
    solved = cli("solve", "-c", eventful, "--from", 29, "--to", 44, "--json").json
    assert (solved["status"], solved["moved"]) == ("ok", False)


def test_reprocessing_with_the_same_settings_changes_nothing(eventful):
    views = ("epochs", "readings", "displacements", "alerts", "alert_events")
    before = [query(eventful, f"SELECT * FROM {view}") for view in views]
    assert cli("reprocess", "-c", eventful, "--json").json["epochs"] == 80
    assert [query(eventful, f"SELECT * FROM {view}") for view in views] == before
    assert len(before[3]) == 2


def test_a_dry_run_shows_what_other_limits_would_have_raised(eventful):
    before = eventful.with_name("site.db").read_bytes()
    write_site(eventful.parent, rules=[LOCAL | {"alarm": 1.2}, RADIAL])
    found = cli("reprocess", "-c", eventful, "--dry-run", "--json").json["alerts"]
    assert sorted((a["kind"], a["level"]) for a in found) == 2 * [("local", "alarm")] + 2 * [
        ("radial", "warning")
    ]
    assert eventful.with_name("site.db").read_bytes() == before


def test_reprocessing_withdraws_alerts_but_keeps_those_that_people_saw(eventful):
    write_site(eventful.parent, rules=[{"quantity": "local", "warning": 5.0}], mqtt={"port": 1})
    cli("reprocess", "-c", eventful)
    assert [alert["acknowledged_reason"] for alert in alerts(eventful, "--all")] == ["known"]
    assert query(eventful, "SELECT count(*) FROM _outbox") == [(0,)]


def test_a_changed_ring_is_refused_until_it_is_reprocessed(moved):
    ring = {"datum": "point:1,13", "ties": ["d1-13"]}
    write_site(moved.parent, ring=ring, rules=[LOCAL], events=[move(20, 1.5)])
    message = cli("check", "-c", moved, code=2).err
    assert 'datum was "free" and is now "point:1,13"' in message
    assert "ringwatch reprocess" in message
    cli("reprocess", "-c", moved)
    add_history(moved, 31, 35)
    assert query(moved, "SELECT DISTINCT dr_mm FROM displacements WHERE point = 1") == [(0,)]
    assert [alert["kind"] for alert in alerts(moved)] == ["local"]

    write_site(moved.parent, ring={"points": 12}, bus="simulated")
    for command in ("run", "reprocess"):
        assert "a new name or a new database" in cli(command, "-c", moved, code=2).err
