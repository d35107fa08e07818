"""Tables that the dashboard and the report share."""

import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any

from markupsafe import Markup

from ringwatch.alerts.lifecycle import ALARM, WARNING
from ringwatch.config.rule import Rule
from ringwatch.drawing.html import (
    badge,
    caution,
    clock,
    figure,
    lasting,
    note,
    table,
    tag,
    with_error,
)
from ringwatch.drawing.svg import element, join
from ringwatch.history.forecast import Course, Forecast
from ringwatch.results.action import Action
from ringwatch.results.movement import Movement
from ringwatch.store.epochs import Baseline
from ringwatch.times import DAY_MS
from ringwatch.web.data.epoch import Snapshot, measure_of
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.pages.address import Link
from ringwatch.web.plots.trend import ACTIONS
from ringwatch.wording import count, name_some

CAUSES = {
    "missing": "no reading",
    "absurd": "impossible value",
    "no_temperature": "no temperature",
    "out_of_range": "outside the learnt range",
    "no_baseline": "no baseline value",
    "vague_zero": "needs a new baseline",
}
MOST_ROWS, _MOST_TRENDS = 300, 40
_SIGNIFICANT_SIGMAS = 4


def doubts_text(doubts: dict[str, int]) -> str:
    return ", ".join(f"{CAUSES.get(cause, cause)} {times:,}×" for cause, times in doubts.items())


def baseline_text(baseline: Baseline | None, zone: tzinfo) -> str:
    if baseline is None:
        return "none yet"
    ends = f"{clock(baseline.from_ms, zone)} to {clock(baseline.to_ms, zone)}"
    return f"{count(baseline.epochs, 'epoch')}, {ends}"


def cautions(snapshot: Snapshot) -> Markup:
    """All that qualifies an epoch's numbers."""
    result, said = snapshot.result, []
    if result.status != "ok":
        said.append(f"{result.status.capitalize()}: {result.reason}.")
    if snapshot.lacks_temperature and snapshot.subject.compensated:
        said.append("No temperature is known: any change of size is taken off, and shape is left.")
    if not snapshot.epoch.time_trusted:
        said.append("The clock could not be trusted at this epoch.")
    return join(*map(caution, said))


def blind_spot(subject: Subject, time_ms: int, point: int | None = None) -> str:
    """It goes beside any statement that nothing has moved, at one point or on the whole ring."""
    points = [k for k in subject.unwatched(time_ms) if point in (None, k)]
    where = f"point{'s' * (len(points) > 1)} {name_some(points, 12)}"
    return caution(f"Partly blind: movement at {where} may go unnoticed.") if points else ""


def _rule_name(rule: Rule) -> str:
    name = rule.name.replace("_", " ")
    return f"{name} at {name_some(rule.points, 4)}" if rule.points else name


def _threshold_text(found: Mapping[str, Any]) -> str:
    """Bold where the errors, and not the limit, decide."""
    if found["suspended"]:
        return badge("blind", "suspended")
    cells = []
    for level in (WARNING, ALARM):
        limit, threshold = found[f"{level}_limit"], found[f"{level}_threshold"]
        raised = threshold and threshold > round(limit, 3)
        cells.append(tag("b", f"{threshold:.3g}") if raised else f"{limit:g}" if limit else "–")
    return join(cells[0], " / ", cells[1])


