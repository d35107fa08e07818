"""Who is told what, and when: on a real database, with a clock that the test turns."""

import random
import shutil
from dataclasses import replace

import pytest

from ringwatch.alerts.lifecycle import Acknowledgement, Change, Sample, Shelved
from ringwatch.config.load import load_site
from ringwatch.outputs.notify.dispatcher import Courier
from ringwatch.outputs.notify.health import notify_status, state_path
from ringwatch.outputs.notify.state_file import StateFile
from ringwatch.store.database import writing
from tests.outputs.sites import append, copy_site, new_alert, record
from tests.sites import START_MS, add_history, write_site
from tests.support import cli

MINUTE, HOUR = 60, 3600


class Desk:
    """One destination. The site's one epoch, at midnight UTC, goes stale after two days."""

    def __init__(self, config, keys=""):
        self.config = append(config, f'[[notify]]\nname = "shift"\nurl = "json://x"\n{keys}')
        self.site, self.now, self.error, self.attempts = load_site(config), START_MS, None, []
        state_path(self.site).parent.mkdir()
        self.restart()

    def restart(self):
        state = StateFile(state_path(self.site), ["shift"])
        self.courier = Courier(self.site, self.site.notify[0], self._send, state, self.now)

    def _send(self, note):
        self.attempts.append(self.now)
        self.notes += [] if self.error else [note]
        return self.error

    def after(self, seconds=1):
        """The messages that arrive so much later."""
        self.now, self.notes = self.now + 1000 * seconds, []
        self.courier.step(lambda: self.now)
        return self.notes

    def titles(self, seconds=1):
        return [note.title for note in self.after(seconds)]

    def raise_alert(self, **finding):
        self.now += 1
        return self.event("raised", new_alert(self.now, **finding))

    def event(self, name, *alerts, live=True):
        return record(self.config, name, self.now, *alerts, live=live)

    def escalate(self, alert):
        finding = replace(alert.finding, level="alarm", message="Now an alarm.")
        alert = replace(alert, finding=finding, worst_level="alarm", change=Change.ESCALATED)
        return self.event("changed", alert)

    def acknowledge(self, alert):
        seen = Acknowledgement("Kim", self.now, "on my way")
        return self.event("acknowledged", replace(alert, acknowledged=seen))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    ring = {"labels": {"7": "By the RF cavity"}, "baseline_epochs": 1}
    folder = tmp_path_factory.mktemp("quiet")
    config = write_site(folder, interval="1d", timezone="Europe/Warsaw", ring=ring)
    add_history(config, 1, 1)
    return config


@pytest.fixture
def config(original, tmp_path):
    return copy_site(original, tmp_path)


def test_a_message_says_where_how_far_since_when_and_what_to_do(config):
    desk = Desk(config)
    alert = desk.raise_alert(
        message="Point 7 has moved 1.20 mm.", points=(7,), sigma=0.1, guidance="Call 4711."
    )
    [note] = desk.after()
    assert (note.title, note.tone) == ("WARNING at test, ring main: radial, point 7", "warning")
    for part in ("1.20 mm", "RF cavity", "Since 2026-01-01 01:00 CET", "Call 4711.", "ack 1"):
        assert part in note.body
    desk.event("changed", alert)
    assert desk.after(HOUR) == []
    alert = desk.escalate(alert)
    assert [note.tone for note in desk.after()] == ["failure"]
    desk.event("cleared", replace(alert, peak=Sample(-2.5, desk.now)))
    [note] = desk.after()
    assert (note.title[:7], note.tone) == ("CLEARED", "success")
    assert "to 2026-01-01 02:00 CET. Its peak was 2.50 mm" in note.body
    assert desk.after(HOUR) == []


def test_a_destination_for_alarms_hears_nothing_of_warnings(config):
    desk = Desk(config, 'level = "alarm"')
    desk.event("cleared", desk.raise_alert(kind="rate"))
    alert = desk.raise_alert()
    assert desk.after() == []
    desk.escalate(alert)
    assert desk.titles() == ["ALARM at test, ring main: radial"]


