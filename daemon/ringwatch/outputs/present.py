"""The present values of a site, and how far to believe each: for EPICS, Modbus and Prometheus."""

import sqlite3
import threading
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

from ringwatch.alerts.lifecycle import ALARM, Finding
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.history.compare import stored_result
from ringwatch.history.coverage import revision
from ringwatch.history.status import RingStatus, ring_status
from ringwatch.outputs.documents import epoch_document
from ringwatch.store.database import reading
from ringwatch.store.epochs import Epoch
from ringwatch.store.lock import is_locked
from ringwatch.store.rings import require_match, stored_ring

# Users' screens and register maps rest on these three orders: only add at the end.
STATES = ("empty", "ok", "degraded", "baseline", "warning", "alarm", "stale", "blind")
POINT_FIELDS = (
    "dr_mm", "ds_mm", "sigma_dr_mm", "sigma_ds_mm",
    "local_dr_mm", "local_ds_mm", "sigma_local_dr_mm", "sigma_local_ds_mm",
    "dr_compensated_mm", "ds_compensated_mm", "sigma_dr_compensated_mm", "sigma_ds_compensated_mm",
)  # fmt: skip
SHAPE_FIELDS = (
    "mean_radius_mm", "sigma_mean_radius_mm", "circumference_mm", "sigma_circumference_mm",
    "ovality_mm", "sigma_ovality_mm", "ovality_direction_deg", "sigma_ovality_direction_deg",
)  # fmt: skip
_POINT_KINDS = ("radial", "tangential", "total", "local", "rate")
_SHAPE_KINDS = {
    "mean_radius_mm": "mean_radius",
    "circumference_mm": "mean_radius",
    "ovality_mm": "ovality",
}


class Severity(IntEnum):
    """Numbered as in EPICS."""

    NONE = 0
    WARNING = 1
    ALARM = 2
    INVALID = 3


def _severity(finding: Finding) -> Severity:
    return Severity.ALARM if finding.level == ALARM else Severity.WARNING


@dataclass(frozen=True)
class RingNow:
    config: RingConfig
    status: RingStatus
    document: dict[str, Any] = field(default_factory=dict)
    """The latest epoch's, however old. Empty if there is none."""

    @cached_property
    def heard(self) -> list[Finding]:
        """The open alerts that are not shelved. An acknowledgement changes nothing here."""
        return [alert.finding for alert in self.status.alerts if not alert.shelved]

    @cached_property
    def blind(self) -> bool:
        """Whether no point is known, because the ring cannot be solved."""
        unsolved = any(alert.finding.kind == "unsolved" for alert in self.status.alerts)
        return unsolved or self.document.get("status") == "unsolved"

    @cached_property
    def valid(self) -> bool:
        """Whether the values describe the ring as it is now."""
        return self.document.get("dof") is not None and not self.status.stale and not self.blind

    @cached_property
    def unwatched(self) -> frozenset[int]:
        """Shelving silences the alert, but does not make these points known."""
        everywhere = range(1, self.config.points + 1)
        findings = (a.finding for a in self.status.alerts if a.finding.kind == "unwatched")
        return frozenset(k for finding in findings for k in finding.points or everywhere)

    @property
    def severity(self) -> Severity:
        if not self.valid or self.status.state == "blind":
            return Severity.INVALID
        quiet = Severity.NONE if self.status.has_rules else Severity.WARNING
        return max(map(_severity, self.heard), default=quiet)

    @cached_property
    def point_alerts(self) -> list[Severity]:
        """The worst movement alert at each point, from point 1, whether or not it is still seen."""
        worst = dict.fromkeys(range(1, self.config.points + 1), Severity.NONE)
        for finding in (f for f in self.heard if f.kind in _POINT_KINDS):
            # An alarm also lists the points that are only past the warning limit.
            sizes = dict(zip(finding.points[1:], finding.sizes[1:], strict=False))
            for k in worst.keys() & finding.points:
                lesser = k in sizes and abs(sizes[k]) < (finding.limit or 0)
                worst[k] = max(worst[k], Severity.WARNING if lesser else _severity(finding))
        return list(worst.values())

    @cached_property
    def point_severities(self) -> list[Severity]:
        return [
            severity if self.valid and k not in self.unwatched else Severity.INVALID
            for k, severity in enumerate(self.point_alerts, 1)
        ]

    def shape_severity(self, name: str) -> Severity:
        if not self.valid or self.document.get(name) is None:
            return Severity.INVALID
        own = (finding for finding in self.heard if finding.kind == _SHAPE_KINDS.get(name))
        return max(map(_severity, own), default=Severity.NONE)

    def last_value(self, name: str, point: int) -> float | None:
        """As last measured. Give it out only together with the point's severity."""
        return self.document["points"][point - 1].get(name) if self.document else None

    def good_values(self, name: str) -> list[float | None]:
        """One for each point, and None where it cannot be believed."""
        return [
            None if severity == Severity.INVALID else self.last_value(name, k)
            for k, severity in enumerate(self.point_severities, 1)
        ]

    def good_shape(self, name: str) -> float | None:
        return self.document.get(name) if self.valid else None


@dataclass(frozen=True)
class SiteNow:
    time_ms: int
    running: bool
    rings: list[RingNow]
    problem: str | None = None
    """Why the database, or a ring in it, cannot be read. Such a ring is `empty`."""


def _unknown_ring(ring: RingConfig) -> RingNow:
    return RingNow(ring, RingStatus(ring.name, None, None, True, [], None))


def unknown(site: Site, time_ms: int, problem: str) -> SiteNow:
    return SiteNow(time_ms, is_locked(site.database), list(map(_unknown_ring, site.rings)), problem)


class Observer:
    """Opens the database anew for each look, so that it may appear or be restored at any time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._documents: dict[str, tuple[object, dict[str, Any]]] = {}

    def look(self, site: Site, time_ms: int) -> SiteNow:
        rings, problem = [], None
        try:
            with self._lock, reading(site.database) as db:
                version = site.database.stat().st_ino, revision(db)
                db.execute("BEGIN")  # values and alerts of one moment
                for ring in site.rings:
                    try:
                        rings.append(self._ring(db, site, ring, time_ms, version))
                    except (InputError, JobError) as error:
                        rings.append(_unknown_ring(ring))
                        problem = str(error)
        except (InputError, JobError, OSError) as error:
            return unknown(site, time_ms, str(error))
        return SiteNow(time_ms, is_locked(site.database), rings, problem)

    def _ring(
        self, db: sqlite3.Connection, site: Site, ring: RingConfig, time_ms: int, version: object
    ) -> RingNow:
        require_match(db, ring)  # another datum, for one, would give other values than the daemon's
        status = ring_status(db, site, ring, time_ms)
        if status.latest is None:
            return RingNow(ring, status)
        key = version, status.latest, ring
        if self._documents.get(ring.name, (None,))[0] != key:
            self._documents[ring.name] = key, _document(db, ring, status.latest)
        return RingNow(ring, status, self._documents[ring.name][1])


def _document(db: sqlite3.Connection, ring: RingConfig, epoch: Epoch) -> dict[str, Any]:
    result = stored_result(db, stored_ring(db, ring), epoch)
    return epoch_document(ring, epoch.number, epoch.time_ms, epoch.time_trusted, result)
