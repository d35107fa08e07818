"""The JSON that leaves ringwatch: an epoch's document."""

import math
from typing import TYPE_CHECKING, Any

from ringwatch.config.ring import RingConfig
from ringwatch.times import format_time

if TYPE_CHECKING:
    from ringwatch.readings import Vector
    from ringwatch.results.result import Result

_DECIMALS = 4
_POINT_FIELDS = (
    "dr_mm", "ds_mm", "sigma_dr_mm", "sigma_ds_mm",
    "local_dr_mm", "local_ds_mm", "sigma_local_dr_mm", "sigma_local_ds_mm",
)  # fmt: skip
_RING_FIELDS = (
    "m0",
    "mean_radius_mm", "sigma_mean_radius_mm", "circumference_mm", "sigma_circumference_mm",
    "ovality_mm", "sigma_ovality_mm", "ovality_direction_deg", "sigma_ovality_direction_deg",
)  # fmt: skip


def _known(value: float | None) -> float | None:
    return round(value, _DECIMALS) + 0.0 if value is not None and math.isfinite(value) else None


def _rounded(values: "Vector") -> list[float]:
    rounded: list[float] = (values.round(_DECIMALS) + 0.0).tolist()
    return rounded


def _points(ring: RingConfig, result: "Result") -> list[dict[str, Any]]:
    s, unknown = result.solution, [None] * ring.points
    columns: dict[str, Any] = {"point": range(1, ring.points + 1)}
    for name in _POINT_FIELDS:
        columns[name] = _rounded(getattr(s, name)) if s else unknown
    columns["significant"] = s.significant.tolist() if s else unknown
    if ring.expansion_ppm_per_k:
        c = None if result.warming_k is None else result.compensated_mm
        columns["dr_compensated_mm"] = unknown if c is None else _rounded(c.real)
        columns["ds_compensated_mm"] = unknown if c is None else _rounded(c.imag)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def epoch_document(
    ring: RingConfig, number: int | None, time_ms: int, time_trusted: bool, result: "Result"
) -> dict[str, Any]:
    s = result.solution
    return {
        "ring": ring.name,
        "epoch": number,
        "time": format_time(time_ms),
        "time_trusted": time_trusted,
        "status": result.status,
        "reason": result.reason,
        "datum": ring.datum,
        "dof": s and s.dof,
        **{name: _known(getattr(s, name) if s else None) for name in _RING_FIELDS},
        "closure_p": s and s.closure_p,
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
        "points": _points(ring, result),
    }
