"""What operators do to alerts: acknowledge, shelve, unshelve and note.

Call each within a transaction on a `writing` connection. Bad input raises InputError.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ringwatch.alerts.causes import group_by_cause
from ringwatch.alerts.lifecycle import Acknowledgement, Alert, Change, Event
from ringwatch.alerts.shelving import Shelf, with_shelving
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.outputs.mqtt.messages import active_message, alert_messages
from ringwatch.results.action import Action
from ringwatch.store.actions import add_action
from ringwatch.store.alerts import (
    add_events,
    alerts_between,
    find_alert,
    missed_alarms,
    open_alerts,
    was_announced,
)
from ringwatch.store.outbox import enqueue
from ringwatch.store.rings import StoredRing, find_ring, stored_ring
from ringwatch.store.shelves import add_shelf, end_shelf, shelves
from ringwatch.times import format_time, now_ms
from ringwatch.wording import suggest

_LONGEST_TEXT = 2000
_LONGEST_SHELF_DAYS = 366


def checked_text(name: str, text: str) -> str:
    if not 0 < len(text.strip()) <= _LONGEST_TEXT:
        raise InputError(f"{name} needs 1 to {_LONGEST_TEXT} characters")
    return text.strip().encode(errors="replace").decode()


def _signature(who: str, why: str) -> tuple[str, str]:
    return checked_text("the name", who), checked_text("the reason", why)


def announce(db: sqlite3.Connection, site: Site, ring: StoredRing, events: list[Event]) -> None:
    """Store events as live ones, and queue them for the broker."""
    add_events(db, ring, events, live=True)
    if site.mqtt:
        enqueue(db, alert_messages(events, open_alerts(db, ring), missed_alarms(db, ring)))


def _find(db: sqlite3.Connection, site: Site, alert_id: int) -> tuple[StoredRing, Alert]:
    for ring in filter(None, (find_ring(db, each) for each in site.rings)):
        if 0 < alert_id < 2**63 and (alert := find_alert(db, ring, alert_id)):
            return ring, alert
    raise InputError(f"there is no alert {alert_id}: ringwatch alerts lists them")


def _meant(
    db: sqlite3.Connection, site: Site, ids: Iterable[int]
) -> list[tuple[StoredRing, Alert]]:
    """The alerts named. One that stands for others with its cause brings those with it."""
    meant: dict[int, tuple[StoredRing, Alert]] = {}
    for alert_id in ids:
        ring, alert = _find(db, site, alert_id)
        meant[alert.id] = ring, alert
        if alert.finding.cause:
            during = alerts_between(db, ring, alert.raised_ms, alert.cleared_ms or 2**62)
            for group in group_by_cause(during):
                if group.lead.id == alert.id:
                    meant |= {member.id: (ring, member) for member in group.alerts}
    return list(meant.values())


def acknowledge(
    db: sqlite3.Connection, site: Site, ids: Iterable[int], who: str, why: str
) -> list[Alert]:
    who, why = _signature(who, why)
    done, news = [], dict[int, tuple[StoredRing, list[Event]]]()
    for ring, old in _meant(db, site, ids):
        time_ms = add_action(db, ring, "ack", who, why, alert_id=old.id).time_ms
        alert = replace(old, acknowledged=Acknowledgement(who, time_ms, why, old.as_seen))
        event = Event("acknowledged", time_ms, alert)
        _, events = news.setdefault(ring.id, (ring, []))
        if alert.source == "live" or alert.cleared_ms is None or was_announced(db, alert.id):
            events.append(event)
        else:
            add_events(db, ring, [event])
        done.append(alert)
    for ring, events in news.values():
        announce(db, site, ring, events)
        if site.mqtt and not events:  # `active` also lists imported alarms that nobody has seen
            lists = open_alerts(db, ring), missed_alarms(db, ring)
            enqueue(db, [active_message(ring.config.name, *lists)])
    return done


def _sensor(ring: RingConfig, channel: str) -> str:
    name = channel.strip().removeprefix(f"{ring.name}.").lower()
    if name not in ring.channel_names:
        raise InputError(
            f"ring {ring.name!r} has no sensor {name!r}: {suggest(name, ring.channel_names)}"
        )
    return name


def shelve(
    db: sqlite3.Connection,
    site: Site,
    who: str,
    why: str,
    *,
    duration_s: float,
    from_ms: int | None = None,
    ids: Sequence[int] = (),
    ring: RingConfig | None = None,
    channels: Sequence[str] = (),
) -> list[tuple[str, Shelf]]:
    """Shelve the alerts `ids`; and the `channels` of `ring` or, without any, that whole ring.

    Returns each new shelf with its ring's name. It replaces an earlier one of the same alert.
    """
    who, why = _signature(who, why)
    if not 0.001 <= duration_s <= _LONGEST_SHELF_DAYS * 86400:
        raise InputError(f"shelve for more than 0s, and at most {_LONGEST_SHELF_DAYS} days")
    now = now_ms()
    start = now if from_ms is None else from_ms
    end = start + round(1000 * duration_s)
    if start < 0 or start > now + _LONGEST_SHELF_DAYS * 86400_000:
        raise InputError(f"shelving must begin after 1970, and within {_LONGEST_SHELF_DAYS} days")
    blank = Shelf(0, start, end, who, why)
    wanted = []
    for stored, alert in _meant(db, site, ids):
        if alert.cleared_ms is not None:
            raise InputError(f"alert {alert.id} has cleared, so there is nothing to shelve")
        for earlier in shelves(db, stored, start):
            if earlier.key == alert.key:
                end_shelf(db, earlier, start)
        # Shelving is the remedy for an alarm that chatters, so it must outlast the next swing.
        seen = replace(alert.as_seen, swings=alert.change == Change.REVERSED)
        wanted.append((stored, replace(blank, alert_id=alert.id, key=alert.key, seen=seen)))
    if ring:
        names: list[str | None] = [*dict.fromkeys(_sensor(ring, name) for name in channels)]
        wanted += [(stored_ring(db, ring), replace(blank, channel=c)) for c in names or [None]]
    made = []
    period = {"from": format_time(start), "until": format_time(end)}
    for stored, plan in wanted:
        action = add_action(
            db, stored, "shelve", who, why,
            channel=plan.channel, alert_id=plan.alert_id, details=period,
        )  # fmt: skip
        shelf = replace(plan, action_id=action.id)
        add_shelf(db, stored, shelf)
        made.append((stored.config.name, shelf))
    for stored in {stored.id: stored for stored, _ in wanted}.values():
        announce(db, site, stored, shelving_due(db, stored, now))
    return made


def unshelve(
    db: sqlite3.Connection,
    site: Site,
    who: str,
    why: str,
    *,
    ids: Sequence[int] = (),
    ring: RingConfig | None = None,
    channels: Sequence[str] = (),
) -> list[tuple[str, Shelf]]:
    """End the shelving of the alerts `ids`; and of the `channels` of `ring`, or of all in it.

    Returns each shelf that was ended or cancelled, with its ring's name.
    """
    who, why = _signature(who, why)
    now = now_ms()
    ending: dict[int, tuple[StoredRing, Shelf]] = {}
    for stored, alert in _meant(db, site, ids):
        own = [shelf for shelf in shelves(db, stored, now) if shelf.key == alert.key]
        if not own and alert.id in ids:
            wider = [s.subject for s in shelves(db, stored, now, now) if s.holds(alert)]
            how = f"is shelved with {wider[0]}: unshelve that" if wider else "is not shelved"
            raise InputError(f"alert {alert.id} {how}")
        ending |= {shelf.action_id: (stored, shelf) for shelf in own}
    if ring:
        stored, names = stored_ring(db, ring), {_sensor(ring, name) for name in channels}
        found = [s for s in shelves(db, stored, now) if not names or s.channel in names]
        if unshelved := names - {shelf.channel for shelf in found}:
            raise InputError(f"sensor {min(unshelved)} is not shelved")
        ending |= {shelf.action_id: (stored, shelf) for shelf in found}
    for stored, shelf in ending.values():
        end_shelf(db, shelf, now)
        add_action(
            db, stored, "unshelve", who, why,
            channel=shelf.channel, alert_id=shelf.alert_id, details={"action": shelf.action_id},
        )  # fmt: skip
    for stored in {stored.id: stored for stored, _ in ending.values()}.values():
        announce(db, site, stored, shelving_due(db, stored, now))
    return [(stored.config.name, replace(s, until_ms=now)) for stored, s in ending.values()]


def shelving_due(db: sqlite3.Connection, ring: StoredRing, time_ms: int) -> list[Event]:
    """An event for each open alert that is to be shelved now, or to come back. It only reads."""
    opened = {alert.key: alert for alert in open_alerts(db, ring)}
    return with_shelving(opened, [], shelves(db, ring, time_ms), time_ms) if opened else []


def note(
    db: sqlite3.Connection,
    ring: RingConfig,
    who: str,
    text: str,
    *,
    at_ms: int | None = None,
    point: int | None = None,
) -> Action:
    """Log a remark. Its `details` hold `at_ms`, the time that it is about, and `point`."""
    who, text = checked_text("the name", who), checked_text("the note", text)
    if point is not None:
        ring.require_point(point)
    details = {"at_ms": now_ms() if at_ms is None else at_ms, "point": point}
    return add_action(db, stored_ring(db, ring), "note", who, text, details=details)
