"""False and true reports of miswiring on the field stories.

python -m benchmarks.miswiring ../shared/stories/stories.py [--seeds 5] [--days 150]
"""

import argparse
import itertools
import runpy
from collections import Counter

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.history.miswiring import find_miswiring, sample_epochs


def reports(ring, readings):
    found = find_miswiring(ring, readings[sample_epochs(len(readings))])
    return [report.channels for report in found]


def faults(point, points):
    opposite = (point + points // 2 - 1) % points + 1
    return {
        "side reversed": (f"d{point}",),
        "sagitta reversed": (f"h{point}",),
        "side and sagitta swapped": (f"d{point}", f"h{point}"),
        "sides swapped": tuple(f"d{k}" for k in sorted((point, opposite))),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stories")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=11)
    parser.add_argument("--days", type=int, default=150)
    args = parser.parse_args()
    stories, random = runpy.run_path(args.stories), np.random.default_rng(1)
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    for points, place in itertools.product((24, 96), stories["PLACES"]):
        sigmas = {"sigma_distance_mm": 0.05, "sigma_sagitta_mm": 0.05}
        ring = RingConfig(name="main", points=points, radius_m=20.0, **sigmas)
        names, tally = ring.geometric_channels, Counter()
        for event, seed in itertools.product(stories["EVENTS"], seeds):
            story = stories["tell"](place, event, points, args.days, seed)
            readings = story.readings[:, [story.names.index(name) for name in names]]
            for end in (24 * 7, story.onset + 24 * 20, len(readings)):
                tally["checks of correct wiring"] += 1
                tally["false reports"] += bool(reports(ring, readings[:end]))
            if place == "tunnel":  # it stands still, so it reveals nothing
                continue
            tally["tries of each fault"] += 1
            for label, fault in faults(int(random.integers(points)) + 1, points).items():
                at, wrong = list(map(names.index, fault)), readings.copy()
                wrong[:, at] = wrong[:, at[::-1]] if at[1:] else -wrong[:, at]
                found = reports(ring, wrong)
                tally[label] += fault in found
                tally["named wrongly"] += any(other != fault for other in found)
        print(points, place, dict(tally), flush=True)


if __name__ == "__main__":
    main()
