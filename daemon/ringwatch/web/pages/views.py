"""The dashboard's views. The page's script replaces the parts, by id, that have changed."""

from collections.abc import Callable, Iterator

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
from ringwatch.history.status import ring_status
from ringwatch.history.trends import structure_thermometers
from ringwatch.times import now_ms
from ringwatch.web.data.availability import sensor_records
from ringwatch.web.data.heat import COMPONENTS, heat, watched_first
from ringwatch.web.data.ring import MOST_OVERLAID
from ringwatch.web.data.trends import parts_trends, point_trend, shape_trend
from ringwatch.web.pages import controls, tables
from ringwatch.web.pages.address import Link
from ringwatch.web.pages.alerts import alerts_table, shelves_table
from ringwatch.web.pages.page import PADDING, Page
from ringwatch.web.plots.heat import heat_plot
from ringwatch.web.plots.ring import reach_mm, ring_plot, shown_measure
from ringwatch.web.plots.trend import (
    TITLES,
    input_plots,
    movement_plot,
    overlay_plot,
    rate_plot,
    reading_plot,
    trend_legend,
)
from ringwatch.wording import sentence

# In pixels, as in static/dashboard.css.
_GAP, _TWO_COLUMNS, _LARGEST_PLAN = 12, 900, 620
_MOST_MOVEMENTS = 5
_MOST_SENSORS = 500


def _compensation_note(page: Page) -> str:
    if page.subject.as_watched:
        return tables.model_note(page.subject, page.period)
    return note("The limits apply to the compensated displacement, so they are not drawn here.")


def _movements(page: Page, local: bool) -> str:
    if (movement := page.snapshot.movement) is None:
        return ""
    measure, levels = shown_measure(movement, local=local), page.snapshot.levels()
    assert measure.var_y is not None
    real = measure.size * measure.past(0)
    if not real.any():
        words = f"No point has moved by more than its noise{' against its neighbours' * local}."
        other = page.link.anchor("Some have moved against their neighbours.", show="local")
        return tag("p", words, " ", other if movement.local.past(0).any() else "")
    rows = [
        (
            tables.point_name(page.subject, k + 1, page.link),
            with_error(measure.value[k].real, measure.var_x[k] ** 0.5),
            with_error(measure.value[k].imag, measure.var_y[k] ** 0.5),
            badge(levels[k + 1], "") if k + 1 in levels else "",
        )
        for k in np.argsort(-real, kind="stable")[:_MOST_MOVEMENTS].tolist()
        if real[k]
    ]
    echo = "A point that moves alone shifts its two neighbours' values by half, the other way."
    listed = table(("Point", "dr, mm", "ds, mm", ""), rows, numeric=" ##")
    return join(listed, note(echo) if local and rows[1:] else "")


def _ring(page: Page) -> Iterator[Markup]:
    subject, link, snapshot = page.subject, page.link, page.snapshot
    local, wide = page.local, page.width >= _TWO_COLUMNS
    left = round((page.width - _GAP) * 5 / 12) if wide else page.width
    status = ring_status(subject.db, subject.site, subject.ring, now_ms())
    plan = ring_plot(
        snapshot,
        min(left - PADDING, _LARGEST_PLAN),
        local=local,
        least_reach_mm=reach_mm(page.latest, local=local),  # keeps the scale still while sliding
        link=link,
        stamp="Stale" if snapshot.is_latest and status.stale else "",
    )
    kind = "each point against its neighbours" if local else page.subject.kind
    about = tables.shape_facts(snapshot, snapshot.movement) if snapshot.movement else []
    about += [("Baseline", tables.baseline_text(snapshot.baseline(), subject.site.zone))]
    about += [("Datum", tables.datum_text(snapshot))]
    yield controls.timeline(link, page.period, snapshot)
    side = [
        section(
            "Limits",
            tables.limits_table(snapshot),
            *map(caution, subject.plan.resolution_warnings),
            id="limits",
        ),
        section(
            "Largest movements",
            _movements(page, local) or note("None known."),
            tables.blind_spot(subject, snapshot.epoch.time_ms),
            id="largest",
        ),
    ]
    if not page.sliding:
        on = page.canvas(page.width - _GAP - left if wide else None).about(page.point)
        rule_kinds = [rule.quantity for rule in subject.ring.rules]
        quantity = "local" if local else next((q for q in rule_kinds if q in COMPONENTS), "radial")
        trend = point_trend(subject, page.period, page.point, local=local)
        heading = link.anchor(subject.name(page.point), view="point", point=str(page.point))
        plot = movement_plot(on, trend, quantity, page.point, 210)
        side.insert(0, section(heading, plot, id="trend"))
    side.append(section("This epoch", facts(about), id="facts"))
    yield tag(
        "div",
        section(
            f"From above, {kind}",
            tables.cautions(snapshot),
            plan,
            "" if subject.as_watched else _compensation_note(page),
            id="plan",
        ),
        tag("div", *side, id="side"),
        id="columns",
        class_="wide" if wide else None,
    )


