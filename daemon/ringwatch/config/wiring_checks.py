"""What is wrong with a site's wiring as a whole, though each table is valid on its own."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import urlsplit

from ringwatch.config.bus import SIMULATED, Bus, Key, driver_named
from ringwatch.config.channel import INFLUENCE, PRESSURE_UNITS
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
        found = [*_place_clashes(bus), *_sensor_problems(site, bus)]
        problems += [f"bus {bus.name!r}: {problem}" for problem in found]
    return problems + [problem for ring in site.rings for problem in air_problems(ring)]


def air_problems(ring: RingConfig) -> list[str]:
    """Corrections for the air that name a thermometer or barometer which the ring lacks."""
    channels_with: dict[str, list[str]] = defaultdict(list)
    for name, channel in ring.channels.items():
        thermometer, barometer = channel.air_temperature, channel.air_pressure
        if thermometer and thermometer not in ring.thermometers:
            why = f"{thermometer} is neither wired on a bus nor listed in temperatures"
            channels_with[f"air_temperature: {why}"].append(name)
        if not isinstance(barometer, str):
            continue
        if barometer not in ring.influences:
            channels_with[f"air_pressure: {barometer} is not in the ring's influences"].append(name)
        elif ring.unit(barometer).lower() not in PRESSURE_UNITS:
            why = f'{barometer} needs unit = "hPa"; convert other units with its sensor\'s scale'
            channels_with[f"air_pressure: {why}"].append(name)
    return [
        f"ring {ring.name!r}: channels {name_some(names)}: {problem}"
        for problem, names in channels_with.items()
    ]


def timing_problems(site: Site, budget_s: float) -> list[str]:
    """Buses that cannot be swept in `budget_s`, however promptly their instruments answer."""
    return [
        f"bus {bus.name!r}: a sweep takes at least {format_duration(least_s)} and cannot fit the "
        f"interval of {format_duration(site.interval_s)}: lengthen the interval, raise baud, "
        "take fewer samples or split the bus"
        for bus in site.buses
        if (least_s := least_sweep_s(bus)) > budget_s
    ]


def bus_warnings(site: Site, budget_s: float) -> list[str]:
    """Buses whose timing or line settings are allowed, but are likely to cost readings."""
    return [
        f"bus {bus.name!r}: {warning}"
        for bus in site.buses
        if bus.driver != SIMULATED
        for warning in _bus_warnings(bus, site.interval_s, budget_s)
    ]


def _bus_warnings(bus: Bus, interval_s: float, budget_s: float) -> Iterator[str]:
    driver = bus.make_driver()
    line = driver.settings
    if 0 <= budget_s - least_sweep_s(bus) < 2 * line.timeout_s:
        yield (
            f"a silent sensor can cost twice the timeout of {format_duration(line.timeout_s)}, "
            "which the interval has no room for: shorten the timeout or lengthen the interval"
        )
    if driver.schemes and line.max_age_s > interval_s and any(c[0] in "dh" for _, c in bus.wired):
        yield (
            f"max_age is {format_duration(line.max_age_s)}, which is longer than the interval: "
            "one value can be stored in two epochs, and so confirm its own alert"
        )
    yield from driver.cautions(list(bus.wiring.values()))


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
    """Each wired channel's standard error in one sample, from that of their mean in an epoch.

    Influence channels have none.
    """
    rings = {ring.name: ring for ring in site.rings}
    return {
        (ring, channel): epoch_sigma(rings[ring], channel) * (sensor.samples or bus.samples) ** 0.5
        for bus in site.buses
        for (ring, channel), sensor in bus.wiring.items()
        if channel not in rings[ring].influences
    }


def epoch_sigma(ring: RingConfig, channel: str) -> float:
    """In mm or °C. It has no meaning for an influence channel."""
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
        if not complete or len(unwired) == len(known):
            continue
        for kinds, other_way in (
            ("dh", "to the ring's absent list"),
            ("tx", "remove it from the ring's temperatures or influences"),
        ):
            if names := [channel for channel in unwired if channel[0] in kinds]:
                yield (
                    f"ring {ring!r}: not wired on any bus: {name_some(names, _MOST_NAMED)}; "
                    f"add each under [bus.sensors], or {other_way}"
                )


def _why_unknown(site: Site, ring: str, channel: str) -> str:
    config = site.ring(ring)
    if channel in config.absent:
        return "the ring lists this channel as absent"
    if INFLUENCE.fullmatch(channel):
        return f'list it in the ring first, like influences = {{ {channel} = {{ unit = "m" }} }}'
    if "-" in channel:
        return "the ring has no such channel: a tie must be listed in its ties"
    return f"the ring has no such channel: {suggest(channel, config.channel_names)}"


def _port_clashes(buses: Sequence[Bus]) -> Iterator[str]:
    first: dict[object, Bus] = {}
    for bus in buses:
        if bus.port is None or bus.driver == SIMULATED or driver_named(bus.driver).schemes:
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
    unreadable: dict[str, list[str]] = defaultdict(list)
    for key, sensor in bus.wiring.items():
        name = ".".join(key)
        try:
            places = driver.places(sensor)
        except ValueError as error:
            unreadable[str(error)].append(name)
            continue
        if taken := [place for place in places if holder.setdefault(place, name) != name]:
            yield f"{holder[taken[0]]} and {name} clash: both read {taken[0]}"
    yield from (f"{name_some(names)}: {why}" for why, names in unreadable.items())


def _sensor_problems(site: Site, bus: Bus) -> Iterator[str]:
    repeated = [".".join(k) for k, s in bus.wiring.items() if (s.samples or bus.samples) > 1]
    if repeated and driver_named(bus.driver).schemes:
        yield f"{name_some(repeated)}: samples must be 1, or the latest value would be read again"
    in_air = {
        (r.name, name) for r in site.rings for name, c in r.channels.items() if c.air_temperature
    }
    if shifted := [".".join(k) for k, s in bus.wiring.items() if k in in_air and s.offset]:
        yield (
            f"{name_some(shifted)}: the correction for the air needs the beam's whole length: "
            "move offset to the channel's offset_mm"
        )
