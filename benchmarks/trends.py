"""How often a quiet ring shows a trend, and how often a forecast's range holds the true date.

The stories of tests/field.py go through the real pipeline, and the tank is learnt first.
Run it from the top folder: python -m benchmarks.trends
"""

import argparse
from collections import Counter

import numpy as np

from ringwatch.times import DAY_MS
from tests import field
from tests.history.creep import CREEPING, forecasts

SITES = (("tunnel", 24), ("tank", 12), ("tank", 24), ("tank", 96))
QUIET_DAYS, CREEP_DAYS, CREEP_MM = (10, 30, 100, 300), (20, 100), 1.5


def count(place: str, points: int, seed: int) -> Counter[str]:
    where = field.site(place, points, 365, seed)
    run, seen = field.commissioned(where), Counter[str]()
    for days, found in zip(QUIET_DAYS, forecasts(where, run, QUIET_DAYS), strict=True):
        seen[f"quiet {days}"] += bool(found.trends)
    for days in CREEP_DAYS:
        [found] = forecasts(where, run, [days], CREEP_MM / days)
        for course in found.of(CREEPING):
            if c := course.crossing:
                true_ms = run.hour * field.HOUR_MS + c.limit_mm / CREEP_MM * days * DAY_MS
                seen["ranges"] += 1
                seen["held"] += (c.earliest_ms or np.inf) <= true_ms <= (c.latest_ms or np.inf)
        seen["creep seen"] += any(course.point == CREEPING for course in found.trends)
    return seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    for place, points in SITES:
        seen = sum((count(place, points, seed) for seed in range(seeds)), Counter[str]())
        quiet = ", ".join(f"{seen[f'quiet {days}']} after {days} days" for days in QUIET_DAYS)
        print(
            f"{place}, {points} points. False trends of {seeds}: {quiet}. "
            f"Creep seen: {seen['creep seen']} of {seeds * len(CREEP_DAYS)}. "
            f"Ranges that held the date: {seen['held']} of {seen['ranges']}.",
            flush=True,
        )


if __name__ == "__main__":
    main()
