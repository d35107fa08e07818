"""How exact the solver is, how honest its errors are, and what the design circle costs."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))  # for the tests' independent geometry

from tests.ring.coverage import CASES, coverage
from tests.ring.rings import changes, circle, error_mm, make_ring, shaken

TRIALS = 20_000


def worst_error_mm(ring, xy, displacement_mm):
    laters = (shaken(xy, displacement_mm, seed) for seed in range(100, 105))
    return max(error_mm(ring.solve(changes(xy, xy2, ring.channels)), xy, xy2) for xy2 in laters)


def exactness():
    print("Every point moved 20 mm its own way, radius 20 m, no noise (required: 0.001 mm)")
    for points in (4, 8, 24, 96, 300, 1000):
        regular, uneven = circle(points), circle(points, unevenness=0.3)
        print(
            f"  n = {points}: worst error {worst_error_mm(make_ring(points), regular, 20):.1e} mm, "
            f"as built {worst_error_mm(make_ring(points, coordinates_m=uneven), uneven, 20):.1e} mm"
        )


def honesty():
    print(f"Share of {TRIALS} trials whose 95% interval holds the truth (required: 94-96%)")
    for case in CASES:
        shares = coverage(case, TRIALS)
        print(
            f"  {case.name}, n = {len(case.xy)}: dr {shares['dr_mm']:.1%}, ds {shares['ds_mm']:.1%}"
            f"; all {len(shares)} figures {min(shares.values()):.1%} to {max(shares.values()):.1%}"
        )


def design_circle():
    print("Worst error from using the design circle, radius 20 m, every point moved 5 mm")
    for points in (8, 24, 96):
        errors = (
            f"{off} mm off: {worst_error_mm(make_ring(points), shaken(circle(points), off), 5):.3f}"
            for off in (1, 10, 30)
        )
        print(f"  n = {points}: {', '.join(errors)} mm")


if __name__ == "__main__":
    exactness()
    honesty()
    design_circle()
