"""An alert's life: what is found wrong in each epoch goes in, events come out."""

import cmath
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import StrEnum

from ringwatch.times import format_time

WARNING, ALARM = "warning", "alarm"
BLIND_KINDS = ("unsolved", "unwatched")
_NEWS_SHARE = 0.25
_NEWS_SIGMAS = 6.0
_PEAK_SIGMAS = 4.0
_GROWTH_SHARE = 0.5
_REVERSAL_DEG = 90.0
_COUNTING_KINDS = ("disk",)  # their value is a count or free space, and not a measurement


class Change(StrEnum):
    """Why an alert changed, where that calls for somebody's attention or ends it."""

    ESCALATED = "escalated"
    NEW_PLACE = "new_place"
    REVERSED = "reversed"
    GROWN = "grown"
    RULE_REMOVED = "rule_removed"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"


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
    direction_deg: float | None = None
    """Where `value` is a vector's length: 0 is outward, and 90 toward the next point."""
    sizes: tuple[float, ...] = ()
    """The value at each of `points`, if they are known."""
    directions_deg: tuple[float, ...] = ()
    """The direction of each of `sizes`, where they are vectors' lengths."""
    cause: str | None = None
    """Shared by findings that have one cause, such as `bus north`."""
    latched: bool = False
    """Its alert stays open until it is acknowledged, though nothing finds it again."""
    swings: bool = False
    """Only in what somebody saw: it had been seen to go both ways."""


Findings = dict[str, Finding | None]
"""All that is wrong, by key. None means it cannot be judged now: an open alert stays as it is."""


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    time_ms: int
    reason: str
    seen: Finding | None = None
    """What the person was shown. The acknowledgement covers no more than that."""


@dataclass(frozen=True)
class Shelved:
    action_id: int
    until_ms: int
    by: str
    reason: str


@dataclass(frozen=True)
class Sample:
    value: float
    time_ms: int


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
    _: KW_ONLY
    shelved: Shelved | None = None
    latest: Sample | None = None
    """Follows every epoch, while `finding` changes only with an event."""
    peak: Sample | None = None
    alarm_ms: int | None = None
    """When it last became an alarm."""
    change: Change | None = None
    """The reason for its last `changed` event."""

    @property
    def as_seen(self) -> Finding:
        """The finding with the larger of the two values that people are shown."""
        value = self.finding.value
        if self.latest and value is not None and abs(self.latest.value) > abs(value):
            return replace(self.finding, value=self.latest.value)
        return self.finding

    def at(self, now_ms: int) -> "Alert":
        """Without a shelving that has run out, even if no daemon was there to end it."""
        ran_out = self.cleared_ms is None and self.shelved and self.shelved.until_ms <= now_ms
        return replace(self, shelved=None) if ran_out else self

    def document(self) -> dict[str, object]:
        """As `alerts --json` and MQTT show it."""
        f, ack, shelved = self.finding, self.acknowledged, self.shelved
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
            "direction_deg": f.direction_deg,
            "cause": f.cause,
            "guidance": f.guidance,
            "change": self.change and self.change.value,
            "latest_value": self.latest and self.latest.value,
            "latest_at": self.latest and format_time(self.latest.time_ms),
            "peak_value": self.peak and self.peak.value,
            "peak_at": self.peak and format_time(self.peak.time_ms),
            "alarm_at": None if self.alarm_ms is None else format_time(self.alarm_ms),
            "shelved": shelved is not None,
            "shelved_until": shelved and format_time(shelved.until_ms),
            "shelved_by": shelved and shelved.by,
            "shelved_reason": shelved and shelved.reason,
        }


@dataclass(frozen=True)
class Event:
    name: str
    time_ms: int
    alert: Alert


def urgency(alert: Alert) -> tuple[bool, bool, bool, bool, int, int]:
    """A sort key: open before cleared, shelved last, alarms first, then the unacknowledged."""
    cleared = alert.cleared_ms is not None
    level = alert.worst_level if cleared else alert.finding.level
    shelved, acknowledged = alert.shelved is not None, alert.acknowledged is not None
    return cleared, shelved, level != ALARM, acknowledged, alert.raised_ms, alert.id


def worsening(seen: Finding, now: Finding) -> Change | None:
    """How the present finding goes beyond one that somebody saw, if it does."""
    if (seen.level, now.level) == (WARNING, ALARM):
        return Change.ESCALATED
    if _is_fading(now):
        return None
    if _is_at_new_place(seen, now):
        return Change.NEW_PLACE
    if _has_reversed(seen, now) and not seen.swings:
        return Change.REVERSED
    return Change.GROWN if _has_grown(seen, now) else None


def _is_fading(finding: Finding) -> bool:
    """Whether it is back within its limit, though not yet clearly enough to be cleared."""
    return bool(finding.sigma and finding.limit and abs(finding.value or 0) < finding.limit)


def _noise(finding: Finding) -> float:
    return _NEWS_SIGMAS * (finding.sigma or 0.0)


def _sizes(finding: Finding) -> dict[int, float]:
    sizes = dict(zip(finding.points, map(abs, finding.sizes), strict=False))
    return sizes | dict.fromkeys(finding.points[:1], abs(finding.value or 0))


def _with_neighbours(points: Iterable[int]) -> set[int]:
    return {point + step for point in points for step in (-1, 0, 1)}


def _is_at_new_place(seen: Finding, now: Finding) -> bool:
    """The edge of a known bulge may spread to the next point. Its top may not.

    An alarm also lists the points that are only past the warning limit. Passing its own is news.
    """
    if set(now.points[:1]) - set(seen.points) or set(now.points) - _with_neighbours(seen.points):
        return True
    before, limit = _sizes(seen), now.limit or 0.0
    known = _with_neighbours([*seen.points[:1], *(k for k in before if before[k] >= limit)])
    return any(
        size > max(limit, before[k] + _noise(now))
        for k, size in _sizes(now).items()
        if k in before and k not in known
    )


