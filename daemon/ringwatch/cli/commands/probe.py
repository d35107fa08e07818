"""`ringwatch probe`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.bus import Bus, Key
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import wiring_problems
from ringwatch.errors import InputError, JobError
from ringwatch.polling.probe import Probed, probe_buses
from ringwatch.readings import OK
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import suggest

_HEADER = ("channel", "value", "noise", "σ", "samples", "response ms", "status")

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
        from ringwatch.cli.probe_watch import report_walk, walk_round

        falls = {key for _, keys in _choose(site, falling or [], None, None) for key in keys}
        path = checklist or config.with_suffix(".checklist.json")
        report_walk(walk_round(site, chosen, path, falls, shim_mm), as_json)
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
