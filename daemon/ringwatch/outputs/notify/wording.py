"""The messages that people get: which site and point, how far, since when, and what to do."""

from dataclasses import dataclass, replace
from typing import Literal

from ringwatch.alerts.causes import Group, group_by_cause
from ringwatch.alerts.lifecycle import ALARM, Alert, Change
from ringwatch.config.site import Site
from ringwatch.history.status import RingStatus
from ringwatch.outputs.notify.cases import Case, Due, Occasion, case_key
from ringwatch.outputs.notify.watch import STALE
from ringwatch.times import format_duration, to_datetime
from ringwatch.wording import count, printable

Tone = Literal["failure", "warning", "success", "info"]

_MOST_LISTED = 10
_CHANGES = {
    Change.ESCALATED: "It was a warning before.",
    Change.NEW_PLACE: "It has reached a new place.",
    Change.REVERSED: "It has changed its direction.",
    Change.GROWN: "It has grown.",
    Change.UNSHELVED: "It is no longer shelved.",
}


@dataclass(frozen=True)
class Note:
    title: str
    body: str
    tone: Tone


@dataclass(frozen=True)
class _Item:
    occasion: Occasion
    group: Group
    case: Case
    """That of the group's lead."""

    @property
    def over(self) -> bool:
        return self.case.ended

    @property
    def level(self) -> str:
        return self.group.lead.worst_level if self.over else self.group.lead.finding.level


def alert_note(site: Site, due: Due, left_out: int, now_ms: int) -> Note:
    """One message for all that is due: the most urgent first, and a digest if there are several."""
    items = []
    for occasion, cases in due.items():
        by_key = {case_key(case.alert): case for case in cases}
        for group in group_by_cause(map(_shown, cases)):
            items.append(_Item(occasion, group, by_key[case_key(group.lead)]))
    items.sort(key=lambda item: (item.over, item.level != ALARM, item.occasion != Occasion.NEWS))
    first, others = items[0], len(items) - 1 + left_out
    paragraphs = [_paragraph(site, item, now_ms) for item in items[:_MOST_LISTED]]
    if unlisted := len(items) - len(paragraphs) + left_out:
        paragraphs.append(f"And {count(unlisted, 'more alert')}: see ringwatch alerts --all.")
    title = f"{_heading(site, first)}: {_subject(first.group)}"
    tone: Tone = "failure" if first.level == ALARM else "warning"
    if all(item.occasion == Occasion.CLEARED for item in items):
        tone = "success"
    return Note(title + f" (and {others} more)" * bool(others), "\n\n".join(paragraphs), tone)


def _shown(case: Case) -> Alert:
    """An alarm that has eased or cleared before it could be told is still told as it was."""
    news, alert = case.news, case.alert
    if news and (case.ended or news.finding.level == ALARM != alert.finding.level):
        return replace(alert, finding=news.finding, change=news.change)
    return replace(alert, change=news.change if news else None)


def _heading(site: Site, item: _Item) -> str:
    level = item.level.upper()
    word = {
        Occasion.NEWS: level,
        Occasion.REMINDER: f"{level} (reminder)",
        Occasion.CAME_AND_WENT: f"{level} (already cleared)",
        Occasion.CLEARED: "CLEARED",
    }[item.occasion]
    return f"{word} at {site.site}, ring {item.group.lead.ring}"


def _subject(group: Group) -> str:
    finding = group.lead.finding
    if finding.kind == STALE:
        return "no new data"
    if group.cause:
        return f"fault on {group.cause}"
    place = finding.channel or (f"point {finding.points[0]}" if finding.points else None)
    return finding.kind.replace("_", " ") + (f", {place}" if place else "")


def _when(site: Site, time_ms: int) -> str:
    return f"{to_datetime(time_ms).astimezone(site.zone):%Y-%m-%d %H:%M %Z}"


def _paragraph(site: Site, item: _Item, now_ms: int) -> str:
    alert, heading = item.group.lead, _heading(site, item)
    since_ms = min(each.raised_ms for each in item.group.alerts)
    if item.occasion == Occasion.CLEARED:
        lines = [f"{heading}: {_subject(item.group)}.", _ending(site, item, since_ms)]
    else:
        lines = [f"{heading}: {item.group.message}", *_labels(site, alert)]
        if alert.change in _CHANGES:
            lines.append(_CHANGES[alert.change])
        if item.over:
            lines.append(_ending(site, item, since_ms))
        else:
            lines += _present(site, item, since_ms, now_ms)
    return "\n".join(map(printable, lines))


def _labels(site: Site, alert: Alert) -> list[str]:
    rings = [ring for ring in site.rings if ring.name == alert.ring]
    labels = ((k, ring.label(k)) for ring in rings for k in alert.finding.points[:1])
    message = alert.finding.message
    return [f"Point {k}: {label}." for k, label in labels if label and label not in message]


def _amount(alert: Alert, value: float) -> str:
    return f"{abs(value):.2f} {'mm/day' if alert.finding.kind == 'rate' else 'mm'}"


def _present(site: Site, item: _Item, since_ms: int, now_ms: int) -> list[str]:
    alert, finding = item.group.lead, item.group.lead.finding
    lasted = format_duration(round(max(now_ms - since_ms, 0) / 1000))
    lines = [f"Since {_when(site, since_ms)} ({lasted} ago)."]
    if finding.sigma and alert.latest and alert.latest.value != finding.value:
        latest = alert.latest
        lines.append(
            f"Latest value: {_amount(alert, latest.value)} at {_when(site, latest.time_ms)}."
        )
    guidance = dict.fromkeys(each.finding.guidance for each in item.group.alerts)
    lines += [f"What to do: {text}" for text in guidance if text]
    if alert.acknowledged:
        lines.append(f"Acknowledged by {alert.acknowledged.by}: {alert.acknowledged.reason}")
    elif finding.kind != STALE:
        lines.append(f'Check the ring, and acknowledge: ringwatch ack {alert.id} --reason "..."')
    return lines


def _ending(site: Site, item: _Item, since_ms: int) -> str:
    alert = item.group.lead
    period = f"from {_when(site, since_ms)} to {_when(site, alert.cleared_ms or since_ms)}"
    if item.case.withdrawn:
        return (
            f"The {item.level} was open {period}. No measurement has ended it: the database "
            "was restored, reprocessed or imported into, or the ring was removed. "
            "Check ringwatch status."
        )
    if alert.finding.kind == STALE:
        return f"Epochs are being recorded again. There were none {period}."
    text = f"The {item.level} (alert {alert.id}) was open {period}."
    if alert.change == Change.RULE_REMOVED:
        text += " It ended because its rule was removed."
    if alert.finding.sigma and alert.peak:
        text += f" Its peak was {_amount(alert, alert.peak.value)}."
    return text


def daily_note(site: Site, statuses: list[RingStatus]) -> Note:
    """It says that all is well only if it is."""
    lines = [
        f"Ring {s.ring}: {s.state}, {count(len(s.alerts), 'open alert')}, latest epoch {s.age}."
        for s in statuses
    ]
    body = "\n".join(lines) or "The database cannot be read. Run ringwatch status."
    if statuses and all(status.state == "ok" for status in statuses):
        return Note(f"Daily report from {site.site}: all is well", body, "info")
    return Note(f"Daily report from {site.site}: needs attention", body, "warning")


def trial_note(site: Site, name: str) -> Note:
    body = f"This is a test of the destination {name!r} at site {site.site}. No action is needed."
    return Note(f"Test from ringwatch at {site.site}", body, "info")