def _point(page: Page) -> Iterator[Markup]:
    subject, point, on = page.subject, page.point, page.canvas().about(page.point)
    creeping = [course.quantity for course in page.forecast.trends if course.point == point]
    watched = [rule.quantity for rule in subject.ring.rules if point in (rule.points or [point])]
    extra = [quantity for quantity in ("total", "local") if quantity in (*watched, *creeping)]
    trend = point_trend(subject, page.period, point, local="local" in extra)
    shown = sorted((*COMPONENTS, *extra), key=lambda quantity: quantity not in watched)
    plots = [movement_plot(on, trend, quantity, point) for quantity in shown]
    plots.append(rate_plot(on, trend, (*creeping, *shown)[0]))
    if thermometers := subject.ring.thermometers:
        usual = structure_thermometers(subject.stored)[0]
        name = page.link.channel if page.link.channel in thermometers else usual
        plots.append(reading_plot(on, name))
        if thermometers[1:]:
            choices = (page.link.choice(t, t == name, channel=t) for t in thermometers)
            plots.append(tag("nav", *choices, class_="choices", aria_label="Thermometer"))
    picker = controls.point_picker(page.link, point, subject.ring.points)
    remark = controls.act(
        subject.site, "Add a note", "note", subject.name(point), ring=subject.ring.name, point=point
    )
    yield tag("div", picker, remark, id="picker", class_="row")
    yield section("Trend", tables.forecast_text(subject, page.forecast, point), id="outlook")
    title = f"{subject.name(point)}, {subject.kind}"
    yield section(title, *plots, trend_legend(on, trend), _compensation_note(page), id="point")
    if on.actions:
        yield section("Actions", tables.actions_table(on.actions, subject.site.zone), id="actions")


def _causes(page: Page) -> Iterator[Markup]:
    subject, quantity = page.subject, page.quantity
    on = page.canvas().about(*page.points)
    trends = parts_trends(subject, page.period, page.points, quantity)
    first, drawn = trends[page.point], "local_dr" if quantity == "local" else quantity
    if len(trends) == 1:
        plots = [overlay_plot(on, first, first.series, TITLES[drawn], drawn, height=280)]
    else:
        plots = [
            overlay_plot(
                on,
                first,
                {f"point {k}": trend.series[part] for k, trend in trends.items()},
                f"{part.capitalize()}, {quantity}",
                drawn,
                height=170,
            )
            for part in first.series
        ]
    said = "Measured = explained + unexplained. The rules judge what is unexplained."
    if not subject.compensated:
        said = "Nothing is explained yet: run ringwatch learn, or set expansion_ppm_per_k."
    yield tag("div", controls.overlay_picker(page.link, page.points, quantity), id="picker")
    yield section(
        ", ".join(map(subject.name, page.points)),
        *plots,
        *input_plots(on, 130),
        trend_legend(on, first, limits=False),
        note(f"{said} Up to {MOST_OVERLAID} points can be listed."),
        _compensation_note(page),
        id="causes",
    )


def _trends(page: Page) -> Iterator[Markup]:
    said = tables.forecast_text(page.subject, page.forecast, link=page.link)
    yield section("Points that creep, the first to reach a limit first", said, id="trends")


def _heat(page: Page) -> Iterator[Markup]:
    subject, on = page.subject, page.canvas()
    grid = heat(subject, page.period)
    shown = [
        q
        for q in watched_first(subject)
        if q != "local" or subject.local_peaks_compensated == subject.compensated
    ]
    plots = (heat_plot(on, grid, quantity) for quantity in shown)
    said = tables.model_note(subject, page.period)
    yield section(f"Every point through time, {subject.kind}", *plots, said, id="heat")


