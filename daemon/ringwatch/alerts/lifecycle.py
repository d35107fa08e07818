"""An alert's life: what is found wrong in each epoch goes in, events come out."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace

from ringwatch.times import format_time

WARNING, ALARM = "warning", "alarm"
_NEWS_SHARE = 0.25
_NEWS_SIGMAS = 6.0


@dataclass(frozen=True)
class Finding:
    """Something wrong, as it stands in one epoch."""

    kind: str
    level: str
    message: str
    _: KW_ONLY
    points: tuple[int, ...] = ()
    channel: str | None = None
    value: float | None = None
    sigma: float | None = None
    limit: float | None = None
    offset: float | None = None
    guidance: str | None = None
    """What the site's own rule says to do."""


Findings = dict[str, Finding | None]
"""All that is wrong, by key. None means it cannot be judged now: an open alert stays as it is."""


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    time_ms: int
    reason: str


@dataclass(frozen=True)
class Alert:
    id: int
    ring: str
    key: str
    source: str
    finding: Finding
    worst_level: str
    raised_ms: int
    changed_ms: int
    cleared_ms: int | None = None
    acknowledged: Acknowledgement | None = None

    def document(self) -> dict[str, object]:
        """As `alerts --json` and MQTT show it."""
        f, ack = self.finding, self.acknowledged
        return {
            "id": self.id,
            "ring": self.ring,
            "kind": f.kind,
            "level": f.level,
            "worst_level": self.worst_level,
            "points": list(f.points),
            "channel": f.channel,
            "value": f.value,
            "sigma": f.sigma,
            "limit": f.limit,
            "offset": f.offset,
            "message": f.message,
            "source": self.source,
            "raised_at": format_time(self.raised_ms),
            "changed_at": format_time(self.changed_ms),
            "cleared_at": None if self.cleared_ms is None else format_time(self.cleared_ms),
            "acknowledged_by": ack and ack.by,
            "acknowledged_at": ack and format_time(ack.time_ms),
            "acknowledged_reason": ack and ack.reason,
        }


@dataclass(frozen=True)
class Event:
    name: str
    time_ms: int
    alert: Alert


def voids_acknowledgement(seen: Finding, now: Finding) -> bool:
    """Whether an acknowledgement of what was seen no longer covers what holds now."""
    return (seen.level, now.level) == (WARNING, ALARM)


def _is_news(old: Finding, new: Finding) -> bool:
    """Whether the control room should hear of it again. Noise in the value is not news."""
    if old.level != new.level:
        return True
    if new.sigma and new.limit and abs(new.value or 0) < new.limit:
        return False  # on its way to being cleared: the log keeps the value that mattered
    if (old.limit, set(old.points)) != (new.limit, set(new.points)):
        return True
    if old.value is None or new.value is None:
        return old.value != new.value
    step = abs(abs(new.value) - abs(old.value))
    return step > max(_NEWS_SHARE * abs(old.value), _NEWS_SIGMAS * (new.sigma or 0.0))


def judge_alerts(
    opened: Mapping[str, Alert],
    findings: Findings,
    *,
    ring: str,
    time_ms: int,
    source: str,
    new_ids: Iterator[int],
) -> list[Event]:
    """The events that take the open alerts to this epoch's findings."""
    events = []
    for key, finding in findings.items():
        if finding is None:
            continue
        old = opened.get(key)
        if old is None:
            new = Alert(next(new_ids), ring, key, source, finding, finding.level, time_ms, time_ms)
            events.append(Event("raised", time_ms, new))
        elif _is_news(old.finding, finding):
            new = replace(old, finding=finding, changed_ms=time_ms)
            if voids_acknowledgement(old.finding, finding):
                new = replace(new, worst_level=ALARM, acknowledged=None)
            events.append(Event("changed", time_ms, new))
    events.sort(key=lambda event: event.alert.finding.level != ALARM)
    return events + [clear(a, time_ms) for key, a in opened.items() if key not in findings]


def clear(alert: Alert, time_ms: int) -> Event:
    return Event("cleared", time_ms, replace(alert, cleared_ms=time_ms))


def still_open(opened: Mapping[str, Alert], events: list[Event]) -> dict[str, Alert]:
    after = {**opened, **{event.alert.key: event.alert for event in events}}
    return {key: alert for key, alert in after.items() if alert.cleared_ms is None}
