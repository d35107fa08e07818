"""The update of a factorisation, against factorising again."""

import numpy as np
import pytest

from ringwatch import Ring
from ringwatch.ring.model import solve_weighted

FIGURES = """dr_mm ds_mm sigma_dr_mm sigma_ds_mm covariance_mm2 sigma_local_dr_mm sigma_local_ds_mm
    local_dr_mm pvv dof moved_p sigma_ovality_mm sigma_mean_radius_mm""".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("points", "datum"), [(8, "free"), (24, "point:1,9"), (24, "free:1,5,9"), (160, "free")]
)
def test_it_agrees(points, datum):
    ring = Ring(
        points, 20.0, sigma_distance_mm=0.1, sigma_sagitta_mm=0.05, datum=datum, ties=["d1-4"]
    )
    random = np.random.default_rng(points)
    changes, widening = random.normal(0, 0.1, len(ring.channels)), np.ones(len(ring.channels))
    changes[points + 2], widening[[points + 2, 5, points + 6]] = np.nan, (np.inf, 64, 4)
    quick = solve_weighted(ring, changes, ring.sigma_mm, 1.7, widening)
    whole = ring.solve(changes, 1.7 * widening * ring.sigma_mm)
    for name in FIGURES:
        assert getattr(quick, name) == pytest.approx(getattr(whole, name), rel=1e-6, abs=1e-5), name
