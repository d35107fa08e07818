"""The report: one HTML file that needs nothing else, set for paper."""

import base64
import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import cast

from markupsafe import Markup

from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Quantity
from ringwatch.config.site import Site
from ringwatch.drawing.html import (
    Condition,
    caution,
    clock,
    facts,
    lasting,
    note,
    percent,
    section,
    table,
    tag,
    with_error,
)
from ringwatch.drawing.svg import join
from ringwatch.history.coverage import span_ms
from ringwatch.history.forecast import Forecast, forecast
from ringwatch.history.trends import structure_thermometers
from ringwatch.store.epochs import baselines
from ringwatch.store.rings import find_ring
from ringwatch.times import format_duration, now_ms
from ringwatch.web.data.availability import Availability, availability, sensor_records
from ringwatch.web.data.epoch import Snapshot, last_solved, measure_of
from ringwatch.web.data.heat import COMPONENTS, Heat, Peak, heat, largest_movements, watched_first
from ringwatch.web.data.period import START, Period, choose_period
from ringwatch.web.data.ring import Plan, Subject, look_at
from ringwatch.web.data.trends import point_trend, shape_trend
from ringwatch.web.pages import tables
from ringwatch.web.pages.alerts import alerts_table
from ringwatch.web.pages.verdict import split_planned, verdict
from ringwatch.web.plots.heat import heat_plot
from ringwatch.web.plots.ring import is_best_seen_locally, ring_plot
from ringwatch.web.plots.trend import (
    Canvas,
    canvas,
    input_plots,
    movement_plot,
    rate_plot,
    trend_legend,
)
from ringwatch.wording import count

_WIDTH, _PLAN_WIDTH = 760, 420
_MOST_PEAKS, _MOST_PLOTTED, _MOST_GAPS, _MOST_SENSORS = 6, 2, 10, 20
_NOTHING = Condition("blind", "No data", "The database has nothing for this ring.")


@dataclass(frozen=True)
class Report:
    period: Period
    verdicts: dict[str, list[Condition]]
    html: str


def _period(
    db: sqlite3.Connection, site: Site, rings: Sequence[RingConfig], since: str, until: str
) -> Period:
    stored = filter(None, (find_ring(db, ring) for ring in rings))
    ends = [end for ring in stored for end in span_ms(db, ring) or ()] or [now_ms()]
    if not (since or until):
        return Period(min(ends), max(ends), open_ended=True)
    asked = choose_period(since or START, until, site.zone, (min(ends), max(ends)))
    # The future is no gap in the data.
    until_ms = min(asked.until_ms, max(now_ms(), asked.since_ms, *ends))
    return Period(asked.since_ms, until_ms, asked.open_ended)


def _largest(subject: Subject, period: Period, peaks: Sequence[Peak], last: Snapshot) -> Markup:
    assert last.movement is not None
    rows, ways = [], {"radial": "dr", "tangential": "ds", "local": "local"}
    for peak in peaks:
        now, k = measure_of(last.movement, cast(Quantity, peak.component)), peak.point - 1
        signed = not now.planar
        at_end = with_error(
            now.value[k].real if signed else now.size[k], now.sigma[k], signed=signed
        )
        when = clock(peak.time_ms, subject.site.zone) + (", a degraded epoch" * peak.flawed)
        farthest = with_error(peak.value_mm, peak.sigma_mm, signed=signed)
        name = tables.point_name(subject, peak.point)
        rows.append((name, ways[peak.component], farthest, at_end, when))
    title = f"Largest movements{f', {subject.kind}' * subject.compensated}"
    if not rows:
        return section(title, tag("p", "No point moved by more than its noise."))
    header = ("Point", "Way", "Farthest, mm", "At the end, mm", "Farthest at")
    return section(
        title,
        tables.model_note(subject, period),
        table(header, rows, numeric="  ##"),
        note(
            "dr is outward and ds toward the next point, from the baseline; local is against the "
            "neighbours. Errors are 1 σ. Values within the noise are not listed."
        ),
    )


