"""The simulated truth. Plain exact geometry that shares no code with the solver it tests."""

import threading
import time
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ringwatch.config.channel import ChannelConfig
from ringwatch.config.ring import RingConfig
from ringwatch.config.simulation import (
    Bulge,
    Load,
    Move,
    Offset,
    Outage,
    Ovalisation,
    Simulation,
    Temperature,
)
from ringwatch.config.site import Site
from ringwatch.readings import RawEpoch, Vector
from ringwatch_drivers.twin import Fault

Source = Callable[[str, str], float | Fault]
"""What a sensor shows now, by its ring and channel."""
Points = NDArray[np.complex128]

_AMBIENT_C = 20.0
_STEEL_PPM_PER_K = 12.0
_INFLUENCE_SIGMA = 0.005
_AMBIENT_HPA = 1013.25
_AIR_PPM_K_PER_HPA = 80.76
_FRESH_S = 0.1


def _ends(channel: str, points: int) -> tuple[int, int, int]:
    """From 0: a sagitta's point (a distance's first again), then both ends of the line."""
    given = [int(number) - 1 for number in channel[1:].split("-")]
    at = given[0]
    if channel[0] == "d":
        return at, at, given[1] if given[1:] else (at + 1) % points
    return (at, given[1], given[2]) if given[1:] else (at, (at - 1) % points, (at + 1) % points)


def _swing(event: Temperature | Load, elapsed_s: float) -> float:
    turns = (elapsed_s - event.start_s) / event.period_s if event.period_s else 0.25
    return event.share(elapsed_s) * float(np.sin(2 * np.pi * turns))


def _air_index(celsius: float, hpa: float) -> float:
    return 1 + 1e-6 * _AIR_PPM_K_PER_HPA * hpa / (celsius + 273.15)


