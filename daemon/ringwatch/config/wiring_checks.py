"""What is wrong with a site's wiring as a whole, though each table is valid on its own."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import urlsplit

from ringwatch.config.bus import SIMULATED, Bus, Key
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.times import format_duration
from ringwatch.wording import name_some, suggest
from ringwatch_drivers.driver import Driver

_MOST_NAMED = 12


def wiring_problems(site: Site, *, complete: bool = True) -> list[str]:
    """Mistakes that would lose a channel or read the wrong sensor.

    A ring with no sensor on any bus is fed by imports, which is no mistake. Unless
    `complete`, neither is a ring that is wired only in part.
    """
    problems = [*_channel_problems(site, complete), *_port_clashes(site.buses)]
    for bus in site.buses:
        problems += [f"bus {bus.name!r}: {problem}" for problem in _place_clashes(bus)]
    return problems


def timing_problems(site: Site, budget_s: float) -> list[str]:
    """Buses that cannot be swept in `budget_s`, however promptly their instruments answer."""
    return [
        f"bus {bus.name!r}: a sweep takes at least {format_duration(least_s)} and cannot fit the "
        f"interval of {format_duration(site.interval_s)}: lengthen the interval, raise baud, "
        "take fewer samples or split the bus"
        for bus in site.buses
        if (least_s := least_sweep_s(bus)) > budget_s
    ]


def timing_warnings(site: Site, budget_s: float) -> list[str]:
    """Buses that fit `budget_s`, but not once a sensor falls silent."""
    warnings = []
    for bus in site.buses:
        timeout_s = bus.make_driver().settings.timeout_s
        if bus.driver != SIMULATED and 0 <= budget_s - least_sweep_s(bus) < 2 * timeout_s:
            warnings.append(
                f"bus {bus.name!r}: a silent sensor can cost twice the timeout of "
                f"{format_duration(timeout_s)}, which the interval has no room for: "
                "shorten the timeout or lengthen the interval"
            )
    return warnings


def requests(bus: Bus, driver: Driver[Any, Any]) -> list[tuple[tuple[Key, ...], int]]:
    """The channels that each request reads, and how many samples they take."""
    by_samples = defaultdict(list)
    for key, sensor in bus.wiring.items():
        by_samples[sensor.samples or bus.samples].append(key)
    return [
        (tuple(keys[i] for i in batch), samples)
        for samples, keys in by_samples.items()
        for batch in driver.batches([bus.wiring[key] for key in keys])
    ]


def sample_sigmas(site: Site) -> dict[Key, float]:
    """Each wired channel's standard error in one sample, from that of their mean in an epoch."""
    rings = {ring.name: ring for ring in site.rings}
    return {
        (ring, channel): epoch_sigma(rings[ring], channel) * (sensor.samples or bus.samples) ** 0.5
        for bus in site.buses
        for (ring, channel), sensor in bus.wiring.items()
    }


def epoch_sigma(ring: RingConfig, channel: str) -> float:
    if channel in ring.channels and (own := ring.channels[channel].sigma_mm):
        return own
    by_kind = {"d": ring.sigma_distance_mm, "h": ring.sigma_sagitta_mm}
    return by_kind.get(channel[0], ring.sigma_temperature_c)


def least_sweep_s(bus: Bus) -> float:
    driver = bus.make_driver()
    return sum(
        samples * driver.least_time_s([bus.wiring[key] for key in keys])
        for keys, samples in requests(bus, driver)
    )


def _channel_problems(site: Site, complete: bool) -> Iterator[str]:
    channels = {ring.name: dict.fromkeys(ring.channel_names) for ring in site.rings}
    buses_of: dict[Key, list[str]] = defaultdict(list)
    for bus in site.buses:
        if complete and not bus.wired:
            yield f"bus {bus.name!r} has no sensors: list them under [bus.sensors]"
        for ring in bus.sensors:
            if ring not in channels:
                yield f"bus {bus.name!r}: there is no ring {ring!r}: {suggest(ring, channels)}"
        for ring, channel in bus.wired:
            buses_of[ring, channel].append(repr(bus.name))
            if ring in channels and channel not in channels[ring]:
                yield f"bus {bus.name!r}: {ring}.{channel}: {_why_unknown(site, ring, channel)}"
    for (ring, channel), names in buses_of.items():
        if len(names) > 1:
            yield f"{ring}.{channel} is wired twice: on bus {' and on bus '.join(names)}"
    for ring, known in channels.items():
        unwired = [channel for channel in known if (ring, channel) not in buses_of]
        if complete and 0 < len(unwired) < len(known):
            yield (
                f"ring {ring!r}: not wired on any bus: {name_some(unwired, _MOST_NAMED)}; "
                "add each under [bus.sensors], or to the ring's absent list"
            )


def _why_unknown(site: Site, ring: str, channel: str) -> str:
    config = site.ring(ring)
    if channel in config.absent:
        return "the ring lists this channel as absent"
    if "-" in channel:
        return "the ring has no such channel: a tie must be listed in its ties"
    return f"the ring has no such channel: {suggest(channel, config.channel_names)}"


def _port_clashes(buses: Sequence[Bus]) -> Iterator[str]:
    first: dict[object, Bus] = {}
    for bus in buses:
        if bus.port is None or bus.driver == SIMULATED:
            continue
        url = urlsplit(bus.port) if "://" in bus.port else None
        other = first.setdefault(
            (url.hostname, url.port) if url else os.path.realpath(bus.port), bus
        )
        if other is not bus:
            yield f"buses {other.name!r} and {bus.name!r} share the port {bus.port}: merge them"


def _place_clashes(bus: Bus) -> Iterator[str]:
    driver = bus.make_driver()
    holder: dict[str, str] = {}
    for key, sensor in bus.wiring.items():
        name = ".".join(key)
        try:
            places = driver.places(sensor)
        except ValueError as error:
            yield f"{name}: {error}"
            continue
        if taken := [place for place in places if holder.setdefault(place, name) != name]:
            yield f"{holder[taken[0]]} and {name} clash: both read {taken[0]}"
