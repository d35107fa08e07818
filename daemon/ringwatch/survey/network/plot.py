"""A survey network with its error ellipses, north up."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from ringwatch.drawing.svg import document, element, ellipse, line, pairs, scale_bar, text
from ringwatch.survey.network.adjustment import Adjustment
from ringwatch.survey.network.model import Role
from ringwatch.survey.network.strength_figures import observed_lines

_WIDTH, _HEIGHT = 900, 940
_CENTRE = 450 + 460j
_SPAN = 720  # of the network, in pixels
_LARGEST_ELLIPSE = (20, 45)  # in pixels, as the sides leave room
_BLUE, _RED, _GREY = "#1f5fa8", "#c0261c", "#555"


def _spaced(page: dict[str, complex], names: list[str], apart: complex) -> Iterator[str]:
    """Those of `names`, first come first served, that are `apart` across or down the page."""
    shown: list[complex] = []
    for name in names:
        gaps = (page[name] - other for other in reversed(shown))
        if all(abs(gap.real) > apart.real or abs(gap.imag) > apart.imag for gap in gaps):
            shown.append(page[name])
            yield name


def _triangle(at: complex) -> Markup:
    return element("polygon", points=pairs(at + corner for corner in (-7j, 6 + 4j, -6 + 4j)))


def draw_network(result: Adjustment, title: str) -> Markup:
    network, errors, equations = result.network, result.errors_mm, result.fit.equations

    def on_page(position: complex) -> complex:
        return -1j * (position if network.axes.clockwise else position.conjugate())

    lines = [[equations.names[i] for i in ends] for ends in observed_lines(equations)]
    # A fixed point that nothing observes may lie far outside.
    drawn = list(dict.fromkeys(name for ends in lines for name in ends))
    z = np.array([on_page(result.positions[name]) for name in drawn])
    middle = complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2
    per_m = _SPAN / float(max(np.ptp(z.real), np.ptp(z.imag)))
    page = dict(zip(drawn, (_CENTRE + (z - middle) * per_m).tolist(), strict=True))
    room = np.median([abs(page[end] - page[start]) for start, end in lines]) / 2
    per_mm = float(np.clip(room, *_LARGEST_ELLIPSE)) / max(float(errors.semi_major.max()), 1e-3)

    index = {name: i for i, name in enumerate(result.adjusted)}
    weakest_first = sorted(index, key=lambda name: -errors.sigma[index[name]])
    fixed = [name for name in drawn if network.points[name].role is Role.FIXED]
    ellipses = [
        ellipse(
            page[name],
            errors.semi_major[i] * per_mm,
            errors.semi_minor[i] * per_mm,
            on_page(network.axes.position(np.cos(turn), np.sin(turn))),
            element("title", f"{name}: {errors.semi_major[i]:.2f} × {errors.semi_minor[i]:.2f} mm"),
        )
        for name in _spaced(page, weakest_first, 18 + 18j)
        for i, turn in [(index[name], errors.direction_rad[index[name]])]
    ]
    label_size = complex(7.5 * min(max(map(len, drawn)), 20) + 8, 15)
    labels = [
        text(page[n] + 8 - 7j, n) for n in _spaced(page, [*fixed, *weakest_first], label_size)
    ]
    notes = ["Standard error ellipses" + ", where there is room" * (len(ellipses) < len(index))]
    notes += ["triangles are fixed points"] * bool(fixed)
    suspect = []
    if (blunder := result.reliability.blunder) and blunder.significant:
        at, *targets = network.observations[blunder.row].points
        suspect = [line(page[at], page[target]) for target in targets]
        suspect.append(element("circle", cx=page[at].real, cy=page[at].imag, r=11, fill="none"))
        notes.append("the likeliest blunder is red")
    dot = 2.5 if len(drawn) < 200 else 1.2
    dots = [element("circle", cx=page[n].real, cy=page[n].imag, r=dot) for n in index]
    return document(
        _WIDTH,
        _HEIGHT,
        title,
        text(20 + 26j, title, font_size=16),
        text(20 + 44j, "; ".join([*notes, "north is up"]), fill=_GREY),
        element("g", *(line(page[start], page[end]) for start, end in lines), stroke="#aaa"),
        element("g", *suspect, stroke=_RED, stroke_width=2.5),
        element("g", *ellipses, fill=_BLUE, fill_opacity=0.06, stroke=_BLUE),
        element("g", *dots),
        element("g", *(_triangle(page[name]) for name in fixed), fill="white", stroke="black"),
        element("g", *labels, stroke="white", stroke_width=3, paint_order="stroke"),
        scale_bar(20 + 895j, per_m, "m on the ground", _GREY),
        scale_bar(20 + 920j, per_mm, "mm of error", _BLUE),
    )
