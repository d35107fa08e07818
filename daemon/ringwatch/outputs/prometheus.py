"""The present values as Prometheus metrics. A value that cannot be believed is left out."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ringwatch.alerts.lifecycle import ALARM, WARNING
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.history.status import stale_after_s
from ringwatch.outputs.notify.health import notify_status
from ringwatch.outputs.present import POINT_FIELDS, STATES, RingNow, SiteNow
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import reading
from ringwatch.store.outbox import count_queued

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_HELP = {
    "daemon_running": "Whether the daemon is running.",
    "database_readable": "Whether the database can be read, and matches the configuration.",
    "stale_after_seconds": "The age at which an epoch is stale.",
    "mqtt_connected": "Whether the daemon is connected to its broker.",
    "mqtt_queued_messages": "Messages that wait for the broker.",
    "notifier_running": "Whether ringwatch notify is running.",
    "notify_failing": "Whether the last attempt to reach a destination failed.",
    "ring_state": "1 for the state that the ring is in, as in ringwatch status.",
    "ring_valid": "Whether the displacements describe the ring as it is now.",
    "ring_stale": "Whether the latest epoch is too old, or there is none.",
    "ring_blind": "Whether the ring cannot be solved.",
    "unwatched_points": "Points at which a limit can no longer be checked.",
    "epoch_timestamp_seconds": "When the latest epoch was measured.",
    "epoch_age_seconds": "The age of the latest epoch, by the site's clock.",
    "doubtful_channels": "Channels that are missing or in doubt in the latest epoch.",
    "alerts": "Open alerts that are not shelved.",
    "unacknowledged_alerts": "Open alerts that are neither shelved nor acknowledged.",
    "shelved_alerts": "Open alerts that are shelved.",
    "missed_alarms": "Alarms that have cleared, and that nobody has acknowledged.",
    "alerts_by_kind": "Open alerts that are not shelved, for each kind that has some.",
    "displacement_meters": "A point's displacement since the baseline.",
    "displacement_sigma_meters": "The standard error of a point's displacement.",
    "shape_meters": "A change of the whole ring's shape since the baseline.",
    "shape_sigma_meters": "The standard error of a change of shape.",
}
_SHAPES = ("mean_radius", "circumference", "ovality")

_Sample = tuple[str, dict[str, str], float | None]


class _Metrics(Collector):
    def __init__(self, site: Site, now: SiteNow) -> None:
        self._site, self._now = site, now

    def collect(self) -> Iterator[Metric]:
        families = {k: GaugeMetricFamily(f"ringwatch_{k}", text) for k, text in _HELP.items()}

        def add(samples: Iterator[_Sample], **common: str) -> None:
            for name, labels, value in samples:
                if value is not None:
                    families[name].add_sample(families[name].name, common | labels, float(value))

        add(_site_samples(self._site, self._now), site=self._site.site)
        for ring in self._now.rings:
            for samples in (_state_samples(ring), _value_samples(ring)):
                add(samples, site=self._site.site, ring=ring.config.name)
        return (family for family in families.values() if family.samples)


def metrics(site: Site, now: SiteNow) -> bytes:
    return generate_latest(_Metrics(site, now))


def _site_samples(site: Site, now: SiteNow) -> Iterator[_Sample]:
    yield "daemon_running", {}, now.running
    yield "database_readable", {}, now.problem is None
    yield "stale_after_seconds", {}, stale_after_s(site)
    if site.mqtt:
        try:
            with reading(site.database) as db:
                note, queued = get_note(db, "mqtt") or {}, count_queued(db)
        except (InputError, JobError, OSError):
            note, queued = {}, None
        yield "mqtt_connected", {}, now.running and note.get("connected", False)
        yield "mqtt_queued_messages", {}, queued
    if notify := notify_status(site).document:
        yield "notifier_running", {}, notify["running"]
        for each in notify["destinations"]:
            yield "notify_failing", {"destination": each["name"]}, each["error"] is not None


def _state_samples(ring: RingNow) -> Iterator[_Sample]:
    status = ring.status
    for state in STATES:
        yield "ring_state", {"state": state}, status.state == state
    yield "ring_valid", {}, ring.valid
    yield "ring_stale", {}, status.stale
    if status.latest is None:  # no count of alerts either: zero would be a claim
        return
    yield "ring_blind", {}, ring.blind
    yield "unwatched_points", {}, len(ring.unwatched)
    yield "epoch_timestamp_seconds", {}, status.latest.time_ms / 1000
    yield "epoch_age_seconds", {}, status.age_s
    yield "doubtful_channels", {}, len(status.latest.doubts)
    yield "shelved_alerts", {}, len(status.alerts) - len(ring.heard)
    yield "missed_alarms", {}, len(status.missed)
    for level in (WARNING, ALARM):
        alerts = [a for a in status.alerts if a.finding.level == level and not a.shelved]
        yield "alerts", {"level": level}, len(alerts)
        yield "unacknowledged_alerts", {"level": level}, sum(not a.acknowledged for a in alerts)
        kinds = [alert.finding.kind for alert in alerts]
        for kind in sorted(set(kinds)):
            yield "alerts_by_kind", {"level": level, "kind": kind}, kinds.count(kind)


def _metres(mm: float | None) -> float | None:
    return None if mm is None else round(mm / 1000, 7)


def _value_samples(ring: RingNow) -> Iterator[_Sample]:
    for shape in _SHAPES:
        labels = {"quantity": shape}
        yield "shape_meters", labels, _metres(ring.good_shape(f"{shape}_mm"))
        yield "shape_sigma_meters", labels, _metres(ring.good_shape(f"sigma_{shape}_mm"))
    for field in POINT_FIELDS:
        name = "displacement_sigma_meters" if field.startswith("sigma_") else "displacement_meters"
        quantity = field.removeprefix("sigma_").removesuffix("_mm")
        for point, value in enumerate(ring.good_values(field), 1):
            yield name, {"point": str(point), "quantity": quantity}, _metres(value)
