"""`ringwatch probe --watch`: running the walk round the ring, and its report."""

import contextlib
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGTERM

from ringwatch.cli.options import print_json
from ringwatch.cli.signals import set_on
from ringwatch.commissioning.checklist import Checklist
from ringwatch.commissioning.walk import Walk
from ringwatch.commissioning.watch_screen import plain_lines, terminal
from ringwatch.config.bus import Bus, Key
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.polling.probe import held_by_daemon
from ringwatch.polling.stream import Stream
from ringwatch.wording import name_some, printable

_REFRESH_S = 0.15


def walk_round(
    site: Site,
    chosen: Sequence[tuple[Bus, list[Key]]],
    path: Path,
    falling: set[Key],
    shim_mm: float | None,
) -> Walk:
    interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    walk = Walk(
        site,
        [key for _, keys in chosen for key in keys],
        Checklist(path, site),
        falling=falling,
        shim_mm=shim_mm,
        can_ask=interactive,
    )
    limits_mm = [walk.pushes.tracks[key].limit for key in walk.route if key[1][0] in "dh"]
    if shim_mm is not None and not 1.5 * max(limits_mm, default=0.0) <= shim_mm < 1e6:
        least_mm = 1.5 * max(limits_mm, default=0.0)
        raise InputError(f"--shim-mm: use at least {least_mm:.3g} mm, to be well above the noise")
    for bus, _ in chosen:
        if held := held_by_daemon(site, bus):
            raise JobError(held.detail)
    walk.checklist.save()  # a folder that cannot be written is found before the walk
    view = (
        terminal(walk, sys.stdin.fileno())
        if interactive
        else plain_lines(walk, lambda line: print(line, file=sys.stderr, flush=True))
    )
    with (
        set_on(SIGINT, SIGTERM, SIGHUP) as stop,
        contextlib.closing(Stream(site, chosen)) as stream,
        view as refresh,
    ):
        while not stop.is_set() and refresh():
            stream.urgent = walk.urgent
            time.sleep(_REFRESH_S)
            for sample in stream.take():
                walk.add(*sample)
    return walk


def report_walk(walk: Walk, as_json: bool) -> None:
    rows = []
    for key in walk.route:
        entry, track = walk.checklist.entry(key), walk.pushes.tracks[key]
        rows.append(
            {"ring": key[0], "channel": key[1], "verdict": walk.checklist.verdict(key)}
            | {name: entry and getattr(entry, name) for name in ("change", "answered", "time")}
            | {"at_rest": not track.held, "detail": track.failure or ""}
        )
    verdicts = {walk.name(key): walk.checklist.verdict(key) for key in walk.route}
    unconfirmed = [name for name, verdict in verdicts.items() if verdict != "confirmed"]
    if as_json:
        print_json(rows)
    else:
        print(f"{len(rows) - len(unconfirmed)} of {len(rows)} confirmed: {walk.checklist.path}")
        for name, row in zip(verdicts, rows, strict=True):
            if row["verdict"] not in ("confirmed", "untested"):
                print(f"{name}: {row['verdict']}: {row['answered']} moved {row['change']:+.2f}")
            if not row["at_rest"]:
                print(f"{name}: not back at rest: is the shim still there?")
        silent: dict[str, list[str]] = {}
        for key, track in walk.pushes.tracks.items():
            if track.failure:
                silent.setdefault(track.failure, []).append(walk.name(key))
        for failure, names in silent.items():
            print(printable(f"{name_some(names)}: {failure}"))
    if unconfirmed:
        raise JobError(f"not confirmed: {name_some(unconfirmed)}")