def _shape(page: Page) -> Iterator[Markup]:
    snapshot = page.snapshot
    yield controls.timeline(page.link, page.period, snapshot)
    harmonics = tables.harmonics_table(snapshot.movement) if snapshot.movement else ""
    yield section("Harmonics of dr", tables.cautions(snapshot), harmonics, id="harmonics")
    if not page.sliding:
        trend, on = shape_trend(page.subject, page.period), page.canvas()
        plots = (movement_plot(on, trend, quantity) for quantity in ("ovality", "mean_radius"))
        title = f"The whole ring, {page.subject.kind}"
        yield section(title, *plots, trend_legend(on, trend), _compensation_note(page), id="shape")


def _sensors(page: Page) -> Iterator[Markup]:
    subject, link, snapshot = page.subject, page.link, page.snapshot
    yield controls.timeline(link, page.period, snapshot)
    if link.channel and not page.sliding:
        plot = reading_plot(page.canvas(), subject.channel(link.channel), 220)
        yield section(f"Sensor {link.channel}", plot, id="channel")
    doubts = snapshot.result.doubts
    pairs = list(zip(snapshot.channels(), sensor_records(subject, page.period), strict=True))
    pairs.sort(key=lambda pair: (pair[0].channel not in doubts, pair[1].good_share or 0))
    rows = []
    for now, record in pairs[:_MOST_SENSORS]:
        state: str = badge("ok", "good")
        if now.channel in doubts:
            cause, offset = doubts[now.channel]
            words = now.status.replace("_", " ") if now.value is None else tables.CAUSES.get(cause)
            why = now.detail or (offset and f"off by {figure(offset, signed=True)}") or ""
            state = join(badge("warning", words or cause), " ", tag("small", why))
        unit, influence = subject.ring.unit(now.channel), subject.ring.influences.get(now.channel)
        name = (
            f"{now.channel} ({influence.label})" if influence and influence.label else now.channel
        )
        rows.append(
            (
                link.anchor(name, channel=now.channel),
                state,
                percent(record.good_share),
                f"{figure(now.value, 3)} {unit}" if unit != "mm" else figure(now.value, 3),
                figure(now.residual_mm, 3, signed=True),
                tables.doubts_text(record.doubts),
            )
        )
    header = ("Sensor", "State", "Good", "Reading, mm", "Residual", "In the period")
    when = clock(snapshot.epoch.time_ms, subject.site.zone)
    cut = f" The worst {_MOST_SENSORS} are listed." if pairs[_MOST_SENSORS:] else ""
    yield section(
        f"{len(pairs) - len(doubts):,} of {len(pairs):,} sensors good at {when}",
        note(f"Worst first. “Good” is the share of the period's epochs it took full part in.{cut}"),
        table(header, rows, numeric="  ###"),
        id="sensors",
    )


def _alerts(page: Page) -> Iterator[Markup]:
    on, site, ring = page.canvas(), page.subject.site, page.subject.ring
    now = ring_status(page.subject.db, site, ring, now_ms())
    about = f"Ring {ring.name}"
    if site.operators:
        remark = controls.act(site, "Add a note", "note", about, ring=ring.name)
        whole = controls.act(site, "Shelve the whole ring", "shelve", about, ring=ring.name)
        yield tag("div", remark, whole, id="operating", class_="row")
    if now.alerts:
        yield section("Open now", alerts_table(site, now.alerts, current=True), id="open")
    if now.missed:
        listed = alerts_table(site, now.missed, current=True)
        yield section("Alarms that cleared unacknowledged", listed, id="missed")
    if now.shelves:
        yield section("Shelving", shelves_table(site, now), id="shelves")
    past = [alert for alert in on.alerts if alert.cleared_ms or not on.period.open_ended]
    title = "Cleared alerts" if on.period.open_ended else "Alerts of the period"
    yield section(title, alerts_table(site, past), id="log")
    yield section("Actions", tables.actions_table(on.actions, site.zone), id="actions")


_VIEWS: dict[str, Callable[[Page], Iterator[Markup]]] = {
    "ring": _ring,
    "point": _point,
    "causes": _causes,
    "trends": _trends,
    "heat": _heat,
    "shape": _shape,
    "sensors": _sensors,
    "alerts": _alerts,
}


def view(page: Page) -> Markup:
    name = page.link.view or "ring"
    return join(
        controls.tabs(page.link),
        controls.toolbar(page.subject, page.link, page.period, local=name == "ring" and page.local),
        *_VIEWS[name](page),
        controls.downloads(page.link),
    )


def trouble(link: Link, message: str) -> Markup:
    back = tag("p", Link().anchor("Back to the start")) if link != Link() else ""
    words = caution(sentence(message))
    return join(controls.tabs(link), section("Nothing to show", words, back, id="trouble"))
