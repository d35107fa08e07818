"""Alerts as people read them: one line for one cause, with what can be done about it."""

from collections.abc import Iterator, Sequence

from markupsafe import Markup

from ringwatch.alerts.causes import Group, group_by_cause
from ringwatch.alerts.lifecycle import ALARM, Alert
from ringwatch.config.rule import ALERT_UNITS, MOVEMENTS
from ringwatch.config.site import Site
from ringwatch.drawing.html import badge, clock, figure, note, table, tag
from ringwatch.drawing.svg import join
from ringwatch.history.status import RingStatus
from ringwatch.web.pages.controls import act
from ringwatch.web.pages.tables import MOST_ROWS, listing
from ringwatch.wording import sentence

_MOST_LABELS = 3


def importance(alert: Alert) -> tuple[bool, ...]:
    """Sorts shelved alerts last, alarms first, then the unacknowledged, then movement."""
    f = alert.finding
    return bool(alert.shelved), f.level != ALARM, bool(alert.acknowledged), f.kind not in MOVEMENTS


def is_seen(group: Group) -> bool:
    return all(alert.acknowledged for alert in group.alerts)


def level_badge(group: Group) -> Markup:
    alert = group.lead
    look = "shelved" if alert.shelved else "seen" if is_seen(group) else ""
    return badge(alert.finding.level, look=look)


def amounts(alert: Alert) -> str:
    """Its latest value and its peak, if it measures something."""
    unit = ALERT_UNITS.get(alert.finding.kind)
    samples = {"latest": alert.latest if alert.cleared_ms is None else None, "peak": alert.peak}
    return ", ".join(f"{n} {figure(s.value)}\u00a0{unit}" for n, s in samples.items() if s and unit)


def buttons(site: Site, group: Group) -> Markup:
    alert, is_open = group.lead, group.lead.cleared_ms is None
    sent = {"ring": alert.ring, "alert": alert.id, "changed": alert.changed_ms}
    return join(
        "" if is_seen(group) else act(site, "Acknowledge", "ack", group.message, **sent),
        act(site, "Shelve", "shelve", group.message, **sent)
        if is_open and not alert.shelved
        else "",
    )


def _story(site: Site, group: Group, current: bool) -> Iterator[Markup]:
    alert, ring, zone = group.lead, site.ring(group.lead.ring), site.zone
    yield tag("p", group.message)
    labels = [f"Point {k}: {ring.label(k)}." for k in alert.finding.points if ring.label(k)]
    if labels:
        yield note(" ".join(labels[:_MOST_LABELS]))
    if current and (said := amounts(alert)):
        when = f" at {clock(alert.peak.time_ms, zone)}" if alert.peak else ""
        yield note(sentence(said + when))
    if current and alert.finding.guidance:
        yield tag("p", tag("b", "What to do: "), alert.finding.guidance)
    if ack := alert.acknowledged:
        yield note(f"Acknowledged by {ack.by}, {clock(ack.time_ms, zone)}. {ack.reason}")
    if shelved := alert.shelved:
        until = clock(shelved.until_ms, zone)
        yield note(f"Shelved by {shelved.by} until {until}. {shelved.reason}")
    if alert.source in ("backfill", "reprocess"):
        yield note(f"Found afterwards, by {alert.source}.")
    if current and (offered := buttons(site, group)):
        yield tag("p", offered, class_="row")


def alerts_table(site: Site, alerts: Sequence[Alert], *, current: bool = False) -> Markup:
    """Those that need attention now come by importance, and those of a period newest first.

    If there are too many, warnings about sensors are the first to be left out.
    """
    groups = sorted(group_by_cause(alerts), key=lambda g: (importance(g.lead), -g.lead.raised_ms))
    kept, rows = groups[:MOST_ROWS], []
    if not current:
        kept.sort(key=lambda group: (group.lead.raised_ms, group.lead.id), reverse=True)
    for group in kept:
        alert = group.lead
        missed = current and alert.cleared_ms is not None
        level = badge(alert.worst_level) if missed else level_badge(group)
        cleared = clock(alert.cleared_ms, site.zone) if alert.cleared_ms else tag("b", "still open")
        times = (tag("time", when) for when in (clock(alert.raised_ms, site.zone), cleared))
        rows.append((str(alert.id), level, *times, join(*_story(site, group, current))))
    said = "Latest message" if current else "Worst message"
    return listing(("Alert", "Level", "Raised", "Cleared", said), rows, len(groups))


def shelves_table(site: Site, ring: RingStatus) -> Markup:
    rows = []
    for shelf in ring.shelves:
        label = "End all shelving of the ring" if shelf.whole_ring else "Unshelve"
        sent = {"ring": ring.ring, "alert": shelf.alert_id, "channel": shelf.channel}
        button = act(site, label, "unshelve", f"Ring {ring.ring}, {shelf.subject}", **sent)
        times = (tag("time", clock(t, site.zone)) for t in (shelf.from_ms, shelf.until_ms))
        rows.append((shelf.subject, *times, shelf.by, join(tag("p", shelf.reason), button)))
    return table(("What", "From", "Until", "By", "Reason"), rows)
