"""False and missed alerts, beside a bare threshold on the same readings: tests/scenarios.py."""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests import scenarios

YEAR = 365 * 144


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--epochs", type=int, default=YEAR, help="length of the quiet runs")
    parser.add_argument("--points", type=int, nargs="+", default=[24, 96])
    options = parser.parse_args()
    slow = partial(scenarios.ovality_grows, epochs=2000)
    stories = [
        ("one point moves 1.5 mm", scenarios.point_moves, options.trials, "≥ 99%"),
        ("one sensor jumps 1-10 mm", scenarios.sensor_jumps, options.trials, "≥ 99%"),
        ("ovality grows for two weeks", slow, max(1, options.trials // 50), "all"),
        ("a jump, then a move", scenarios.jump_then_move, options.trials, "both reported"),
    ]
    print(f"{'':30}{'points':>7}{'ringwatch':>14}{'bare':>14}  required")
    for points in options.points:
        for name, weather in (("quiet", False), ("with weather", True)):
            ours, bare = scenarios.quiet(points, 1, options.epochs, weather=weather)
            label = f"{options.epochs} epochs {name}"
            print(f"{label:30}{points:7}{ours:7} alerts{bare:7} alerts  none", flush=True)
        for name, story, trials, required in stories:
            results = [story(points, seed) for seed in range(trials)]
            ours, bare = (f"{sum(column)}/{trials}" for column in zip(*results, strict=True))
            print(f"{name:30}{points:7}{ours:>14}{bare:>14}  {required}", flush=True)


if __name__ == "__main__":
    main()