class SimulatedRing:
    """One ring under a script of events, at any time since the script began."""

    def __init__(self, ring: RingConfig, simulation: Simulation, stream: int = 0) -> None:
        self._ring = ring
        self._events = [event for event in simulation.events if event.ring in (None, ring.name)]
        self._random = np.random.default_rng([simulation.seed, stream])
        self._column = {name: i for i, name in enumerate(ring.channel_names)}
        self._frozen: dict[str, float] = {}
        self._angles = np.arange(ring.points) * 2 * np.pi / ring.points
        self._rest_mm = self._rest_positions_mm()
        self._outward = self._rest_mm / abs(self._rest_mm)
        names = ring.geometric_channels
        self._at, self._start, self._end = np.array([_ends(n, ring.points) for n in names]).T
        self._is_distance = np.array([name[0] == "d" for name in names])
        mounts = [ring.channels.get(name, ChannelConfig()) for name in names]
        self._sign = np.array([mount.sign for mount in mounts])
        self._offset_mm = np.array([mount.offset_mm for mount in mounts])
        self._mm_per_k = np.array([mount.expansion_mm_per_k or 0.0 for mount in mounts])
        self._lasers = {i: mount for i, mount in enumerate(mounts) if mount.air_temperature}
        self._barometers = {m.air_pressure for m in mounts if isinstance(m.air_pressure, str)}
        usual = np.where(self._is_distance, ring.sigma_distance_mm, ring.sigma_sagitta_mm)
        sigma = [mount.sigma_mm or s for mount, s in zip(mounts, usual, strict=True)]
        sigma += [ring.sigma_temperature_c] * len(ring.thermometers)
        sigma += [_INFLUENCE_SIGMA] * len(ring.influences)
        self._unread: dict[str, float] = {}
        self._unread_since_s = 0.0
        self._noise = simulation.noise * np.array(sigma)

    def _rest_positions_mm(self) -> Points:
        if self._ring.coordinates_m is None:
            return np.asarray(1000 * self._ring.radius_m * np.exp(1j * self._angles), complex)
        rest: Points = 1000 * np.array([complex(x, y) for x, y in self._ring.coordinates_m])
        rest -= rest.mean()
        clockwise = (rest.conj() * np.roll(rest, -1)).imag.sum() < 0
        return rest.conj() if clockwise else rest

    def temperature_c(self, elapsed_s: float) -> float:
        warming = (e for e in self._events if isinstance(e, Temperature))
        return _AMBIENT_C + sum(event.celsius * _swing(event, elapsed_s) for event in warming)

    def _influences(self, elapsed_s: float) -> dict[str, float]:
        """A barometer rests at the standard pressure, and any other influence at 0."""
        now = {name: _AMBIENT_HPA * (name in self._barometers) for name in self._ring.influences}
        for event in (e for e in self._events if isinstance(e, Load)):
            now[event.channel] += event.amount * _swing(event, elapsed_s)
        return now

    def displacements_mm(self, elapsed_s: float) -> Points:
        """Each point's dr + i·ds, in no particular datum."""
        n = self._ring.points
        ppm = self._ring.expansion_ppm_per_k or _STEEL_PPM_PER_K
        strain = 1e-6 * ppm * (self.temperature_c(elapsed_s) - _AMBIENT_C)
        moved: Points = (strain * abs(self._rest_mm)).astype(np.complex128)
        for event in self._events:
            share = event.share(elapsed_s)
            if isinstance(event, Load):
                moved += event.radius_mm_per_unit * event.amount * _swing(event, elapsed_s)
            elif isinstance(event, Move):
                moved[event.point - 1] += share * complex(event.dr_mm, event.ds_mm)
            elif isinstance(event, Bulge):
                apart = (np.arange(n) - (event.point - 1) + n / 2) % n - n / 2
                moved += share * event.mm * np.exp(-0.5 * (apart / event.width_points) ** 2)
            elif isinstance(event, Ovalisation):
                # The wall bends without stretching, which takes the tangential term.
                phase = 2 * (self._angles - np.radians(event.direction_deg))
                moved += share * event.mm * (np.cos(phase) - 0.5j * np.sin(phase))
        return moved

    def readings(self, elapsed_s: float) -> Vector:
        """What each channel's sensor shows, with fresh noise; NaN where it gives no value."""
        z = self._rest_mm + self.displacements_mm(elapsed_s) * self._outward
        line = z[self._end] - z[self._start]
        sagitta = -((z[self._at] - z[self._start]) * line.conj()).imag / abs(line)
        celsius = self.temperature_c(elapsed_s)
        true_mm = np.where(self._is_distance, abs(line), sagitta)
        shown = self._sign * (true_mm + self._mm_per_k * (celsius - _AMBIENT_C) - self._offset_mm)
        influences = self._influences(elapsed_s)
        for i, laser in self._lasers.items():  # slower light makes a longer reading
            pressure = laser.air_pressure or laser.air_reference_hpa
            index = _air_index(
                celsius, influences[pressure] if isinstance(pressure, str) else pressure
            )
            shown[i] *= index / _air_index(laser.air_reference_c, laser.air_reference_hpa)
        values: Vector = np.append(shown, [celsius] * len(self._ring.thermometers))
        values = np.append(
            values, [influences[name] for name in self._ring.channel_names[len(values) :]]
        )
        values += self._noise * self._random.standard_normal(len(values))
        for event in self._events:
            if isinstance(event, Offset):
                values[self._column[event.channel]] += event.mm * event.share(elapsed_s)
            elif isinstance(event, Outage) and event.active(elapsed_s):
                i = self._column[event.channel]
                stuck = event.kind == "stuck"
                values[i] = self._frozen.setdefault(event.channel, values[i]) if stuck else np.nan
        return values

    def read(self, channel: str, elapsed_s: float) -> float | Fault:
        for event in self._events:
            broken = isinstance(event, Outage) and event.channel == channel
            if broken and event.active(elapsed_s) and event.kind in ("silent", "garbage", "error"):
                return event.kind
        # One computation serves each channel once, so a sweep takes time in proportion to its size.
        if channel not in self._unread or not 0 <= elapsed_s - self._unread_since_s < _FRESH_S:
            self._unread = dict(zip(self._column, self.readings(elapsed_s).tolist(), strict=True))
            self._unread_since_s = elapsed_s
        return self._unread.pop(channel)


def past_epochs(
    site: Site, ring: RingConfig, now_ms: int, past_s: int, step_s: int
) -> Iterator[RawEpoch]:
    """The epochs so far, of a script that began `past_s` ago. Their noise is not `World`'s."""
    simulated = SimulatedRing(ring, site.simulation, stream=len(site.rings))
    for elapsed_s in range(0, past_s, step_s):
        yield RawEpoch(1000 * (now_ms // 1000 - past_s + elapsed_s), simulated.readings(elapsed_s))


class World:
    """Every ring of a site. Instruments on several threads may read it at once."""

    def __init__(self, site: Site) -> None:
        self._rings = {
            ring.name: SimulatedRing(ring, site.simulation, stream)
            for stream, ring in enumerate(site.rings)
        }
        self._lock = threading.Lock()

    def read(self, ring: str, channel: str, elapsed_s: float) -> float | Fault:
        with self._lock:
            return self._rings[ring].read(channel, elapsed_s)

    def running(self, past_s: float = 0.0) -> Source:
        """The world in real time, begun so long ago."""
        start = time.monotonic() - past_s
        return lambda ring, channel: self.read(ring, channel, time.monotonic() - start)
