"""Long histories on 96 points that end now, for dashboard.py."""

import contextlib
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from ringwatch.simulation.world import SimulatedRing
from ringwatch.times import now_ms
from tests import field
from tests.sites import write_site
from tests.support import cli
from tests.web.sites import store

EPOCHS, INTERVAL_S, POINTS, HOURS = 52_560, 600, 96, 8760
SITE = """
site = "year"
database = "site.db"

[[ring]]
name = "main"
points = 96
radius_m = 40.0
sigma_distance_mm = 0.01
sigma_sagitta_mm = 0.01
temperatures = ["t1"]
expansion_ppm_per_k = 12.0
alert = [{ quantity = "radial", alarm = 2.0 }, { quantity = "local", warning = 0.5 }]

[simulation]
seed = 1
event = [
    { kind = "temperature", celsius = 2.0, period = "1d" },
    { kind = "bulge", point = 30, mm = 3.0, start = "200d", duration = "100d" },
    { kind = "silent", channel = "h70", start = "100d", until = "130d" },
]
"""


def compensated_year(config: Path, interval_s: int = INTERVAL_S) -> None:
    """Compensated for temperature, with a local rule and a sensor that is dead for a month."""
    config.write_text(SITE)
    site = load_site(config)
    world = SimulatedRing(site.rings[0], site.simulation, stream=1)
    start_ms = now_ms() - EPOCHS * INTERVAL_S * 1000
    times_s = range(0, EPOCHS * INTERVAL_S, interval_s)
    with ingesting(site, site.rings[0]) as ingest:
        ingest.add(RawEpoch(start_ms + 1000 * t, world.readings(t)) for t in times_s)


def learnt_year(config: Path) -> None:
    """The costliest kind: the field's tank with its five inputs, learnt, and creeping at point 5.

    The story is hourly. The epochs between are interpolated, with noise of their own.
    """
    tank, per_hour = field.site("tank", POINTS, 365, seed=1), EPOCHS // HOURS
    ring = {"points": POINTS, "datum": "stable", "temperatures": list(tank.ring.thermometers)}
    write_site(config.parent, ring=ring | field.LEVEL, rules=field.RULES)
    moved_mm = np.zeros((HOURS, POINTS))
    moved_mm[:, 4] = np.interp(np.arange(HOURS), [24 * 70, HOURS], [0, 3])
    hourly, random = tank.readings(0, HOURS, moved_mm), np.random.default_rng(1)
    start_ms = now_ms() - (HOURS - 1) * field.HOUR_MS

    def epochs(first_hour: int, last_hour: int) -> Iterator[RawEpoch]:
        for epoch in range(per_hour * first_hour, per_hour * last_hour):
            hour, part = divmod(epoch, per_hour)
            row = hourly[hour] + np.nan_to_num(hourly[hour + 1] - hourly[hour]) * part / per_hour
            if part:
                row[: 2 * POINTS] += random.normal(0, 0.04, 2 * POINTS)
            yield RawEpoch(start_ms + 1000 * INTERVAL_S * epoch, row)

    store(config, epochs(0, 24 * 60))
    cli("learn", "-c", config)
    store(config, epochs(24 * 60, HOURS - 1))


def ten_years(year: Path, config: Path) -> None:
    """A copy of a year, with its rows repeated for the nine years before it.

    To save 2 GB, only the readings that the views plot are repeated: the inputs', and h70's.
    """
    shutil.copy(year, config)
    shutil.copy(load_site(year).database, database := load_site(config).database)
    plotted = "SELECT id FROM _channels WHERE name = 'h70' OR name GLOB '[tx]*'"
    ids, earlier = f"+ :years * {EPOCHS}", f"- :years * {HOURS * field.HOUR_MS}"
    epochs = f"epoch_id <= {EPOCHS}"
    with contextlib.closing(sqlite3.connect(database)) as db:
        db.execute("PRAGMA journal_mode = OFF")
        first_hour, alerts = db.execute(
            "SELECT (SELECT min(hour) FROM _hours), (SELECT max(id) FROM _alerts)"
        ).fetchone()
        times = dict.fromkeys(("raised_ms", "changed_ms", "cleared_ms"), earlier)
        repeats = {
            "_epochs": (f"id <= {EPOCHS}", {"id": ids, "number": ids, "time_ms": earlier}),
            "_solutions": (epochs, {"epoch_id": ids}),
            "_displacements": (epochs, {"epoch_id": ids}),
            "_readings": (f"{epochs} AND channel_id IN ({plotted})", {"epoch_id": ids}),
            "_hours": (f"hour >= {first_hour}", {"hour": f"- :years * {HOURS}"}),
            "_alerts": (
                f"id <= {alerts} AND cleared_ms NOT NULL",
                {"id": f"+ :years * {alerts}", **times},
            ),
        }
        for table, (where, shifts) in repeats.items():
            names = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(f'"{name}" {shifts.get(name, "")}' for name in names)
            sql = f"INSERT OR IGNORE INTO {table} SELECT {columns} FROM {table} WHERE {where}"
            with db:
                db.executemany(sql, ({"years": years} for years in range(1, 10)))
        db.execute("PRAGMA journal_mode = WAL")
