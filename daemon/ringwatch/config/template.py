"""The text of a new site's configuration."""

import json
import re
from collections.abc import Mapping, Sequence

from ringwatch.config.bus import SIMULATED, driver_named
from ringwatch.errors import InputError

_NUMBERED = "{n}"

_HEAD = """\
# Check this file with `ringwatch check`, then try each sensor with `ringwatch probe`.
# Lengths are millimetres unless the key says otherwise. Relative paths start at this file's folder.

site = {site}
database = {database}
interval = {interval}  # between epochs
# timezone = "Europe/Warsaw"  # for times typed or imported without one; UTC if left out

# Without this table, nothing is published.
# [mqtt]
# host = "localhost"
# port = 1883

[[ring]]
name = {ring}
points = {points}
radius_m = {radius_m}
# Standard errors of one channel's value in one epoch: compare with `ringwatch probe --samples 20`.
sigma_distance_mm = {sigma_distance_mm}
sigma_sagitta_mm = {sigma_sagitta_mm}
datum = "free"  # or "free:1,5,9" to hold on to points known to be stable
baseline_epochs = 12  # the first complete epochs, averaged
# ties = ["d1-{opposite}"]  # measurements across the ring, which stiffen it
# coordinates = "as-built.csv"  # point,x_m,y_m, where the points are not evenly spaced

# These limits are only examples: take yours from the structure's engineer.
[[ring.alert]]
quantity = "radial"  # or tangential, total, local, ovality, mean_radius, rate
warning = 1.0
alarm = 2.0
"""

_SENSORS = """
# dK is the side from point K to the next, and must grow as the side does.
# hK is the sagitta at K, and must grow as K moves outward. Add scale = -1.0 where one doesn't.
# Wire thermometers as t1, t2, … Every value below is a placeholder: set it to suit the sensor.
[bus.sensors]"""


def site_text(ring: str, points: int, driver: str, ports: Sequence[str], **keys: object) -> str:
    """Each port gets one stretch of the ring: neighbouring sensors share a cable."""
    channels = [f"{kind}{point}" for point in range(1, points + 1) for kind in "dh"]
    values = {key: _toml(value) for key, value in {"ring": ring, "points": points, **keys}.items()}
    parts = [_HEAD.format(opposite=points // 2 + 1, **values)]
    ports = _enough_ports(driver, ports, len(channels))
    for i, port in enumerate(ports):
        share = channels[i * len(channels) // len(ports) : (i + 1) * len(channels) // len(ports)]
        parts.append(_bus_text(f"bus{i + 1}", driver, port, ring, share))
    return "\n".join(parts)


def _enough_ports(driver: str, ports: Sequence[str], channels: int) -> Sequence[str]:
    try:
        each = driver_named(driver).sensors_per_port
    except ValueError as error:
        raise InputError(f"--driver: {error}") from None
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


def _bus_text(name: str, driver: str, port: str, ring: str, channels: Sequence[str]) -> str:
    protocol = driver_named(driver)
    line = protocol.line_defaults
    lines = ["[[bus]]", f"name = {_toml(name)}", f"driver = {_toml(driver)}"]
    if driver != SIMULATED:
        lines.append(f"port = {_toml(port)}  # a name in /dev/serial/by-id/ survives replugging")
        if not port.startswith(("tcp://", "socket://")):
            keys = ("baud", "data_bits", "parity", "stop_bits")
            lines += _assignments({key: getattr(line, key) for key in keys})
        lines.append(f'timeout = "{line.timeout_s:g}s"  # for one reply')
    lines.append("samples = 1  # readings averaged into each epoch's value")
    lines += [*_assignments(protocol.example_options()), _SENSORS]
    prefix = ring if re.fullmatch(r"[\w-]+", ring, re.ASCII) else _toml(ring)
    for position, channel in enumerate(channels):
        keys_text = ", ".join(_assignments(protocol.example_sensor(position)))
        lines.append(f"{prefix}.{channel} = " + (f"{{ {keys_text} }}" if keys_text else "{}"))
    return "\n".join(lines) + "\n"


def _assignments(table: Mapping[str, object]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items()]


def _toml(value: object) -> str:
    """JSON's strings, booleans and lists are TOML's too; its NaN and Infinity are not."""
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