def test_reminders_end_with_the_acknowledgement(config):
    desk = Desk(config, 'repeat = "30min"')
    alert = desk.raise_alert()
    assert [len(desk.after(s)) for s in (1, 29 * MINUTE)] == [1, 0]
    assert desk.titles(MINUTE) == ["WARNING (reminder) at test, ring main: radial"]
    desk.acknowledge(alert)
    assert desk.after(HOUR) == []


def test_escalation_is_only_for_what_nobody_has_answered(config):
    desk = Desk(config, 'after = "15min"')
    answered, brief, _ = (desk.raise_alert(kind=kind) for kind in ("rate", "total", "local"))
    assert desk.after(14 * MINUTE) == []
    answered = desk.acknowledge(answered)
    desk.event("cleared", brief)
    desk.restart()
    assert desk.titles(MINUTE) == ["WARNING at test, ring main: local"]
    desk.escalate(replace(answered, acknowledged=None))
    assert [len(desk.after(s)) for s in (14 * MINUTE, MINUTE)] == [0, 1]


def test_shelved_alerts_are_silent_until_the_shelving_runs_out(config):
    desk = Desk(config, 'repeat = "10min"')
    shelved = Shelved(1, desk.now + 1000 * HOUR, "Kim", "planned work")
    lasting, brief = (replace(new_alert(desk.now, k), shelved=shelved) for k in ("rate", "local"))
    desk.after()
    desk.event("raised", lasting)
    desk.event("cleared", desk.event("raised", brief))
    assert desk.after(59 * MINUTE) == []
    assert desk.titles(MINUTE) == ["WARNING at test, ring main: rate"]


def test_history_is_silent(config):
    old = record(config, "raised", 5, new_alert(5, level="alarm"))
    record(config, "cleared", 6, old)
    desk = Desk(config)
    assert desk.after() == []
    desk.event("raised", new_alert(desk.now, level="alarm", source="import"), live=False)
    assert desk.after() == []


def test_an_imported_alert_is_told_once_the_daemon_has_confirmed_it(config):
    add_history(config, 2, 6)
    desk = Desk(config)
    desk.now += 5 * 24 * HOUR * 1000
    desk.event("raised", new_alert(5, level="alarm", source="import"), live=False)
    for first_live, messages in ((3, 0), (2, 1)):
        with writing(desk.site.database) as db:
            db.execute("UPDATE _epochs SET source = 'live' WHERE number >= ?", (first_live,))
        assert len(desk.after()) == messages


def test_a_first_start_tells_what_is_open(config):
    record(config, "raised", 5, new_alert(5, level="alarm"))
    assert Desk(config).titles() == ["ALARM at test, ring main: radial"]


def test_one_cause_makes_one_message(config):
    desk = Desk(config)
    blind = desk.raise_alert(kind="unsolved", level="alarm", cause="bus north")
    assert desk.titles() == ["ALARM at test, ring main: fault on bus north"]
    silent = [
        desk.raise_alert(kind="sensor_silent", key=name, channel=name, cause="bus north")
        for name in ("d1", "d2", "d3")
    ]
    assert desk.after(MINUTE) == []
    desk.event("cleared", *silent)
    assert desk.after(MINUTE) == []
    desk.event("cleared", blind)
    assert desk.titles() == ["CLEARED at test, ring main: fault on bus north"]


def test_a_flood_becomes_digests_and_holds_up_no_alarm(config):
    desk = Desk(config)
    desk.event("raised", *(new_alert(desk.now, key=str(k)) for k in range(20)))
    [digest] = desk.after()
    assert digest.title.endswith("(and 19 more)")
    assert digest.body.count("WARNING at") == 10
    notes = []
    for k in range(12):
        desk.raise_alert(key=f"more {k}")
        notes += desk.after()
    assert len(notes) == 9
    desk.raise_alert(level="alarm", kind="local")
    assert desk.titles() == ["ALARM at test, ring main: local (and 3 more)"]
    desk.raise_alert(kind="rate")
    assert [len(desk.after(s)) for s in (1, 2 * MINUTE)] == [0, 1]


