"""An alarm's life in a control room: acknowledging, shelving, notes and what people are shown."""

import json
import sys
import zlib
from dataclasses import replace

import pytest

from ringwatch.alerts.lifecycle import Alert, Finding, follow, worsening
from ringwatch.alerts.shelving import Shelf
from ringwatch.cli.commands import baseline
from ringwatch.errors import JobError
from ringwatch.history.status import RingStatus
from ringwatch.store.epochs import Epoch
from tests.service.process import query
from tests.sites import LOCAL, START_MS, add_history, at, write_site
from tests.support import cli

RING = {"points": 24, "baseline_epochs": 4, "labels": {"3": "Girder 12"}}
RADIAL = {"quantity": "radial", "warning": 1.0, "alarm": 2.0, "guidance": "Call 4711."}


def move(epoch, mm, point=3):
    return {"kind": "move", "point": point, "dr_mm": mm, "start": at(epoch)}


def site(folder, *events, until=10, rules=(RADIAL,), **keys):
    config = write_site(folder, ring=RING, rules=rules, events=events, noise=0.2, **keys)
    add_history(config, 1, until)
    return config


def alerts(config, *flags):
    return cli("alerts", "-c", config, "--json", *flags).json


@pytest.fixture
def status(monkeypatch):
    """As it would be shown just after the last epoch."""

    def show(config, *flags):
        last_ms = query(config, "SELECT max(time_ms) FROM epochs")[0][0]
        monkeypatch.setattr("ringwatch.cli.commands.status.now_ms", lambda: last_ms + 1000)
        return cli("status", "-c", config, *flags, code=None)

    return show


@pytest.mark.parametrize(
    ("later", "change"),
    [
        ([move(12, 0.4)], None),
        ([move(12, 3.0, point=11)], "new_place"),
        ([move(12, -6.4)], "reversed"),
        ([move(12, 0.7), move(15, 0.7), move(18, 0.7)], "grown"),
    ],
)
def test_an_acknowledgement_covers_what_was_seen(tmp_path, later, change):
    config = site(tmp_path, move(6, 3.2), *later)
    cli("ack", 1, "-c", config, "--by", "day", "--reason", "known dent at point 3")
    add_history(config, 11, 22)
    (alert,) = alerts(config)
    assert (alert["id"], alert["change"]) == (1, change)
    assert alert["acknowledged_by"] == (None if change else "day")


@pytest.mark.parametrize(
    ("rule", "first_mm", "later", "change"),
    [
        (LOCAL, 3.0, move(12, -6.0, point=11), "reversed"),
        (LOCAL, 3.0, move(12, -3.0, point=11), None),
        (RADIAL, 3.0, move(12, -2.7, point=11), None),
        (LOCAL | {"warning": 1.4}, 1.6, move(12, 0.7, point=11), "new_place"),
        (RADIAL | {"points": [3, 4, 11]}, 3.0, move(12, 7.0, point=4), "grown"),
    ],
)
def test_an_acknowledgement_covers_no_more_at_a_lesser_point(
    tmp_path, rule, first_mm, later, change
):
    config = site(tmp_path, move(6, 9.0), move(6, first_mm, point=11), later, rules=[rule])
    cli("ack", 1, "-c", config, "--by", "day", "--reason", "known")
    add_history(config, 11, 18)
    (alert,) = alerts(config)
    assert (alert["points"][0], alert["change"]) == (3, change)
    assert alert["acknowledged_by"] == (None if change else "day")


def test_a_second_baseline_that_disagrees_more_asks_again(tmp_path):
    config = site(tmp_path, move(3, 3), move(13, 10))
    cli("ack", 1, "-c", config, "--reason", "taking a new one")
    cli("baseline", "-c", config, "--reason", "again")
    add_history(config, 11, 16)
    alert = alerts(config)[0]
    assert (alert["kind"], alert["change"], alert["acknowledged_by"]) == ("baseline", "grown", None)


def test_what_counts_as_worse():
    seen = Finding("total", "alarm", "", points=(3, 11), value=5, sigma=0.1, limit=2, sizes=(5, 2))
    seen = replace(seen, direction_deg=350)

    def worse(**now):
        return worsening(seen, replace(seen, **now))

    assert worse(direction_deg=60) is None
    assert worse(direction_deg=100) == "reversed"
    assert worse(points=(3, 11, 4)) is None
    assert worse(points=(4, 3, 11)) == "new_place"
    assert worse(sizes=(5, 4.9)) == "grown"
    assert worse(points=(11, 3), sizes=(2.1, 2), value=2.1, direction_deg=170) is None


