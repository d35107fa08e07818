"""The top of the dashboard: everything that is wrong, worst first. Its data is quick to read."""

from collections.abc import Callable, Iterator

from markupsafe import Markup

from ringwatch.alerts.causes import Group, group_by_cause
from ringwatch.alerts.lifecycle import ALARM, BLIND_KINDS, WARNING
from ringwatch.drawing.html import Condition, badge, clock, lasting, tag
from ringwatch.drawing.svg import join
from ringwatch.history.status import RingStatus
from ringwatch.web.data.site import Overview
from ringwatch.web.pages.address import Link
from ringwatch.web.pages.alerts import amounts, buttons, importance, is_seen, level_badge
from ringwatch.wording import count, name_some, sentence

_MOST_ALERTS, _MOST_RINGS = 4, 6
_TONES = {
    "alarm": "alarm", "empty": "blind", "stale": "blind", "blind": "blind", "warning": "warning",
    "degraded": "note", "baseline": "note", "ok": "ok",
}  # fmt: skip
"""By a ring's state, worst first."""


def _age(ring: RingStatus) -> str:
    if ring.age_s is None:
        return "never"
    return lasting(1000 * abs(round(ring.age_s))) + (
        " ago" if ring.age_s > -1 else " in the future"
    )


def _groups(ring: RingStatus) -> list[Group]:
    return sorted(group_by_cause(ring.alerts), key=lambda group: importance(group.lead))


def _heard(ring: RingStatus, level: str) -> list[Group]:
    """Those of a level that are not shelved. Being blind has its own line."""
    return [
        group
        for group in _groups(ring)
        if group.lead.finding.level == level
        and not (group.lead.shelved or group.lead.finding.kind in BLIND_KINDS)
    ]


def _blind(ring: RingStatus) -> bool:
    latest = ring.latest is not None and ring.latest.status == "unsolved"
    return not ring.stale and (latest or any(a.finding.kind in BLIND_KINDS for a in ring.alerts))


def _new_alerts(ring: RingStatus) -> int:
    return sum(not (is_seen(group) or group.lead.shelved) for group in _groups(ring))


def worst_first(overview: Overview) -> list[RingStatus]:
    order = list(_TONES)
    return sorted(overview.rings, key=lambda r: (order.index(r.state), -_new_alerts(r)))


def conditions(overview: Overview, *, brief: bool = False) -> list[Condition]:
    """All that hold, so that an alarm does not hide that measuring has stopped.

    `brief` ones only name their rings.
    """
    site, rings = overview.site, worst_first(overview)
    if overview.problem:
        return [
            Condition("blind", "No data", f"How the site stands is not known. {overview.problem}.")
        ]

    def each(
        tone: str,
        word: str,
        holds: Callable[[RingStatus], object],
        say: Callable[[RingStatus], str],
        look: str = "",
    ) -> Iterator[Condition]:
        if found := [ring for ring in rings if holds(ring)]:
            names = name_some((ring.ring for ring in found), 3)
            where = f"{names}: " if len(rings) > 1 else ""
            first = f"On {found[0].ring}: " if len(found) > 1 else ""
            yield Condition(tone, word, names if brief else f"{where}{first}{say(found[0])}", look)

    def alerted(level: str, holds: Callable[[RingStatus], object]) -> Iterator[Condition]:
        seen = all(is_seen(g) for ring in rings if holds(ring) for g in _heard(ring, level))

        def say(ring: RingStatus) -> str:
            """A message is as old as its last change."""
            group = _heard(ring, level)[0]
            when = clock(group.lead.changed_ms, site.zone)
            return f"{'Acknowledged. ' * seen}{group.message} (As of {when}.)"

        return each(level, level.capitalize(), holds, say, "seen" * seen)

    def reason(ring: RingStatus) -> str:
        words = (ring.latest and ring.latest.reason) or "the ring could not be solved just now"
        return sentence(words)

    def blindness(ring: RingStatus) -> str:
        said = (g.message for g in _groups(ring) if g.lead.finding.kind in BLIND_KINDS)
        return next(said, reason(ring))

    def missed(ring: RingStatus) -> str:
        return f"{count(len(group_by_cause(ring.missed)), 'alarm')} cleared unacknowledged."

    def shelving(ring: RingStatus) -> str:
        shelf, *more = ring.shelves
        start = f" from {clock(shelf.from_ms, site.zone)}" * (shelf.from_ms > overview.time_ms)
        until, rest = clock(shelf.until_ms, site.zone), f" (and {len(more)} more)" * bool(more)
        what = shelf.subject.capitalize()
        return f"{what}{start} until {until}, by {shelf.by}: {shelf.reason}{rest}"

    found = [*alerted(ALARM, lambda r: _heard(r, ALARM))]
    if site.buses and not overview.running:
        found.append(Condition("blind", "Not measuring", "The daemon is not running."))
    found += each("blind", "No data", lambda r: not r.latest, lambda _: "No epoch is stored yet.")
    found += each(
        "blind",
        "Stale",
        lambda r: r.latest and r.stale,
        lambda r: f"The last epoch was {_age(r)}. How the ring stands now is not known.",
    )
    found += each("blind", "Blind", _blind, blindness)
    found += alerted(WARNING, lambda r: _heard(r, WARNING) and not _heard(r, ALARM))
    found += each(WARNING, "Missed alarm", lambda r: r.missed, missed)
    found += each(
        WARNING, "No limits", lambda r: not r.has_rules, lambda _: "No movement raises an alert."
    )
    found += each("note", "Degraded", lambda r: r.state == "degraded", reason)
    found += each("note", "Baseline", lambda r: r.state == "baseline", reason)
    if not (found or any(ring.alerts for ring in rings)):
        found.append(Condition("ok", "OK", "No alert is open."))
    hiding = any(alert.shelved for ring in rings for alert in ring.alerts)
    found += each(
        WARNING if hiding else "note", "Shelved", lambda r: r.shelves, shelving, "shelved"
    )
    if overview.warnings:
        rest = len(overview.warnings[_MOST_ALERTS:])
        more = [f"ringwatch status lists {rest} more."] * bool(rest)
        found.append(
            Condition("note", "Settings", " ".join(overview.warnings[:_MOST_ALERTS] + more))
        )
    return found


