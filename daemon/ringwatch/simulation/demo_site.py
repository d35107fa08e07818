"""The demo's site: three quiet weeks behind it, and a bulge about to grow."""

from collections.abc import Iterator
from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.readings import RawEpoch
from ringwatch.simulation.world import SimulatedRing

POINTS = 24
BULGE_POINT = 7
PAST_S = 21 * 86400
_PAST_STEP_S = 1800

_SITE = """\
site = "demo"
database = "demo.db"
interval = "1s"

[mqtt]
host = "127.0.0.1"
port = {port}

[[ring]]
name = "main"
points = {points}
radius_m = 20.0
sigma_distance_mm = 0.05
sigma_sagitta_mm = 0.05
expansion_ppm_per_k = 12.0

[[ring.alert]]
quantity = "radial"
warning = 1.0
alarm = 2.0

[[bus]]
name = "wall"
driver = "modbus"
port = "rs485"
baud = 115200

[bus.sensors]
{sensors}

[[simulation.event]]
kind = "temperature"
celsius = 1.5
period = "1d"

[[simulation.event]]
kind = "silent"
channel = "h15"
start = "9d"
until = "9.3d"

[[simulation.event]]
kind = "bulge"
point = {bulge_point}
mm = 3.6
start = "{bulge_start_s}s"
duration = "12s"
"""


def write_demo_site(folder: Path, mqtt_port: int) -> Path:
    channels = [*(f"{kind}{k}" for kind in "dh" for k in range(1, POINTS + 1)), "t1"]
    sensors = "\n".join(
        f'main.{name} = {{ address = 1, register = {2 * i}, type = "float32" }}'
        for i, name in enumerate(channels)
    )
    path = folder / "ringwatch.toml"
    path.write_text(
        _SITE.format(
            port=mqtt_port,
            points=POINTS,
            sensors=sensors,
            bulge_point=BULGE_POINT,
            bulge_start_s=PAST_S + 2,
        )
    )
    return path


def past_epochs(site: Site, until_ms: int) -> Iterator[RawEpoch]:
    ring = SimulatedRing(site.rings[0], site.simulation, stream=1)
    for elapsed_s in range(0, PAST_S, _PAST_STEP_S):
        yield RawEpoch(until_ms - 1000 * (PAST_S - elapsed_s), ring.readings(elapsed_s))
