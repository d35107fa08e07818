"""A new site's wiring, as plain TOML values: from a wiring list, or made of placeholders."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ringwatch.config.bus import SIMULATED, driver_named
from ringwatch.errors import InputError, blaming

Keys = dict[str, object]

_NUMBERED = "{n}"


@dataclass
class WiredBus:
    name: str
    driver: str
    keys: Keys = field(default_factory=dict)
    sensors: dict[str, Keys] = field(default_factory=dict)


@dataclass
class Wiring:
    points: int
    buses: list[WiredBus] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    mounts: dict[str, Keys] = field(default_factory=dict)
    """The ring's `channels` table."""
    influences: dict[str, Keys] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    """Each channel's line in the wiring list. Placeholders have none."""

    @property
    def channels(self) -> list[str]:
        return [channel for bus in self.buses for channel in bus.sensors]


def placeholder_wiring(points: int, driver: str, ports: Sequence[str]) -> Wiring:
    """Each port gets one stretch of the ring: neighbouring sensors share a cable."""
    channels = [f"{kind}{point}" for point in range(1, points + 1) for kind in "dh"]
    ports = _enough_ports(driver, ports, len(channels))
    protocol = driver_named(driver)
    wiring = Wiring(points)
    for i, port in enumerate(ports):
        share = channels[i * len(channels) // len(ports) : (i + 1) * len(channels) // len(ports)]
        keys = ({"port": port} if port else {}) | protocol.example_options()
        sensors = {channel: protocol.example_sensor(at) for at, channel in enumerate(share)}
        wiring.buses.append(WiredBus(f"bus{i + 1}", driver, keys, sensors))
    return wiring


def _enough_ports(driver: str, ports: Sequence[str], channels: int) -> Sequence[str]:
    with blaming("--driver", ValueError):
        protocol = driver_named(driver)
    if protocol.schemes and not ports:
        return [f"{protocol.schemes[0]}://localhost"]
    each = protocol.sensors_per_port
    needed = -(-channels // each)
    if driver == SIMULATED:
        if ports:
            raise InputError("--port: the simulated driver has no port")
        return [""]
    if len(ports) <= 1 and _NUMBERED in (
        pattern := ports[0] if ports else f"/dev/ttyUSB{_NUMBERED}"
    ):
        return [pattern.replace(_NUMBERED, str(n)) for n in range(needed)]
    if len(ports) < needed:
        raise InputError(
            f"--port: {channels} channels need {needed} ports, as a {driver} port takes {each}: "
            f"repeat --port, or number them with --port '/dev/ttyUSB{_NUMBERED}'"
        )
    if len(ports) > channels:
        raise InputError(f"--port: there are more ports than the ring's {channels} channels")
    return ports
