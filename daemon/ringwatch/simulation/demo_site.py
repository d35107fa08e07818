"""The demo's site: a tank with three weeks of normal use behind it, and three things to come."""

from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.simulation.world import Source, World
from ringwatch_drivers.twin import Fault

POINTS = 24
BULGE_POINT = 7
PAST_S = 21 * 86400
PAST_STEP_S = 1800
_FILL, _FAULT, _BULGE = 2, 12, 19
CAPTIONS = {
    _FILL: "1. The tank is filled, and its wall moves out by over 3 mm. That is normal: no alert.",
    _FAULT - 1: "2. Sensor h18 is knocked. The wall has not moved, so the alert names the sensor.",
    _BULGE: f"3. A real bulge grows at point {BULGE_POINT}.",
}
"""By the number of the live epoch that each precedes. The fault's comes one early, because its
alert can overtake the epochs that confirm it."""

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
influences = {{ x1 = {{ label = "level", unit = "m" }} }}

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
celsius = 4.0
start = "1d"
period = "1d"

[[simulation.event]]
kind = "influence"
channel = "x1"
amount = 5.0
radius_mm_per_unit = 0.4
start = "1d"
duration = "1d"

[[simulation.event]]
kind = "influence"
channel = "x1"
amount = 5.0
radius_mm_per_unit = 0.4
start = "2d"
period = "4d"

[[simulation.event]]
kind = "silent"
channel = "h15"
start = "9d"
until = "9.3d"

[[simulation.event]]
kind = "influence"
channel = "x1"
amount = 9.0
radius_mm_per_unit = 0.4
start = "{fill_start_s}s"
duration = "7s"

[[simulation.event]]
kind = "offset"
channel = "h18"
mm = 0.8
start = "{fault_start_s}s"

[[simulation.event]]
kind = "bulge"
point = {bulge_point}
mm = 3.6
start = "{bulge_start_s}s"
duration = "12s"
"""


def write_demo_site(folder: Path, mqtt_port: int) -> Path:
    channels = [*(f"{kind}{k}" for kind in "dh" for k in range(1, POINTS + 1)), "t1", "x1"]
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
            fill_start_s=PAST_S + _FILL,
            fault_start_s=PAST_S + _FAULT,
            bulge_start_s=PAST_S + _BULGE,
        )
    )
    return path


def live_readings(site: Site) -> Source:
    """The script goes on by a second with each sweep, so a slow machine shows the same story."""
    world, elapsed_s = World(site), PAST_S

    def read(ring: str, channel: str) -> float | Fault:
        nonlocal elapsed_s
        elapsed_s += channel == "d1"
        return world.read(ring, channel, elapsed_s)

    return read
