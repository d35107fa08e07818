"""`ringwatch check`"""

import contextlib
import os
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from ringwatch.alerts.limit_checks import resolution_warnings, solvability_problems
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.commissioning.host_checks import host_problems
from ringwatch.commissioning.unused_thermometers import unused_thermometer_warnings
from ringwatch.config.bus import SIMULATED
from ringwatch.config.load import list_problems, load_site
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import bus_warnings, timing_problems, wiring_problems
from ringwatch.disk.forecast import forecast
from ringwatch.errors import InputError, JobError
from ringwatch.history.miswiring import stored_miswiring
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.outputs.checks import check_outputs
from ringwatch.outputs.mqtt.connection import password, tls_context
from ringwatch.recording.undo import not_undone
from ringwatch.service.schedule import sweep_budget_s
from ringwatch.store.database import reading
from ringwatch.store.rings import find_ring, require_match, require_same_points
from ringwatch.times import format_duration
from ringwatch.wording import count


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Report everything wrong with a configuration, without touching a sensor."""
    site = load_site(config)
    budget_s = sweep_budget_s(site.interval_s)
    problems = [
        *wiring_problems(site),
        *(problem for ring in site.rings for problem in solvability_problems(ring)),
        *timing_problems(site, budget_s),
        *_database_problems(site),
    ]
    warnings = [
        *(warning for ring in site.rings for warning in resolution_warnings(ring)),
        *bus_warnings(site, budget_s),
        *_omissions(site),
        *host_problems(),
        *(warning for ring in site.rings for warning in _sensor_warnings(site, ring)),
    ]
    found, doubtful = check_outputs(site)
    problems, warnings = problems + found, warnings + doubtful
    if site.mqtt:
        problems += _refusal(partial(tls_context, site.mqtt), "mqtt: ")
        # The service may be given a password that whoever runs `check` is not.
        warnings += _refusal(partial(password, site.mqtt), "mqtt: ")
    disk = forecast(site) if site.database.resolve().parent.is_dir() else None
    if as_json:
        document = {"ok": not problems, "problems": problems, "warnings": warnings}
        print_json(document | {"disk": disk and asdict(disk)})
    else:
        if not problems:
            _summarise(config, site)
            if disk:
                print(disk)
        for warning in warnings:
            print(f"warning: {warning}")
    if problems:
        raise InputError(list_problems(config, problems))


def _refusal(attempt: Callable[[], object], place: str = "") -> list[str]:
    try:
        attempt()
    except (InputError, JobError) as error:
        return [f"{place}{error}"]
    return []


def _database_problems(site: Site) -> list[str]:
    if not site.database.parent.is_dir():
        return []
    problems = []

    def look() -> None:
        with reading(site.database) as db:
            for ring in site.rings:
                problems.extend(_refusal(partial(require_match, db, ring)))

    if site.database.exists() and site.database.stat().st_size:
        problems.extend(_refusal(look))
    return problems


def _sensor_warnings(site: Site, ring: RingConfig) -> list[str]:
    learnt, found = False, []
    # `_database_problems` reports a database that cannot be used.
    with contextlib.suppress(InputError, JobError, GeometryError), reading(site.database) as db:
        if stored := find_ring(db, ring):
            learnt = any(action.kind == "learn" for action in not_undone(db, stored))
            require_same_points(db, ring)
            found = stored_miswiring(db, stored)
    return unused_thermometer_warnings(ring, learnt=learnt) + [
        f"ring {ring.name!r}: in the stored history, {miswiring}: test it with "
        f"ringwatch probe --watch {' '.join(miswiring.channels)}"
        for miswiring in found
    ]


def _omissions(site: Site) -> list[str]:
    warnings = [
        f"ring {ring.name!r} has no [[ring.alert]]: no movement will raise an alert"
        for ring in site.rings
        if not ring.rules
    ]
    if not site.database.parent.is_dir():
        warnings.append(f"the database's folder {site.database.parent} does not exist")
    if not site.buses:
        warnings.append("there is no [[bus]]: readings can only be imported")
    for bus in site.buses:
        if bus.driver == SIMULATED:
            warnings.append(f"bus {bus.name!r} is simulated: its readings are made up")
        elif bus.port and "://" not in bus.port and not os.access(bus.port, os.R_OK | os.W_OK):
            why = "you may not open" if Path(bus.port).exists() else "there is now no"
            warnings.append(f"bus {bus.name!r}: {why} port {bus.port}")
    return warnings


def _summarise(config: Path, site: Site) -> None:
    print(f"{config}: ok. Site {site.site!r}, an epoch every {format_duration(site.interval_s)}")
    for ring in site.rings:
        print(
            f"ring {ring.name!r}: {ring.points} points, {len(ring.channel_names)} channels, "
            f"{count(len(ring.rules), 'rule')}"
        )
    for bus in site.buses:
        print(f"bus {bus.name!r}: {bus.driver}, {len(bus.wired)} channels")
