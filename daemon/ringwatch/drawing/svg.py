"""Just enough SVG for plots. Whatever is not `Markup` is escaped, so users' text stays text."""

import math
import re
from collections.abc import Iterable, Mapping

from markupsafe import Markup, escape

# Characters that XML forbids even when escaped.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _escape(value: object) -> str:
    if isinstance(value, float):
        return f"{value:z.2f}".rstrip("0").rstrip(".")
    words = str(value)
    return escape(words if words.isprintable() else _ILLEGAL.sub(" ", words))


def join(*children: str) -> Markup:
    return Markup("".join(c if isinstance(c, Markup) else _escape(c) for c in children))


def element(tag: str, *children: str, **attributes: object) -> Markup:
    return written_element(tag, children, attributes, paired=False)


def written_element(
    tag: str, children: Iterable[str], attributes: Mapping[str, object], *, paired: bool
) -> Markup:
    """`stroke_width=` becomes stroke-width and `class_=` class; None leaves an attribute out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_escape(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    inside = join(*children)
    return Markup(f"<{tag}{written}>{inside}</{tag}>" if inside or paired else f"<{tag}{written}/>")


def document(width: float, height: float, title: str, *children: str) -> Markup:
    """A whole drawing on white, to be saved as a file or set into a page."""
    return element(
        "svg",
        element("title", title),
        element("rect", width=width, height=height, fill="white"),
        *children,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {_escape(width)} {_escape(height)}",
        width=width,
        height=height,
        role="img",
        font_family="sans-serif",
        font_size=12,
    )


def pairs(points: Iterable[complex]) -> str:
    """The `points` of a polyline or polygon, from page positions x + iy."""
    return " ".join(f"{_escape(point.real)},{_escape(point.imag)}" for point in points)


def line(start: complex, end: complex, **attributes: object) -> Markup:
    return element("line", x1=start.real, y1=start.imag, x2=end.real, y2=end.imag, **attributes)


def text(at: complex, words: str, **attributes: object) -> Markup:
    return element("text", words, x=at.real, y=at.imag, **attributes)


def ellipse(
    centre: complex, semi_major: float, semi_minor: float, heading: complex, *children: str
) -> Markup:
    """`heading` points along the major axis on the page. A flat ellipse still shows as a line."""
    degrees = math.degrees(math.atan2(heading.imag, heading.real))
    return element(
        "ellipse",
        *children,
        rx=max(float(semi_major), 0.01),
        ry=max(float(semi_minor), 0.01),
        transform=f"translate({pairs([centre])}) rotate({_escape(degrees)})",
    )


def round_down(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten within a positive value, for scale bars."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (0.5, 1, 2, 5) if step * power <= value)


def scale_bar(at: complex, pixels_per_unit: float, label: str, colour: str = "#333") -> Markup:
    """A bar of a round length up to 120 pixels; `label` follows the number, as in "mm"."""
    length = round_down(120 / pixels_per_unit)
    end = at + length * pixels_per_unit
    return element(
        "g",
        line(at, end, stroke=colour, stroke_width=3),
        text(end + 8 + 4j, f"{length:g} {label}", fill=colour),
    )