def _subject(overview: Overview, group: Group) -> str:
    finding = group.lead.finding
    what = finding.kind.replace("_", " ")
    if group.cause:
        return f"fault on {group.cause}, {count(len(group.alerts), 'alert')}"
    if finding.channel:
        return f"{what}, {finding.channel}"
    if not finding.points:
        return what
    label = overview.site.ring(group.lead.ring).label(finding.points[0])
    names = [f"{finding.points[0]}{f' ({label})' * bool(label)}", *map(str, finding.points[1:])]
    return f"{what}, point{'s' * (len(names) > 1)} {name_some(names, 5)}"


def _alert(overview: Overview, group: Group, link: Link) -> Markup:
    alert, site = group.lead, overview.site
    ring = f"{alert.ring}: " if len(overview.rings) > 1 else ""
    seen = "not acknowledged"
    if alert.shelved:
        seen = f"shelved until {clock(alert.shelved.until_ms, site.zone)} by {alert.shelved.by}"
    elif alert.acknowledged and is_seen(group):
        seen = f"acknowledged by {alert.acknowledged.by}"
    said = ", ".join(
        filter(None, [amounts(alert), f"since {clock(alert.raised_ms, site.zone)}", seen])
    )
    finding, place = alert.finding, {"view": "alerts"}
    if finding.channel and not group.cause:
        place = {"view": "sensors", "channel": finding.channel}
    elif finding.points:
        place = {"view": "point", "point": str(finding.points[0])}
    about = Link(alert.ring if ring else "", since=link.since).anchor(
        _subject(overview, group), **place
    )
    guidance = tag("b", finding.guidance, class_="guidance") if finding.guidance else ""
    words = tag("span", ring, about, " ", guidance, " ", tag("small", said))
    return tag("li", level_badge(group), words, tag("span", buttons(site, group), class_="row"))


def _alerts(overview: Overview, ring: RingStatus, link: Link) -> Iterator[Markup]:
    groups = _groups(ring)
    for group in groups[:_MOST_ALERTS]:
        yield _alert(overview, group, link)
    more = [f"{count(len(groups) - _MOST_ALERTS, 'more open alert')}"] * bool(groups[_MOST_ALERTS:])
    if more := more + ["the missed alarms"] * bool(ring.missed):
        yield tag("li", link.anchor(f"See {' and '.join(more)}", view="alerts"))


