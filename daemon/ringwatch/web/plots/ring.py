"""The ring from above, with its displacement, errors and limits all magnified alike."""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ringwatch.alerts.lifecycle import ALARM
from ringwatch.config.rule import Rule
from ringwatch.drawing.html import tag, with_error
from ringwatch.drawing.svg import element, ellipse, line, pairs, scale_bar, text
from ringwatch.leastsquares.ellipse import Ellipses, ellipses
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement, watched_points
from ringwatch.state_json import Planar
from ringwatch.web.data.epoch import Snapshot, measure_of
from ringwatch.web.data.ring import Plan
from ringwatch.web.pages.address import Link
from ringwatch.web.plots.axes import drawing, fairly_round, legend

_RING_SHARE, _MOVEMENT_SHARE = 0.32, 0.125  # of the width
_MOST_MARKERS, _MOST_LABELS, _MOST_TARGETS = 120, 24, 5
_LIMIT_REACH = 30  # a limit farther out than this many times the movement is left off
_ELLIPSE_RADII = 4.2


@dataclass(frozen=True)
class _Page:
    plan: Plan
    centre: complex
    at_rest: Planar
    per_m: float
    per_mm: float

    def moved(self, polar_mm: Planar | complex) -> Planar:
        return np.asarray(self.at_rest + self.plan.to_plan(polar_mm).conj() * self.per_mm)


def shown_measure(movement: Movement, *, local: bool) -> Measure:
    return measure_of(movement, "local" if local else "total")


def is_best_seen_locally(snapshot: Snapshot) -> bool:
    """Whether only a `local` rule watches the points, or only it has something to show."""
    watched = {rule.quantity for rule in snapshot.subject.ring.rules}
    if "local" not in watched or watched.isdisjoint(("radial", "tangential", "total")):
        return "local" in watched
    seen = snapshot.result.unexplained
    return bool(seen and seen.local.past(0).any() and not seen.displacement.past(0).any())


def _ellipses(measure: Measure) -> Ellipses:
    blocks = [[measure.var_x, measure.covariance], [measure.covariance, measure.var_y]]
    return ellipses(np.array(blocks).transpose(2, 0, 1))


def reach_mm(snapshot: Snapshot | None, *, local: bool) -> float:
    """How far from rest the drawing goes."""
    if snapshot is None or snapshot.movement is None:
        return 0.0
    measure = shown_measure(snapshot.movement, local=local)
    return float((abs(measure.value) + _ellipses(measure).semi_major).max())


def _page(plan: Plan, width: int, farthest_mm: float) -> _Page:
    z = plan.points_m.conj()
    z = z - complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2
    per_m = _RING_SHARE * width / float(abs(z).max())
    times = fairly_round(_MOVEMENT_SHARE * width / farthest_mm / (per_m / 1000))
    centre = complex(width / 2, width / 2)
    return _Page(plan, centre, centre + z * per_m, per_m, times * per_m / 1000)


def ring_plot(
    snapshot: Snapshot,
    width: int,
    *,
    local: bool = False,
    least_reach_mm: float = 0.0,
    link: Link | None = None,
    stamp: str = "",
) -> Markup:
    """x runs to the right and y up. `stamp` is written across the middle."""
    subject, movement = snapshot.subject, snapshot.movement
    quantities = ("local",) if local else ("radial", "tangential", "total")
    rules = [rule for quantity in quantities for rule in subject.rules(quantity)]
    reach = max(reach_mm(snapshot, local=local), least_reach_mm, 0.001)
    near = [v for rule in rules for v in rule.limits.values() if v < _LIMIT_REACH * reach]
    reach = max([reach, *near])
    page = _page(subject.plan, width, reach)
    parts = [element("polygon", points=pairs(page.at_rest.tolist()), class_="rest")]
    entries, worst = [("rest", "baseline")], None
    if movement:
        measure = shown_measure(movement, local=local)
        for rule in rules:
            parts += _limits(page, rule, measure, reach)
        # The outline leaves the baseline only where that is significant: noise has no shape.
        real_mm = measure.sharp.value * measure.past(0)
        moved, worst = page.moved(real_mm), int(abs(real_mm).argmax()) if real_mm.any() else None
        between = f"M{pairs(moved.tolist())}ZM{pairs(page.at_rest.tolist())}Z"
        parts.append(element("path", d=between, class_="between"))
        parts.append(element("polygon", points=pairs(moved.tolist()), class_="moved"))
        # An ellipse of one σ would often hide under its point's marker.
        widest = float(_ellipses(measure).semi_major.max()) * page.per_mm
        sigmas = int(fairly_round(max(_ELLIPSE_RADII * _radius(len(moved)) / widest, 1)))
        parts += _points(page, snapshot, measure, sigmas, link)
        entries += [("moved", "significant movement"), ("key-band", f"error ellipse, {sigmas:g} σ")]
        times = 1000 * page.per_mm / page.per_m
        parts.append(scale_bar(complex(6, width + 12), page.per_mm, "mm", "currentColor"))
        corner = complex(width - 4, width + 16)
        parts.append(text(corner, f"movement × {times:,.6g}", class_="tick", text_anchor="end"))
    else:
        stamp = stamp or ("Not solved" if snapshot.result.status == "unsolved" else "No baseline")
    parts += _labels(page, width, worst)
    parts.append(text(page.centre + 8j, stamp, class_="stamp", text_anchor="middle"))
    for level in dict.fromkeys(level for rule in rules for level in rule.limits):
        entries.append((f"limit {level}", level))
    markers = "○ within noise · ● moved · ▲ past a warning · ◆ past an alarm"
    label = f"Ring {subject.ring.name} from above, epoch {snapshot.epoch.number}"
    return tag(
        "figure",
        drawing(width, width + 24, label, *parts, role="group" if link else "img"),
        legend(*entries),
        tag("p", markers, class_="legend"),
        class_="plan",
    )


