"""A seeded Monte Carlo of the stated errors, shared by the tests and benchmarks/coverage.py."""

from dataclasses import dataclass, field

import numpy as np

from tests.ring.rings import changes, circle, in_datum, make_ring, moved, polar_mm, racetrack


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    xy: np.ndarray
    options: dict = field(default_factory=dict)
    missing: tuple = ()

    def __str__(self):
        return self.name


CASES = [
    Case("regular", circle(24)),
    Case("tied", circle(24), {"ties": ["d1-13", "d7-19", "h7-5-9"], "datum": "axis:1,13"}),
    Case("as built", circle(24, unevenness=0.3), {"sigma_mm": {"h3": 0.2}, "datum": "point:1,9"}),
    Case("degraded", circle(24), {"datum": "free:1,5,9,17"}, ("d4", "h11")),
    Case("racetrack", racetrack(30)),
    Case("regular", circle(96)),
]


def coverage(case, trials, seed=1):
    """For each figure, the share of trials whose 95% interval holds the noise-free value.

    The truth of dr and ds is the geometry itself; that of the derived figures is the solution of
    noise-free readings, which other tests check against geometry.
    """
    xy, count = case.xy, len(case.xy)
    ring = make_ring(count, coordinates_m=xy, **case.options)
    rng = np.random.default_rng(seed)
    oval = 15 * np.cos(4 * np.pi * np.arange(count) / count - 2)
    later = moved(xy, oval + rng.normal(2, 3, count), rng.normal(0, 3, count))
    exact = changes(xy, later, ring.channels)
    exact[np.isin(ring.channels, case.missing)] = np.nan
    noise = rng.normal(0, ring.sigma_mm, (2, trials, len(exact)))  # two epochs
    solutions = [ring.solve(exact + row) for row in noise[1] - noise[0]]

    clean = ring.solve(exact)
    derived = [
        "local_dr_mm",
        "local_ds_mm",
        "mean_radius_mm",
        "ovality_mm",
        "ovality_direction_deg",
    ]
    dr, ds = polar_mm(xy, in_datum(xy, later, ring.datum))
    truths = {"dr_mm": dr, "ds_mm": ds, **{name: getattr(clean, name) for name in derived}}
    shares = {}
    for name, truth in truths.items():
        errors = np.array([getattr(s, name) for s in solutions]) - truth
        sigmas = np.array([getattr(s, f"sigma_{name}") for s in solutions])
        free = sigmas > 1e-6  # not held by the datum
        shares[name] = np.mean(np.abs(errors[free]) <= 1.96 * sigmas[free])
    shares["closure"] = np.mean([s.closure_p > 0.05 for s in solutions])
    return shares