def test_a_value_that_is_mostly_error_is_no_peak():
    alert = Alert(1, "main", "radial", "live", Finding("radial", "alarm", ""), "alarm", 0, 0)
    for time_ms, (mm, sigma_mm) in enumerate([(10.0, 0.2), (27.0, 12.0), (11.0, 0.2), (9.0, 0.2)]):
        alert = follow(alert, Finding("radial", "alarm", "", value=mm, sigma=sigma_mm), time_ms)
    assert (alert.peak.value, alert.latest.value) == (11.0, 9.0)


def test_an_alarm_that_clears_at_night_is_there_in_the_morning(tmp_path, status):
    there_and_back = move(6, 1.6), move(9, 10.4), move(13, -10.4), move(18, -1.6)
    config = site(tmp_path, *there_and_back, until=26, timezone="Europe/Warsaw")
    assert alerts(config) == []
    (alert,) = alerts(config, "--unacknowledged")
    # The free datum takes 1/24 of one point's radial move into the ring's shift.
    assert alert["peak_value"] == pytest.approx(12 * 23 / 24, abs=0.2)
    assert (alert["raised_at"], alert["alarm_at"]) == (
        "2026-01-01T01:00:00Z",
        "2026-01-01T01:30:00Z",
    )
    shown = status(config).out
    for words in ("WARNING", "cleared alarm 1", "It reached 1", "an alarm 2026-01-01 02:30:00 CET"):
        assert words in shown
    assert "point 3: Girder 12" in shown
    assert "what to do: Call 4711." in cli("alerts", "-c", config).out
    cli("ack", "--cleared", "-c", config, "--reason", "inspected")
    assert status(config, "--json").json["rings"][0]["state"] == "ok"


def test_the_latest_value_follows_without_events(tmp_path):
    config = site(tmp_path, move(6, 3.0), move(9, 0.4), rules=[LOCAL], until=12)
    (alert,) = alerts(config)
    assert (alert["value"], alert["latest_value"]) == pytest.approx((3.0, 3.4), abs=0.06)
    assert alert["latest_at"] == "2026-01-01T01:50:00Z"
    assert query(config, "SELECT event FROM alert_events") == [("raised",)]