def _vectors(finding: Finding) -> dict[int, complex]:
    directions_deg = finding.directions_deg or (0.0,) * len(finding.sizes)
    return {
        k: cmath.rect(size, math.radians(direction_deg))
        for k, size, direction_deg in zip(
            finding.points, finding.sizes, directions_deg, strict=False
        )
    }


def _has_reversed(seen: Finding, now: Finding) -> bool:
    before = _vectors(seen) if bool(seen.directions_deg) == bool(now.directions_deg) else {}
    # A point that has gone back stays listed for a while, and then its direction is only noise.
    moved = {k: vector for k, vector in _vectors(now).items() if abs(vector) > _noise(now)}
    if any((moved[k] * before[k].conjugate()).real < 0 for k in moved.keys() & before.keys()):
        return True
    # Two lobes of one shape have opposite signs, and noise decides which of them is the worst.
    if seen.points[:1] != now.points[:1] and set(seen.points) & set(now.points[:1]):
        return False
    if seen.direction_deg is not None and now.direction_deg is not None:
        turn_deg = (now.direction_deg - seen.direction_deg + 180) % 360 - 180
        return abs(turn_deg) > _REVERSAL_DEG
    return (seen.value or 0) * (now.value or 0) < 0 or (seen.offset or 0) * (now.offset or 0) < 0


def _has_grown(seen: Finding, now: Finding) -> bool:
    if now.kind in _COUNTING_KINDS:
        return False
    before, unlisted = _sizes(seen), max(seen.limit or 0.0, _noise(seen))
    pairs = [(before.get(k, unlisted), size) for k, size in _sizes(now).items()]
    pairs.append((abs(seen.value or 0), abs(now.value or 0)))
    return any(new - old > max(_GROWTH_SHARE * old, _noise(now)) for old, new in pairs)


def covers(acknowledged: Acknowledgement | None, finding: Finding) -> bool:
    return bool(acknowledged and not worsening(acknowledged.seen or finding, finding))


def _is_news(old: Finding, new: Finding) -> bool:
    """Whether the control room should hear of it again. Noise in the value is not news."""
    if (old.level, old.cause, old.latched) != (new.level, new.cause, new.latched):
        return True
    if _is_fading(new):
        return False  # the log keeps the value that mattered
    if (old.limit, old.guidance, set(old.points)) != (new.limit, new.guidance, set(new.points)):
        return True
    if old.value is None or new.value is None:
        return old.value != new.value
    step = abs(abs(new.value) - abs(old.value))
    return step > max(_NEWS_SHARE * abs(old.value), _noise(new))


def judge_alerts(
    opened: Mapping[str, Alert],
    findings: Findings,
    *,
    ring: str,
    time_ms: int,
    source: str,
    new_ids: Iterator[int],
    shelved_as: Mapping[str, Finding] | None = None,
) -> list[Event]:
    """The events that take the open alerts to this epoch's findings.

    `shelved_as` has, by key, what people were shown when they shelved single alerts.
    """
    events = []
    for key, finding in findings.items():
        if finding is None:
            continue
        if (old := opened.get(key)) is None:
            new = Alert(next(new_ids), ring, key, source, finding, finding.level, time_ms, time_ms)
            new = replace(new, alarm_ms=time_ms if finding.level == ALARM else None)
            events.append(Event("raised", time_ms, follow(new, finding, time_ms)))
        elif changed := _changed(old, finding, time_ms, (shelved_as or {}).get(key)):
            events.append(Event("changed", time_ms, follow(changed, finding, time_ms)))
    events.sort(key=lambda event: event.alert.finding.level != ALARM)
    gone = (alert for key, alert in opened.items() if key not in findings)
    return events + [clear(a, time_ms) for a in gone if a.acknowledged or not a.finding.latched]


def _changed(
    old: Alert, finding: Finding, time_ms: int, shelved_as: Finding | None
) -> Alert | None:
    ack = old.acknowledged
    if old.finding.latched and not ack and finding.level == WARNING:
        return None
    change = worsening(old.finding, finding)
    if ack and ack.seen and change != Change.ESCALATED:
        change = worsening(ack.seen, finding)
    if shelved_as:
        change = change or worsening(shelved_as, finding)
    if not change and not _is_news(old.finding, finding):
        return None
    new = replace(old, finding=finding, changed_ms=time_ms, change=change)
    if (old.finding.level, finding.level) == (WARNING, ALARM):
        new = replace(new, worst_level=ALARM, alarm_ms=time_ms)
    return replace(new, acknowledged=None) if change else new


def follow(alert: Alert, finding: Finding | None, time_ms: int) -> Alert:
    """The alert with this epoch's value as its latest, and perhaps as its peak."""
    if finding is None or finding.value is None:
        return alert
    latest, peak = Sample(finding.value, time_ms), alert.peak
    # An epoch that lacks sensors can give a large value with a still larger error.
    if peak is None or abs(latest.value) > max(
        abs(peak.value), _PEAK_SIGMAS * (finding.sigma or 0)
    ):
        peak = latest
    return replace(alert, latest=latest, peak=peak)


def clear(alert: Alert, time_ms: int) -> Event:
    return Event("cleared", time_ms, replace(alert, cleared_ms=time_ms))


def still_open(opened: Mapping[str, Alert], events: list[Event]) -> dict[str, Alert]:
    after = {**opened, **{event.alert.key: event.alert for event in events}}
    return {key: alert for key, alert in after.items() if alert.cleared_ms is None}