def limits_table(snapshot: Snapshot) -> Markup:
    rows, unwatched = [], set(snapshot.subject.unwatched(snapshot.epoch.time_ms))
    for rule, found in zip(snapshot.subject.ring.rules, snapshot.thresholds(), strict=True):
        limits = " / ".join(f"{v:g}" if v else "–" for v in (rule.warning, rule.alarm))
        limits += " a day" if rule.quantity == "rate" else ""
        threshold = _threshold_text(found)
        if (now := snapshot.standing(rule)) is None:
            state = "see alerts" if rule.quantity == "rate" else "not known"
            rows.append((_rule_name(rule), "", "–", limits, threshold, state))
            continue
        if now.past:
            state = badge(min(now.past.values()))
        elif now.point and unwatched.intersection(rule.points or unwatched):
            state = badge("blind", "partly blind")
        else:
            state = "within noise" if abs(now.value_mm) > min(rule.limits.values()) else "within"
        signed = rule.quantity in ("radial", "tangential", "mean_radius")
        value = with_error(now.value_mm, now.sigma_mm, signed=signed)
        rows.append((_rule_name(rule), str(now.point or ""), value, limits, threshold, state))
    if not rows:
        return caution("No limits are set for this ring, so no movement raises an alert.")
    header = ("Rule", "Point", "Worst, mm", "Limits", "Threshold", "State")
    why = "The threshold is the least value that raises an alert at the least precise point."
    return join(table(header, rows, numeric=" ####"), note(why))


def datum_text(snapshot: Snapshot) -> str:
    ring, held = snapshot.subject.ring, snapshot.result.stable_points
    if held is None:
        return ring.datum
    if not held:
        return join(badge(WARNING, "free"), " Too few points are stable to hold the datum.")
    others = sorted(set(range(1, ring.points + 1)) - set(held))
    if not others:
        return f"stable, held by all {ring.points} points"
    which = f"all but {name_some(others, 30)}" if len(others) < len(held) else name_some(held, 30)
    return f"stable, held by {len(held)} of {ring.points} points: {which}"


def model_note(subject: Subject, period: Period) -> str:
    """Where "compensated" does not mean one thing throughout the period."""
    changes = {action.kind for _, action in subject.actions(period)} & {"learn", "undo"}
    since_ms = subject.learnt_since_ms
    if not (subject.compensated and subject.has_learnt):
        return ""
    if not changes and since_ms is not None and since_ms <= period.since_ms:
        return ""
    without = "only the expansion is" if subject.ring.expansion_ppm_per_k else "nothing is"
    start = f"The model is in force from {clock(since_ms, subject.site.zone)}. " if since_ms else ""
    return note(f"{start}While no learnt model is in force, {without} taken off.")


def point_name(subject: Subject, point: int, link: Link | None = None) -> Markup:
    number = link.anchor(str(point), view="point", point=str(point)) if link else str(point)
    label = subject.ring.label(point)
    return join(number, *(" ", tag("small", label)) if label else ())


def trends_table(subject: Subject, courses: Sequence[Course], link: Link | None = None) -> Markup:
    rows = []
    for c in courses[:_MOST_TRENDS]:
        signed, real = c.quantity not in ("local", "total", "ovality"), c.state == "trend"
        decimals = min(max(1 - math.floor(math.log10(c.sigma_mm_per_day)), 0), 7)
        rate = figure(c.mm_per_day, decimals, signed=c.quantity not in ("local", "total"))
        outlook = c.outlook(subject.site.zone)
        rows.append(
            (
                point_name(subject, c.point, link) if c.point else "whole ring",
                c.quantity.replace("_", " "),
                with_error(c.value_mm, c.sigma_mm, signed=signed),
                f"{rate}\u00a0±\u00a0{figure(c.sigma_mm_per_day, decimals)}",
                lasting(c.days * DAY_MS),
                tag("b", outlook) if real and not c.follows else outlook,
            )
        )
    more = courses[_MOST_TRENDS:]
    return join(
        table(("Point", "Quantity", "Now, mm", "mm a day", "Over", "Outlook"), rows),
        note(f"{len(more):,} more are not listed: see ringwatch trend.") if more else "",
    )


