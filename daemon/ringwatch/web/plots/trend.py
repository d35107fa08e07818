"""One quantity against time, with its error band, limits, alerts and operators' actions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ringwatch.alerts.lifecycle import Alert
from ringwatch.config.rule import Rule
from ringwatch.drawing.html import clock, figure, lasting, note, tag, with_error
from ringwatch.drawing.svg import element, join, line, pairs, text
from ringwatch.history.past_alerts import alerts_as_they_were
from ringwatch.history.status import stale_after_s
from ringwatch.readings import Vector
from ringwatch.results.action import Action
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.data.trends import Series, Trend
from ringwatch.web.plots.axes import TimeFrame, legend, rectangle, value_ticks

ACTIONS = {
    "baseline": ("B", "new baseline"),
    "replace-sensor": ("S", "sensor replaced"),
    "ack": ("A", "alert acknowledged"),
    "reprocess": ("R", "reprocessed"),
}
TITLES = {
    "radial": "Radial, dr (+ outward)",
    "tangential": "Tangential, ds (+ toward the next point)",
    "total": "Total movement",
    "local": "Against its neighbours",
    "mean_radius": "Change of mean radius",
    "ovality": "Ovality",
}
_SIGNED = ("radial", "tangential", "mean_radius")
_LIMIT_REACH = 8  # a limit farther out than this many times the data would flatten it
_LEAST_RANGE = 0.002


@dataclass(frozen=True)
class Canvas:
    """What the plots of one page have in common."""

    subject: Subject
    period: Period
    width: int
    actions: list[tuple[int, Action]]
    alerts: list[Alert]
    interactive: bool
    cursor_ms: int | None = None


def canvas(subject: Subject, period: Period, width: int, *, interactive: bool) -> Canvas:
    alerts = alerts_as_they_were(subject.db, subject.stored, period.since_ms, period.until_ms)
    return Canvas(subject, period, width, subject.actions(period), alerts, interactive)


def _limits_text(rule: Rule) -> str:
    return ", ".join(f"{level} {limit:g}" for level, limit in rule.limits.items()) + f" {rule.unit}"


def movement_plot(
    on: Canvas, trend: Trend, quantity: str, point: int | None = None, height: int = 200
) -> Markup:
    rules = on.subject.rules(quantity, point)
    signs = (1, -1) if quantity in _SIGNED else (1,)
    limits = {(s * limit, level) for r in rules for level, limit in r.limits.items() for s in signs}
    # An alert remembers only its latest points, so it is marked on all of its quantity's plots.
    alerts = [alert for alert in on.alerts if alert.finding.kind == quantity]
    title = f"{TITLES[quantity]}, mm"
    aside = "; ".join([*map(_limits_text, rules), *["no error band"] * (quantity == "local")])
    series = trend.series[quantity]
    return _plot(on, trend, series, title, aside, height, sorted(limits), alerts, quantity)


def reading_plot(on: Canvas, trend: Trend, channel: str, height: int = 150) -> Markup:
    title = f"Temperature {channel}, °C" if channel[0] == "t" else f"Sensor {channel} as read, mm"
    alerts = [alert for alert in on.alerts if alert.finding.channel == channel]
    return _plot(on, trend, trend.series["reading"], title, "", height, [], alerts, "reading")


def trend_legend(on: Canvas, trend: Trend) -> Markup:
    kinds = {action.kind for _, action in on.actions}
    entries = [("key-band", "± 1 σ"), ("limit warning", "warning"), ("limit alarm", "alarm")]
    entries += [("span", "alert open on the ring (top)"), ("flaw", "degraded or unsolved (foot)")]
    entries += [("mark", " ".join(ACTIONS[kind])) for kind in ACTIONS if kind in kinds]
    thinned = f"Each {lasting(trend.step_ms)} is drawn from its least to its greatest value."
    return join(legend(*entries), note(thinned) if (trend.epochs > 1).any() else "")


def _plot(
    on: Canvas,
    trend: Trend,
    series: Series,
    title: str,
    aside: str,
    height: int,
    limits: Sequence[tuple[float, str]],
    alerts: Sequence[Alert],
    quantity: str,
) -> Markup:
    low, high = _range(series, limits, quantity)
    ticks = value_ticks(low, high, height // 36)
    left = max(54.0, 12.0 + 7.5 * max((len(label) for _, label in ticks), default=0))
    frame = TimeFrame(on.period, on.subject.site.zone, on.width, height, left)

    def y(value: Vector | float) -> Vector:
        share = np.clip((np.asarray(value) - low) / (high - low), 0, 1)
        return np.asarray(frame.bottom - share * (frame.bottom - frame.top))

    def level(value: float, kind: str) -> Markup:
        at = float(y(value))
        return line(complex(frame.left, at), complex(frame.right, at), class_=kind)

    parts = list(frame.time_axis())
    for value, label in ticks:
        place = complex(frame.left - 7, float(y(value)) + 4)
        parts += [level(value, "grid" if value else "zero")]
        parts += [text(place, label, class_="tick", text_anchor="end")]
    x = np.array([frame.x(time_ms) for time_ms in (trend.first_ms + trend.last_ms) / 2])
    runs = _runs(trend, series, 1000 * stale_after_s(on.subject.site))
    for kind, margin in (("band", series.sigma), ("curve", 0.0)):
        upper, lower = x + 1j * y(series.greatest + margin), x + 1j * y(series.least - margin)
        outlines = [np.concatenate([upper[run], lower[run][::-1]]) for run in runs]
        path = "".join(f"M{pairs(o.tolist())}Z" for o in outlines if not np.isnan(o).any())
        parts.append(element("path", d=path, class_=kind))
    for i in (run[0] for run in runs if len(run) == 1):  # alone, a step has no width to fill
        sigma = np.nan_to_num(series.sigma[i])
        ends = x[i] + 1j * y(np.array([series.least[i] - sigma, series.greatest[i] + sigma]))
        parts.append(line(*ends.tolist(), class_="key-band"))
        parts.append(element("circle", cx=x[i], cy=float(y(series.least[i])), r=2, class_="dot"))
    parts += [level(value, f"limit {name}") for value, name in limits if low < value < high]
    parts += _notices(on, frame, trend, alerts)
    if not runs:
        middle = complex((frame.left + frame.right) / 2, height / 2 - 8)
        parts.append(text(middle, "No values in this period", class_="void", text_anchor="middle"))
    script = {"steps": _readouts(frame, trend, series, x, quantity)} if on.interactive else {}
    caption = tag("figcaption", tag("b", title), tag("span", aside), tag("span", class_="readout"))
    return tag("figure", caption, frame.drawing(title, *parts, **script), data_quantity=quantity)


def _range(
    series: Series, limits: Sequence[tuple[float, str]], quantity: str
) -> tuple[float, float]:
    sigma = np.nan_to_num(series.sigma)
    # The huge error of a few degraded epochs may run off the plot; a value never does.
    sigma = np.minimum(sigma, 4 * np.median(sigma[sigma > 0])) if sigma.any() else sigma
    seen = np.concatenate([series.least - sigma, series.greatest + sigma])
    seen = seen[np.isfinite(seen)]
    if not len(seen):
        return -1.0, 1.0
    low, high = float(seen.min()), float(seen.max())
    if quantity != "reading":
        low, high = min(low, 0.0) if quantity in _SIGNED else 0.0, max(high, 0.0)
        near = [v for v, _ in limits if _LIMIT_REACH * low <= v <= _LIMIT_REACH * high]
        low, high = min([low, *near]), max([high, *near])
    margin = max(0.07 * (high - low), _LEAST_RANGE / 2)
    return low - margin if low or quantity == "reading" else 0.0, high + margin


def _runs(trend: Trend, series: Series, patience_ms: float) -> list[list[int]]:
    """Steps that may be joined by a line: it never crosses a time when nothing was known."""
    runs: list[list[int]] = []
    longest_ms = max(patience_ms, trend.step_ms)
    for i in np.flatnonzero(~np.isnan(series.least)).tolist():
        if (
            runs
            and runs[-1][-1] == i - 1
            and trend.first_ms[i] - trend.last_ms[i - 1] <= longest_ms
        ):
            runs[-1].append(i)
        else:
            runs.append([i])
    return runs


def _notices(
    on: Canvas, frame: TimeFrame, trend: Trend, alerts: Sequence[Alert]
) -> Iterator[Markup]:
    spans = {
        (round(frame.x(a.raised_ms)), round(frame.x(a.cleared_ms or on.period.until_ms)))
        for a in alerts
    }
    for start, end in sorted(spans):
        yield rectangle(start, frame.top - 4, max(end, start + 2), frame.top, "span")
    flawed = trend.flawed > 0
    strokes = "".join(
        f"M{frame.x(first) - 1:.1f},{frame.bottom + 3}H{frame.x(last + trend.step_ms):.1f}"
        for first, last in zip(trend.first_ms[flawed], trend.last_ms[flawed], strict=True)
    )
    yield element("path", d=strokes, class_="flaw")
    for at_ms, action in on.actions:
        letter, words = ACTIONS.get(action.kind, ("?", action.kind))
        when = clock(action.time_ms, frame.zone)
        yield element(
            "g",
            element("title", f"{when}: {words} by {action.who}. {action.reason}"),
            frame.upright(at_ms, "mark"),
            text(complex(frame.x(at_ms), frame.top - 8), letter, text_anchor="middle"),
            class_="action",
        )
    if on.cursor_ms is not None and on.cursor_ms in on.period:
        yield frame.upright(on.cursor_ms, "cursor")


def _readouts(
    frame: TimeFrame, trend: Trend, series: Series, x: Vector, quantity: str
) -> list[tuple[float, int, str]]:
    """For each step: where it is, its last epoch's time, and what to say under the pointer."""
    readouts = []
    signed = quantity in _SIGNED
    for i, (least, greatest) in enumerate(zip(series.least, series.greatest, strict=True)):
        if np.isnan(least):
            words = "no value"
        elif quantity == "reading":
            words = " to ".join(figure(value, 3) for value in sorted({least, greatest}))
        else:
            words = with_error(greatest, series.sigma[i], signed=signed)
            words = words if least == greatest else f"{figure(least, signed=signed)} to {words}"
        doubt = ", in doubt" if trend.flawed[i] and not np.isnan(least) else ""
        said = f"{clock(trend.first_ms[i], frame.zone)}: {words}{doubt}"
        readouts.append((round(x[i], 1), int(trend.last_ms[i]), said))
    return readouts
