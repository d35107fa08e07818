"""A horizontal survey network as it was measured: metres and radians throughout.

A position is a complex number whose real part points north and whose argument is the azimuth.
`Axes` converts from and to a file's own x and y.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from ringwatch.leastsquares.arrays import Floats
from ringwatch.survey.angles import AngleUnit
from ringwatch.wording import name_some

AXES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_COMPASS = {"n": 1 + 0j, "e": 1j, "s": -1 + 0j, "w": -1j}


@dataclass(frozen=True)
class Axes:
    """Compass letters for +x and +y, and the sense in which angles are counted."""

    letters: str = "ne"
    clockwise: bool = True

    @property
    def units(self) -> tuple[complex, complex]:
        """One metre along +x, and along +y."""
        x, y = (_COMPASS[letter] for letter in self.letters)
        return (x, y) if self.clockwise else (x.conjugate(), y.conjugate())

    def position(self, x_m: float, y_m: float) -> complex:
        x, y = self.units
        return x_m * x + y_m * y

    def coordinates(self, position: complex) -> tuple[float, float]:
        x, y = self.units
        return (position / x).real, (position / y).real


class Role(StrEnum):
    FIXED = "fixed"
    DATUM = "datum"  # adjusted, and one of the points that a free network is fitted to
    NEW = "new"


class Kind(StrEnum):
    DISTANCE = "distance"  # from, to
    AZIMUTH = "azimuth"  # from, to
    DIRECTION = "direction"  # station, target
    ANGLE = "angle"  # station, backsight, foresight
    SAGITTA = "sagitta"  # point, chord start, chord end

    @property
    def angular(self) -> bool:
        return self not in (Kind.DISTANCE, Kind.SAGITTA)


@dataclass(frozen=True, slots=True)
class Point:
    role: Role
    position: complex | None = None


@dataclass(frozen=True, slots=True)
class Observation:
    """`value` is None until it is measured. A `sigma` of zero holds the value exactly.

    Directions with the same `round` share one orientation. `unit` is how an angle was written.
    """

    kind: Kind
    points: tuple[str, ...]
    value: float | None
    sigma: float
    line: int = 0
    round: int = 0
    unit: AngleUnit = AngleUnit.GON

    def __str__(self) -> str:
        return f"{self.kind} {' '.join(self.points)}" + (f" (line {self.line})" * bool(self.line))


@dataclass(frozen=True)
class Correlation:
    """The correlation matrix of some observations, which `rows` gives by their indices."""

    rows: tuple[int, ...]
    matrix: Floats


@dataclass(frozen=True)
class Network:
    """`sigma_unit` is the a priori error of unit weight: it scales [pvv] and m0, nothing else."""

    points: Mapping[str, Point]
    observations: tuple[Observation, ...]
    correlations: tuple[Correlation, ...] = ()
    axes: Axes = field(default_factory=Axes)
    sigma_unit: float = 1.0
    scale_by_m0: bool = True
    confidence: float = 0.95
    warnings: tuple[str, ...] = ()


def without(network: Network, reasons: Mapping[str, str]) -> Network:
    """The network less some points and their observations, with a warning for each point."""
    lines: dict[str, list[int]] = {name: [] for name in reasons}
    if not lines:
        return network
    renumbered: dict[int, int] = {}
    for row, observation in enumerate(network.observations):
        gone = [name for name in observation.points if name in lines]
        for name in gone:
            lines[name].append(observation.line)
        if not gone:
            renumbered[row] = len(renumbered)
    correlations = []
    for block in network.correlations:
        if kept := [i for i, row in enumerate(block.rows) if row in renumbered]:
            rows = tuple(renumbered[block.rows[i]] for i in kept)
            correlations.append(Correlation(rows, block.matrix[np.ix_(kept, kept)]))
    warnings = (
        f"point {name} {reasons[name]}; it is left out"
        + (f", with line{'s' * (len(on) > 1)} {name_some(on)}" if on else "")
        for name, on in ((name, sorted(set(on))) for name, on in lines.items())
    )
    return replace(
        network,
        points={name: point for name, point in network.points.items() if name not in lines},
        observations=tuple(network.observations[row] for row in renumbered),
        correlations=tuple(correlations),
        warnings=(*network.warnings, *warnings),
    )
