"""Shelving: alerts that are still judged and logged, but call nobody for a stated time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ringwatch.alerts.host_findings import MACHINE_KINDS
from ringwatch.alerts.lifecycle import Alert, Change, Event, Finding, Shelved, worsening
from ringwatch.times import format_time


@dataclass(frozen=True)
class Shelf:
    """Holds one alert if it has a `key`, one sensor if it has a `channel`, or else the ring."""

    action_id: int
    from_ms: int
    until_ms: int
    by: str
    reason: str
    alert_id: int | None = None
    key: str | None = None
    """An alert that clears and comes back has a new id, but the same key."""
    seen: Finding | None = None
    channel: str | None = None

    @property
    def whole_ring(self) -> bool:
        return self.key is None and self.channel is None

    @property
    def subject(self) -> str:
        if self.whole_ring:
            return "the whole ring"
        return f"sensor {self.channel}" if self.channel else f"alert {self.alert_id}"

    def lasts_past(self, time_ms: int) -> bool:
        return max(time_ms, self.from_ms) < self.until_ms

    def holds(self, alert: Alert) -> bool:
        finding = alert.finding
        if self.whole_ring:  # work on the ring does not explain a full disk
            return finding.kind not in MACHINE_KINDS
        if self.channel:  # an alert on movement may name a sensor too, but may well be real
            return finding.channel == self.channel and finding.kind.startswith("sensor_")
        return alert.key == self.key and not self.is_outgrown_by(alert)

    def is_outgrown_by(self, alert: Alert) -> bool:
        """Shelving one alert covers what was seen, as an acknowledgement does."""
        return bool(alert.key == self.key and self.seen and worsening(self.seen, alert.finding))

    def document(self) -> dict[str, object]:
        return {
            "action": self.action_id,
            "alert": self.alert_id,
            "channel": self.channel,
            "from": format_time(self.from_ms),
            "until": format_time(self.until_ms),
            "by": self.by,
            "reason": self.reason,
        }


def is_planned(alert: Alert, shelves: Sequence[Shelf], now_ms: int) -> bool:
    """Whether its whole life lies within planned work. One that outlasts the work does not."""
    reached_ms = alert.raised_ms
    for shelf in sorted(shelves, key=lambda shelf: shelf.from_ms):
        if shelf.whole_ring and shelf.holds(alert) and shelf.from_ms <= reached_ms:
            reached_ms = max(reached_ms, shelf.until_ms)
    end_ms = now_ms if alert.cleared_ms is None else alert.cleared_ms
    return alert.raised_ms < reached_ms >= end_ms


def _shelving(alert: Alert, shelves: Sequence[Shelf], time_ms: int) -> Shelved | None:
    # An imported epoch may be older than the operator's last action on the alert.
    time_ms = max(time_ms, alert.changed_ms)
    present = alert.shelved and alert.shelved.action_id
    holding = [
        shelf
        for shelf in shelves
        if (shelf.from_ms <= time_ms or shelf.action_id == present)
        and shelf.lasts_past(time_ms)
        and shelf.holds(alert)
    ]
    last = max(holding, key=lambda shelf: shelf.until_ms, default=None)
    return Shelved(last.action_id, last.until_ms, last.by, last.reason) if last else None


def with_shelving(
    opened: Mapping[str, Alert], events: list[Event], shelves: Sequence[Shelf], time_ms: int
) -> list[Event]:
    """The events with their alerts' shelving, and one more for each alert shelved or come back."""
    marked = []
    for event in events:
        alert = event.alert
        if event.name == "cleared":
            if alert.shelved and alert.shelved.until_ms <= time_ms:
                alert = replace(alert, shelved=None)
        else:
            shelved = _shelving(alert, shelves, time_ms)
            change = alert.change
            if event.name == "changed" and bool(shelved) != bool(alert.shelved):
                change = Change.SHELVED if shelved else change or Change.UNSHELVED
            alert = replace(alert, shelved=shelved, change=change)
        marked.append(replace(event, alert=alert))
    eventful = {event.alert.key for event in events}
    for key, alert in opened.items():
        if key not in eventful and (shelved := _shelving(alert, shelves, time_ms)) != alert.shelved:
            change = Change.SHELVED if shelved else Change.UNSHELVED
            new = replace(alert, shelved=shelved, change=change, changed_ms=time_ms)
            marked.append(Event("changed", time_ms, new))
    return marked
