"""The JSON that leaves ringwatch: an epoch's document."""

import math
from typing import TYPE_CHECKING, Any

from ringwatch.config.ring import RingConfig
from ringwatch.times import format_time

if TYPE_CHECKING:
    from ringwatch.readings import Vector
    from ringwatch.results.movement import Movement
    from ringwatch.results.result import Result

_DECIMALS = 4
_POINT_FIELDS = (
    "dr_mm", "ds_mm", "sigma_dr_mm", "sigma_ds_mm",
    "local_dr_mm", "local_ds_mm", "sigma_local_dr_mm", "sigma_local_ds_mm",
)  # fmt: skip
_COMPENSATED_FIELDS = (
    "dr_compensated_mm", "ds_compensated_mm", "sigma_dr_compensated_mm", "sigma_ds_compensated_mm",
    "local_dr_compensated_mm", "local_ds_compensated_mm",
)  # fmt: skip
_RING_FIELDS = (
    "mean_radius_mm", "sigma_mean_radius_mm", "circumference_mm", "sigma_circumference_mm",
    "ovality_mm", "sigma_ovality_mm", "ovality_direction_deg", "sigma_ovality_direction_deg",
)  # fmt: skip


def _known(value: float | None) -> float | None:
    return round(value, _DECIMALS) + 0.0 if value is not None and math.isfinite(value) else None


def _rounded(values: "Vector") -> list[float]:
    rounded: list[float] = (values.round(_DECIMALS) + 0.0).tolist()
    return rounded


def _compensated(left: "Movement") -> list["Vector"]:
    s, margin = left.solution, left.stated
    sigma_dr = (s.sigma_dr_mm**2 + margin.dr_mm**2) ** 0.5
    sigma_ds = (s.sigma_ds_mm**2 + margin.ds_mm**2) ** 0.5
    return [s.dr_mm, s.ds_mm, sigma_dr, sigma_ds, s.local_dr_mm, s.local_ds_mm]


def _points(ring: RingConfig, result: "Result") -> list[dict[str, Any]]:
    s, unknown = result.solution, [None] * ring.points
    columns: dict[str, Any] = {"point": range(1, ring.points + 1)}
    for name in _POINT_FIELDS:
        columns[name] = _rounded(getattr(s, name)) if s else unknown
    columns["significant"] = s.significant.tolist() if s else unknown
    if ring.expansion_ppm_per_k or result.compensation:
        left = result.unexplained if result.compensation and result.compensation.known else None
        for name, values in zip(
            _COMPENSATED_FIELDS, _compensated(left) if left else [], strict=False
        ):
            columns[name] = _rounded(values)
        columns |= {name: unknown for name in _COMPENSATED_FIELDS if name not in columns}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def epoch_document(
    ring: RingConfig, number: int | None, time_ms: int, time_trusted: bool, result: "Result"
) -> dict[str, Any]:
    from ringwatch.results.thresholds import thresholds  # whoever has a result has numpy

    s, closing = result.solution, result.closing
    return {
        "ring": ring.name,
        "epoch": number,
        "time": format_time(time_ms),
        "time_trusted": time_trusted,
        "status": result.status,
        "reason": result.reason,
        "datum": ring.datum,
        "stable_points": None if result.stable_points is None else list(result.stable_points),
        "dof": s and s.dof,
        "m0": _known(closing.m0 if closing else None),
        **{name: _known(getattr(s, name) if s else None) for name in _RING_FIELDS},
        "closure_p": closing and closing.closure_p,
        "moved": s and s.moved,
        "moved_p": s and s.moved_p,
        "warming_k": _known(result.warming_k),
        "harmonics": [
            {name: _known(value) for name, value in h._asdict().items()} | {"order": h.order}
            for h in (s.harmonics if s else ())
        ],
        "doubtful_channels": [
            {"channel": channel, "cause": cause, "offset": offset}
            for channel, (cause, offset) in result.doubts.items()
        ],
        "thresholds": thresholds(ring, result.unexplained),
        "points": _points(ring, result),
    }
