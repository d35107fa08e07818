"""Points down the side, time along the foot, and movement as shade. Negative is also striped."""

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from ringwatch.drawing.html import figure, lasting, tag
from ringwatch.drawing.svg import element, text
from ringwatch.web.data.heat import COMPONENTS, QUANTITIES, Heat, farthest
from ringwatch.web.plots.axes import TimeFrame, fairly_round, rectangle, value_ticks
from ringwatch.web.plots.trend import TITLES, Canvas

_SHADES = 5
_MOST_ROWS = 128
_USUAL_NOISE = 3  # medians, which a few epochs with missing readings do not move


def _rows(grid_mm: NDArray[np.float64]) -> tuple[NDArray[np.float64], list[int]]:
    """A large ring's points share rows, peaks kept. With them, each row's first index."""
    starts = list(range(0, len(grid_mm), -(-len(grid_mm) // _MOST_ROWS)))
    return farthest(np.fmin.reduceat(grid_mm, starts), np.fmax.reduceat(grid_mm, starts)), starts


def _shade_mm(heat: Heat, which: int) -> float:
    """Such that the significant peak gets the darkest shade, or else the usual noise is blank.

    dr and ds share it. Local movement has its own, since on a large ring it is far finer.
    """
    alike = slice(which, None) if QUANTITIES[which] == "local" else slice(len(COMPONENTS))
    peak_mm, size_mm = heat.significant_mm[alike].max(), abs(heat.peaks_mm[alike])
    if not peak_mm and (known_mm := size_mm[~np.isnan(size_mm)]).size:
        peak_mm = _SHADES * _USUAL_NOISE * np.median(known_mm)
    return fairly_round(max(float(peak_mm), 0.05) / _SHADES)


def _classes(shade: int) -> str:
    return f"heat {'plus' if shade > 0 else 'minus'} shade-{abs(shade)}"


def _pattern(name: str, size: int, path: str, kind: str) -> Markup:
    stroke = element("path", d=path, class_=kind)
    return element(
        "pattern", stroke, id=name, width=size, height=size, patternUnits="userSpaceOnUse"
    )


def heat_plot(on: Canvas, heat: Heat, component: str) -> Markup:
    which = QUANTITIES.index(component)
    every_mm, starts = _rows(heat.peaks_mm[which])
    grid_mm = _rows(heat.real_mm[which])[0]
    points, unit_mm = on.subject.ring.points, _shade_mm(heat, which)
    height = 34 + min(max(11 * points, 130), 384)
    frame = TimeFrame(on.period, on.subject.site.zone, on.width, height, left=36.0, top=8.0)
    edges = [round(frame.x(since_ms), 1) for since_ms, _ in heat.steps] + [frame.right]
    tops = (frame.top + (frame.bottom - frame.top) * np.array([*starts, points]) / points).round(1)

    noise, unknown = _SHADES + 1, _SHADES + 2
    shades = np.sign(grid_mm) * np.trunc(abs(grid_mm) / unit_mm).clip(1, _SHADES)
    shades[(shades == 0) & (abs(every_mm) >= unit_mm)] = noise
    shades[np.isnan(every_mm)] = unknown
    paths: dict[int, list[str]] = {shade: [] for shade in range(-_SHADES, unknown + 1)}
    for row, top, foot in zip(shades, tops[:-1].tolist(), tops[1:].tolist(), strict=True):
        changes = [0, *(np.flatnonzero(np.diff(row)) + 1).tolist()]
        for a, b in zip(changes, [*changes[1:], len(row)], strict=True):
            paths[int(row[a])].append(f"M{edges[a]},{top}H{edges[b]}V{foot}H{edges[a]}Z")
    stripes, hatch = f"stripes-{component}", f"hatch-{component}"
    negative = "".join(box for shade in range(-_SHADES, 0) for box in paths[shade])
    parts = [
        _pattern(stripes, 4, "M0,2H4", "stripe"),
        _pattern(hatch, 7, "M0,7L7,0M0,0L7,7", "hatch"),
        element("path", d="".join(paths.pop(unknown)), fill=f"url(#{hatch})", class_="unknown"),
        element("path", d="".join(paths.pop(noise)), class_="heat noise"),
        *(element("path", d="".join(paths[s]), class_=_classes(s)) for s in paths if s),
        element("path", d=negative, fill=f"url(#{stripes})"),
        rectangle(frame.left, frame.top, frame.right, frame.bottom, "frame"),
        *frame.time_axis(grid=False),
    ]
    numbers = {round(value) for value, _ in value_ticks(0, points, height // 30)} - {0}
    for point in sorted(numbers | {1}):
        y = frame.top + (frame.bottom - frame.top) * (point - 0.5) / points
        parts.append(
            text(complex(frame.left - 6, y + 4), str(point), class_="tick", text_anchor="end")
        )

    title = f"{TITLES[component]}, mm"
    aside = f"by point; the peak of each {lasting(heat.step_ms)}"
    script = {"points": [1, points]} if on.interactive else {}
    return tag(
        "figure",
        tag("figcaption", tag("b", title), tag("span", aside), tag("span", class_="readout")),
        frame.drawing(f"{title}, {aside}", *parts, **script),
        _key(unit_mm, stripes, hatch, signed=component != "local", moved=bool(grid_mm.any())),
        data_quantity=component,
    )


def _key(unit_mm: float, stripes: str, hatch: str, *, signed: bool, moved: bool) -> Markup:
    def swatch(words: str, kind: str, pattern: str | None = None) -> Markup:
        over = element("rect", width=24, height=12, fill=f"url(#{pattern})") if pattern else ""
        boxes = rectangle(0, 0, 24, 12, kind), over, rectangle(0, 0, 24, 12, "frame")
        return tag("span", element("svg", *boxes, viewBox="0 0 24 12"), words)

    def bound(shade: int) -> str:
        return figure(shade * unit_mm, 3, signed=True).rstrip("0").rstrip(".")

    shades = [
        *(swatch(f"≤ {bound(s)}", _classes(s), stripes) for s in (-5, -3) if signed),
        swatch("significant, negative", _classes(-1), stripes) if signed else "",
        swatch("significant", _classes(1)),
        *(swatch(f"≥ {bound(s)}", _classes(s)) for s in (3, 5)),
    ]
    return tag(
        "p",
        *(shades if moved else [tag("span", "No value in this map is significant.")]),
        swatch(f"noise within ± {unit_mm:g}", "frame"),
        swatch("larger noise", "heat noise"),
        swatch("no value", "frame", hatch),
        class_="legend",
    )
