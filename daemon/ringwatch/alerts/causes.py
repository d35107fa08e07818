"""One cause reads as one alert: marking findings with their cause, and grouping for people."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from ringwatch.alerts.lifecycle import BLIND_KINDS, Alert, Findings, urgency
from ringwatch.wording import count, name_some

_OUT_KINDS = ("sensor_silent", "sensor_stuck")
_FEWEST_CHANNELS = 3


def mark_causes(findings: Findings, buses: Mapping[str, str], unread: Iterable[str]) -> Findings:
    """Blame a bus when at least half of its sensors are out.

    `buses` names each channel's bus. `unread` are the channels without a reading in this epoch:
    a ring goes blind before they count as silent.
    """
    faulty = {f.channel for f in findings.values() if f and f.channel and f.kind in _OUT_KINDS}
    out = Counter(buses[channel] for channel in sorted({*faulty, *unread}) if channel in buses)
    wired = Counter(buses.values())
    down = [bus for bus, n in out.most_common() if n >= max(_FEWEST_CHANNELS, wired[bus] / 2)]
    if not down:
        return findings
    marked = dict(findings)
    for key, finding in findings.items():
        if finding is None or finding.cause:
            continue
        if finding.kind in BLIND_KINDS:
            marked[key] = replace(finding, cause=down[0])
        elif finding.kind in _OUT_KINDS and (bus := buses.get(finding.channel or "")) in down:
            marked[key] = replace(finding, cause=bus)
    return marked


@dataclass(frozen=True)
class Group:
    """What a person sees as one alert."""

    alerts: tuple[Alert, ...]
    """The most urgent first."""

    @property
    def lead(self) -> Alert:
        """It gives the group its id and level. Acknowledging or shelving it covers the others."""
        return self.alerts[0]

    @property
    def cause(self) -> str | None:
        return self.lead.finding.cause

    @property
    def message(self) -> str:
        if self.cause is None:
            return self.lead.finding.message
        channels = [a.finding.channel for a in self.alerts if a.finding.channel]
        names = name_some(sorted(channels, key=lambda name: (name[0], len(name), name)), 4)
        affected = f", which affects {count(len(channels), 'sensor')} ({names})" if channels else ""
        example = [a for a in self.alerts if a.finding.channel and a is not self.lead][:1]
        details = [self.lead] if self.lead.finding.channel else [self.lead, *example]
        return " ".join(
            [f"Fault on {self.cause}{affected}.", *(a.finding.message for a in details)]
        )


def group_by_cause(alerts: Iterable[Alert]) -> list[Group]:
    """The most urgent first. Rings are kept apart, and so are open, shelved and cleared alerts."""
    groups: list[list[Alert]] = []
    by_cause: dict[object, list[list[Alert]]] = {}
    for alert in sorted(alerts, key=urgency):
        cause = alert.finding.cause
        shared = (alert.ring, cause, alert.cleared_ms is None, alert.shelved is None)
        outages = by_cause.setdefault(shared, []) if cause else []
        if same := next((group for group in outages if _overlap(group[0], alert)), None):
            same.append(alert)
        else:
            groups.append([alert])
            outages.append(groups[-1])
    return [Group(tuple(members)) for members in groups]


def _overlap(one: Alert, other: Alert) -> bool:
    ends = [alert.cleared_ms for alert in (one, other) if alert.cleared_ms is not None]
    return all(max(one.raised_ms, other.raised_ms) <= end for end in ends)
