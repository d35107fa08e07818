"""A period's verdict. It says what was not seen as plainly as what was."""

from collections.abc import Iterator, Sequence

import numpy as np

from ringwatch.alerts.lifecycle import ALARM, WARNING, Alert
from ringwatch.alerts.shelving import is_planned
from ringwatch.config.rule import MOVEMENTS
from ringwatch.drawing.html import Condition, clock, lasting, percent
from ringwatch.history.status import ring_status
from ringwatch.results.movement import watched_points
from ringwatch.store.shelves import shelves
from ringwatch.times import now_ms
from ringwatch.web.data.availability import Availability
from ringwatch.web.data.epoch import Snapshot
from ringwatch.web.data.heat import COMPONENTS, Heat
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.wording import count

_WELL_WATCHED = 0.99


def _is_movement(alert: Alert) -> bool:
    """A suspect sensor may be a crack, and is an alarm if that would be past the alarm limit."""
    finding = alert.finding
    return finding.kind in MOVEMENTS or (finding.kind, finding.level) == ("sensor_suspect", ALARM)


def _alerts(level: str, alerts: Sequence[Alert], period: Period) -> Iterator[Condition]:
    if found := [alert for alert in alerts if alert.finding.level == level]:
        worst = max(found, key=lambda a: abs(a.finding.value or 0) / (a.finding.limit or 1))
        left = sum(a.cleared_ms is None or a.cleared_ms > period.until_ms for a in found)
        tally = f"{count(len(found), level)}, {left or 'none'} open at the end of the period."
        yield Condition(
            level, level.capitalize(), f"{tally} Worst message: {worst.finding.message}"
        )


def _unalerted(
    subject: Subject, heat: Heat, last: Snapshot | None, alerts: Sequence[Alert]
) -> Iterator[str]:
    """Rules whose limit was passed without an alert, as far as peaks and the last epoch show."""
    for rule in subject.ring.rules:
        standing = last.standing(rule) if last else None
        peak_mm = abs(standing.value_mm) if standing else 0.0
        if rule.quantity in COMPONENTS:
            rows = np.array(watched_points(rule, subject.ring.points)) - 1
            peak_mm = np.nan_to_num(abs(heat.peaks_mm[COMPONENTS.index(rule.quantity), rows])).max()
        if peak_mm > min(rule.limits.values()) and all(a.key != rule.key for a in alerts):
            yield rule.quantity.replace("_", " ")


def _gaps(subject: Subject, seen: Availability) -> Iterator[Condition]:
    if seen.gaps:
        longest = max(seen.gaps, key=lambda gap: gap.length_ms)
        start = clock(longest.since_ms, subject.site.zone)
        yield Condition(
            "blind" if seen.watched_share < _WELL_WATCHED else "note",
            "Gaps",
            f"The ring was watched for {percent(seen.watched_share)} of the period. The longest "
            f"gap is {lasting(longest.length_ms)}, from {start}.",
        )


def _blind(subject: Subject, period: Period, alerts: Sequence[Alert]) -> Iterator[Condition]:
    """Epochs were solved, so these times are no gaps, but a part of the ring was not seen."""
    spells = [
        (
            Period(
                max(a.raised_ms, period.since_ms),
                min(a.cleared_ms or period.until_ms, period.until_ms),
            ),
            a,
        )
        for a in alerts
        if a.finding.kind == "unwatched"
    ]
    if spells:
        longest, alert = max(spells, key=lambda spell: spell[0].length_ms)
        total = lasting(sum(spell.length_ms for spell, _ in spells))
        start = clock(longest.since_ms, subject.site.zone)
        words = f"Part of the ring was not watched for {total}. From {start}: "
        yield Condition("blind", "Blind", words + alert.finding.message)


def _stale(subject: Subject, period: Period) -> Iterator[Condition]:
    status = ring_status(subject.db, subject.site, subject.ring, now_ms())
    if period.open_ended and status.stale and status.age_s is not None and status.age_s > 0:
        words = f"Nothing was measured in the {lasting(1000 * status.age_s)} before this report."
        yield Condition("note", "Stale", words)


def split_planned(subject: Subject, alerts: Sequence[Alert]) -> tuple[list[Alert], list[Alert]]:
    """The alerts that planned work does not explain, and those that it does."""
    work, now = shelves(subject.db, subject.stored), now_ms()
    planned = {alert.id for alert in alerts if is_planned(alert, work, now)}
    return [a for a in alerts if a.id not in planned], [a for a in alerts if a.id in planned]


def _planned(subject: Subject, period: Period, alerts: Sequence[Alert]) -> Iterator[Condition]:
    zone = subject.site.zone
    for shelf in shelves(subject.db, subject.stored, period.since_ms, period.until_ms):
        if shelf.whole_ring:
            raised = [a for a in alerts if shelf.from_ms <= a.raised_ms < shelf.until_ms]
            alarms = sum(alert.finding.level == ALARM for alert in raised)
            yield Condition(
                "note",
                "Planned work",
                f"{clock(shelf.from_ms, zone)} to {clock(shelf.until_ms, zone)}, shelved by "
                f"{shelf.by}: {shelf.reason} ({count(alarms, 'alarm')} and "
                f"{count(len(raised) - alarms, 'warning')} within it).",
            )


def verdict(
    subject: Subject, seen: Availability, heat: Heat, last: Snapshot | None, alerts: Sequence[Alert]
) -> list[Condition]:
    """The worst comes first."""
    period = seen.period
    unplanned, planned = split_planned(subject, alerts)
    moved = list(filter(_is_movement, unplanned))
    found = [*_alerts(ALARM, moved, period), *_alerts(WARNING, moved, period)]
    if not (seen.statuses["ok"] or seen.statuses["degraded"]):
        words = "No epoch of the period was solved against a baseline. Its movement is not known."
        return [*found, Condition("blind", "No data", words)]
    found += _blind(subject, period, alerts)
    if names := list(dict.fromkeys(_unalerted(subject, heat, last, alerts))):
        words = (
            f"Values passed the {' and the '.join(names)} limit without raising an alert: they "
            "were within the noise, or the next epoch did not confirm them, or the limit is newer."
        )
        found.append(Condition("note", "Unconfirmed", words))
    if not subject.ring.rules:
        words = "The ring has no alert rules, so its movement was measured but not judged."
        found.append(Condition("note", "No limits", words))
    calm = not found
    gaps = list(_gaps(subject, seen))
    if calm:
        when = " outside planned work" * bool(planned) + " while the ring was watched" * bool(gaps)
        words = f"No movement raised an alert{when}."
        gaps.append(Condition("ok", "Within limits", words))
    found += sorted(gaps, key=lambda condition: condition.tone == "note")
    found += _planned(subject, period, planned)
    if seen.sparse_ms:
        words = f"Imported epochs are {lasting(seen.sparse_ms)} apart. Nothing between was seen."
        found.append(Condition("note", "Sparse", words))
    if faults := [alert for alert in unplanned if not _is_movement(alert)]:
        kinds = ", ".join(sorted({alert.finding.kind.replace("_", " ") for alert in faults}))
        words = f"{count(len(faults), 'alert')} on the sensors or the system: {kinds}."
        found.append(Condition("note", "Faults", words))
    return [*found, *_stale(subject, period)]