def _at_the_end(last: Snapshot) -> Markup:
    assert last.movement is not None
    when = clock(last.epoch.time_ms, last.subject.site.zone)
    about = [*tables.shape_facts(last, last.movement), ("Datum", tables.datum_text(last))]
    local = is_best_seen_locally(last)
    shown = note("Each point is drawn against its neighbours.") if local else ""
    return section(
        f"The last solved epoch: {last.epoch.number:,}, {when}",
        tables.cautions(last),
        tag(
            "div",
            ring_plot(last, _PLAN_WIDTH, local=local),
            tag("div", facts(about), shown),
            class_="beside",
        ),
        tables.limits_table(last),
    )


def _plots(
    on: Canvas, grid: Heat, peaks: Sequence[Peak], last: Snapshot, ahead: Forecast
) -> Iterator[Markup]:
    subject, period = on.subject, on.period
    alerted = [
        alert.finding.points[0]
        for alert in on.alerts
        if alert.finding.limit and alert.finding.points
    ]
    creeping = {course.point: course.quantity for course in ahead.trends[::-1] if course.point}
    soonest = [course.point for course in ahead.trends if course.point][:1]
    moved = [peak.point for peak in peaks]
    points = [*dict.fromkeys([*moved[:1], *soonest, *alerted[::-1], *moved])] or [1]
    for point in points[:_MOST_PLOTTED]:
        extra = [q for q in ("total", "local") if subject.rules(q, point)]
        trend, own = point_trend(subject, period, point, local=True), on.about(point)
        plots = [movement_plot(own, trend, q, point, 145) for q in (*COMPONENTS, *extra)]
        if point in creeping:
            plots.append(rate_plot(own, trend, creeping[point], 145))
        said = trend_legend(own, trend), tables.model_note(subject, period)
        yield section(subject.name(point), *plots, *said, class_="long")
    maps = [q for q in watched_first(subject) if q in COMPONENTS or subject.rules(q)]
    yield section("Every point", *(heat_plot(on, grid, q) for q in maps), class_="long")
    trend = shape_trend(subject, period)
    whole = [movement_plot(on, trend, q, height=145) for q in ("ovality", "mean_radius")]
    whole += input_plots(on, 145)
    yield section("The whole ring", *whole, class_="long")
    assert last.movement is not None
    yield section("Harmonics of dr in the last solved epoch", tables.harmonics_table(last.movement))


def _availability(subject: Subject, seen: Availability) -> Markup:
    zone, statuses = subject.site.zone, seen.statuses
    tally = ", ".join(f"{n:,} {status}" for status, n in statuses.most_common())
    interval = format_duration(subject.site.interval_s)
    about = [
        ("Watched", f"{percent(seen.watched_share)} of the period, at an interval of {interval}"),
        ("Epochs", f"{statuses.total():,}: {tally}" if tally else "none"),
        ("Gaps", count(len(seen.gaps), "gap") if seen.gaps else "none"),
    ]
    if seen.untrusted_times:
        about.append(("Clock", f"not trusted in {count(seen.untrusted_times, 'epoch')}"))
    parts = [facts(about)]
    if gaps := sorted(seen.gaps, key=lambda gap: -gap.length_ms)[:_MOST_GAPS]:
        rows = [
            (clock(g.since_ms, zone), clock(g.until_ms, zone), lasting(g.length_ms)) for g in gaps
        ]
        parts.append(table(("Longest gaps, from", "To", "Length"), rows, numeric="  #"))
    records = [record for record in sensor_records(subject, seen.period) if record.doubts]
    records.sort(key=lambda record: record.good_share or 0)
    if listed := records[:_MOST_SENSORS]:
        rows = [(r.channel, percent(r.good_share), tables.doubts_text(r.doubts)) for r in listed]
        parts.append(table(("Sensor", "Good", "Epochs in doubt"), rows, numeric=" #"))
    if rest := records[_MOST_SENSORS:]:
        parts.append(note(f"Not listed: {count(len(rest), 'sensor')} with fewer faults."))
    elif statuses:
        parts.append(note(f"Every {'other ' * bool(listed)}sensor took full part in every epoch."))
    return section("Availability of data", *parts)


