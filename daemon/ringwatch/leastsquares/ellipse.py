"""Standard error ellipses."""

from dataclasses import dataclass

import numpy as np

from ringwatch.leastsquares.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ellipses:
    """The errors of pairs of quantities, one entry per pair, in the quantities' own unit."""

    sigma_first: Floats
    sigma_second: Floats
    sigma: Floats  # the root sum of squares of those two
    semi_major: Floats
    semi_minor: Floats
    direction_rad: Floats  # of the major axis, from the first axis toward the second, 0 to π


def ellipses(blocks: Floats) -> Ellipses:
    """From covariance matrices, of shape (pairs, 2, 2)."""
    first, second = blocks[:, 0, 0].clip(min=0), blocks[:, 1, 1].clip(min=0)
    middle, half_difference = (first + second) / 2, (first - second) / 2
    radius = np.hypot(half_difference, blocks[:, 0, 1])
    direction = np.arctan2(blocks[:, 0, 1], half_difference) / 2
    # Rounding must not turn 0 into π, nor give a circle a direction.
    direction[(np.abs(direction) < 1e-7) | (radius <= 1e-9 * middle)] = 0
    return Ellipses(
        np.sqrt(first),
        np.sqrt(second),
        np.sqrt(first + second),
        np.sqrt(middle + radius),
        np.sqrt((middle - radius).clip(min=0)),
        direction % np.pi,
    )
