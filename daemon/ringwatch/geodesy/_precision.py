"""What one pattern of channels and weights resolves. It does not depend on the readings."""

from dataclasses import dataclass

import numpy as np

from ringwatch.geodesy._arrays import Floats


@dataclass(frozen=True, eq=False)
class Precision:
    """A priori errors by point, in the ring's datum. A covariance is of dr with ds."""

    dof: int
    sigma_dr_mm: Floats
    sigma_ds_mm: Floats
    covariance_mm2: Floats
    sigma_local_dr_mm: Floats
    sigma_local_ds_mm: Floats
    local_covariance_mm2: Floats
    redundancy: Floats  # by channel; NaN where it is missing

    @classmethod
    def from_blocks(
        cls, dof: int, points: Floats, local: Floats, redundancy: Floats
    ) -> "Precision":
        arrays = [
            part
            for blocks in (points, local)
            for part in (np.sqrt(blocks[:, 0, 0]), np.sqrt(blocks[:, 1, 1]), blocks[:, 0, 1].copy())
        ]
        return cls(dof, *map(read_only, [*arrays, redundancy]))


def read_only(array: Floats) -> Floats:
    """For arrays that are cached, and so shared between callers."""
    array.flags.writeable = False
    return array
