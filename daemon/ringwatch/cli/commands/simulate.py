"""`ringwatch simulate`."""

import contextlib
import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.bus import SIMULATED, Bus
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import wiring_problems
from ringwatch.errors import InputError, blaming
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.times import format_time, now_ms, parse_duration
from ringwatch.wording import count, printable

_HOUR_S = 3600
_LONGEST_PAST_S = 20 * 366 * 86400


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    past: Annotated[
        str, typer.Option(metavar="DURATION", help="Start this far into the simulation, like 14d.")
    ] = "0s",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Only write the --past period as hourly CSV."
        ),
    ] = None,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate the site's instruments on their ports, until stopped."""
    from ringwatch.simulation.instruments import can_be_played, serve
    from ringwatch.simulation.world import World

    site = load_site(config)
    past_s = _past_s(past)
    if output:
        hours = _write_past(site, site.ring(ring), past_s, output)
        if as_json:
            print_json({"file": str(output), "epochs": hours})
        else:
            print(f"Wrote {count(hours, 'simulated epoch')} to {output}.")
        return
    if ring:
        raise InputError("--ring needs --output: the instruments of all rings are simulated")
    if problems := wiring_problems(site, complete=False):
        raise InputError(list_problems(config, problems))
    if not any(map(can_be_played, site.buses)):
        raise InputError(
            f"{config}: no bus has a serial or Modbus port, so there is nothing to simulate"
        )
    source = World(site).running(past_s)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        with blaming(config):
            served = stack.enter_context(serve(site.buses, source))
        left_out = [b for b in site.buses if b.driver != SIMULATED and not can_be_played(b)]
        _announce(served, left_out, as_json)
        sys.stdout.flush()
        while True:
            time.sleep(3600)


def _past_s(text: str) -> float:
    with blaming("--past"):
        past_s = parse_duration(text)
    if past_s > _LONGEST_PAST_S:
        raise InputError(f"--past: {text} is longer than 20 years")
    return past_s


def _write_past(site: Site, ring: RingConfig, past_s: float, output: Path) -> int:
    from ringwatch.simulation.world import past_epochs

    if past_s < _HOUR_S:
        raise InputError("--output needs a --past of an hour or more, like --past 14d")
    if output.exists():
        raise InputError(f"--output: {output} exists: delete it, or name another file")
    written = 0
    with write_atomically(output) as file:
        print("time", *ring.channel_names, sep=",", file=file)
        for epoch in past_epochs(site, ring, now_ms(), round(past_s), _HOUR_S):
            cells = (f"{value:.4f}" for value in epoch.values)
            print(format_time(epoch.time_ms), *cells, sep=",", file=file)
            written += 1
    return written


def _announce(served: list[Bus], left_out: list[Bus], as_json: bool) -> None:
    if as_json:
        played = [
            {"bus": bus.name, "driver": bus.driver, "port": bus.port, "channels": len(bus.wired)}
            for bus in served
        ]
        print_json({"played": played, "not_played": [bus.name for bus in left_out]})
        return
    for bus in served:
        print(printable(f"{bus.name}: {len(bus.wired)} {bus.driver} channels on {bus.port}"))
    for bus in left_out:
        print(printable(f"{bus.name}: left out, as {bus.driver} has no simulated instruments"))
    print("ready; Ctrl-C stops the instruments")
