"""The terminal of `probe --watch`: what it shows, and its keys."""

import contextlib
import os
import re
import select
import termios
import tty
from collections import Counter
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ringwatch.commissioning.walk import Walk
from ringwatch.config.bus import Key
from ringwatch.wording import printable

_MARKS = {
    "untested": (".", ""),
    "confirmed": ("*", "green"),
    "reversed": ("R", "bold red"),
    "wrong_size": ("S", "bold red"),
    "misplaced": ("M", "bold red"),
}
_LEGEND = "* confirmed   R reversed   S wrong size   M misplaced   . untested"
_KEYS = "Arrows or n, p: choose a sensor   z: zero all   q: quit"
_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)
_ARROWS = {"A": "p", "B": "n", "C": "n", "D": "p"}
_LOG_LINES = 3
_VALUE_WIDTH = 8

Refresh = Callable[[], bool]
"""Shows the walk as it is now, and returns whether to go on."""


@contextlib.contextmanager
def terminal(walk: Walk, keyboard: int) -> Iterator[Refresh]:
    """A full screen on standard error, which leaves standard output for the result."""
    console = Console(stderr=True, highlight=False)
    before, heard = termios.tcgetattr(keyboard), 0

    def refresh() -> bool:
        nonlocal heard
        if select.select([keyboard], [], [], 0)[0]:
            typed = os.read(keyboard, 256).decode("ascii", "ignore") or "q"
            if not all(press(walk, key) for key in _KEY.findall(typed)):
                return False
        if heard < (heard := len(walk.log)):
            console.bell()
        live.update(screen(walk, console.width, console.height), refresh=True)
        return True

    tty.setcbreak(keyboard)
    try:
        with Live(console=console, screen=True, auto_refresh=False) as live:
            yield refresh
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have gone
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)


@contextlib.contextmanager
def plain_lines(walk: Walk, write: Callable[[str], None]) -> Iterator[Refresh]:
    """Without a terminal: a line for each event, until no sensor is left to test."""
    heard, told = 0, ""

    def refresh() -> bool:
        nonlocal heard, told
        for line in walk.log[heard:]:
            write(printable(line))
        heard = len(walk.log)
        if told != (told := walk.instruction):
            write(printable(told))
        return walk.next is not None

    yield refresh


def press(walk: Walk, key: str) -> bool:
    """Act on one key. Returns whether to go on."""
    key = _ARROWS.get(key[-1], "") if len(key) > 1 else key.lower()
    if key in ("n", "p"):
        walk.step(1 if key == "n" else -1)
    elif key in ("\n", "\r"):
        walk.accept()
    elif key == "x":
        walk.report_misplaced()
    elif key == "i":
        walk.ignore()
    elif key == "z":
        walk.pushes.restart()
    return key != "q"


def screen(walk: Walk, width: int, height: int) -> Text:
    """The changes from rest, with as many rows round the present channel as there is room for."""
    verdicts = Counter(map(walk.checklist.verdict, walk.route))
    confirmed = verdicts["confirmed"]
    wrong = len(walk.route) - confirmed - verdicts["untested"]
    silent = sum(track.failure is not None for track in walk.pushes.tracks.values())
    head = f"{confirmed} of {len(walk.route)} confirmed, {wrong} wrong, {silent} without a value"
    log = ([""] * _LOG_LINES + walk.log)[-_LOG_LINES:]
    foot = [
        *(Text(printable(line)) for line in log),
        *(Text(printable(line), "bold") for line in _prompt(walk)),
        Text(_LEGEND, "dim"),
        Text(_KEYS, "dim"),
    ]
    name_width = max(len(walk.name(key)) for key in walk.shown)
    across = max(1, width // (name_width + _VALUE_WIDTH + 4))
    room = across * max(1, height - len(foot) - 2)
    push = walk.pushes.present
    at = walk.shown.index(push.key if push else walk.next or walk.shown[0])
    last_start = -(-len(walk.shown) // across) * across - room
    start = max(0, min((at - room // 2) // across * across, last_start))
    keys = walk.shown[start : start + room]
    if len(keys) < len(walk.shown):
        head += f"; showing {walk.name(keys[0])} to {walk.name(keys[-1])}"
    rows = [
        Text(" ").join(_cell(walk, key, name_width) for key in keys[i : i + across])
        for i in range(0, len(keys), across)
    ]
    return Text("\n", no_wrap=True).join([Text(head, "bold"), *rows, Text(), *foot])


def _prompt(walk: Walk) -> tuple[str, str]:
    if walk.question and walk.next:
        moved, wanted = walk.name(walk.question.key), walk.name(walk.next)
        return (
            "Which sensor did you push?",
            f"Enter: {moved}   x: {wanted}, so the wiring is wrong   i: neither",
        )
    if push := walk.pushes.present:
        return walk.instruction, f"{walk.describe(push)}. Let go, or press Enter."
    away = [walk.name(key) for key, track in walk.pushes.tracks.items() if track.held]
    return walk.instruction, f"Not back at rest: {', '.join(away)}" if away else ""


def _cell(walk: Walk, key: Key, name_width: int) -> Text:
    track = walk.pushes.tracks[key]
    mark, style = _MARKS[walk.checklist.verdict(key)] if track.sigma < float("inf") else (" ", "")
    if track.change is None:
        value, style = ("no value", "red") if track.failure else ("wait", style)
    else:
        value = f"{track.change:+z.{2 if abs(track.change) < 1000 else 0}f}"
    if track.held:
        style = "bold black on yellow"
    pointer, emphasis = (">", " reverse") if key == walk.next else (" ", "")
    text = f"{pointer}{mark} {walk.name(key):{name_width}}{value:>{_VALUE_WIDTH}}"
    return Text(text, (style + emphasis).strip())
