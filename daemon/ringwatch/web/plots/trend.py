"""One quantity against time, with its error band, limits, alerts and operators' actions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from ringwatch.alerts.lifecycle import Alert
from ringwatch.config.rule import Rule
from ringwatch.drawing.html import clock, figure, lasting, note, tag, with_error
from ringwatch.drawing.svg import element, join, line, text
from ringwatch.history.past_alerts import alerts_as_they_were
from ringwatch.history.status import stale_after_s
from ringwatch.history.trends import structure_thermometers
from ringwatch.readings import Vector
from ringwatch.results.action import Action
from ringwatch.state_json import Planar
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import MOST_OVERLAID, Subject
from ringwatch.web.data.trends import Series, Trend, channel_trends, rate_trend
from ringwatch.web.plots.axes import TimeFrame, legend, rectangle, value_ticks

ACTIONS = {
    "baseline": ("B", "new baseline"),
    "replace-sensor": ("S", "sensor replaced"),
    "ack": ("A", "alert acknowledged"),
    "reprocess": ("R", "reprocessed"),
    "note": ("N", "note"),
    "learn": ("L", "model learnt"),
    "undo": ("U", "action taken back"),
    "limits": ("C", "limits changed"),
    "shelve": ("H", "shelved"),
    "unshelve": ("E", "shelving ended"),
}
TITLES = {
    "radial": "Radial, dr (+ outward)",
    "tangential": "Tangential, ds (+ toward the next point)",
    "total": "Total movement",
    "local": "Against its neighbours",
    "local_dr": "Against its neighbours (+ outward)",
    "mean_radius": "Change of mean radius",
    "ovality": "Ovality",
}
_SIGNED = ("radial", "tangential", "local_dr", "mean_radius", "rate")
_LIMIT_REACH = 8  # a limit farther out than this many times the data would flatten it
_LEAST_RANGE = 0.002
Run = NDArray[np.intp]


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

    def about(self, *points: int) -> "Canvas":
        """Without the notes on other points."""
        kept = [(t, a) for t, a in self.actions if a.details.get("point") in (None, *points)]
        return replace(self, actions=kept)


def canvas(subject: Subject, period: Period, width: int, *, interactive: bool) -> Canvas:
    alerts = alerts_as_they_were(subject.db, subject.stored, period.since_ms, period.until_ms)
    return Canvas(subject, period, width, subject.actions(period), alerts, interactive)


def _limits_text(rule: Rule) -> str:
    return ", ".join(f"{level} {limit:g}" for level, limit in rule.limits.items()) + f" {rule.unit}"


def movement_plot(
    on: Canvas, trend: Trend, quantity: str, point: int | None = None, height: int = 200
) -> Markup:
    lines, rules = {"": trend.series[quantity]}, on.subject.rules(quantity, point)
    return overlay_plot(on, trend, lines, TITLES[quantity], quantity, rules, height)


def overlay_plot(
    on: Canvas,
    trend: Trend,
    lines: Mapping[str, Series],
    title: str,
    quantity: str,
    rules: Sequence[Rule] = (),
    height: int = 200,
) -> Markup:
    """Named series of one quantity. All have the steps of `trend`."""
    signs = (1, -1) if quantity in _SIGNED else (1,)
    limits = {(s * limit, level) for r in rules for level, limit in r.limits.items() for s in signs}
    # An alert remembers only its latest points, so it is marked on all of its quantity's plots.
    alerts = [alert for alert in on.alerts if alert.finding.kind == quantity.removesuffix("_dr")]
    aside = "; ".join(map(_limits_text, rules))
    return _plot(on, trend, lines, f"{title}, mm", aside, height, sorted(limits), alerts, quantity)


def rate_plot(on: Canvas, trend: Trend, quantity: str, height: int = 160) -> Markup:
    rates, window_ms = rate_trend(on.subject, trend, quantity)
    aside = f"{quantity}, over the {lasting(window_ms)} before each time"
    lines = {"": rates.series["rate"]}
    return _plot(on, rates, lines, "Rate, mm a day", aside, height, [], [], "rate")


def reading_plot(on: Canvas, channel: str, height: int = 150) -> Markup:
    return _readings_plot(on, channel_trends(on.subject, on.period, [channel]), height)


def _readings_plot(on: Canvas, trends: Mapping[str, Trend], height: int) -> Markup:
    """One channel, or several thermometers."""
    ring, channels = on.subject.ring, list(trends)
    first = channels[0]
    if first in ring.influences:
        title = ": ".join(filter(None, [f"Influence {first}", ring.influences[first].label]))
    elif first in ring.thermometers:
        title = "Temperatures" if channels[1:] else f"Temperature {first}"
    else:
        title = f"Sensor {first} as read"
    title += f", {ring.unit(first)}" * bool(ring.unit(first))
    lines = {
        channel if channels[1:] else "": trend.series["reading"]
        for channel, trend in trends.items()
    }
    alerts = [alert for alert in on.alerts if alert.finding.channel in channels]
    steps = replace(trends[first], flawed=np.max([t.flawed for t in trends.values()], axis=0))
    return _plot(on, steps, lines, title, "", height, [], alerts, "reading")


def input_plots(on: Canvas, height: int = 150) -> Iterator[Markup]:
    """What the ring may follow: each influence, and the structure's thermometers."""
    influences, every = on.subject.ring.influence_names, structure_thermometers(on.subject.stored)
    thermometers = every[:: -(-len(every) // MOST_OVERLAID) or 1]
    trends = channel_trends(on.subject, on.period, [*influences, *thermometers])
    for names in filter(None, [*([name] for name in influences), thermometers]):
        yield _readings_plot(on, {name: trends[name] for name in names}, height)


def trend_legend(on: Canvas, trend: Trend, *, limits: bool = True) -> Markup:
    kinds = {action.kind for _, action in on.actions}
    entries = [("key-band", "± 1 σ")]
    entries += [("limit warning", "warning"), ("limit alarm", "alarm")] * limits
    entries += [("span", "alert open on the ring (top)"), ("flaw", "degraded or unsolved (foot)")]
    entries += [("mark", " ".join(ACTIONS[kind])) for kind in ACTIONS if kind in kinds]
    thinned = f"Each {lasting(trend.step_ms)} is drawn from its least to its greatest value."
    return join(legend(*entries), note(thinned) if (trend.epochs > 1).any() else "")


def _plot(
    on: Canvas,
    trend: Trend,
    lines: Mapping[str, Series],
    title: str,
    aside: str,
    height: int,
    limits: Sequence[tuple[float, str]],
    alerts: Sequence[Alert],
    quantity: str,
) -> Markup:
    ranges = [_range(series, limits, quantity) for series in lines.values()]
    lows, highs = zip(*([*filter(None, ranges)] or [(-1.0, 1.0)]), strict=True)
    low, high = min(lows), max(highs)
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
    x = frame.xs((trend.first_ms + trend.last_ms) / 2)
    for n, series in enumerate(lines.values()):
        runs = _runs(trend, series, 1000 * stale_after_s(on.subject.site))
        parts.append(element("g", *_curve(series, runs, x, y), class_=f"line-{n}"))
    parts += [level(value, f"limit {name}") for value, name in limits if low < value < high]
    parts += _notices(on, frame, trend, alerts)
    if not any(ranges):
        middle = complex((frame.left + frame.right) / 2, height / 2 - 8)
        parts.append(text(middle, "No values in this period", class_="void", text_anchor="middle"))
    script = {"steps": _readouts(frame, trend, lines, x, quantity)} if on.interactive else {}
    caption = tag("figcaption", tag("b", title), tag("span", aside), tag("span", class_="readout"))
    key = legend(*((f"key line-{n}", name) for n, name in enumerate(lines))) if any(lines) else ""
    plot = frame.drawing(title, *parts, **script)
    return tag("figure", caption, plot, key, data_quantity=quantity)


def _outline(corners: Planar) -> str:
    """To a tenth of a pixel. A page has some 100,000 numbers, so they are formatted in one go."""
    return ("M" + "%.1f,%.1f " * len(corners) + "Z") % tuple(corners.view(float).tolist())


def _curve(
    series: Series, runs: list[Run], x: Vector, y: Callable[[Vector | float], Vector]
) -> Iterator[Markup]:
    for kind, margin in (("band", series.sigma), ("curve", 0.0)):
        upper, lower = x + 1j * y(series.greatest + margin), x + 1j * y(series.least - margin)
        outlines = [np.concatenate([upper[run], lower[run][::-1]]) for run in runs]
        path = "".join(_outline(o) for o in outlines if not np.isnan(o).any())
        yield element("path", d=path, class_=kind)
    for i in (run[0] for run in runs if len(run) == 1):  # alone, a step has no width to fill
        sigma = np.nan_to_num(series.sigma[i])
        ends = x[i] + 1j * y(np.array([series.least[i] - sigma, series.greatest[i] + sigma]))
        yield line(*ends.tolist(), class_="key-band")
        yield element("circle", cx=x[i], cy=float(y(series.least[i])), r=2, class_="dot")


def _range(
    series: Series, limits: Sequence[tuple[float, str]], quantity: str
) -> tuple[float, float] | None:
    sigma = np.nan_to_num(series.sigma)
    # The huge error of a few degraded epochs may run off the plot; a value never does.
    sigma = np.minimum(sigma, 4 * np.median(sigma[sigma > 0])) if sigma.any() else sigma
    seen = np.concatenate([series.least - sigma, series.greatest + sigma])
    seen = seen[np.isfinite(seen)]
    if not len(seen):
        return None
    low, high = float(seen.min()), float(seen.max())
    if quantity != "reading":
        low, high = min(low, 0.0) if quantity in _SIGNED else 0.0, max(high, 0.0)
        near = [v for v, _ in limits if _LIMIT_REACH * low <= v <= _LIMIT_REACH * high]
        low, high = min([low, *near]), max([high, *near])
    margin = max(0.07 * (high - low), _LEAST_RANGE / 2)
    return low - margin if low or quantity == "reading" else 0.0, high + margin


def _runs(trend: Trend, series: Series, patience_ms: float) -> list[Run]:
    """Steps that may be joined by a line: it never crosses a time when nothing was known."""
    known = np.flatnonzero(~np.isnan(series.least))
    late = trend.first_ms[known[1:]] - trend.last_ms[known[:-1]] > max(patience_ms, trend.step_ms)
    breaks = np.flatnonzero(late | (np.diff(known) > 1)) + 1
    return np.split(known, breaks) if len(known) else []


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
    ends = np.c_[frame.xs(trend.first_ms) - 1, frame.xs(trend.last_ms + trend.step_ms)][flawed]
    strokes = "".join(f"M{a:.1f},{frame.bottom + 3}H{b:.1f}" for a, b in ends.tolist())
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


def _value_text(least: float, greatest: float, sigma: float, quantity: str) -> str:
    signed = quantity in _SIGNED
    if math.isnan(least):
        return "no value"
    if quantity == "reading":
        return " to ".join(figure(value, 3) for value in sorted({least, greatest}))
    words = with_error(greatest, sigma, signed=signed)
    return words if least == greatest else f"{figure(least, signed=signed)} to {words}"


def _readouts(
    frame: TimeFrame, trend: Trend, lines: Mapping[str, Series], x: Vector, quantity: str
) -> list[tuple[float, int, str]]:
    """For each step: where it is, its last epoch's time, and what to say under the pointer."""
    if any(lines):
        decimals = 3 if quantity == "reading" else 2
        each = ([f"{n} = {figure(v, decimals)}" for v in s.mean.tolist()] for n, s in lines.items())
        words = [", ".join(step) for step in zip(*each, strict=True)]
    else:
        steps = np.c_[lines[""].least, lines[""].greatest, lines[""].sigma].tolist()
        words = [_value_text(least, greatest, sigma, quantity) for least, greatest, sigma in steps]
    doubted = (trend.flawed > 0) & ~np.isnan([s.least for s in lines.values()]).all(axis=0)
    said = [
        f"{clock(first_ms, frame.zone)}: {value}{', in doubt' * doubt}"
        for first_ms, value, doubt in zip(
            trend.first_ms.tolist(), words, doubted.tolist(), strict=True
        )
    ]
    return list(zip(x.round(1).tolist(), trend.last_ms.astype(int).tolist(), said, strict=True))
