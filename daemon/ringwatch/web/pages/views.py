"""The dashboard's views. The page's script replaces the parts, by id, that have changed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from markupsafe import Markup

from ringwatch.drawing.html import (
    badge,
    caution,
    clock,
    facts,
    figure,
    note,
    percent,
    section,
    table,
    tag,
    with_error,
)
from ringwatch.drawing.svg import join
from ringwatch.errors import JobError
from ringwatch.history.status import ring_status
from ringwatch.history.trends import structure_thermometers
from ringwatch.store.alerts import open_alerts
from ringwatch.times import now_ms
from ringwatch.web.data.availability import sensor_records
from ringwatch.web.data.epoch import Snapshot, find_snapshot, snapshot_at
from ringwatch.web.data.heat import COMPONENTS, heat
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.data.trends import channel_trend, point_trend, shape_trend
from ringwatch.web.pages import controls, tables
from ringwatch.web.pages.address import Link
from ringwatch.web.plots.heat import heat_plot
from ringwatch.web.plots.ring import reach_mm, ring_plot, shown_measure
from ringwatch.web.plots.trend import Canvas, canvas, movement_plot, reading_plot, trend_legend

# In pixels, as in static/dashboard.css.
_PADDING, _GAP, _TWO_COLUMNS, _LARGEST_PLAN = 30, 12, 900, 620
_MOST_MOVEMENTS = 5
_MOST_SENSORS = 500


@dataclass(frozen=True)
class Page:
    subject: Subject
    link: Link
    width: int
    sliding: bool
    """While the slider moves, only what depends on the epoch is wanted."""

    @cached_property
    def period(self) -> Period:
        return self.subject.period(self.link.since, self.link.until)

    @cached_property
    def latest(self) -> Snapshot:
        return find_snapshot(self.subject, "latest")

    @cached_property
    def snapshot(self) -> Snapshot:
        if self.link.epoch:
            return find_snapshot(self.subject, self.link.epoch)
        if not self.link.until:
            return self.latest
        if found := snapshot_at(self.subject, self.period.until_ms):
            return found
        raise JobError("the first epoch is later than this period")

    @cached_property
    def point(self) -> int:
        """The chosen one, or else the one that most deserves a look."""
        if self.link.point:
            return self.subject.point(self.link.point)
        alerts = open_alerts(self.subject.db, self.subject.stored)
        alerts.sort(key=tables.gravity)
        movement = self.latest.movement
        largest = int(abs(movement.displacement.value).argmax()) + 1 if movement else 1
        return next((a.finding.points[0] for a in alerts if a.finding.points), largest)

    def canvas(self, width: int | None = None) -> Canvas:
        on = canvas(self.subject, self.period, (width or self.width) - _PADDING, interactive=True)
        return replace(on, cursor_ms=self.snapshot.epoch.time_ms) if self.link.epoch else on

    @property
    def kind(self) -> str:
        return "compensated for temperature" if self.subject.compensated else "as measured"


def _unwatched(page: Page) -> str:
    if page.subject.as_watched:
        return ""
    return note("The limits apply to the compensated displacement, so they are not drawn here.")


def _movements(page: Page, local: bool) -> str:
    if (movement := page.snapshot.movement) is None:
        return ""
    measure, levels = shown_measure(movement, local=local), page.snapshot.levels()
    assert measure.var_y is not None
    rows = [
        (
            page.link.anchor(str(k + 1), view="point", point=str(k + 1)),
            with_error(measure.value[k].real, measure.var_x[k] ** 0.5),
            with_error(measure.value[k].imag, measure.var_y[k] ** 0.5),
            badge(levels[k + 1], "") if k + 1 in levels else "",
        )
        for k in np.argsort(-abs(measure.value), kind="stable")[:_MOST_MOVEMENTS].tolist()
    ]
    return table(("Point", "dr, mm", "ds, mm", ""), rows, numeric="###")


def _ring(page: Page) -> Iterator[Markup]:
    subject, link, snapshot = page.subject, page.link, page.snapshot
    local, wide = link.show == "local", page.width >= _TWO_COLUMNS
    left = round((page.width - _GAP) * 5 / 12) if wide else page.width
    status = ring_status(subject.db, subject.site, subject.ring, now_ms())
    plan = ring_plot(
        snapshot,
        min(left - _PADDING, _LARGEST_PLAN),
        local=local,
        least_reach_mm=reach_mm(page.latest, local=local),  # keeps the scale still while sliding
        link=link,
        stamp="Stale" if snapshot.is_latest and status.stale else "",
    )
    kind = "each point against its neighbours" if local else page.kind
    about = tables.shape_facts(snapshot, snapshot.movement) if snapshot.movement else []
    about += [("Baseline", tables.baseline_text(snapshot.baseline(), subject.site.zone))]
    about += [("Datum", subject.ring.datum)]
    yield controls.timeline(link, page.period, snapshot)
    side = [
        section(
            "Limits",
            tables.limits_table(snapshot),
            *map(caution, subject.plan.resolution_warnings),
            id="limits",
        ),
        section("Largest movements", _movements(page, local) or note("None known."), id="largest"),
    ]
    if not page.sliding:
        on = page.canvas(page.width - _GAP - left if wide else None)
        rule_kinds = [rule.quantity for rule in subject.ring.rules]
        quantity = "local" if local else next((q for q in rule_kinds if q in COMPONENTS), "radial")
        trend = point_trend(subject, page.period, page.point, local=local)
        heading = link.anchor(f"Point {page.point}", view="point", point=str(page.point))
        plot = movement_plot(on, trend, quantity, page.point, 210)
        side.insert(0, section(heading, plot, id="trend"))
    side.append(section("This epoch", facts(about), id="facts"))
    yield tag(
        "div",
        section(
            f"From above, {kind}",
            tables.cautions(snapshot),
            plan,
            "" if local else _unwatched(page),
            id="plan",
        ),
        tag("div", *side, id="side"),
        id="columns",
        class_="wide" if wide else None,
    )


def _point(page: Page) -> Iterator[Markup]:
    subject, point, on = page.subject, page.point, page.canvas()
    extra = [quantity for quantity in ("total", "local") if subject.rules(quantity, point)]
    trend = point_trend(subject, page.period, point, local="local" in extra)
    plots = [movement_plot(on, trend, quantity, point) for quantity in (*COMPONENTS, *extra)]
    if thermometers := subject.ring.thermometers:
        usual = structure_thermometers(subject.stored)[0]
        name = page.link.channel if page.link.channel in thermometers else usual
        plots.append(reading_plot(on, channel_trend(subject, page.period, name), name))
        if thermometers[1:]:
            choices = (page.link.choice(t, t == name, channel=t) for t in thermometers)
            plots.append(tag("nav", *choices, class_="choices", aria_label="Thermometer"))
    picker = controls.point_picker(page.link, point, subject.ring.points)
    yield tag("div", picker, id="picker")
    title = f"Point {point}, {page.kind}"
    yield section(title, *plots, trend_legend(on, trend), _unwatched(page), id="point")
    if on.actions:
        yield section("Actions", tables.actions_table(on.actions, subject.site.zone), id="actions")


def _heat(page: Page) -> Iterator[Markup]:
    grid, on = heat(page.subject, page.period), page.canvas()
    plots = (heat_plot(on, grid, component) for component in COMPONENTS)
    yield section(f"Every point through time, {page.kind}", *plots, id="heat")


def _shape(page: Page) -> Iterator[Markup]:
    snapshot = page.snapshot
    yield controls.timeline(page.link, page.period, snapshot)
    harmonics = tables.harmonics_table(snapshot.movement) if snapshot.movement else ""
    yield section("Harmonics of dr", tables.cautions(snapshot), harmonics, id="harmonics")
    if not page.sliding:
        trend, on = shape_trend(page.subject, page.period), page.canvas()
        plots = (movement_plot(on, trend, quantity) for quantity in ("ovality", "mean_radius"))
        title = f"The whole ring, {page.kind}"
        yield section(title, *plots, trend_legend(on, trend), _unwatched(page), id="shape")


def _sensors(page: Page) -> Iterator[Markup]:
    subject, link, snapshot = page.subject, page.link, page.snapshot
    yield controls.timeline(link, page.period, snapshot)
    if link.channel and not page.sliding:
        trend = channel_trend(subject, page.period, subject.channel(link.channel))
        plot = reading_plot(page.canvas(), trend, link.channel, 220)
        yield section(f"Sensor {link.channel}", plot, id="channel")
    doubts = snapshot.result.doubts
    pairs = list(zip(snapshot.channels(), sensor_records(subject, page.period), strict=True))
    pairs.sort(key=lambda pair: (pair[0].channel not in doubts, pair[1].sound_share or 0))
    rows = []
    for now, record in pairs[:_MOST_SENSORS]:
        state: str = badge("ok", "sound")
        if now.channel in doubts:
            cause, offset = doubts[now.channel]
            words = now.status.replace("_", " ") if now.value is None else tables.CAUSES.get(cause)
            why = now.detail or (offset and f"off by {figure(offset, signed=True)}") or ""
            state = join(badge("warning", words or cause), " ", tag("small", why))
        rows.append(
            (
                link.anchor(now.channel, channel=now.channel),
                state,
                percent(record.sound_share),
                f"{figure(now.value, 3)}{' °C' if now.channel[0] == 't' else ''}",
                figure(now.residual_mm, 3, signed=True),
                tables.doubts_text(record.doubts),
            )
        )
    header = ("Sensor", "State", "Sound", "Reading, mm", "Residual", "In the period")
    when = clock(snapshot.epoch.time_ms, subject.site.zone)
    cut = f" The worst {_MOST_SENSORS} are listed." if pairs[_MOST_SENSORS:] else ""
    yield section(
        f"{len(pairs) - len(doubts):,} of {len(pairs):,} sensors sound at {when}",
        note(
            f"Worst first. “Sound” is the share of the period's epochs it took full part in.{cut}"
        ),
        table(header, rows, numeric="  ###"),
        id="sensors",
    )


def _alerts(page: Page) -> Iterator[Markup]:
    on, zone = page.canvas(), page.subject.site.zone
    if opened := open_alerts(page.subject.db, page.subject.stored):
        yield section("Open now", tables.alerts_table(opened, zone, "Latest message"), id="open")
    past = [alert for alert in on.alerts if alert.cleared_ms or not on.period.open_ended]
    title = "Cleared alerts" if on.period.open_ended else "Alerts of the period"
    yield section(title, tables.alerts_table(past, zone), id="log")
    yield section("Actions", tables.actions_table(on.actions, zone), id="actions")


_VIEWS: dict[str, Callable[[Page], Iterator[Markup]]] = {
    "ring": _ring,
    "point": _point,
    "heat": _heat,
    "shape": _shape,
    "sensors": _sensors,
    "alerts": _alerts,
}


def view(page: Page) -> Markup:
    return join(
        controls.tabs(page.link),
        controls.toolbar(page.subject, page.link, page.period),
        *_VIEWS[page.link.view or "ring"](page),
    )


def trouble(link: Link, message: str) -> Markup:
    back = tag("p", Link().anchor("Back to the start")) if link != Link() else ""
    words = caution(f"{message[0].upper()}{message[1:]}.")
    return join(controls.tabs(link), section("Nothing to show", words, back, id="trouble"))