def forecast_text(
    subject: Subject, found: Forecast, point: int | None = None, link: Link | None = None
) -> Markup:
    """All of one point's courses, or else those of the ring that have a trend."""
    if found.problem or found.time_ms is None:
        return note(f"Not known: {found.problem}.")
    when = f"As of {clock(found.time_ms, subject.site.zone)}, in the terms that the rules watch."
    blind = blind_spot(subject, found.time_ms, point)
    jumped = sorted({c.point for c in found.courses if c.state == "step" and c.point})
    sudden = ""
    if jumped and not point:
        where = f"point{'s' * (len(jumped) > 1)} {name_some(jumped, 12)}"
        sudden = caution(f"There was a sudden change at {where}. No rate is given for it.")
    watched = {rule.quantity for rule in subject.ring.rules}
    own = sorted(found.of(point), key=lambda course: course.quantity not in watched)
    if not (courses := own if point else found.trends):
        words = "No trend: no point moves steadily by more than the sensors' slow error explains."
        return join(tag("p", words), sudden, blind, note(when))
    said = f"{when} “Now” is on the fitted line."
    if any(course.crossing for course in courses):
        said += " A range holds the date nine times in ten, if the rate stays as it is."
    return join(trends_table(subject, courses, link), sudden, blind, note(said))


def shape_facts(snapshot: Snapshot, movement: Movement) -> list[tuple[str, str]]:
    s = movement.solution
    radius = measure_of(movement, "mean_radius")
    inferred = snapshot.lacks_temperature and snapshot.subject.compensated
    grown = f"{with_error(radius.value[0].real, radius.var_x[0] ** 0.5)} mm"
    pairs = [("Mean radius", "not known" if inferred else grown)]
    if s.harmonics:
        oval = with_error(s.ovality_mm, s.sigma_ovality_mm, signed=False)
        noise = s.ovality_mm <= _SIGNIFICANT_SIGMAS * s.sigma_ovality_mm
        pairs.append(("Ovality", f"{oval} mm{', within noise' * noise}"))
    if (kelvins := snapshot.result.warming_k) is not None:
        pairs.append(("Warming", f"{figure(kelvins, signed=True)} K since the baseline"))
    if s.m0 is not None:
        pairs.append(("Closure", f"m₀ = {s.m0:.2f}, {count(s.dof, 'degree')} of freedom"))
    return pairs


def harmonics_table(movement: Movement) -> Markup:
    harmonics = movement.solution.harmonics
    if not harmonics:
        return note("A ring of four points resolves no harmonics.")
    per_mm = 100 / max(h.amplitude_mm + h.sigma_mm for h in harmonics)
    rows = []
    for h in harmonics:
        low, high = max(h.amplitude_mm - h.sigma_mm, 0), h.amplitude_mm + h.sigma_mm
        real = h.amplitude_mm > _SIGNIFICANT_SIGMAS * h.sigma_mm
        bar = element(
            "svg",
            element("rect", y=2, height=10, width=h.amplitude_mm * per_mm, class_="real" * real),
            element("path", d=f"M{low * per_mm:.2f},7H{high * per_mm:.2f}"),
            viewBox="0 0 101 14",
            preserveAspectRatio="none",
            class_="bar",
            aria_hidden="true",
        )
        amplitude = with_error(h.amplitude_mm, h.sigma_mm, signed=False)
        crest = f"{h.direction_deg:.0f}°" if real else "noise"
        rows.append((str(h.order), amplitude, crest, bar))
    return join(
        table(("Order", "Amplitude, mm", "Crest", ""), rows, numeric="###"),
        note("Order 2 is ovality. The crest's angle runs from point 1 toward point 2."),
    )


def listing(header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> Markup:
    more = note(f"{total - len(rows):,} more are not listed: choose a shorter period.")
    if not rows:
        return note("None in this period.")
    return join(table(header, rows), more if total > len(rows) else "")


def actions_table(actions: Sequence[tuple[int, Action]], zone: tzinfo) -> Markup:
    rows = []
    for at_ms, action in actions[::-1][:MOST_ROWS]:
        letter, words = ACTIONS.get(action.kind, ("?", action.kind))
        point = action.details.get("point")
        about = action.channel or action.alert_id or (point and f"point {point}")
        what = join(tag("b", letter), f" {words}", f" ({about})" if about else "")
        why = join(tag("p", action.reason), note(action.outcome) if action.outcome else "")
        when_ms = at_ms if action.kind == "note" else action.time_ms
        rows.append((tag("time", clock(when_ms, zone)), what, action.who, why))
    return listing(("Time", "Action", "By", "Reason"), rows, len(actions))
