"""Tables that the dashboard and the report share."""

from collections.abc import Sequence
from datetime import tzinfo

from markupsafe import Markup

from ringwatch.alerts.lifecycle import ALARM, Alert
from ringwatch.config.rule import Rule
from ringwatch.drawing.html import badge, caution, clock, figure, note, table, tag, with_error
from ringwatch.drawing.svg import element, join
from ringwatch.results.action import Action
from ringwatch.results.movement import Movement
from ringwatch.store.epochs import Baseline
from ringwatch.web.data.epoch import Snapshot, measure_of
from ringwatch.web.data.ring import MOVEMENTS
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
_MOST_ROWS = 300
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


def _rule_name(rule: Rule) -> str:
    name = rule.name.replace("_", " ")
    return f"{name} at {name_some(rule.points, 4)}" if rule.points else name


def limits_table(snapshot: Snapshot) -> Markup:
    rows = []
    for rule in snapshot.subject.ring.rules:
        limits = " / ".join(f"{v:g}" if v else "–" for v in (rule.warning, rule.alarm))
        limits += " a day" if rule.quantity == "rate" else ""
        if (now := snapshot.standing(rule)) is None:
            state = "see alerts" if rule.quantity == "rate" else "not known"
            rows.append((_rule_name(rule), "", "–", limits, state))
            continue
        if now.past:
            state = badge(min(now.past.values()))
        else:
            state = "within noise" if abs(now.value_mm) > min(rule.limits.values()) else "within"
        signed = rule.quantity in ("radial", "tangential", "mean_radius")
        value = with_error(now.value_mm, now.sigma_mm, signed=signed)
        rows.append((_rule_name(rule), str(now.point or ""), value, limits, state))
    if not rows:
        return caution("No limits are set for this ring, so no movement raises an alert.")
    return table(("Rule", "Point", "Worst, mm", "Limits", "State"), rows, numeric=" ###")


def shape_facts(snapshot: Snapshot, movement: Movement) -> list[tuple[str, str]]:
    s = movement.solution
    radius = measure_of(movement, "mean_radius")
    inferred = snapshot.lacks_temperature and snapshot.subject.compensated
    grown = f"{with_error(radius.value[0].real, radius.var_x[0] ** 0.5)} mm"
    pairs = [("Mean radius", "not known" if inferred else grown)]
    if s.harmonics:
        pairs.append(
            ("Ovality", f"{with_error(s.ovality_mm, s.sigma_ovality_mm, signed=False)} mm")
        )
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


def gravity(alert: Alert) -> tuple[bool, bool]:
    """Sorts alarms before warnings, and movement before a sensor's fault."""
    return alert.finding.level != ALARM, alert.finding.kind not in MOVEMENTS


def _listing(header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> Markup:
    more = note(f"{total - len(rows):,} more are not listed: choose a shorter period.")
    if not rows:
        return note("None in this period.")
    return join(table(header, rows), more if total > len(rows) else "")


def alerts_table(alerts: Sequence[Alert], zone: tzinfo, said: str = "Gravest message") -> Markup:
    """Newest first. If there are too many, warnings about sensors are the first to be left out."""
    rows = []
    kept = sorted(alerts, key=lambda alert: (gravity(alert), -alert.raised_ms))[:_MOST_ROWS]
    for alert in sorted(kept, key=lambda alert: (alert.raised_ms, alert.id), reverse=True):
        story = [tag("p", alert.finding.message)]
        if ack := alert.acknowledged:
            story.append(
                note(f"Acknowledged by {ack.by}, {clock(ack.time_ms, zone)}. {ack.reason}")
            )
        if alert.source in ("backfill", "reprocess"):
            story.append(note(f"Found afterwards, by {alert.source}."))
        cleared = clock(alert.cleared_ms, zone) if alert.cleared_ms else tag("b", "still open")
        times = (tag("time", when) for when in (clock(alert.raised_ms, zone), cleared))
        rows.append((str(alert.id), badge(alert.finding.level), *times, join(*story)))
    header = ("Alert", "Level", "Raised", "Cleared", said)
    return _listing(header, rows, len(alerts))


def actions_table(actions: Sequence[tuple[int, Action]], zone: tzinfo) -> Markup:
    rows = []
    for _, action in actions[::-1][:_MOST_ROWS]:
        letter, words = ACTIONS.get(action.kind, ("?", action.kind))
        about = action.channel or action.alert_id
        what = join(tag("b", letter), f" {words}", f" ({about})" if about else "")
        why = join(tag("p", action.reason), note(action.outcome) if action.outcome else "")
        rows.append((tag("time", clock(action.time_ms, zone)), what, action.who, why))
    return _listing(("Time", "Action", "By", "Reason"), rows, len(actions))