@pytest.mark.parametrize("outlasts", [False, True])
def test_planned_work(tmp_path, status, outlasts):
    config = site(tmp_path, move(12, 5), move(99 if outlasts else 16, -5))
    work = ("--from", "2026-01-01T01:45Z", "--for", "2h", "--reason", "hydro<test>")
    cli("shelve", "--all", *work, "-c", config)
    add_history(config, 11, 15)
    shown = status(config, "--json")
    (alert,) = shown.json["rings"][0]["alerts"]
    assert (shown.code, shown.json["rings"][0]["state"]) == (0, "warning")
    assert (alert["level"], alert["shelved_until"]) == ("alarm", "2026-01-01T03:45:00Z")
    add_history(config, 16, 26)
    assert status(config, "--json").json["rings"][0]["state"] == ("alarm" if outlasts else "ok")

    cli("report", "-c", config, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "hydro&lt;test&gt;" in page
    assert ("Alerts during planned work" in page) != outlasts
    assert ("outside planned work" in page) != outlasts


@pytest.mark.parametrize(
    ("later", "change"),
    [
        (move(16, 9, point=11), "new_place"),
        (move(16, -8), "reversed"),
        (move(16, 0.9), "grown"),  # too small a step to be an event by itself
    ],
)
def test_shelving_an_alert_covers_what_was_seen(tmp_path, later, change):
    config = site(tmp_path, move(6, 3), move(12, 1.2), later)
    cli("shelve", 1, "--for", "8h", "--reason", "known", "-c", config)
    add_history(config, 11, 15)
    assert alerts(config)[0]["shelved_reason"] == "known"
    add_history(config, 16, 19)
    (alert,) = alerts(config)
    assert (alert["shelved"], alert["change"]) == (False, change)


def test_a_point_that_swings_can_be_shelved_until_it_swings_further(tmp_path):
    swings = [
        move(k, (5 if k < 20 else 9) * (-1) ** k) | {"until": at(k + 1)} for k in range(6, 24)
    ]
    config = site(tmp_path, *swings, until=12)
    cli("shelve", 1, "--for", "8h", "--reason", "loose girder", "-c", config)
    add_history(config, 13, 19)
    assert alerts(config)[0]["shelved"] is True
    add_history(config, 20, 22)
    assert alerts(config)[0]["shelved"] is False


@pytest.mark.parametrize(
    ("kind", "event"),
    [
        ("radial", move(6, 5)),
        ("sensor_suspect", {"kind": "offset", "channel": "h7", "mm": 9, "start": at(6)}),
        ("baseline", move(3, 5)),
    ],
)
def test_an_alarm_outlasts_its_limit_until_it_is_acknowledged(tmp_path, status, kind, event):
    def level():
        return next(alert["level"] for alert in alerts(config) if alert["kind"] == kind)

    config = site(tmp_path, event)
    cli("ack", 1, "-c", config, "--reason", "seen")
    config.write_text(config.read_text().replace("alarm = 2.0", ""))
    add_history(config, 11, 14)
    assert level() == "alarm"
    cli("ack", 1, "-c", config, "--reason", "meant")
    add_history(config, 15, 16)
    assert level() == "warning"
    assert f"warning (was alarm) 1, {kind}" in status(config).out


def test_an_alarm_that_outgrew_its_shelving_stays_in_sight(tmp_path, status):
    config = site(tmp_path, move(6, 3), move(12, 9), move(16, -9), move(22, -3))
    cli("shelve", 1, "--from", "2026-01-01", "--for", "8h", "--reason", "known", "-c", config)
    add_history(config, 11, 20)
    assert (alerts(config)[0]["shelved"], status(config).code) == (False, 1)
    add_history(config, 21, 28)
    (ring,) = status(config, "--json").json["rings"]
    assert ([alert["id"] for alert in ring["cleared_unacknowledged"]], ring["shelves"]) == ([1], [])


def test_a_shelved_movement_does_not_cover_another_after_a_new_baseline(tmp_path):
    config = site(tmp_path, move(6, 3), move(18, 3))
    cli("shelve", 1, "--for", "8h", "--reason", "known", "-c", config)
    cli("baseline", "--reason", "accepted", "-c", config)
    add_history(config, 11, 20)
    assert [(alert["id"], alert["shelved"]) for alert in alerts(config)] == [(2, False)]


def test_a_shelved_ring_stays_shelved_however_far_it_moves(tmp_path):
    config = site(tmp_path, move(6, 3), move(12, -20), move(16, 9, point=11))
    cli(
        "shelve", "--all", "--from", "2026-01-01", "--for", "366d", "--reason", "test", "-c", config
    )
    add_history(config, 11, 20)
    assert query(config, "SELECT kind, shelved_reason FROM alerts") == [("radial", "test")]


def test_a_sensor_out_of_service_does_not_silence_a_movement_that_names_it():
    def held(kind):
        alert = Alert(
            1, "main", kind, "live", Finding(kind, "alarm", "", channel="h7"), "alarm", 0, 0
        )
        return Shelf(1, 0, 1, "day", "workshop", channel="h7").holds(alert)

    assert (held("sensor_suspect"), held("radial")) == (True, False)


def test_a_sensor_out_of_service_and_back(tmp_path):
    config = site(
        tmp_path, *({"kind": "silent", "channel": c, "start": at(6)} for c in ("h7", "d20"))
    )

    def shelved():
        return {alert["channel"]: alert["shelved"] for alert in alerts(config)}

    cli("shelve", "--sensor", "H7", "--for", "7d", "--reason", "at the workshop", "-c", config)
    assert shelved() == {"h7": True, "d20": False}
    (own,) = (alert["id"] for alert in alerts(config) if alert["channel"] == "h7")
    assert "with sensor h7" in cli("unshelve", own, "-c", config, code=2).err
    cli("unshelve", "-c", config)
    assert shelved() == {"h7": False, "d20": False}
    assert query(config, "SELECT kind, channel FROM actions") == [
        ("shelve", "h7"),
        ("unshelve", "h7"),
    ]


def test_bad_input_changes_nothing(tmp_path):
    config = site(tmp_path, move(6, 3))
    for arguments, words in [
        (["shelve", "--for", "8h"], "give one of these"),
        (["shelve", 1, "--all", "--for", "8h"], "give one of these"),
        (["shelve", 1, 9, "--for", "8h"], "no alert 9"),
        (["shelve", 1, "--for", "soon"], "--for: 'soon'"),
        (["shelve", 1, "--for", "0s"], "at most 366 days"),
        (["shelve", 1, "--for", "999w"], "at most 366 days"),
        (["shelve", "--all", "--for", "8h", "--from", "9999-01-01"], "--from: '9999"),
        (["shelve", "--sensor", "h77", "--for", "8h"], "did you mean 'h7'"),
        (["unshelve", 1], "is not shelved"),
        (["ack"], "name the alerts"),
    ]:
        assert words in cli(*arguments, "--reason", "x", "-c", config, code=2).err
    assert "no point 25" in cli("note", "x", "--point", 25, "-c", config, code=2).err
    assert "the note needs" in cli("note", " ", "-c", config, code=2).err
    assert query(config, "SELECT * FROM actions") == []


def test_one_cause_is_one_alert_for_people_and_one_acknowledgement(tmp_path, status):
    dead = [
        {"kind": "silent", "channel": f"{kind}{k}", "start": at(6)}
        for kind in "dh"
        for k in range(1, 25)
    ]
    config = site(tmp_path, *dead, bus="simulated")
    assert [alert["cause"] for alert in alerts(config)] == 49 * ["bus north"]
    (row,) = cli("alerts", "-c", config).out.splitlines()[2:]
    assert "Fault on bus north, which affects 48 sensors" in row
    assert "BLIND" in status(config).out
    cli("ack", row.split()[0], "-c", config, "--reason", "adapter")
    assert alerts(config, "--unacknowledged") == []


def test_unwatched_points_make_a_solved_ring_blind():
    finding = Finding("unwatched", "alarm", "", points=(7,))
    alert = Alert(1, "main", "unwatched", "live", finding, "alarm", 0, 0)
    latest = Epoch(1, 1, 0, True, "live", "degraded", None, None, 1)
    assert RingStatus("main", latest, 0, False, [alert], None).state == "blind"


def test_a_note(tmp_path):
    config = site(tmp_path, timezone="Europe/Warsaw")
    noted = cli("note", "crane", "--at", "2026-01-01T01:30", "--point", 3, "-c", config, "--json")
    assert noted.json["details"] == {"at_ms": START_MS + 1_800_000, "point": 3}
    assert query(config, "SELECT kind, reason FROM actions") == [("note", "crane")]


def test_a_baseline_names_the_alarms_and_asks_only_on_a_terminal(tmp_path, monkeypatch, capsys):
    config = site(tmp_path, move(6, 3))
    with monkeypatch.context() as terminal:
        terminal.setattr(sys.stdin, "isatty", lambda: True)
        terminal.setattr(sys.stdout, "isatty", lambda: True)
        terminal.setattr("typer.confirm", lambda _: False)
        with pytest.raises(JobError, match="no baseline was taken"):
            baseline.command("accepted", config=config)
    assert "alarm 1, radial: Point 3" in capsys.readouterr().out
    assert query(config, "SELECT * FROM actions") == []
    assert "alarm 1, radial: Point 3" in cli("baseline", "-c", config, "--reason", "accepted").out


def test_the_broker_is_told_of_an_alarm_that_nobody_saw(tmp_path):
    moves = [move(6, 3.2), move(10, -3.2), move(20, 3.2), move(24, -3.2)]
    config = site(tmp_path, *moves, until=34, mqtt={"host": "127.0.0.1"})

    def active_after_ack(alert):
        cli("ack", alert, "-c", config, "--reason", "seen")
        sql = "SELECT payload FROM _outbox WHERE topic = 'main/active' ORDER BY id"
        return json.loads(zlib.decompress(query(config, sql)[-1][0]))

    active = active_after_ack(2)
    assert (active["alerts"], [a["id"] for a in active["cleared_unacknowledged"]]) == ([], [1])
    assert active_after_ack(1)["cleared_unacknowledged_count"] == 0


def test_the_label_of_a_point_that_is_not_the_worst_says_so(tmp_path):
    events = [
        {"kind": "move", "point": k, "dr_mm": mm, "start": at(15)} for k, mm in ((9, 6), (3, 3))
    ]
    config = write_site(tmp_path, ring={"labels": {"3": "Girder 12"}}, events=events)
    add_history(config, 1, 20)
    shown = cli("alerts", "-c", config).out
    assert "Point 9 has moved" in shown and "[also at point 3: Girder 12]" in shown
