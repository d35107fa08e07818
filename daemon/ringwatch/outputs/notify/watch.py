"""Bringing a destination's cases up to date with the database.

The open alerts say how things stand. The events add what happened between two looks.
"""

import sqlite3
from collections.abc import Iterator

from ringwatch.alerts.lifecycle import ALARM, Alert, Change, Finding
from ringwatch.config.notify import Destination
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.history.status import RingStatus, ring_status, stale_after_s
from ringwatch.outputs.notify.cases import Cursor, Memory, case_key, end, observe, settle
from ringwatch.store.alerts import StoredEvent, events_after
from ringwatch.store.database import reading
from ringwatch.store.epochs import epoch_at
from ringwatch.store.lock import is_locked
from ringwatch.store.rings import stored_ring

STALE = "stale"
"""The kind of the notifier's own alarm, which the daemon could not raise."""
_WORSE = (Change.ESCALATED, Change.NEW_PLACE, Change.REVERSED, Change.GROWN)
_EPOCHS_TO_ADOPT = 5  # more than the daemon needs to clear an imported alert that no longer holds


def look(memory: Memory, site: Site, destination: Destination, now_ms: int) -> list[RingStatus]:
    """Gives the rings' statuses, or none if the database cannot be read."""
    statuses, problem = [], None
    try:
        with reading(site.database) as db:
            db.execute("BEGIN")  # events and alerts of one moment
            for event in _live_events(db, memory):
                _take_event(memory, destination, event)
            statuses = [ring_status(db, site, ring, now_ms) for ring in site.rings]
            _take_open_alerts(db, memory, site, destination, statuses, now_ms)
    except (InputError, JobError, OSError) as error:
        statuses, problem = [], str(error)
    _watch_recording(memory, site, destination, statuses, problem, now_ms)
    settle(memory, destination, now_ms)
    return statuses


def _live_events(db: sqlite3.Connection, memory: Memory) -> Iterator[StoredEvent]:
    cursor = memory.cursor
    last_read = events_after(db, cursor.event_id - 1, 1) if cursor else []
    if [Cursor(event.id, event.time_ms) for event in last_read] != [cursor]:
        cursor = None  # restored, replaced or replayed
    history_until_ms = None if cursor else max(memory.horizon_ms, memory.began_ms)
    while events := events_after(db, cursor.event_id if cursor else 0):
        for event in events:
            if event.live and (history_until_ms is None or event.time_ms > history_until_ms):
                memory.horizon_ms = event.time_ms
                yield event
        cursor = Cursor(events[-1].id, events[-1].time_ms)
    memory.cursor = cursor


def _take_event(memory: Memory, destination: Destination, event: StoredEvent) -> None:
    alert = event.alert
    case = memory.cases.get(case_key(alert))
    is_news = event.name == "raised" or (event.name == "changed" and alert.change in _WORSE)
    if case or is_news:
        is_news |= bool(case and case.alert.shelved and alert.change == Change.UNSHELVED)
        observe(memory, destination, alert, event.time_ms if is_news else None)


def _take_open_alerts(
    db: sqlite3.Connection,
    memory: Memory,
    site: Site,
    destination: Destination,
    statuses: list[RingStatus],
    now_ms: int,
) -> None:
    unmatched = {
        (case.alert.ring, case.alert.key): case
        for case in memory.cases.values()
        if not case.ended and case.alert.finding.kind != STALE
    }
    for ring, status in zip(site.rings, statuses, strict=True):
        for alert in status.alerts:
            if case := unmatched.pop((alert.ring, alert.key), None):
                # After a replay or a restore, the same trouble may have begun at another time.
                memory.cases[case_key(alert)] = memory.cases.pop(case_key(case.alert))
                escalated = alert.finding.level == ALARM != case.alert.finding.level
                is_news = escalated or (case.alert.shelved and not alert.shelved)
                observe(memory, destination, alert, now_ms if is_news else None)
            elif alert.source == "live" or _is_measured_live(db, ring, status):
                news_ms = None if alert.acknowledged else alert.alarm_ms or alert.raised_ms
                observe(memory, destination, alert, news_ms)
    for case in unmatched.values():
        end(case, now_ms, withdrawn=True)


def _is_measured_live(db: sqlite3.Connection, ring: RingConfig, status: RingStatus) -> bool:
    """If so, an alert that an import or a replay left open is no history: it holds now."""
    if status.latest is None or status.latest.source != "live":
        return False
    time_ms = status.latest.time_ms
    for _ in range(_EPOCHS_TO_ADOPT - 1):
        earlier = epoch_at(db, stored_ring(db, ring), time_ms - 1)
        if earlier is None or earlier.source != "live":
            return False
        time_ms = earlier.time_ms
    return True


def _watch_recording(
    memory: Memory,
    site: Site,
    destination: Destination,
    statuses: list[RingStatus],
    problem: str | None,
    now_ms: int,
) -> None:
    """A ring without a bus is only imported now and then, unless the whole site is like that."""
    wired = {ring for bus in site.buses for ring, _ in bus.wired}
    memory.fresh_ms |= {s.ring: s.latest.time_ms for s in statuses if s.latest}
    opened = {
        case.alert.ring: case
        for case in memory.cases.values()
        if case.alert.finding.kind == STALE and not case.ended
    }
    for name in (ring.name for ring in site.rings if ring.name in wired or not wired):
        fresh_ms = memory.fresh_ms.setdefault(name, now_ms)
        case = opened.pop(name, None)
        if abs(now_ms - fresh_ms) > 1000 * stale_after_s(site):
            since_ms = case.alert.raised_ms if case else fresh_ms
            finding = _not_recording(site, problem, ahead=fresh_ms > now_ms)
            alert = Alert(0, name, STALE, "live", finding, ALARM, since_ms, since_ms)
            observe(memory, destination, alert, None if case else now_ms)
        elif case:
            end(case, now_ms, withdrawn=False)
    for case in opened.values():
        end(case, now_ms, withdrawn=True)


def _not_recording(site: Site, problem: str | None, *, ahead: bool) -> Finding:
    if problem:
        cause, advice = f"The database cannot be read: {problem}.", "Run ringwatch status."
    elif ahead:
        cause, advice = "The latest epoch is dated in the future.", "Check the machine's clock."
    elif is_locked(site.database):
        cause = "The daemon is running, but it has stopped recording."
        advice = "Check the disk, and read the log: journalctl -u ringwatch"
    else:
        cause = "The daemon is not running."
        advice = "Read its log (journalctl -u ringwatch), and start it: systemctl start ringwatch"
    message = f"The data is stale, and movement would not be noticed. {cause}"
    return Finding(STALE, ALARM, message, guidance=advice)