def _last_epoch(overview: Overview) -> Markup:
    oldest = max(overview.rings, key=lambda r: float("inf") if r.age_s is None else abs(r.age_s))
    of = f" of {oldest.ring}:" if overview.rings[1:] else ""
    daemon = "running" if overview.running else "not running"
    return tag(
        "p",
        tag("span", f"Last epoch{of} ", tag("b", _age(oldest), id="age")),
        tag("span", "Daemon ", tag("b", daemon)),
        class_="pulse",
    )


def _state_badge(ring: RingStatus) -> Markup:
    """A ring whose alarm is shelved has the state `warning`, but must not look like one."""
    hidden = [alert.finding.level for alert in ring.alerts if alert.shelved]
    if ring.state == WARNING and 0 < len(hidden) == len(ring.alerts) and not ring.missed:
        return badge(ALARM if ALARM in hidden else WARNING, "shelved", "shelved")
    seen = ring.state in (ALARM, WARNING) and ring.alerts and not (_new_alerts(ring) or ring.missed)
    return badge(_TONES[ring.state], ring.state, "seen" if seen else "")


def _ring_line(overview: Overview, ring: RingStatus) -> Markup:
    groups = _groups(ring)
    said = [f"last epoch {_age(ring)}"] * (ring.stale or not (groups or ring.missed))
    said += [_subject(overview, group) for group in groups[:1]]
    said += [f"{len(groups) - 1} more"] * (len(groups) > 1)
    said += ["missed alarm"] * bool(ring.missed) + ["shelved"] * bool(ring.shelves)
    # Being stale or blind outranks a warning, and a phone cuts the words short.
    outranked = _heard(ring, WARNING) if _TONES[ring.state] == "blind" else []
    also = map(level_badge, outranked[:1])
    cells = _state_badge(ring), tag("b", ring.ring), *also, tag("small", "; ".join(said))
    return Link(ring.ring).anchor(*cells)


def _ring_choices(overview: Overview, link: Link, chosen: str) -> Iterator[Markup]:
    yield Link().anchor(f"All {len(overview.rings)} rings")
    for place, ring in enumerate(worst_first(overview)):
        if place < _MOST_RINGS or ring.ring == chosen:
            yield tag(
                "a",
                ring.ring,
                _state_badge(ring),
                href=link.to(ring=ring.ring, point="", channel="", epoch=""),
                aria_current="true" if ring.ring == chosen else None,
            )


def banner(overview: Overview, link: Link) -> Markup:
    """With several rings, the start page is this alone, with a line for each ring."""
    site, several = overview.site, len(overview.rings) > 1
    farm, chosen = several and link.is_start, link.ring or site.rings[0].name
    found = conditions(overview, brief=farm)
    title = tag("h1", site.site, "" if several else tag("small", f"ring {chosen}"))
    states = ",".join(ring.state + "!" * ring.stale for ring in overview.rings)
    top = tag(
        "div",
        title,
        _last_epoch(overview),
        id="masthead",
        data_title=f"{found[0].word.upper()} · {site.site} · ringwatch",
        data_revision=f"{overview.revision} {states}",
        data_zone=site.timezone,
        data_sound="" if _calls(overview) else None,
    )
    look = "brief" if farm else "several" if several else None
    state = tag("div", *(c.strip() for c in found), id="state", class_=look)
    if farm:
        lines = (_ring_line(overview, ring) for ring in worst_first(overview))
        return join(top, state, tag("nav", *lines, id="farm", aria_label="Rings, worst first"))
    shown = next((ring for ring in overview.rings if ring.ring == chosen), overview.rings[0])
    listed = _alerts(overview, shown, link)
    rings = _ring_choices(overview, link, chosen) if several else ()
    return join(
        top,
        state,
        tag("ul", *listed, id="open-alerts", aria_label="Open alerts"),
        tag("nav", *rings, id="rings", aria_label="Rings"),
    )


def _calls(overview: Overview) -> bool:
    """Whether to sound: for an alarm that nobody has dealt with, or when measuring has stopped."""
    return any(
        (
            ring.stale
            and not any(s.whole_ring and s.from_ms <= overview.time_ms for s in ring.shelves)
        )
        or any(a.finding.level == ALARM and not (a.acknowledged or a.shelved) for a in ring.alerts)
        for ring in overview.rings
    )
