"""`ringwatch simulate`."""

import contextlib
import signal
import sys
import time

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption
from ringwatch.config.bus import SIMULATED
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.wiring_checks import wiring_problems
from ringwatch.errors import InputError
from ringwatch.wording import printable


def command(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Play the site's instruments on their ports, until stopped."""
    from ringwatch.simulation.instruments import serve
    from ringwatch.simulation.world import World

    site = load_site(config)
    if problems := wiring_problems(site, complete=False):
        raise InputError(list_problems(config, problems))
    if all(bus.driver == SIMULATED for bus in site.buses):
        raise InputError(f"{config}: no bus has a port, so there is nothing to play")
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
        for bus in served:
            print(printable(f"{bus.name}: {len(bus.wired)} {bus.driver} channels on {bus.port}"))
        print("ready; Ctrl-C stops the instruments")
        sys.stdout.flush()
        while True:
            time.sleep(3600)
