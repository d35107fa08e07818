"""How long each dashboard view takes on a year of 10-minute epochs at 96 points.

Each view of the whole year is loaded afresh in Chromium from a real `ringwatch serve`, and timed
from the request until it is painted. The baseline is a bare SQL read of one point's year.
The ring is the costly kind: compensated for temperature, with a local rule and a dead sensor.
"""

import argparse
import contextlib
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from ringwatch.simulation.world import SimulatedRing
from ringwatch.times import now_ms

EPOCHS, INTERVAL_S, ROUNDS = 52_560, 600, 5
RINGWATCH = (sys.executable, "-m", "ringwatch")
VIEWS = ("ring", "point", "causes", "trends", "heat", "shape", "sensors&channel=h70", "alerts")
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


def simulate_year(config: Path) -> None:
    config.write_text(SITE)
    site = load_site(config)
    world = SimulatedRing(site.rings[0], site.simulation, stream=1)
    start_ms = now_ms() - EPOCHS * INTERVAL_S * 1000
    times_s = range(0, EPOCHS * INTERVAL_S, INTERVAL_S)
    with ingesting(site, site.rings[0]) as ingest:
        ingest.add(RawEpoch(start_ms + 1000 * t, world.readings(t)) for t in times_s)


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def bare_read(database: Path) -> None:
    with contextlib.closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
        sql = "SELECT time_ms, dr_mm, ds_mm, sigma_dr_mm FROM displacements WHERE point = 30"
        assert len(db.execute(sql).fetchall()) > 0.99 * EPOCHS


def fetch(url: str) -> None:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        assert b'id="trouble"' not in response.read()


def painted_s(page: Page, url: str) -> float:
    page.goto(url, wait_until="commit")
    milliseconds = page.evaluate(
        """async () => {
            const frame = () => new Promise(requestAnimationFrame);
            while (!document.querySelector("main section")) await frame();
            await frame(); await frame();
            return performance.now();
        }"""
    )
    return float(milliseconds) / 1000


def measure(config: Path, url: str) -> None:
    database = load_site(config).database
    bare_s = statistics.median(seconds(partial(bare_read, database)) for _ in range(ROUNDS))
    print(f"baseline, one point's year in bare SQL: {bare_s:.2f} s")
    print(f"{'view':8} {'first':>7} {'median':>7} {'server':>7} {'× bare':>7}  requirement")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.wait_for_timeout(2000)  # Chromium is still starting
        for view in VIEWS:
            query = f"?since=start&view={view}"
            times = [painted_s(page, url + query) for _ in range(ROUNDS)]
            part = partial(fetch, f"{url}parts/view{query}")
            server_s = statistics.median(seconds(part) for _ in range(ROUNDS))
            median_s = statistics.median(times)
            print(
                f"{view.partition('&')[0]:8} {times[0]:6.2f}s {median_s:6.2f}s {server_s:6.2f}s "
                f"{server_s / bare_s:7.1f}  under 1 s: {'met' if median_s < 1 else 'MISSED'}"
            )
    for name, path in (("slider", "view?sliding=1&epoch=30000"), ("banner", "banner")):
        part = partial(fetch, f"{url}parts/{path}")
        print(f"{name}: {1000 * statistics.median(seconds(part) for _ in range(ROUNDS)):.0f} ms")


def crowded(url: str) -> None:
    """Eight viewers open the whole history, while another waits for the banner."""
    waits = []
    with ThreadPoolExecutor(8) as viewers:
        views = [viewers.submit(fetch, f"{url}parts/view?since=start&view=point") for _ in range(8)]
        while not all(view.done() for view in views):
            waits.append(seconds(partial(fetch, f"{url}parts/banner")))
            time.sleep(0.2)
        for view in views:
            view.result()
    verdict = "met" if max(waits) < 1 else "MISSED"
    print(f"banner beside eight viewers: at worst {max(waits):.2f} s; under 1 s: {verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder to keep the year in, and reuse it from")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        config = (options.keep or Path(scratch)).absolute() / "site.toml"
        if not config.exists():
            config.parent.mkdir(parents=True, exist_ok=True)
            simulate_year(config)
        serve = [*RINGWATCH, "serve", "-c", config, "--port", "0"]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                url = server.stdout.readline().split()[-1]
                measure(config, url)
                crowded(url)
            finally:
                server.terminate()
        report = Path(scratch, "report.html")
        write = [*RINGWATCH, "report", "-c", config, "-o", report]
        report_s = seconds(partial(subprocess.run, write, check=True, capture_output=True))
        print(f"the year's report: {report_s:.1f} s, {report.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
