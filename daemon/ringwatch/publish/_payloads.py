"""The JSON that leaves ringwatch: an epoch's document, and the MQTT messages."""

import json
import math
import uuid
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ringwatch._times import format_time
from ringwatch.alerts._alert import Alert, Event
from ringwatch.config._ring import RingConfig
from ringwatch.store._outbox import Message

if TYPE_CHECKING:
    from ringwatch._readings import Vector
    from ringwatch.monitor._result import Result

SCHEMA = 1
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


def _message(topic: str, document: dict[str, Any], *, retain: bool, urgent: bool) -> Message:
    text = json.dumps({"schema": SCHEMA, **document}, allow_nan=False, separators=(",", ":"))
    return Message(topic, text.encode(), retain, urgent)


def _new_id() -> dict[str, str]:
    """Random, since epoch and alert numbers come round again after a backup is restored."""
    return {"id": uuid.uuid4().hex}


def epoch_message(document: dict[str, Any]) -> Message:
    return _message(f"{document['ring']}/epoch", _new_id() | document, retain=True, urgent=False)


def active_message(ring: str, opened: Iterable[Alert]) -> Message:
    document = {"ring": ring, "alerts": [alert.document() for alert in opened]}
    return _message(f"{ring}/active", document, retain=True, urgent=True)


def alert_messages(events: list[Event], opened: Iterable[Alert]) -> list[Message]:
    """One ring's events, followed by the alerts that they leave open."""
    if not events:
        return []
    ring = events[0].alert.ring
    documents = (
        {**_new_id(), "event": e.name, "time": format_time(e.time_ms), "alert": e.alert.document()}
        for e in events
    )
    messages = [_message(f"{ring}/alert", d, retain=False, urgent=True) for d in documents]
    return [*messages, active_message(ring, opened)]


def status_message(site: str, interval_s: float, next_epoch_ms: int | None) -> Message:
    """Online until the next epoch is due; offline without one."""
    document = {
        "site": site,
        "state": "offline" if next_epoch_ms is None else "online",
        "interval_s": interval_s,
        "next_epoch_at": None if next_epoch_ms is None else format_time(next_epoch_ms),
    }
    return _message("status", document, retain=True, urgent=True)
