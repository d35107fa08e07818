"""Sites for tests: a config file, and a history simulated from exact geometry."""

import json
import shutil
from pathlib import Path

import pytest

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from ringwatch.simulation.world import SimulatedRing

START_MS = 1_767_225_600_000  # 2026-01-01T00:00:00Z
RADIAL = {"quantity": "radial", "warning": 1.0, "alarm": 2.0}
LOCAL = {"quantity": "local", "warning": 1.0, "alarm": 2.0}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _table(header, keys):
    return [header, *(f"{k} = {_toml(v)}" for k, v in keys.items() if v is not None), ""]


def write_site(folder, *, ring=(), rules=(RADIAL,), events=(), mqtt=None, bus=None, **top):
    """Write `folder`/site.toml. A `bus` is a driver: it gets every side and sagitta."""
    simulation = {key: top.pop(key) for key in ("seed", "noise") if key in top}
    ring = {
        "name": "main",
        "points": 24,
        "radius_m": 20.0,
        "sigma_distance_mm": 0.05,
        "sigma_sagitta_mm": 0.05,
    } | dict(ring)
    lines = _table("", {"site": "test", "database": "site.db"} | top)
    lines += _table("[mqtt]", mqtt) if mqtt else []
    lines += _table("[[ring]]", ring)
    for rule in rules:
        lines += _table("[[ring.alert]]", rule)
    if bus:
        names = [f"{kind}{k}" for kind in "dh" for k in range(1, ring["points"] + 1)]
        real = bus == "modbus"
        line = {"port": "line", "baud": 115200, "timeout": "2s"} if real else {}
        lines += _table("[[bus]]", {"name": "north", "driver": bus} | line)
        sensors = {
            f"main.{name}": {"address": 1, "register": 2 * i, "type": "float32"} if real else {}
            for i, name in enumerate(names)
        }
        lines += _table("[bus.sensors]", sensors)
    lines += _table("[simulation]", simulation)
    for event in events:
        lines += _table("[[simulation.event]]", event)
    path = Path(folder, "site.toml")
    path.write_text("\n".join(lines))
    return path


def copied_site(build):
    """A fixture: `build(folder)` runs once, and each test gets a copy in its `tmp_path`."""
    built = []

    def copy(tmp_path, tmp_path_factory):
        if not built:
            built.append(build(tmp_path_factory.mktemp(build.__name__)))
        shutil.copytree(built[0].parent, tmp_path, dirs_exist_ok=True)
        return tmp_path / built[0].name

    return pytest.fixture(copy, name=build.__name__)


def at(epoch):
    """The `start` or `until` of an event that begins with that 10-minute epoch, counted from 1."""
    return f"{10 * (epoch - 1)}min"


def simulated_epochs(site, first, last):
    world = SimulatedRing(site.rings[0], site.simulation, stream=first)
    for epoch in range(first, last + 1):
        elapsed_s = (epoch - 1) * site.interval_s
        yield RawEpoch(START_MS + round(1000 * elapsed_s), world.readings(elapsed_s))


def add_history(config, first, last):
    """Store simulated epochs `first` to `last`, as an import would."""
    site = load_site(config)
    with ingesting(site, site.rings[0]) as ingest:
        return ingest.add(simulated_epochs(site, first, last))
