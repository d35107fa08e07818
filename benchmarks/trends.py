"""How often a quiet ring shows a trend, and how often a forecast's range holds the true date.

The sensors are those of tests/field.py. Run it from the top folder: python -m benchmarks.trends
"""

import argparse

from ringwatch.history.rates import DAY_MS
from tests.history.creep import course, forecast_of

SITES = ((12, 10), (12, 60), (24, 30), (24, 365), (96, 30), (96, 200))
CREEP_MM = 1.5


def measure(points: int, days: int, seeds: int) -> None:
    rate = CREEP_MM / days
    quiet = sum(bool(forecast_of(points, days, seed).trends) for seed in range(seeds))
    held = []
    for seed in range(seeds, 2 * seeds):
        found = forecast_of(points, days, seed, lambda day: rate * day)
        if c := course(found, "local").crossing:
            true_ms = c.limit_mm / rate * DAY_MS
            held.append(c.earliest_ms <= true_ms <= (c.latest_ms or true_ms))
    print(f"{points:6} {days:5} {quiet:13} {len(held):11} {sum(held):10}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    print(f"Of {seeds} seeds:\npoints  days  false trends  creep seen  date held")
    for points, days in SITES:
        measure(points, days, seeds)


if __name__ == "__main__":
    main()
