"""Reads chosen channels now, for someone who stands at the sensor. Nothing is retried or stored."""

import contextlib
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ringwatch.config.bus import Bus, Key
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import epoch_sigma
from ringwatch.polling.bus_thread import connect_driver, measure
from ringwatch.polling.sweep import robust_mean
from ringwatch.readings import OK
from ringwatch.simulation.world import World
from ringwatch.store.lock import is_locked
from ringwatch_drivers.driver import Driver, Outcome
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Sensor

_TRIES = 2
_NOISY_P = 0.001

Trace = Callable[[Key, str, bytes], None]


@dataclass(frozen=True, slots=True)
class Probed:
    """One channel's result; its fields are those of `probe --json`."""

    ring: str
    channel: str
    bus: str
    status: str
    detail: str
    value: float | None
    samples: int
    failures: int
    noise: float | None
    sigma: float | None
    noisy: bool
    response_s: float | None


def probe_buses(
    site: Site, chosen: Sequence[tuple[Bus, Sequence[Key]]], samples: int, trace: Trace | None
) -> list[Probed]:
    """Each channel is read alone, so that its time and its failures are its own."""
    world = World(site)
    results = []
    for bus, keys in chosen:
        driver = connect_driver(bus, lambda ring, channel: world.read(ring, channel, 0.0))
        unusable = held_by_daemon(site, bus)
        with contextlib.closing(Line(driver.settings)) as line:
            for key in keys:
                line.trace = partial(trace, key) if trace else None
                taken = (
                    [(unusable, 0.0)]
                    if unusable
                    else _sample(driver, line, bus.wiring[key], samples)
                )
                last = taken[-1][0]
                if isinstance(last, Failure) and last.status == Status.PORT_ERROR:
                    unusable = last
                results.append(_summary(site.ring(key[0]), bus, key, taken))
    return results


def held_by_daemon(site: Site, bus: Bus) -> Failure | None:
    """A device server's port cannot be locked as a local one is; Modbus TCP may be shared."""
    if (bus.port or "").startswith(("socket://", "rfc2217://")) and is_locked(site.database):
        detail = f"{bus.port} is held by this site's running ringwatch daemon: stop it first"
        return Failure(Status.PORT_ERROR, detail)
    return None


def _sample(
    driver: Driver[Any, Any], line: Line, sensor: Sensor, samples: int
) -> list[tuple[Outcome, float]]:
    """Outcomes, with their response times. A sensor that fails from the start is soon left."""
    taken: list[tuple[Outcome, float]] = []
    while len(taken) < samples:
        line.waited_s = 0.0
        outcomes = measure(driver, line, [sensor])
        taken.append((outcomes if isinstance(outcomes, Failure) else outcomes[0], line.waited_s))
        if len(taken) == _TRIES and all(isinstance(outcome, Failure) for outcome, _ in taken):
            break
    return taken


def _summary(
    ring: RingConfig, bus: Bus, key: Key, taken: Sequence[tuple[Outcome, float]]
) -> Probed:
    from scipy.special import chdtrc

    failures = [outcome for outcome, _ in taken if isinstance(outcome, Failure)]
    values = [outcome for outcome, _ in taken if not isinstance(outcome, Failure)]
    times_s = [time_s for outcome, time_s in taken if not isinstance(outcome, Failure)]
    sigma, dof = epoch_sigma(ring, key[1]), len(values) - 1
    noise = statistics.stdev(values) if dof > 0 else None
    # σ is that of an epoch's value, which averages the channel's samples: a χ² test of one sample.
    variance = sigma**2 * (bus.wiring[key].samples or bus.samples)
    noisy = noise is not None and bool(chdtrc(dof, dof * noise**2 / variance) < _NOISY_P)
    has_sigma = key[1] not in ring.influences
    return Probed(
        *key,
        bus=bus.name,
        status=OK if values else failures[-1].status.value,
        detail=(str(failures[-1]) if values else failures[-1].detail) if failures else "",
        value=robust_mean(values, variance**0.5 if has_sigma else 0.0) if values else None,
        samples=len(values),
        failures=len(failures),
        noise=noise,
        sigma=sigma if has_sigma else None,
        noisy=noisy and has_sigma,
        response_s=statistics.median(times_s) if times_s else None,
    )
