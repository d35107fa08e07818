"""Lines and circles on which one observation puts a point, and where several of them agree.

Polar points, intersections and resections are all two loci crossing.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A score is Σ ln(1 + (misfit/3σ)²), in which one blunder cannot outvote the other loci. A place
# is ruled out if it scores this much above the best: 13σ against none, or 4.5 times the misfit.
DECISIVE = 3.0
_MOST_CROSSED = 6
_WRONG_WAY = 0.5  # radians: past this, a crossing is behind the ray or on the circle's other arc

Curve = tuple[float, complex, float]
"""(a, b, c) of a·|z|² + Re(conj(b)·z) + c = 0, with a unit gradient; a line has a = 0."""


@dataclass(frozen=True, slots=True)
class Circle:
    """A distance from a placed point."""

    anchor: complex
    radius: float
    sigma: float

    def curve(self, origin: complex) -> Curve:
        centre, r = self.anchor - origin, self.radius
        return 0.5 / r, -centre / r, (abs(centre) ** 2 - r * r) / (2 * r)

    def misfit(self, z: complex) -> float:
        return abs(z - self.anchor) - self.radius

    def gradient(self, z: complex) -> complex:
        return (z - self.anchor) / (abs(z - self.anchor) or 1.0)

    def admits(self, z: complex) -> bool:
        return z != self.anchor


@dataclass(frozen=True, slots=True)
class Line:
    """An offset from a placed chord, whose foot is expected within the chord."""

    anchor: complex
    heading: complex
    length: float
    sigma: float

    def curve(self, origin: complex) -> Curve:
        return 0.0, 1j * self.heading, ((origin - self.anchor) / self.heading).imag

    def misfit(self, z: complex) -> float:
        return ((z - self.anchor) / self.heading).imag

    def gradient(self, _: complex) -> complex:
        return 1j * self.heading

    def admits(self, z: complex) -> bool:
        return 0 < ((z - self.anchor) / self.heading).real < self.length


@dataclass(frozen=True, slots=True)
class Ray:
    """An azimuth from a placed point, to one at least `beyond` away."""

    anchor: complex
    heading: complex
    sigma: float
    beyond: float = 1e-5

    def curve(self, origin: complex) -> Curve:
        return 0.0, 1j * self.heading, ((origin - self.anchor) / self.heading).imag

    def misfit(self, z: complex) -> float:
        return cmath.phase((z - self.anchor) / self.heading)

    def gradient(self, z: complex) -> complex:
        return 1j / ((z - self.anchor).conjugate() or 1.0)

    def admits(self, z: complex) -> bool:
        return abs(z - self.anchor) > self.beyond and abs(self.misfit(z)) < _WRONG_WAY


@dataclass(frozen=True, slots=True)
class Arc:
    """The places from which `fore` is seen turned by `turn` from `anchor`."""

    anchor: complex
    fore: complex
    turn: complex
    sigma: float

    def curve(self, origin: complex) -> Curve:
        back, fore = self.anchor - origin, self.fore - origin
        w = self.turn.conjugate() / abs(fore - back)
        return w.imag, 1j * (w * fore - w.conjugate() * back), (w * fore * back.conjugate()).imag

    def misfit(self, z: complex) -> float:
        return cmath.phase((self.fore - z) * (self.anchor - z).conjugate() / self.turn)

    def gradient(self, z: complex) -> complex:
        to_back, to_fore = ((point - z).conjugate() or 1.0 for point in (self.anchor, self.fore))
        return 1j / to_back - 1j / to_fore

    def admits(self, z: complex) -> bool:
        clear = min(abs(z - self.anchor), abs(z - self.fore)) > 1e-6 * abs(self.fore - self.anchor)
        return clear and abs(self.misfit(z)) < _WRONG_WAY


Locus = Circle | Line | Ray | Arc


class Place(NamedTuple):
    score: float
    position: complex


def score(loci: Sequence[Locus], z: complex) -> float:
    return sum(math.log1p((locus.misfit(z) / locus.sigma) ** 2 / 9) for locus in loci)


def _squares(loci: Sequence[Locus], z: complex) -> float:
    return sum((locus.misfit(z) / locus.sigma) ** 2 for locus in loci)


def _crossings(first: Curve, second: Curve) -> list[complex]:
    """Where two curves cross or, if they just miss, where they come closest."""
    (a1, b1, c1), (a, b, c) = (
        (first, second) if abs(first[0]) <= abs(second[0]) else (second, first)
    )
    share = a1 / a if a else 0.0
    normal, offset = b1 - share * b, c1 - share * c  # the line through both crossings
    if abs(normal) < 1e-9:
        return []
    foot, along = -offset / normal.conjugate(), 1j * normal / abs(normal)
    slope = (b.conjugate() * along).real
    value = a * abs(foot) ** 2 + (b.conjugate() * foot).real + c
    discriminant = slope**2 - 4 * a * value
    if discriminant <= 1e-18:
        return [foot - along * slope / (2 * a)] if abs(a) > 1e-12 else []
    q = -(slope + math.copysign(math.sqrt(discriminant), slope)) / 2
    near = foot + along * value / q
    return [near, foot + along * q / a] if abs(a) > 1e-12 else [near]


def _polished(loci: Sequence[Locus], place: Place) -> Place:
    """Let every locus that agrees have its say, so that errors do not grow from point to point."""
    for _ in range(2):
        z, trace, skew, pull = place.position, 0.0, 0j, 0j
        for locus in loci:
            misfit, gradient = locus.misfit(z) / locus.sigma, locus.gradient(z) / locus.sigma
            weight = 1 / (1 + misfit**2 / 900)
            trace += weight * abs(gradient) ** 2
            skew += weight * gradient**2
            pull -= weight * misfit * gradient
        determinant = trace**2 - abs(skew) ** 2
        if determinant < 1e-9 * trace**2:
            break
        z += 2 * (trace * pull - skew * pull.conjugate()) / determinant
        if _squares(loci, z) > _squares(loci, place.position) and score(loci, z) > place.score:
            break
        place = Place(min(score(loci, z), place.score), z)
    return place


def firmness(loci: Sequence[Locus], z: complex) -> float:
    """1 where the loci cross squarely, down to 0 where they only touch."""
    doubled = [cmath.exp(2j * cmath.phase(locus.gradient(z))) for locus in loci[:_MOST_CROSSED]]
    return max(abs(one - other) / 2 for one, other in itertools.combinations(doubled, 2))


def places(loci: Sequence[Locus]) -> list[Place] | None:
    """The distinct places that the loci allow, best first.

    None if no two of them cross, and none at all if they cross only where they contradict.
    """
    if len(loci) < 2:
        return None
    origin = loci[0].anchor
    crossed = [(locus, locus.curve(origin)) for locus in loci[:_MOST_CROSSED]]
    found, contradicted = [], False
    for (one, first), (other, second) in itertools.combinations(crossed, 2):
        for crossing in _crossings(first, second):
            z = origin + crossing
            if one.admits(z) and other.admits(z):
                found.append(Place(score(loci, z), z))
            elif one.anchor != other.anchor:
                contradicted = True
    if not found:
        return [] if contradicted else None
    found.sort(key=lambda place: place.score)
    distinct = [found[0]]
    for place in found[1:]:
        if place.score > found[0].score + DECISIVE:
            break
        # Two places are distinct if a ridge of misfit lies between them.
        if all(
            _squares(loci, (place.position + kept.position) / 2)
            > 9 + max(_squares(loci, place.position), _squares(loci, kept.position))
            for kept in distinct
        ):
            distinct.append(place)
    return [_polished(loci, place) for place in distinct] if len(loci) > 2 else distinct
