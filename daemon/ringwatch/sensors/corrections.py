"""From what a sensor shows to the length it stands for."""

from collections.abc import Sequence

import numpy as np

from ringwatch.config.channel import REFERENCE_C, ChannelConfig
from ringwatch.config.ring import RingConfig
from ringwatch.readings import Vector

LARGEST_VALUE = 1e9


def possible(values: Vector) -> Vector:
    """The values, with NaN for any that no sensor can mean (1e38 is a common 'no value')."""
    return np.where(abs(values) <= LARGEST_VALUE, values, np.nan)


class Corrections:
    """Each channel's sign and offset, and the instrument's own thermal expansion."""

    def __init__(self, ring: RingConfig) -> None:
        names = ring.channel_names
        mounts = [ring.channels.get(name, ChannelConfig()) for name in names]
        self._sign = np.array([float(mount.sign) for mount in mounts])
        self._offset_mm = np.array([mount.offset_mm for mount in mounts])
        self._expanding = np.flatnonzero([mount.temperature is not None for mount in mounts])
        self._mm_per_k = np.array([m.expansion_mm_per_k for m in mounts if m.temperature], float)
        self._thermometer = np.array(
            [names.index(m.temperature) for m in mounts if m.temperature], int
        )

    def apply(self, values: Vector, doubted: Sequence[int] = ()) -> Vector:
        """A channel whose thermometer gave nothing, or is `doubted`, becomes NaN."""
        corrected: Vector = self._sign * values + self._offset_mm
        if len(self._expanding):
            celsius = np.where(
                np.isin(self._thermometer, doubted), np.nan, values[self._thermometer]
            )
            corrected[self._expanding] -= self._mm_per_k * (celsius - REFERENCE_C)
        return corrected
