"""`ringwatch run`"""

import logging
from signal import SIGHUP, SIGINT, SIGTERM
from typing import Annotated

import typer

from ringwatch.cli.log_setup import log_to_stderr
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, EpochsOption
from ringwatch.cli.signals import set_on
from ringwatch.errors import InputError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    epochs: EpochsOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every epoch.")] = False,
) -> None:
    """Run the daemon: read the sensors, solve, and raise alerts. SIGHUP reloads the limits."""
    with set_on(SIGTERM, SIGINT) as stop, set_on(SIGHUP) as reload:
        # Imported here so that a signal during these seconds is a clean stop too.
        from ringwatch.alerts.limit_checks import resolution_warnings, solvability_problems
        from ringwatch.config.load import list_problems, load_site
        from ringwatch.config.wiring_checks import timing_problems, wiring_problems
        from ringwatch.service.loop import run_daemon
        from ringwatch.service.schedule import sweep_budget_s

        site = load_site(config)
        problems = wiring_problems(site) + [p for r in site.rings for p in solvability_problems(r)]
        if not site.buses and not site.mqtt:  # with a broker, it publishes what is imported
            problems.append("there is no [[bus]], so there is nothing to measure")
        if problems:
            raise InputError(list_problems(config, problems))
        log_to_stderr(logging.DEBUG if verbose else logging.INFO)
        late = timing_problems(site, sweep_budget_s(site.interval_s))
        for warning in late + [w for ring in site.rings for w in resolution_warnings(ring)]:
            logging.getLogger("ringwatch").warning("%s", warning)
        run_daemon(config, site, epochs, stop=stop, reload=reload)
