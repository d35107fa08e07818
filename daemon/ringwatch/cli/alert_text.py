"""Alerts and shelves in words for a terminal, with times in the site's zone."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo

from ringwatch.alerts.causes import Group
from ringwatch.alerts.lifecycle import Alert, Sample
from ringwatch.alerts.shelving import Shelf
from ringwatch.config.rule import ALERT_UNITS
from ringwatch.config.site import Site
from ringwatch.textfiles.columns import print_table
from ringwatch.times import to_datetime
from ringwatch.wording import printable

_MOST_LABELS = 3
_COLUMNS = ("id", "ring", "kind", "level", "raised_at", "cleared_at", "acknowledged_by", "message")


def local_time(time_ms: int, zone: tzinfo) -> str:
    return f"{to_datetime(time_ms).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"


def _amount(alert: Alert, sample: Sample | None) -> str | None:
    unit = ALERT_UNITS.get(alert.finding.kind)
    return f"{sample.value:.2f} {unit}" if sample and unit else None


def _course(alert: Alert, zone: tzinfo) -> str:
    parts = [f"raised {local_time(alert.raised_ms, zone)}"]
    if alert.alarm_ms not in (None, alert.raised_ms):
        parts.append(f"became an alarm {local_time(alert.alarm_ms or 0, zone)}")
    for name, sample in (("peak", alert.peak), ("latest", alert.latest)):
        if sample and (amount := _amount(alert, sample)):
            parts.append(f"{name} {amount} at {local_time(sample.time_ms, zone)}")
    if alert.cleared_ms is not None:
        parts.append(f"cleared {local_time(alert.cleared_ms, zone)}")
    return "; ".join(parts)


def headline(group: Group) -> str:
    """A cleared alert's last message tells of its way back, so its peak is given first."""
    alert = group.lead
    if alert.cleared_ms is not None and (peak := _amount(alert, alert.peak)):
        return f"It reached {peak}. Last message: {group.message}"
    return group.message


def remarks(alert: Alert, site: Site) -> Iterator[str]:
    """The labels of its points, of which the message names the first; guidance; shelving."""
    ring = site.ring(alert.ring)
    points = alert.finding.points
    labels = [
        f"{'point' if k == points[0] else 'also at point'} {k}: {ring.label(k)}"
        for k in points
        if ring.label(k)
    ]
    yield from labels[:_MOST_LABELS]
    if alert.finding.guidance:
        yield f"what to do: {alert.finding.guidance}"
    if shelved := alert.shelved:
        until = local_time(shelved.until_ms, site.zone)
        yield f"shelved until {until} by {shelved.by}: {shelved.reason}"


def print_group(group: Group, site: Site) -> None:
    alert = group.lead
    level = alert.finding.level if alert.cleared_ms is None else f"cleared {alert.worst_level}"
    if alert.cleared_ms is None and alert.worst_level != level:
        level += f" (was {alert.worst_level})"
    seen = f" [acknowledged by {alert.acknowledged.by}]" if alert.acknowledged else ""
    mark = " [shelved]" if alert.shelved else ""
    print(printable(f"  {level} {alert.id}, {alert.finding.kind}: {headline(group)}{seen}{mark}"))
    for line in (_course(alert, site.zone), *remarks(alert, site)):
        print(printable(f"      {line}"))


def shelf_line(shelf: Shelf, zone: tzinfo) -> str:
    state = "out of service" if shelf.channel else "shelved"
    period = f"from {local_time(shelf.from_ms, zone)} until {local_time(shelf.until_ms, zone)}"
    return printable(f"{shelf.subject} is {state} {period}, by {shelf.by}: {shelf.reason}")


def print_alerts(groups: Iterable[Group], site: Site, *, numbered: bool = True) -> None:
    rows = []
    for group in groups:
        alert, finding = group.lead, group.lead.finding
        was = f" (was {alert.worst_level})" if alert.worst_level != finding.level else ""
        rows.append(
            (
                alert.id if numbered else "-",
                alert.ring,
                finding.kind,
                finding.level + was,
                local_time(alert.raised_ms, site.zone),
                "-" if alert.cleared_ms is None else local_time(alert.cleared_ms, site.zone),
                alert.acknowledged.by if alert.acknowledged else "-",
                " ".join([headline(group), *(f"[{remark}]" for remark in remarks(alert, site))]),
            )
        )
    print_table(_COLUMNS, rows, left=len(_COLUMNS) - 1)