def _basis(subject: Subject, period: Period) -> Markup:
    ring, every = subject.ring, baselines(subject.db, subject.stored)
    first = max((i for i, b in enumerate(every) if b.to_ms < period.since_ms), default=0)
    used = [b for i, b in enumerate(every) if i == first or (i > first and b.to_ms in period)]
    about = [("Baseline", tables.baseline_text(b, subject.site.zone)) for b in used]
    about = about or [("Baseline", "none yet")]
    weight = f", weight {ring.datum_weight:g}" if ring.datum_weight else ""
    sigmas = f"sides {ring.sigma_distance_mm:g} mm, sagittas {ring.sigma_sagitta_mm:g} mm"
    about += [
        ("Datum", f"{ring.datum}{weight}"),
        (
            "Ring",
            f"{ring.points} points, radius {ring.radius_m:g} m, {count(len(ring.ties), 'tie')}",
        ),
        ("Sensors' σ", sigmas),
    ]
    if ring.expansion_ppm_per_k:
        by = ", ".join(structure_thermometers(subject.stored))
        about.append(("Expansion", f"{ring.expansion_ppm_per_k:g} ppm/K, taken off by {by}"))
    about += [
        (f"Influence {name}", ", ".join(filter(None, [i.label, i.unit])) or "no label or unit")
        for name, i in ring.influences.items()
    ]
    if subject.learnt_since_ms is not None:
        since = clock(subject.learnt_since_ms, subject.site.zone)
        about.append(("Learnt model", f"in force from {since}"))
    again = caution("Movement starts again from zero at each new baseline.") if used[1:] else ""
    coarse = map(caution, subject.plan.resolution_warnings)
    return section("Baseline and datum", facts(about), again, *coarse)


def _chapter(subject: Subject, period: Period) -> tuple[list[Condition], Markup]:
    on = canvas(subject, period, _WIDTH, interactive=False)
    seen, grid = availability(subject, period), heat(subject, period)
    last, zone = last_solved(subject, period), subject.site.zone
    peaks = largest_movements(subject, grid, _MOST_PEAKS)
    parts = []
    ahead = forecast(subject.db, subject.stored, last.epoch if last else None)
    if last and last.movement:
        trends = section("Trends", tables.forecast_text(subject, ahead), class_="long")
        parts += [_largest(subject, period, peaks, last), trends, _at_the_end(last)]
    unplanned, planned = split_planned(subject, on.alerts)
    parts.append(section("Alerts", alerts_table(subject.site, unplanned), class_="long"))
    if planned:
        listed = alerts_table(subject.site, planned)
        parts.append(section("Alerts during planned work", listed, class_="long"))
    parts += [
        section("Actions taken", tables.actions_table(on.actions, zone), class_="long"),
        _availability(subject, seen),
        _basis(subject, period),
    ]
    if last and last.movement:
        parts += _plots(on, grid, peaks, last, ahead)
    return verdict(subject, seen, grid, last, on.alerts), join(*parts)


def _page(title: str, *body: str) -> str:
    static = files("ringwatch.web") / "static"
    style = "".join((static / name).read_text("utf-8") for name in ("base.css", "report.css"))
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", title),
        tag("style", Markup(style)),
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def make_report(
    db: sqlite3.Connection, site: Site, rings: Sequence[RingConfig], since: str, until: str
) -> Report:
    period = _period(db, site, rings, since, until)
    verdicts, summaries, chapters = {}, [], []
    for ring in rings:
        found, chapter = [_NOTHING], Markup()
        if find_ring(db, ring):
            found, chapter = _chapter(look_at(db, site, Plan(ring)), period)
        verdicts[ring.name] = found
        strips = (condition.strip() for condition in found)
        summaries.append(section(f"Verdict on ring {ring.name}", *strips, class_="verdict"))
        heading = tag("h1", f"Ring {ring.name}") if rings[1:] else ""
        chapters.append(tag("article", heading, chapter) if chapter else "")
    dates = f"{clock(period.since_ms, site.zone)} to {clock(period.until_ms, site.zone)}"
    written = f"Written {clock(now_ms(), site.zone)} by ringwatch {version('ringwatch')}."
    top = tag(
        "header", tag("h1", f"{site.site}: deformation report"), tag("p", dates), note(written)
    )
    return Report(period, verdicts, _page(f"{site.site}, {dates}", top, *summaries, *chapters))