def _limits(page: _Page, rule: Rule, measure: Measure, reach: float) -> Iterator[Markup]:
    """A radial limit runs round the ring. Others are drawn where they are nearest."""
    watched = np.array(watched_points(rule, len(measure.value))) - 1
    way = {"radial": 1 + 0j, "tangential": 1j}.get(rule.quantity)
    size = (measure.size if way is None else abs((measure.value / way).real))[watched]
    most = _MOST_TARGETS if rule.quantity == "radial" else 1
    nearest = watched[np.argsort(-size, kind="stable")[:most]]
    for level, limit in rule.limits.items():
        kind = f"limit {level}"
        if limit > reach:
            continue
        if way is None:
            for at in page.at_rest[nearest]:
                yield element("circle", cx=at.real, cy=at.imag, r=limit * page.per_mm, class_=kind)
            continue
        for offset in (limit * way, -limit * way):
            if rule.quantity == "radial" and not rule.points:
                yield element("polygon", points=pairs(page.moved(offset).tolist()), class_=kind)
                continue
            ends = (page.moved(offset + side * way * 9 / page.per_mm) for side in (1j, -1j))
            for start, end in zip(*(end[nearest] for end in ends), strict=True):
                yield line(start, end, class_=kind)


def _radius(points: int) -> float:
    """Of a point's marker."""
    return 3.5 if points <= 48 else 2.3


def _points(
    page: _Page, snapshot: Snapshot, measure: Measure, sigmas: float, link: Link | None
) -> Iterator[Markup]:
    count, errors = len(measure.value), _ellipses(measure)
    significant = measure.past(0)
    moved = page.moved(np.where(significant, measure.sharp.value, measure.value))
    size = measure.size * significant
    headings = page.plan.to_plan(np.exp(1j * errors.direction_rad)).conj()
    levels = snapshot.levels()
    # On a large ring, the point that moved most stands for its neighbours.
    group = -(-count // _MOST_MARKERS)
    radius = _radius(count)
    for k in (
        start + int(size[start : start + group].argmax()) for start in range(0, count, group)
    ):
        at, value = complex(moved[k]), complex(measure.value[k])
        if level := levels.get(k + 1):
            corners = 4 if level == ALARM else 3
            turns = (cmath.rect(2.3 * radius, cmath.tau * n / corners) for n in range(corners))
            outline = pairs(at - 1j * turn for turn in turns)
            marker = element("polygon", points=outline, class_=f"point {level}")
        else:
            kind = "point significant" if significant[k] else "point"
            marker = element("circle", cx=at.real, cy=at.imag, r=radius, class_=kind)
        dr = with_error(value.real, errors.sigma_first[k])
        ds = with_error(value.imag, errors.sigma_second[k])
        major, minor = sigmas * page.per_mm * np.array([errors.semi_major[k], errors.semi_minor[k]])
        yield element(
            "a" if link else "g",
            element("title", f"{snapshot.subject.name(k + 1)}: dr {dr} mm, ds {ds} mm"),
            element("circle", cx=at.real, cy=at.imag, r=4 * radius, class_="target")
            if link
            else "",
            line(complex(page.at_rest[k]), at, class_="vector"),
            ellipse(at, major, minor, complex(headings[k])),
            marker,
            href=link and link.to(view="point", point=str(k + 1)),
            tabindex=link and -1,
            data_point=k + 1,
            class_=None if significant[k] else "noise",
        )


def _labels(page: _Page, width: int, worst: int | None) -> Iterator[Markup]:
    """The point that moved most has its own, or it would be read as the nearest that has one."""
    count = len(page.at_rest)
    most = _MOST_LABELS if width > 300 else _MOST_LABELS // 2
    step = -(-count // most)
    labelled = list(range(0, count, step))
    if worst is not None:
        apart = (k for k in labelled if min((k - worst) % count, (worst - k) % count) >= step)
        labelled = [worst, *apart]
    for k in labelled:
        spoke = complex(page.at_rest[k]) - page.centre
        at = page.centre + spoke * (1 + (_MOVEMENT_SHARE * width + 12) / abs(spoke))
        half = 4 * len(str(k + 1))  # of the label's width, which must stay inside the drawing
        at = complex(min(max(at.real, half), width - half), at.imag)
        yield text(at + 4j, str(k + 1), class_="tick", text_anchor="middle")
