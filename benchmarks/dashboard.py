"""How long each dashboard view takes on a year at 96 points, of 10-minute or hourly epochs.

Each view of the whole year is loaded afresh in Chromium from a real `ringwatch serve`, and timed
from the request until it is painted. The baseline is a bare SQL read of one point's year.
Then eight viewers open ten years, while another waits for the banner.
Run it from the top folder: python -m benchmarks.dashboard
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
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.long_histories import HOURS, compensated_year, learnt_year, ten_years
from ringwatch.config.load import load_site

ROUNDS, VIEWERS = 5, 8
RINGWATCH = (sys.executable, "-m", "ringwatch")
VIEWS = ("ring", "point", "causes", "causes&point=5,20,35,50,65,80", "trends", "heat", "shape")
VIEWS += ("sensors&channel=h70", "alerts")


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def bare_read(database: Path) -> None:
    with contextlib.closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
        sql = "SELECT time_ms, dr_mm, ds_mm, sigma_dr_mm FROM displacements WHERE point = 30"
        assert len(db.execute(sql).fetchall()) > 0.99 * HOURS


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
    print(f"{'view':30} {'first':>7} {'median':>7} {'server':>7} {'× bare':>7}  requirement")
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
                f"{view:30} {times[0]:6.2f}s {median_s:6.2f}s {server_s:6.2f}s "
                f"{server_s / bare_s:7.1f}  under 1 s: {'met' if median_s < 1 else 'MISSED'}"
            )
    for name, path in (("slider", "view?sliding=1&epoch=5000"), ("banner", "banner")):
        part = partial(fetch, f"{url}parts/{path}")
        print(f"{name}: {1000 * statistics.median(seconds(part) for _ in range(ROUNDS)):.0f} ms")


def crowded(url: str) -> None:
    """Each viewer opens another view of the whole history."""
    views = [view for view in VIEWS if view != "trends"][:VIEWERS]
    others = {"banner": "banner", "recent view": "view?view=point"}
    waits: dict[str, list[float]] = {name: [] for name in others}

    def watch(name: str) -> None:
        while not all(view.done() for view in opened):
            waits[name].append(seconds(partial(fetch, f"{url}parts/{others[name]}")))
            time.sleep(0.2 if name == "banner" else 2)

    with ThreadPoolExecutor(VIEWERS + len(others)) as viewers:
        opened = [
            viewers.submit(seconds, partial(fetch, f"{url}parts/view?since=start&view={view}"))
            for view in views
        ]
        list(viewers.map(watch, others))
    print(
        f"ten years: the last of {VIEWERS} viewers waited {max(v.result() for v in opened):.0f} s"
    )
    for name, times in waits.items():
        print(f"  {name}: median {statistics.median(times):.2f} s, at worst {max(times):.2f} s")
    print(f"  banner under 1 s: {'met' if max(waits['banner']) < 1 else 'MISSED'}")


@contextlib.contextmanager
def served(config: Path) -> Iterator[str]:
    serve = [*RINGWATCH, "serve", "-c", config, "--port", "0"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder to keep the sites in, and reuse them")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:

        def site(name: str, build: Callable[[Path], None]) -> Path:
            config = (options.keep or Path(scratch)).absolute() / name / "site.toml"
            if not config.exists():
                config.parent.mkdir(parents=True, exist_ok=True)
                build(config)
            return config

        years: dict[str, Callable[[Path], None]] = {
            "hourly": partial(compensated_year, interval_s=3600),  # it has no hourly extremes
            "compensated": compensated_year,
            "learnt": learnt_year,
        }
        for name, build in years.items():
            print(f"The {name} year", flush=True)
            with served(config := site(name, build)) as url:
                measure(config, url)
            report = Path(scratch, f"{name}.html")
            write = [*RINGWATCH, "report", "-c", config, "-o", report]
            report_s = seconds(partial(subprocess.run, write, check=True, capture_output=True))
            print(f"the year's report: {report_s:.1f} s, {report.stat().st_size / 1e6:.2f} MB")
        with served(site("ten-years", partial(ten_years, config))) as url:
            crowded(url)


if __name__ == "__main__":
    main()