def test_an_outage_loses_nothing_and_shows_in_the_status(config):
    desk = Desk(config)
    desk.after()
    desk.error = "no route"
    desk.event("cleared", desk.escalate(desk.raise_alert()))
    for _ in range(16):
        desk.after(5)
    assert max(b - a for a, b in zip(desk.attempts, desk.attempts[1:], strict=False)) <= 20_000
    warnings, document = notify_status(desk.site)
    assert "'shift' has been failing since 2026-01-01T00:00:06" in warnings[1]
    assert (document["running"], document["destinations"][0]["waiting"]) == (False, 1)
    desk.error = None
    desk.restart()
    [note] = desk.after()
    assert note.title.startswith("ALARM (already cleared)")
    assert "Now an alarm." in note.body
    assert notify_status(desk.site).document["destinations"][0]["error"] is None


@pytest.mark.parametrize("seed", range(2))
def test_every_alert_is_told_once_whatever_fails(config, seed):
    desk, chance, opened, text = Desk(config), random.Random(seed), [], ""
    for number in range(8):
        opened.append(desk.raise_alert(key=str(number), message=f"<{number}>"))
        if chance.random() < 0.5:
            desk.event("cleared", opened.pop(chance.randrange(len(opened))))
        for _ in range(chance.randrange(3)):
            desk.error = chance.choice([None, "down"])
            text += "".join(note.body for note in desk.after(20))
            if chance.random() < 0.5:
                desk.restart()
    desk.error = None
    text += "".join(note.body for note in desk.after(3 * MINUTE))
    assert [text.count(f"<{number}>") for number in range(8)] == 8 * [1]


def test_a_restored_database_is_noticed(config):
    desk, database = Desk(config), config.parent / "site.db"
    desk.event("cleared", desk.raise_alert(kind="rate"))
    desk.after()
    shutil.copy(database, config.parent / "backup")
    desk.raise_alert()
    desk.after()
    for file in config.parent.glob("site.db*"):
        file.unlink()
    assert desk.after() == []
    (config.parent / "backup").rename(database)
    desk.event("cleared", desk.raise_alert(kind="local", level="alarm"))  # with the same ids
    [note] = desk.after()
    assert note.title == "ALARM (already cleared) at test, ring main: local (and 1 more)"
    assert "restored" in note.body


@pytest.mark.parametrize("damaged", [False, True])
def test_silence_is_an_alarm(config, damaged):
    desk = Desk(config, 'level = "alarm"')
    desk.after()
    if damaged:
        (config.parent / "site.db").write_bytes(b"not a database" * 100)
    assert desk.after(48 * HOUR) == []
    [note] = desk.after(5)
    assert note.title == "ALARM at test, ring main: no new data"
    assert ("damaged" if damaged else "The daemon is not running") in note.body
    desk.restart()
    assert desk.after(HOUR) == []
    if not damaged:
        add_history(config, 2, 3)
        assert "being recorded again" in desk.after()[0].body


def test_the_daily_report_says_all_is_well_only_if_it_is(config):
    add_history(config, 2, 2)
    desk = Desk(config, 'daily = "08:00"\nlevel = "alarm"')
    assert desk.after(7 * HOUR - 1) == []
    assert desk.titles(1) == ["Daily report from test: all is well"]
    desk.restart()
    desk.raise_alert()
    assert desk.after(23 * HOUR) == []
    assert desk.titles(HOUR) == ["Daily report from test: needs attention"]


def test_a_damaged_state_file_repeats_what_is_open(config):
    desk = Desk(config)
    desk.raise_alert()
    desk.after()
    state_path(desk.site).write_text('{"memory": {"sh')
    desk.restart()
    assert len(desk.after()) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "give one of url"),
        ('url_env = "json://u:hunter2@127.0.0.1"', "name of an environment variable"),
        ('url_file = "json://u:hunter2@127.0.0.1"', "path of a file"),
        ('url_env = "NOT_SET_ANYWHERE"', "is not set"),
        ('url = "nosuch://u:hunter2@127.0.0.1"', "Apprise does not take"),
        ('url = "json://127.0.0.1"\ndaily = "25:00"', "time of day"),
    ],
)
def test_bad_configurations_quote_no_secret(config, keys, words, caplog):
    append(config, f'[[notify]]\nname = "shift"\n{keys}')
    error = cli("notify", "-c", config, code=2).err
    assert words in error
    assert "hunter2" not in error + caplog.text
