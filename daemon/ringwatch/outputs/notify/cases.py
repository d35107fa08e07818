"""What one destination has been told, and what it is due. No I/O, and no clock of its own.

All of this is stored in the notifier's state file, so a new field needs a default.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from ringwatch.alerts.lifecycle import ALARM, Alert
from ringwatch.config.notify import Destination

_FLOOD_MESSAGES = 10
_FLOOD_WINDOW_MS = 600_000
_DIGEST_EVERY_MS = 120_000
_MOST_ENDED_CASES = 500


@dataclass
class Case:
    """One alert, from when it is first seen until the destination knows that it is over."""

    alert: Alert
    news: Alert | None = None
    """The alert as it was when it last called for attention, until that has been told."""
    news_ms: int = 0
    told_ms: int | None = None
    withdrawn: bool = False
    """It ended without the daemon clearing it: by an import, a replay or a restore."""

    @property
    def ended(self) -> bool:
        return self.alert.cleared_ms is not None


@dataclass(frozen=True)
class Cursor:
    """The last event read. Its time shows whether the database is still the same one."""

    event_id: int
    time_ms: int


@dataclass(frozen=True)
class Sent:
    time_ms: int
    alarms: list[str]


@dataclass
class Memory:
    began_ms: int
    cursor: Cursor | None = None
    horizon_ms: int = 0
    """The time of the newest live event read. In another database, older ones are history."""
    cases: dict[str, Case] = field(default_factory=dict)
    left_out: int = 0
    """Alerts that came and went during a long outage, and are only counted."""
    fresh_ms: dict[str, int] = field(default_factory=dict)
    """The time of each ring's latest epoch, for when the database cannot be read."""
    recent: list[Sent] = field(default_factory=list)
    daily_ms: int = 0


class Occasion(StrEnum):
    NEWS = "news"
    REMINDER = "reminder"
    CAME_AND_WENT = "came_and_went"
    CLEARED = "cleared"


Due = dict[Occasion, list[Case]]


def case_key(alert: Alert) -> str:
    """Not the alert's id: that is used again after a restore."""
    return f"{alert.ring}/{alert.key}/{alert.raised_ms}"


def _wants(destination: Destination, alert: Alert) -> bool:
    return not alert.shelved and (alert.finding.level == ALARM or destination.level != ALARM)


def observe(memory: Memory, destination: Destination, alert: Alert, news_ms: int | None) -> None:
    """Take an alert as it now stands. `news_ms` is when it called for attention, if it just did."""
    case = memory.cases.setdefault(case_key(alert), Case(alert))
    case.alert = alert
    if alert.shelved or (alert.acknowledged and destination.after_s):
        case.news = None
    elif news_ms is not None and _wants(destination, alert):
        if case.news is None:
            case.news_ms = news_ms
        if case.news is None or alert.finding.level == ALARM or case.news.finding.level != ALARM:
            case.news = alert


def settle(memory: Memory, destination: Destination, now_ms: int) -> None:
    """Close the cases that need no message."""
    told_causes = _told_causes(memory)
    for key, case in list(memory.cases.items()):
        alert = case.alert
        # The clock may have been set back.
        case.news_ms = min(case.news_ms, now_ms)
        case.told_ms = case.told_ms and min(case.told_ms, now_ms)
        if case.news and destination.after_s:
            too_brief = alert.cleared_ms and alert.cleared_ms < _due_ms(case, destination)
            if too_brief or not _wants(destination, alert):
                case.news = None
        kin = told_causes.get(_cause(alert)) if case.told_ms is None else None
        if case.news and kin and kin.alert.finding.level in (ALARM, case.news.finding.level):
            case.news, case.told_ms = None, kin.told_ms  # one cause makes one message
        if case.ended and not case.news and (case.told_ms is None or alert.shelved):
            del memory.cases[key]
    ended = [key for key, case in memory.cases.items() if case.ended and case.told_ms is None]
    ended.sort(key=lambda key: memory.cases[key].alert.worst_level == ALARM)
    for key in ended[:-_MOST_ENDED_CASES]:
        del memory.cases[key]
        memory.left_out += 1
    memory.recent = [s for s in memory.recent if 0 <= now_ms - s.time_ms < _FLOOD_WINDOW_MS]


def _cause(alert: Alert) -> tuple[str, str | None]:
    return alert.ring, alert.finding.cause


def _told_causes(memory: Memory) -> dict[tuple[str, str | None], Case]:
    """The causes that the destination knows of and that still hold, each with its worst case."""
    told = [
        case
        for case in memory.cases.values()
        if case.alert.finding.cause and case.told_ms is not None and not case.ended
    ]
    told.sort(key=lambda case: case.alert.finding.level == ALARM)
    return {_cause(case.alert): case for case in told}


def _due_ms(case: Case, destination: Destination) -> int:
    return case.news_ms + round(1000 * destination.after_s)


def due(memory: Memory, destination: Destination, now_ms: int) -> Due:
    """All that belongs in the next message. Empty while a flood is being gathered."""
    found: Due = {}
    told_causes = _told_causes(memory)
    for case in memory.cases.values():
        if case.news and now_ms >= _due_ms(case, destination):
            occasion = Occasion.CAME_AND_WENT if case.ended else Occasion.NEWS
        elif case.ended and case.told_ms is not None and _cause(case.alert) not in told_causes:
            occasion = Occasion.CLEARED
        elif _needs_reminder(case, destination, now_ms):
            occasion = Occasion.REMINDER
        else:
            continue
        found.setdefault(occasion, []).append(case)
    return {} if _is_held_back(memory, found, now_ms) else found


def _needs_reminder(case: Case, destination: Destination, now_ms: int) -> bool:
    if destination.repeat_s is None or case.told_ms is None or case.ended:
        return False
    unanswered = not case.alert.acknowledged and _wants(destination, case.alert)
    return unanswered and now_ms - case.told_ms >= 1000 * destination.repeat_s


def _alarms(found: Due) -> list[str]:
    news = (case.news for cases in found.values() for case in cases if case.news)
    return [f"{alert.ring}/{alert.key}" for alert in news if alert.finding.level == ALARM]


def _is_held_back(memory: Memory, found: Due, now_ms: int) -> bool:
    """In a flood there is one digest now and then. An alarm that is not part of it never waits."""
    if len(memory.recent) < _FLOOD_MESSAGES or Occasion.REMINDER in found:
        return False
    known = {alarm for sent in memory.recent for alarm in sent.alarms}
    too_soon = now_ms - memory.recent[-1].time_ms < _DIGEST_EVERY_MS
    return too_soon and known.issuperset(_alarms(found))


def mark_told(memory: Memory, told: Due, now_ms: int) -> None:
    if told.keys() != {Occasion.REMINDER}:
        memory.recent.append(Sent(now_ms, _alarms(told)))
    for case in (case for cases in told.values() for case in cases):
        if case.ended:
            del memory.cases[case_key(case.alert)]
        case.news, case.told_ms = None, now_ms
    memory.left_out = 0


def end(case: Case, time_ms: int, *, withdrawn: bool) -> None:
    case.alert, case.withdrawn = replace(case.alert, cleared_ms=time_ms), withdrawn
