"""A ring with its ties and error ellipses."""

import numpy as np
from markupsafe import Markup

from ringwatch.drawing.svg import document, element, ellipse, line, pairs, scale_bar, text
from ringwatch.leastsquares.arrays import Complexes, Floats
from ringwatch.ring.channels import parse_channel
from ringwatch.ring.model import Ring
from ringwatch.survey.design.analysis import Design

_WIDTH, _HEIGHT = 760, 840
_CENTRE = 380 + 410j
_REACH = 280  # of the ring, in pixels
_LARGEST_ELLIPSE = 55
_MOST_ELLIPSES = 100
_BLUE, _ORANGE, _GREY = "#1f5fa8", "#b85c00", "#555"


def draw_design(ring: Ring, design: Design) -> Markup:
    """x runs to the right and y up."""

    def on_page(coordinates_m: Floats) -> Complexes:
        return np.asarray(coordinates_m @ np.array([1, -1j]))

    z = on_page(ring.coordinates_m)
    middle = complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2
    per_m = _REACH / float(np.abs(z - middle).max())
    page: list[complex] = (_CENTRE + (z - middle) * per_m).tolist()
    errors = design.points
    along_major = ring.displaced_m(np.cos(errors.direction_rad), np.sin(errors.direction_rad))
    headings = on_page(along_major) - z
    per_mm = _LARGEST_ELLIPSE / float(errors.semi_major.max())

    shown = range(0, ring.points, -(-ring.points // _MOST_ELLIPSES))
    ellipses = [
        ellipse(
            page[k],
            errors.semi_major[k] * per_mm,
            errors.semi_minor[k] * per_mm,
            headings[k],
            element(
                "title", f"{k + 1}: {errors.semi_major[k]:.3f} × {errors.semi_minor[k]:.3f} mm"
            ),
        )
        for k in shown
    ]
    dots = [element("circle", cx=page[k].real, cy=page[k].imag, r=2.5) for k in shown]
    # Each number stands square to the wall, just clear of its ellipse.
    normals = 1j * (np.roll(z, -1) - np.roll(z, 1))
    normals *= np.sign((normals * (z - middle).conj()).real.sum()) / np.abs(normals)
    off_major = np.angle(normals / headings)
    extent = np.hypot(errors.semi_major * np.cos(off_major), errors.semi_minor * np.sin(off_major))
    labels = [
        text(page[k] + normals[k] * (extent[k] * per_mm + 16) + 4j, str(k + 1))
        for k in shown[:: -(-len(shown) // 32)]
    ]
    title = f"{ring.points} points, radius {ring.radius_m:g} m, datum {ring.datum}"
    some = "" if shown.step == 1 else f", at one point in {shown.step}"
    return document(
        _WIDTH,
        _HEIGHT,
        title,
        text(20 + 26j, title, font_size=16),
        text(20 + 44j, f"Standard error ellipses of one survey{some}", fill=_GREY),
        element("polygon", points=pairs(page), fill="none", stroke=_GREY),
        element("g", *_ties(ring, page), stroke=_ORANGE, stroke_dasharray="6 4"),
        element("g", *ellipses, fill=_BLUE, fill_opacity=0.06, stroke=_BLUE),
        element("g", *dots),
        element("g", *labels, text_anchor="middle"),
        scale_bar(20 + 795j, per_m, "m on the ring", _GREY),
        scale_bar(20 + 820j, per_mm, "mm of error", _BLUE),
    )


def _ties(ring: Ring, page: list[complex]) -> list[Markup]:
    """A distance as a line; a sagitta as its chord, and the offset from that."""
    lines = []
    for name in (name for name in ring.channels if "-" in name):
        *at, start, end = (page[k - 1] for k in parse_channel(name, ring.points).points)
        lines.append(line(start, end))
        lines += [line(p, start + (end - start) * ((p - start) / (end - start)).real) for p in at]
    return lines
