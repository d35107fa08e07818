"""Import, size on disk, `history`, `status` and start-up, on a year of 10-minute epochs at n = 96.

Every command runs as a whole process. A site with a hundredth of the history is the yardstick for
what must not grow.
"""

import argparse
import compileall
import contextlib
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringwatch.config.load import load_site
from ringwatch.simulation.world import SimulatedRing
from ringwatch.times import format_time, now_ms

ROOT, FIRST_RELEASE = Path(__file__).parent.parent, "ea58caa"
POINTS = 96
INTERVAL_MS = 600_000
CHANNELS = [f"{kind}{k}" for kind in "dh" for k in range(1, POINTS + 1)] + ["t1"]
LONG_LAYOUTS = {"long": "by time", "by-channel": "by channel", "shuffled": "in no order"}
BARE_COLUMNS = {
    "_readings": "epoch_id, channel_id, value",
    "_displacements": "epoch_id, point, dr, ds, significant",
}
SITE = f"""
site = "benchmark"
database = "site.db"

[[ring]]
name = "main"
points = {POINTS}
radius_m = 20.0
sigma_distance_mm = 0.05
sigma_sagitta_mm = 0.05
expansion_ppm_per_k = 12.0
alert = [
    {{ quantity = "radial", warning = 5.0, alarm = 10.0 }},
    {{ quantity = "local", warning = 1.0, alarm = 2.0 }},
]

[simulation]
seed = 1
event = [{{ kind = "temperature", celsius = 5.0, period = "1d" }}]

[[bus]]
name = "north"
driver = "simulated"

[bus.sensors]
""" + "".join(f"main.{name} = {{}}\n" for name in CHANNELS)


@dataclass
class Cost:
    wall_s: float
    cpu_s: float
    resident_mb: float


