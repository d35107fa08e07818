"""What one pattern of channels and weights resolves. It does not depend on the readings."""

from dataclasses import dataclass

from ringwatch.leastsquares.arrays import Floats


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


def read_only(array: Floats) -> Floats:
    """For arrays that are cached, and so shared between callers."""
    array.flags.writeable = False
    return array
