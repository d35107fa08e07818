"""`probe --watch`."""

import json
import os
import pty
import random
import select
import subprocess
import termios
from pathlib import Path

import pytest
from pytest import approx

from ringwatch.commissioning.checklist import Checklist
from ringwatch.commissioning.walk import Walk
from ringwatch.commissioning.watch_screen import press, screen
from ringwatch.config.load import load_site
from ringwatch.simulation.instruments import serve
from tests.sites import write_site
from tests.support import RINGWATCH, cli, wait_for


class Walker:
    """Feeds a walk with noisy readings, one sweep a second."""

    def __init__(self, ring=(), **options):
        site = load_site(write_site(Path(), bus="modbus", ring={"points": 4} | dict(ring)))
        self.keys, self.time_s, self.random = site.buses[0].wired, 0.0, random.Random(1)
        self.walk = Walk(site, self.keys, Checklist(Path("list.json"), site), **options)
        self.hold()

    def hold(self, sweeps=4, **changes):
        for _ in range(sweeps):
            self.time_s += 1
            for key in self.keys:
                value = 500 + changes.get(key[1], 0) + self.random.gauss(0, 0.05)
                self.walk.add(key, value, self.time_s)

    def push(self, **changes):
        self.hold(**changes)
        self.hold()

    @property
    def verdicts(self):
        found = {key[1]: self.walk.checklist.verdict(key) for key in self.keys}
        return {name: verdict for name, verdict in found.items() if verdict != "untested"}


def test_each_push_is_judged_by_its_sign_and_size():
    walker = Walker(shim_mm=2.0, falling=[("main", "d2")])
    walker.push(h1=2.0, h2=-1.0, h4=-1.0)
    walker.push(d1=-2.0)
    walker.push(h2=20.0)
    walker.push(d2=-2.0)
    assert walker.verdicts == {
        "h1": "confirmed", "d1": "reversed", "h2": "wrong_size", "d2": "confirmed"
    }  # fmt: skip
    assert walker.walk.checklist.entry(("main", "d1")).change == approx(-2.0, abs=0.15)
    assert walker.walk.next == ("main", "h3")


def test_swapped_sensors_are_never_confirmed():
    walker = Walker()
    walker.push(d1=1.0)  # at h1
    walker.push(h1=1.0)  # at d1, without a look at the screen
    assert walker.verdicts == {}
    assert "Which sensor did you push?" in screen(walker.walk, 80, 24).plain
    press(walker.walk, "x")
    assert walker.verdicts == {"h1": "misplaced"}
    assert walker.walk.checklist.entry(("main", "h1")).answered == "main.d1"


def test_the_person_may_go_elsewhere_or_ignore_a_push():
    walker = Walker()
    walker.push(d2=50.0)
    press(walker.walk, "i")
    walker.push(h3=1.0)
    press(walker.walk, "\n")
    assert (walker.verdicts, walker.walk.next) == ({"h3": "confirmed"}, ("main", "d3"))
    press(walker.walk, "\x1b[D")
    assert walker.walk.next == ("main", "h3")


def test_noise_spikes_and_slow_drift_are_no_push():
    walker = Walker()
    for second in range(3600):
        walker.hold(1, h1=2.0 * second / 3600, d1=30.0 * (second % 100 < 2))
    assert walker.walk.log == []


def test_a_shim_that_is_left_is_shown_and_does_not_stop_the_walk():
    walker = Walker()
    walker.hold(h1=1.0)
    press(walker.walk, "\n")
    walker.hold(h1=1.0, d1=0.9)
    walker.hold(h1=1.0)
    assert walker.verdicts == {"h1": "confirmed", "d1": "confirmed"}
    assert "Not back at rest: h1" in screen(walker.walk, 80, 24).plain


def test_the_checklist_lasts_until_a_channels_keys_change():
    first = Walker()
    first.push(h1=1.0)
    first.push(d1=-1.0)
    assert Walker().walk.next == ("main", "d1")
    turned = Walker({"channels": {"h1": {"sign": -1}, "d1": {"sign": -1}}})
    assert turned.verdicts == {}
    turned.push(h1=1.0)
    turned.push(d1=-1.0)
    assert turned.verdicts == {"h1": "reversed", "d1": "confirmed"}


def test_a_large_ring_fits_a_small_screen():
    walker = Walker({"points": 96})
    press(walker.walk, "p")
    lines = screen(walker.walk, 80, 24).plain.split("\n")
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert any(">. d96" in line for line in lines)


def pushed_once(channel, mm):
    values = iter([0.0] * 4 + [mm] * 4)
    return lambda _, name: 100 + (next(values, 0.0) if name == channel else 0.0)


def test_without_a_terminal_it_ends_with_the_last_sensor(tmp_path):
    config = write_site(tmp_path, bus="modbus", ring={"points": 4})
    with serve(load_site(config).buses, pushed_once("h2", -1.5)):
        result = cli("probe", "-c", config, "--watch", "h2", "--json", code=1)
    assert [(r["channel"], r["verdict"], r["change"]) for r in result.json] == [
        ("h2", "reversed", -1.5)
    ]
    assert "h2 moved -1.50 mm: REVERSED" in result.err


def test_in_a_terminal(tmp_path):
    config = write_site(tmp_path, bus="modbus", ring={"points": 4})
    ours, theirs = pty.openpty()
    shown = bytearray()

    def seen(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return text in shown

    command = [RINGWATCH, "probe", "-c", config, "--watch", "h1", "d3", "--json"]
    terminal = {"stdin": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with (
        serve(load_site(config).buses, pushed_once("d3", 2.0)),
        subprocess.Popen(command, stdout=subprocess.PIPE, **terminal) as process,
    ):
        try:
            wait_for(lambda: seen(b"Which sensor did you push?"))
            os.write(ours, b"\nq")
            wait_for(lambda: seen(b"not confirmed: h1"))
            rows = json.loads(process.communicate()[0])
        finally:
            process.kill()
    assert [row["verdict"] for row in rows] == ["untested", "confirmed"]
    assert termios.tcgetattr(theirs)[3] & termios.ECHO
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--shim-mm", 1], "need --watch"),
        (["--watch", "--shim-mm", 0.1], "at least 0.75 mm"),
        (["--watch", "--checklist", "site.toml"], "is not a checklist"),
        (["--watch", "--checklist", "none/list.json"], "cannot be written"),
    ],
)
def test_bad_flags(tmp_path, flags, message):
    assert message in cli("probe", "-c", write_site(tmp_path, bus="modbus"), *flags, code=2).err