def ringwatch(config: Path, *arguments: object, env: dict[str, str] | None = None) -> Cost:
    command = [sys.executable, "-m", "ringwatch", *map(str, arguments), "-c", str(config)]
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        # `status` exits with 1, but without a message, once the last epoch has grown stale.
        if (message := errors.read()) and process.returncode:
            sys.exit(f"{' '.join(command)} failed: {message}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def median(config: Path, *arguments: object) -> str:
    costs = [ringwatch(config, *arguments) for _ in range(5)]
    wall_s = statistics.median(cost.wall_s for cost in costs)
    return f"{wall_s:.2f} s (CPU {statistics.median(cost.cpu_s for cost in costs):.2f})"


def write_readings(config: Path, path: Path, epochs: int, layout: str) -> None:
    """Simulate a logger's file that ends now."""
    site = load_site(config)
    world = SimulatedRing(site.rings[0], site.simulation)
    start_ms = (now_ms() // INTERVAL_MS - epochs + 1) * INTERVAL_MS
    times = [format_time(start_ms + i * INTERVAL_MS) for i in range(epochs)]
    values = np.array([world.readings(i * INTERVAL_MS / 1000) for i in range(epochs)])
    with path.open("w") as file:
        if layout == "wide":
            print(",".join(["time", *CHANNELS]), file=file)
            for when, row in zip(times, values, strict=True):
                print(",".join([when, *(f"{value:.4f}" for value in row.tolist())]), file=file)
            return
        order = np.arange(values.size).reshape(values.shape)
        order = (order.T if layout == "by-channel" else order).ravel()
        if layout == "shuffled":
            np.random.default_rng(1).shuffle(order)
        print("time,channel,value", file=file)
        for part in np.array_split(order, epochs):
            file.writelines(
                f"{times[i // len(CHANNELS)]},{CHANNELS[i % len(CHANNELS)]},{value:.4f}\n"
                for i, value in zip(part.tolist(), values.flat[part].tolist(), strict=True)
            )


def imported_site(
    folder: Path, epochs: int, layout: str, env: dict[str, str] | None = None
) -> tuple[Path, Cost]:
    folder.mkdir(parents=True, exist_ok=True)
    config, path = folder / "site.toml", folder / "readings.csv"
    config.write_text(SITE)
    # In another process, since a child's peak memory starts from that of its parent.
    with ProcessPoolExecutor(1) as writer:
        writer.submit(write_readings, config, path, epochs, layout).result()
    cost = ringwatch(config, "import", path, env=env)
    path.unlink()
    return config, cost


def bare_table(source: sqlite3.Connection, db: sqlite3.Connection, table: str) -> str:
    """Make a table of the same shape, and return the statement that inserts one row."""
    sql, columns = "SELECT sql FROM sqlite_master WHERE name = ?", BARE_COLUMNS[table]
    db.execute(source.execute(sql, (table,)).fetchone()[0])
    return f"INSERT INTO {table} ({columns}) VALUES (?{', ?' * columns.count(',')})"


def bare_insert(database: Path, scratch: Path) -> Cost:
    """`executemany` of the stored rows into tables of the same shape, in one transaction.

    Only the inserts and the commit are timed: no parsing, solving or fetching.
    """
    cost = Cost(0, 0, 0)

    def timed(call, *arguments):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        call(*arguments)
        cost.wall_s += time.perf_counter() - wall_s
        cost.cpu_s += time.process_time() - cpu_s

    with (
        contextlib.closing(sqlite3.connect(database)) as source,
        contextlib.closing(sqlite3.connect(scratch)) as db,
    ):
        for table, columns in BARE_COLUMNS.items():
            insert = bare_table(source, db, table)
            rows = source.execute(f"SELECT {columns} FROM {table}")
            while page := rows.fetchmany(20_000):
                timed(db.executemany, insert, page)
        timed(db.commit)
    scratch.unlink()
    return cost


def beside_first_release(config: Path, epochs: int, folder: Path) -> None:
    """Each release lists a history that it stored itself. They take turns, and CPU time counts."""
    code, own = folder / "code", folder / "site.toml"
    code.mkdir(parents=True)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
    subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
    for sources in (code, ROOT / "daemon", ROOT / "drivers"):
        compileall.compile_dir(sources, quiet=2)
    first = os.environ | {"PYTHONPATH": f"{code / 'daemon'}:{code / 'drivers'}"}
    imported_site(folder, epochs, "wide", first)
    for form in ("table", "csv", "json"):
        command = ("history", "--point", 48, "--format", form)
        ratios = [
            ringwatch(config, *command).cpu_s / ringwatch(own, *command, env=first).cpu_s
            for _ in range(15)
        ]
        report(
            f"history, {form}", f"{statistics.median(ratios):.2f}× the first release", "at most 1×"
        )


def report(what: str, figure: str, required: str) -> None:
    print(f"{what:<28}{figure:<52}{required}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="length of the history")
    parser.set_defaults(layout="wide")
    for layout, order in LONG_LAYOUTS.items():
        described = f"import time,channel,value rows, {order}"
        parser.add_argument(
            f"--{layout}", dest="layout", action="store_const", const=layout, help=described
        )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave site.toml and site.db")
    parser.add_argument("--beside", action="store_true", help="also run the first release")
    options = parser.parse_args()
    if options.days < 1 or (options.keep and (options.keep / "site.db").exists()):
        parser.error("--days must be at least 1, and --keep a folder without a site.db")
    epochs = options.days * 144
    readings, few = epochs * len(CHANNELS), max(epochs // 100, 24)
    print(f"{epochs:,} epochs at n = {POINTS}: {readings:,} readings; the yardstick has {few:,}")
    with tempfile.TemporaryDirectory() as scratch:
        small, small_cost = imported_site(Path(scratch, "small"), few, options.layout)
        large, cost = imported_site(options.keep or Path(scratch, "large"), epochs, options.layout)
        database = large.with_name("site.db")
        bare = bare_insert(database, database.with_name("bare.db"))
        for clock, ours, theirs in (
            ("wall", cost.wall_s, bare.wall_s),
            ("CPU", cost.cpu_s, bare.cpu_s),
        ):
            figure = f"{ours / theirs:.2f}× ({ours:.1f} s; bare executemany {theirs:.1f} s)"
            report(f"import, {clock} time", figure, "at most 3×")
        figure = f"{cost.resident_mb:.0f} MB; yardstick {small_cost.resident_mb:.0f} MB"
        report("import, peak memory", figure, "does not grow")
        report("on disk", f"{database.stat().st_size / readings:.1f} bytes a reading", "at most 36")
        for form in ("table", "csv", "json"):
            figure = median(large, "history", "--point", 48, "--format", form)
            report(f"history of one point, {form}", figure, "a year under 1 s")
        if options.beside:
            beside_first_release(large, epochs, Path(scratch, "first"))
        for command in (["status"], ["run", "--epochs", "1"]):
            figure = f"{median(large, *command)}; yardstick {median(small, *command)}"
            report(" ".join(command), figure, "does not grow")


if __name__ == "__main__":
    main()
