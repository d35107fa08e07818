"""The dashboard's controls: plain links and forms, which the page's script follows in place."""

import json

from markupsafe import Markup

from ringwatch.config.site import Site
from ringwatch.drawing.html import badge, clock, tag
from ringwatch.drawing.svg import join
from ringwatch.history.coverage import span_ms
from ringwatch.times import to_datetime
from ringwatch.web.data.epoch import Snapshot
from ringwatch.web.data.heat import QUANTITIES
from ringwatch.web.data.period import START, Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.pages.address import VIEWS, Link

_PERIODS = {"": "Recent", "1h": "1 h", "24h": "24 h", "7d": "7 d", "365d": "Year", START: "All"}
_SLIDER_STOPS = 500


def _group(label: str, *choices: str) -> Markup:
    return tag("nav", *choices, class_="choices", aria_label=label)


def tabs(link: Link) -> Markup:
    chosen = link.view or "ring"
    views = (link.choice(label, view == chosen, view=view) for view, label in VIEWS.items())
    return tag("nav", *views, id="tabs", aria_label="Views")


def _field(label: str, name: str, **attributes: object) -> Markup:
    return tag("label", label, tag("input", id=f"field-{name}", name=name, **attributes))


def toolbar(subject: Subject, link: Link, period: Period, *, local: bool) -> Markup:
    zone = subject.site.zone
    periods = (
        link.choice(label, (link.since, link.until) == (since, ""), since=since, until="", epoch="")
        for since, label in _PERIODS.items()
    )
    ends = (
        _field(label, name, type="datetime-local", value=f"{moment:%Y-%m-%dT%H:%M}", required="")
        for label, name, moment in (
            ("From", "since", to_datetime(period.since_ms).astimezone(zone)),
            ("To", "until", to_datetime(period.until_ms + 59_999).astimezone(zone)),
        )
    )
    dates = tag(
        "details",
        tag("summary", f"{clock(period.since_ms, zone)} to {clock(period.until_ms, zone)}"),
        tag("form", *ends, tag("input", type="hidden", name="epoch"), tag("button", "Show")),
    )
    return tag("div", _group("Period", *periods), dates, _shown(subject, link, local), id="toolbar")


def _shown(subject: Subject, link: Link, local: bool) -> str:
    view = link.view or "ring"
    usual = "baseline" if view == "ring" else ""
    choices = {usual: "As measured"}
    if subject.compensated or not subject.as_watched:
        choices = {usual: "Compensated", "measured": "As measured"}
    if view == "ring":
        choices["local"] = "Against neighbours"
    if len(choices) == 1 or view in ("causes", "trends", "sensors", "alerts"):
        return ""
    chosen = link.show if link.show in choices else "local" if local else usual
    links = (link.choice(label, show == chosen, show=show) for show, label in choices.items())
    return _group("Displacement", *links)


def downloads(link: Link) -> Markup:
    return tag(
        "p",
        "Download: ",
        tag("a", "this view's data (CSV)", href=f"download/data.csv{link.to()}", download=""),
        " · ",
        tag("a", "the period's report", href=f"download/report.html{link.to()}", download=""),
        id="downloads",
    )


def act(site: Site, label: str, what: str, about: str, **sent: object) -> str:
    """A button for an operator's action, on a site that has operators. See static/operator.js."""
    if not site.operators:
        return ""
    fields = json.dumps(sent, ensure_ascii=False)
    return tag("button", label, type="button", data_act=what, data_about=about, data_sent=fields)


def overlay_picker(link: Link, points: list[int], quantity: str) -> Markup:
    listed = ", ".join(map(str, points))
    field = _field("Points", "point", value=listed, required="", placeholder="5, 7, 9")
    ways = (link.choice(q.capitalize(), q == quantity, quantity=q) for q in QUANTITIES)
    return tag("div", tag("form", field, tag("button", "Show")), _group("Way", *ways), class_="row")


def point_picker(link: Link, point: int, points: int) -> Markup:
    before, after = (point - 2) % points + 1, point % points + 1
    field = _field("Point", "point", type="number", min=1, max=points, value=point, required="")
    return tag(
        "div",
        tag("form", field, tag("button", "Show")),
        _group(
            "Neighbours",
            link.anchor(f"‹ {before}", point=str(before)),
            link.anchor(f"{after} ›", point=str(after)),
        ),
        class_="row",
    )


def timeline(link: Link, period: Period, snapshot: Snapshot) -> Markup:
    subject, epoch = snapshot.subject, snapshot.epoch
    when = clock(epoch.time_ms, subject.site.zone)
    first_ms, last_ms = span_ms(subject.db, subject.stored) or (epoch.time_ms, epoch.time_ms)
    since_ms = min(max(period.since_ms, first_ms), last_ms)
    until_ms = max(min(period.until_ms, last_ms), since_ms)
    # No stop is nearer than an epoch, or an arrow key would not get away from this one.
    stops = int(min(max((until_ms - since_ms) / 1000 / subject.site.interval_s, 1), _SLIDER_STOPS))
    share = (epoch.time_ms - since_ms) / max(until_ms - since_ms, 1)
    slider = tag(
        "input",
        id="slider",
        type="range",
        max=stops,
        value=round(stops * min(max(share, 0), 1)),
        aria_label="Time",
        aria_valuetext=when,
        data_since=since_ms,
        data_until=until_ms,
    )
    steps = [
        link.anchor(label, epoch=str(number)) if number else tag("span", label)
        for label, number in (
            ("‹ Earlier", snapshot.neighbour(later=False)),
            ("Later ›", snapshot.neighbour(later=True)),
        )
    ]
    steps.append(link.choice("Latest", not (link.epoch or link.until), epoch="", until=""))
    past = "" if snapshot.is_latest else badge("note", "not the latest")
    label = tag("p", tag("b", when), tag("span", f"epoch {epoch.number:,}"), past, id="epoch")
    return tag("div", join(label, slider, _group("Epoch", *steps)), id="timeline")
