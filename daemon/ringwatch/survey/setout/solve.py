"""Setting out: where the points stand against their design, from absolute measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from ringwatch.leastsquares.arrays import Complexes, Floats
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.leastsquares.plane_geometry import direction_gradient, gradient_rows
from ringwatch.ring.channels import Channel, check_point_numbers, parse_channel
from ringwatch.ring.datum import Datum
from ringwatch.ring.equations import Layout
from ringwatch.ring.estimator import Estimator
from ringwatch.ring.frame import Frame
from ringwatch.ring.solution import Solution

# Further from design than this share of its span, a measurement is a slip of unit or numbering.
_FARTHEST = 0.4


@dataclass(frozen=True)
class Measurement:
    """A channel in millimetres, or `a7`, the inner angle at point 7, in radians."""

    channel: str
    value: float
    sigma: float

    @property
    def is_angle(self) -> bool:
        return self.channel.startswith("a")


class FarFromDesignError(GeometryError):
    def __init__(self, measurement: Measurement, design: float) -> None:
        super().__init__(f"{measurement.channel} is far from its design value")
        self.measurement = measurement
        self.design = design


@dataclass(frozen=True, eq=False)
class Setout:
    offsets: Solution  # as built minus design; the correcting move is its negative
    as_built_m: Floats
    design_values: Floats  # by measurement, in its own unit, as are the residuals
    residuals: Floats


def parse_measured(name: str, points: int) -> Channel:
    """An angle stands on the same three points as the sagitta it replaces."""
    if not (name[:1] == "a" and name[1:].isascii() and name[1:].isdigit() and len(name) < 10):
        return parse_channel(name, points)
    check_point_numbers(f"angle {name}", [int(name[1:])], points)
    return replace(parse_channel(f"h{int(name[1:])}", points), name=name)


class _WithAngles(Layout):
    """Angles are observations in their own right: turned into sagittas they would be correlated
    with the sides. Each is carried as an arc at the mean side's distance, so all are millimetres.
    """

    def __init__(self, points_mm: Complexes, channels: Sequence[Channel]) -> None:
        self._is_angle = np.array([channel.name[0] == "a" for channel in channels], bool)
        corners = [channel.points for channel in channels if channel.name[0] == "a"]
        self._corners = np.array(corners, np.intp).reshape(-1, 3).T - 1
        self.arc_mm = float(np.abs(np.roll(points_mm, 1) - points_mm).mean())
        super().__init__(points_mm, channels)

    def observe(self, displacement_mm: Complexes | float) -> Floats:
        values = super().observe(displacement_mm)
        at, before, after = (self.points_mm + displacement_mm)[self._corners]
        values[self._is_angle] = self.arc_mm * (np.pi - np.angle((after - at) / (at - before)))
        return values

    def jacobian(self, displacement_mm: Complexes | float = 0.0) -> csr_array:
        z = self.points_mm + displacement_mm
        at, before, after = z[self._corners]
        back, ahead = (self.arc_mm * direction_gradient(at, end) for end in (before, after))
        angles = gradient_rows(list(self._corners), [ahead - back, back, -ahead], 2 * len(z))
        rows = np.arange(len(self.channels))
        rows[self._is_angle] = len(rows) + np.arange(len(at))
        return csr_array(vstack([super().jacobian(displacement_mm), angles], format="csr"))[rows]


def set_out(design: Frame, datum: Datum, measurements: Sequence[Measurement]) -> Setout:
    z = design.points_mm
    channels = [parse_measured(measurement.channel, len(z)) for measurement in measurements]
    layout = _WithAngles(z, channels)
    to_mm = np.array([layout.arc_mm if m.is_angle else 1.0 for m in measurements])
    changes_mm = np.array([m.value for m in measurements]) * to_mm - layout.nominal_mm
    for row, channel in enumerate(channels):
        span_mm = abs(z[channel.points[-1] - 1] - z[channel.points[-2] - 1])
        if measurements[row].is_angle:
            span_mm = layout.arc_mm
        if abs(changes_mm[row]) > _FARTHEST * span_mm:
            raise FarFromDesignError(measurements[row], layout.nominal_mm[row] / to_mm[row])
    sigma_mm = np.array([m.sigma for m in measurements]) * to_mm
    offsets = Solution(Estimator(layout, datum, sigma_mm), changes_mm)
    as_built_m = design.to_user_m(z + (offsets.dr_mm + 1j * offsets.ds_mm) * layout.outward)
    return Setout(offsets, as_built_m, layout.nominal_mm / to_mm, offsets.residuals_mm / to_mm)
