"""The top of the dashboard: everything that is wrong, gravest first."""

from collections.abc import Callable, Iterator

from markupsafe import Markup

from ringwatch.alerts.lifecycle import ALARM, WARNING, Alert
from ringwatch.drawing.html import Condition, badge, clock, lasting, tag
from ringwatch.drawing.svg import join
from ringwatch.history.status import RingStatus
from ringwatch.web.data.site import Overview
from ringwatch.web.pages.address import Link
from ringwatch.web.pages.tables import gravity
from ringwatch.wording import count, name_some

_MOST_ALERTS = 4
_TONES = {
    "empty": "blind", "stale": "blind", "unsolved": "blind", "degraded": "note", "baseline": "note",
}  # fmt: skip


def _age(ring: RingStatus) -> str:
    if ring.age_s is None:
        return "never"
    return lasting(1000 * abs(round(ring.age_s))) + (
        " ago" if ring.age_s > -1 else " in the future"
    )


def _has(ring: RingStatus, level: str) -> bool:
    return any(a.finding.level == level and a.finding.kind != "unsolved" for a in ring.alerts)


def _unsolved(ring: RingStatus) -> bool:
    latest = ring.latest is not None and ring.latest.status == "unsolved"
    return not ring.stale and (latest or any(a.key == "unsolved" for a in ring.alerts))


def conditions(overview: Overview) -> list[Condition]:
    """All that hold, so that an alarm does not hide that measuring has stopped."""
    site, rings = overview.site, overview.rings
    if overview.problem:
        return [
            Condition("blind", "No data", f"How the site stands is not known. {overview.problem}.")
        ]

    def each(
        tone: str,
        word: str,
        holds: Callable[[RingStatus], object],
        say: Callable[[RingStatus], str],
    ) -> Iterator[Condition]:
        if found := [ring for ring in rings if holds(ring)]:
            where = f"{name_some(ring.ring for ring in found)}: " if len(rings) > 1 else ""
            first = f"On {found[0].ring}: " if len(found) > 1 else ""
            yield Condition(tone, word, f"{where}{first}{say(found[0])}")

    def gravest(ring: RingStatus) -> str:
        """A message is as old as its last change."""
        alerts = (a for a in ring.alerts if a.finding.kind != "unsolved")
        a = min(alerts, key=gravity)
        return f"{a.finding.message} (As of {clock(a.changed_ms, site.zone)}.)"

    def reason(ring: RingStatus) -> str:
        words = (ring.latest and ring.latest.reason) or "the ring could not be solved just now"
        return f"{words[0].upper()}{words[1:]}."

    found = [*each(ALARM, "Alarm", lambda r: _has(r, ALARM), gravest)]
    if site.buses and not overview.running:
        found.append(Condition("blind", "Not measuring", "The daemon is not running."))
    found += each("blind", "No data", lambda r: not r.latest, lambda _: "No epoch is stored yet.")
    found += each(
        "blind",
        "Stale",
        lambda r: r.latest and r.stale,
        lambda r: f"The last epoch was {_age(r)}. How the ring stands now is not known.",
    )
    found += each("blind", "Blind", _unsolved, reason)
    found += each(WARNING, "Warning", lambda r: _has(r, WARNING) and not _has(r, ALARM), gravest)
    found += each("note", "Degraded", lambda r: r.state == "degraded", reason)
    found += each("note", "Baseline", lambda r: r.state == "baseline", reason)
    if not found:
        unlimited = [ring.name for ring in site.rings if not ring.rules]
        caveat = f" No limits are set for {name_some(unlimited)}." if unlimited else ""
        found.append(Condition("ok", "OK", f"No alert is open.{caveat}"))
    return found + [Condition("note", "Settings", words) for words in overview.warnings]


def _alert(overview: Overview, alert: Alert, link: Link) -> Markup:
    ring = f"{alert.ring}: " if len(overview.rings) > 1 else ""
    ack = alert.acknowledged
    seen = f"acknowledged by {ack.by}" if ack else "not acknowledged"
    since = f"since {clock(alert.raised_ms, overview.site.zone)}, {seen}"
    finding, there = alert.finding, Link(alert.ring if ring else "", since=link.since)
    what = finding.kind.replace("_", " ")
    if finding.channel:
        about = there.anchor(f"{what}, {finding.channel}", view="sensors", channel=finding.channel)
    elif finding.points:
        words = f"{what}, point{'s' * (len(finding.points) > 1)} {name_some(finding.points, 5)}"
        about = there.anchor(words, view="point", point=str(finding.points[0]))
    else:
        about = there.anchor(what, view="alerts")
    return tag("li", badge(finding.level), tag("span", ring, about, " ", tag("small", since)))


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


def banner(overview: Overview, link: Link) -> Markup:
    site, found = overview.site, conditions(overview)
    chosen = link.ring or site.rings[0].name
    alerts = [alert for ring in overview.rings for alert in ring.alerts]
    alerts.sort(key=gravity)
    listed = [_alert(overview, alert, link) for alert in alerts[:_MOST_ALERTS]]
    if rest := alerts[_MOST_ALERTS:]:
        more = link.anchor(
            f"and {count(len(rest), 'more open alert')}", view="alerts", ring=rest[0].ring
        )
        listed.append(tag("li", more))
    rings = [
        tag(
            "a",
            ring.ring,
            badge(_TONES.get(ring.state, ring.state), ring.state),
            href=link.to(ring=ring.ring, point="", channel="", epoch=""),
            aria_current="true" if ring.ring == chosen else None,
        )
        for ring in overview.rings
    ]
    title = tag("h1", site.site, "" if rings[1:] else tag("small", f"ring {chosen}"))
    states = ",".join(ring.state + "!" * ring.stale for ring in overview.rings)
    return join(
        tag(
            "div",
            title,
            _last_epoch(overview),
            id="masthead",
            data_title=f"{found[0].word.upper()} · {site.site} · ringwatch",
            data_revision=f"{overview.revision} {states}",
            data_zone=site.timezone,
        ),
        tag("div", *(condition.strip() for condition in found), id="state"),
        tag("ul", *listed, id="open-alerts", aria_label="Open alerts"),
        tag("nav", *(rings if rings[1:] else ()), id="rings", aria_label="Rings"),
    )
