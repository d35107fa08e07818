"""`ringwatch simulate`."""

import contextlib
import signal
import sys
import time

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.config.bus import SIMULATED, Bus
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.wiring_checks import wiring_problems
from ringwatch.errors import InputError
from ringwatch.wording import printable


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Play the site's instruments on their ports, until stopped."""
    from ringwatch.simulation.instruments import can_be_played, serve
    from ringwatch.simulation.world import World

    site = load_site(config)
    if problems := wiring_problems(site, complete=False):
        raise InputError(list_problems(config, problems))
    if not any(map(can_be_played, site.buses)):
        raise InputError(
            f"{config}: no bus has a serial or Modbus port, so there is nothing to play"
        )
    world, start = World(site), time.monotonic()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        try:
            served = stack.enter_context(
                serve(
                    site.buses, lambda ring, name: world.read(ring, name, time.monotonic() - start)
                )
            )
        except InputError as error:
            raise InputError(f"{config}: {error}") from None
        left_out = [b for b in site.buses if b.driver != SIMULATED and not can_be_played(b)]
        _announce(served, left_out, as_json)
        sys.stdout.flush()
        while True:
            time.sleep(3600)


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
        print(printable(f"{bus.name}: not played, as {bus.driver} has no simulated instruments"))
    print("ready; Ctrl-C stops the instruments")
