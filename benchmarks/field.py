"""The field stories of tests/field.py: quiet years, and each event at a random time in them."""

import argparse
import os
import sys
from collections import Counter, defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

from tests import field


def year(place, points, seed, events, verbose):
    """The quiet run, and whether each event went as required, with how many hours it took."""
    where, random = field.site(place, points, 365, seed), np.random.default_rng([seed, points])
    run, results = field.commissioned(where), {}
    onsets = random.integers(24 * 65, 24 * 300, len(field.EVENTS))
    for onset, event in sorted(zip(onsets.tolist(), field.EVENTS, strict=True)):
        if event in events:
            run.take(where.readings(run.hour, onset))
            good, branch = field.tell(event, where, run, np.random.default_rng([seed, onset]))
            results[event] = good, branch.delay
            if verbose and not good:
                told = [
                    (h - onset, name, f.kind, f.channel, f.points[:3], f.value)
                    for h, name, f in branch.log
                ]
                print(f"  seed {seed}, {event} at hour {onset}: {told[:8]}", flush=True)
    run.take(where.readings(run.hour, 24 * 365))
    if verbose and (
        told := [(h, f.kind, f.level, f.channel) for h, f in run.raised() if f.kind != "resolution"]
    ):
        print(f"  seed {seed}, quiet: {told[:8]}", flush=True)
    return run, results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--places", nargs="+", default=["tunnel", "tank"])
    parser.add_argument("--points", type=int, nargs="+", default=[24, 96])
    parser.add_argument("--events", nargs="*", default=field.EVENTS)
    parser.add_argument("--verbose", action="store_true", help="show what went wrong")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for place in options.places:
        for points in options.points:
            good, delays, covered = Counter(), defaultdict(list), []
            for seed in seeds:
                run, results = year(place, points, seed, options.events, options.verbose)
                good["quiet"] += not run.raised(*field.MOVEMENTS)
                good["alarms"] += any(f.level == "alarm" for _, _, f in run.log)
                good["warnings"] += len(run.raised())
                covered.append(np.mean(run.covered))
                for event, (passed, delay) in results.items():
                    good[event] += passed
                    delays[event].append(delay)
            print(f"{place}, {points} points, {len(seeds)} seeds")
            print(
                f"  quiet        {good['quiet']:3} without a movement "
                f"alert, {good['alarms']} with an "
                f"alarm, {good['warnings'] / len(seeds):.2f} warnings a year, "
                f"95% intervals hold {np.mean(covered):.1%}"
            )
            for event in options.events:
                hours = f"{np.median(delays[event]):.0f} h, at most {max(delays[event])} h"
                print(
                    f"  {event:12} {good[event]:3} as required; typically after {hours}", flush=True
                )


if __name__ == "__main__":
    main()
