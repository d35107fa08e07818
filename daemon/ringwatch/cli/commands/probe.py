"""`ringwatch probe`."""

import contextlib
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGTERM
from typing import TYPE_CHECKING, Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.cli.signals import set_on
from ringwatch.config.bus import Bus, Key
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import wiring_problems
from ringwatch.errors import InputError, JobError
from ringwatch.polling.probe import Probed, held_by_daemon, probe_buses
from ringwatch.readings import OK
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import name_some, printable, suggest

if TYPE_CHECKING:
    from ringwatch.commissioning.walk import Walk

_HEADER = ("channel", "value", "noise", "σ", "samples", "response ms", "status")
_REFRESH_S = 0.15

Chosen = list[tuple[Bus, list[Key]]]


def command(
    channels: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CHANNEL…]", help="Like d7, main.d7 or 'h*'. Default: all that are wired."
        ),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    bus: Annotated[str | None, typer.Option(metavar="NAME", help="Only this bus.")] = None,
    samples: Annotated[
        int, typer.Option("--samples", "-n", min=1, max=10_000, help="Readings of each channel.")
    ] = 5,
    raw: Annotated[bool, typer.Option("--raw", help="Show the bytes, on standard error.")] = False,
    watch: Annotated[
        bool,
        typer.Option("--watch", help="Show channels live, and confirm each one that you push."),
    ] = False,
    checklist: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where --watch keeps its results between runs."),
    ] = None,
    falling: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="Channels that your push makes fall, like 'd*'."),
    ] = None,
    shim_mm: Annotated[
        float | None, typer.Option(help="The size of your push, for --watch to check.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read sensors now, and show their values, noise and response times."""
    site = load_site(config)
    if problems := wiring_problems(site, complete=False):
        raise InputError(list_problems(config, problems))
    if not site.buses:
        raise InputError(f"{config}: there is no [[bus]] to read")
    chosen = _choose(site, channels or ["*"], ring, bus)
    if watch:
        if raw:
            raise InputError("--raw does not go with --watch")
        path = checklist or config.with_suffix(".checklist.json")
        _report_walk(_watch(site, chosen, path, falling or [], shim_mm), as_json)
        return
    if checklist or falling or shim_mm is not None:
        raise InputError("--checklist, --falling and --shim-mm need --watch")
    results = probe_buses(site, chosen, samples, _show_bytes if raw else None)
    if as_json:
        print_json([asdict(result) for result in results])
    else:
        _print(results)
    if failed := [result for result in results if result.status != OK]:
        causes = dict.fromkeys(r.detail for r in failed if r.status == "port_error")
        raise JobError(
            "; ".join([f"{len(failed)} of {len(results)} channels gave no value", *causes])
        )


def _choose(site: Site, patterns: Sequence[str], ring: str | None, bus_name: str | None) -> Chosen:
    names = [bus.name for bus in site.buses]
    if bus_name is not None and bus_name not in names:
        raise InputError(f"--bus: there is no bus {bus_name!r}: {suggest(bus_name, names)}")
    rings = {config.name for config in site.rings_named(ring)}
    buses = [bus for bus in site.buses if bus_name in (None, bus.name)]
    wired = [key for bus in buses for key in bus.wired if key[0] in rings]
    if not wired:
        raise InputError(f"--ring: {ring!r} has no sensor {'on that bus' if bus_name else 'wired'}")
    wanted: set[Key] = set()
    for pattern in patterns:
        owner, _, channel = pattern.rpartition(".")
        found = {k for k in wired if owner in ("", k[0]) and fnmatchcase(k[1], channel.lower())}
        if not found:
            known = [".".join(key) if owner else key[1] for key in wired]
            raise InputError(f"{pattern!r} is not a wired channel: {suggest(pattern, known)}")
        wanted |= found
    chosen = [(bus, [key for key in bus.wired if key in wanted]) for bus in buses]
    return [(bus, keys) for bus, keys in chosen if keys]


def _watch(
    site: Site, chosen: Chosen, path: Path, falling: Sequence[str], shim_mm: float | None
) -> "Walk":
    from ringwatch.commissioning.checklist import Checklist
    from ringwatch.commissioning.walk import Walk
    from ringwatch.commissioning.watch_screen import plain_lines, terminal
    from ringwatch.polling.stream import Stream

    interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    walk = Walk(
        site,
        [key for _, keys in chosen for key in keys],
        Checklist(path, site),
        falling={key for _, keys in _choose(site, falling, None, None) for key in keys},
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


def _report_walk(walk: "Walk", as_json: bool) -> None:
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


def _show_bytes(key: Key, direction: str, data: bytes) -> None:
    is_text = all(32 <= byte < 127 or byte in b"\r\n\t" for byte in data)
    shown = repr(data).removeprefix("b") if is_text else data.hex(" ").upper()
    sys.stderr.write(f"{'.'.join(key)} {direction:>9}  {shown}\n")


def _print(results: Sequence[Probed]) -> None:
    print_table(_HEADER, map(_row, results), left=1)
    if any(result.noisy for result in results):
        print(
            "\nnoisy: it scatters more than its σ allows. Repair the sensor, or raise σ or samples."
        )


def _row(result: Probed) -> tuple[str, ...]:
    notes = [result.status, "noisy" if result.noisy else ""]
    if result.status != "port_error":  # its cause is given once, at the end
        notes.append(result.detail)
    return (
        f"{result.ring}.{result.channel}",
        number(result.value, 4),
        number(result.noise, 4),
        number(result.sigma, 4),
        f"{result.samples}/{result.samples + result.failures}",
        number(None if result.response_s is None else 1000 * result.response_s, 1),
        ": ".join(filter(None, notes)),
    )
