"""The rigorous adjustment of a horizontal network: coordinates, and how good they are."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from ringwatch.leastsquares.arrays import Floats
from ringwatch.leastsquares.ellipse import Ellipses, ellipses
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.leastsquares.plane_geometry import sagitta
from ringwatch.leastsquares.solver import UndeterminedError
from ringwatch.survey.network.approximate.search import Approximation, approximate
from ringwatch.survey.network.equations import Equations
from ringwatch.survey.network.iteration import Fit, iterate
from ringwatch.survey.network.model import Kind, Network, Point, Role, without
from ringwatch.survey.network.reliability import Reliability, reliability
from ringwatch.survey.network.strength_figures import sides_and_triples
from ringwatch.survey.strength import Strength, strength
from ringwatch.wording import name_some

_GROSS = 1e-3  # radians, or metres per metre: a residual that no instrument explains
_ZONE_HALF_WIDTH_M = 400_000


@dataclass(frozen=True, eq=False)
class Adjustment:
    """`network` is what was adjusted: it lacks the `undetermined` points, and warns of them."""

    network: Network
    fit: Fit
    planned: bool
    undetermined: tuple[str, ...]

    @cached_property
    def positions(self) -> dict[str, complex]:
        """Of all points; the fixed ones are as given."""
        equations = self.fit.equations
        given = {name: point.position or 0j for name, point in self.network.points.items()}
        found = self.fit.z + equations.origin
        return given | {equations.names[i]: complex(found[i]) for i in equations.moving}

    @property
    def adjusted(self) -> list[str]:
        return [self.fit.equations.names[i] for i in self.fit.equations.moving]

    @cached_property
    def reliability(self) -> Reliability:
        return reliability(self.fit, self.network.confidence, planned=self.planned)

    @property
    def error_scale(self) -> float | None:
        """m0 over its a priori value, if the reported errors are multiplied by that."""
        return self.reliability.m0_ratio if self.network.scale_by_m0 else None

    @cached_property
    def errors_mm(self) -> Ellipses:
        """Of the `adjusted` points, along the file's own x and y."""
        equations = self.fit.equations
        functions = eye_array(2 * len(equations.moving), equations.unknowns, format="csr")
        turn = np.array([(unit.real, unit.imag) for unit in self.network.axes.units])
        return ellipses(turn @ self._covariance_mm2(csr_array(functions), 2) @ turn.T)

    @cached_property
    def strength(self) -> Strength:
        """Its indices are into `positions`."""
        equations = self.fit.equations
        return strength(
            1000 * self.fit.z,
            *sides_and_triples(equations, self.fit.z),
            lambda functions, size: self._covariance_mm2(equations.of_unknowns(functions), size),
        )

    def _covariance_mm2(self, functions: csr_array, size: int) -> Floats:
        scale = 1.0 if self.error_scale is None else self.error_scale
        return self.fit.solver.covariance(functions, size) * (1000 * scale) ** 2


def _unplaced(network: Network, found: Approximation) -> dict[str, str]:
    """Why each point that can't be adjusted can't be."""
    observed = {name for each in network.observations for name in each.points}
    reasons = {}
    for name, point in network.points.items():
        if name not in observed and point.role is not Role.FIXED:
            reasons[name] = "has no observations"
        elif name in found.positions:
            continue
        elif name in found.twins:
            twins = (
                "({:.2f}, {:.2f})".format(*network.axes.coordinates(z)) for z in found.twins[name]
            )
            reasons[name] = f"fits both {' and '.join(twins)}, so it needs approximate coordinates"
        else:
            reasons[name] = (
                "cannot be placed: it needs more observations, or approximate coordinates"
            )
    return reasons


def _nothing_left(original: Network, network: Network) -> GeometryError:
    roles = [point.role for point in original.points.values()]
    if roles.count(Role.FIXED) + roles.count(Role.DATUM) < 2 and Role.NEW in roles:
        cause = (
            "the network has no datum: it needs two fixed or datum points, or one and an azimuth"
        )
    else:
        cause = "no point is left to adjust" if network.warnings else "there is no point to adjust"
    return GeometryError("\n  ".join((cause, *network.warnings[:20])))


def _adjust(original: Network, planned: bool, easting_m: float | None) -> Adjustment:
    found = approximate(original)
    network = without(original, _unplaced(original, found))
    if found.mirror_is_arbitrary:
        note = "the mirror image of this network fits as well: give three points' coordinates"
        network = replace(network, warnings=(*network.warnings, note))
    while True:
        moving = {name for name, point in network.points.items() if point.role is not Role.FIXED}
        if not moving or not network.observations:
            raise _nothing_left(original, network)
        positions = {name: found.positions[name] for name in network.points}
        meridian_m = None
        if easting_m is not None:
            meridian_m = easting_m if network.axes.clockwise else -easting_m
            _check_zone(positions, meridian_m)
        equations = Equations(network.observations, positions, moving, meridian_m)
        try:
            fit = iterate(network, equations, planned=planned)
        except UndeterminedError as error:
            columns = error.unknowns[error.unknowns < 2 * len(moving)]
            loose = [equations.names[i] for i in equations.moving[columns // 2]] or list(moving)
            reason = "is not determined: it can move without changing any observation"
            network = without(network, dict.fromkeys(loose, reason))
        else:
            left_out = tuple(name for name in original.points if name not in network.points)
            return Adjustment(network, fit, planned, left_out)


def _check_zone(positions: dict[str, complex], meridian_m: float) -> None:
    name = max(positions, key=lambda name: abs(positions[name].imag - meridian_m))
    if (off_m := abs(positions[name].imag - meridian_m)) > _ZONE_HALF_WIDTH_M:
        raise GeometryError(
            f"point {name} would be {off_m / 1000:.0f} km from the central meridian: "
            "is its easting right, and are the axes?"
        )


def _from_own_start(
    network: Network, names: Iterable[str], easting_m: float | None
) -> Adjustment | None:
    """The adjustment with these points' approximations computed, not given, if that works."""
    suspects = {name: network.points[name] for name in names}
    doubted = [n for n, p in suspects.items() if p.role is Role.NEW and p.position is not None]
    if not doubted:
        return None
    note = "the given approximate coordinates did not work, so new ones were computed"
    points = {**network.points, **dict.fromkeys(doubted, Point(Role.NEW))}
    with contextlib.suppress(GeometryError):
        stripped = replace(network, points=points, warnings=(*network.warnings, note))
        return _adjust(stripped, False, easting_m)
    return None


def _from_best_start(network: Network, easting_m: float | None) -> Adjustment:
    """Given approximations come first; computed ones take their place where they fail."""
    try:
        first = _adjust(network, False, easting_m)
    except GeometryError:
        second = _from_own_start(network, network.points, easting_m)
        if second is None or second.undetermined:
            raise
        return second
    # A start in line with its stations makes a well-determined point look loose.
    second = _from_own_start(network, first.undetermined, easting_m)
    if second and set(second.undetermined) < set(first.undetermined):
        first = second
    # A start on the wrong side of a line can settle in a false minimum.
    if first.fit.equations.relative(first.fit.residuals, first.fit.z).max() > _GROSS:
        second = _from_own_start(network, network.points, easting_m)
        comparable = second and second.undetermined == first.undetermined
        if second and comparable and second.fit.squares < 0.9 * first.fit.squares:
            return second
    return first


def _check_sagitta_signs(network: Network) -> None:
    """A ring numbered the other way round would otherwise come out as its mirror image."""
    rows = [
        (each.value, *(network.points[name].position for name in each.points))
        for each in network.observations
        if each.kind is Kind.SAGITTA
    ]
    placed = np.array([row for row in rows if None not in row and row[2] != row[3]], complex)
    if len(placed) >= 3:
        measured, computed = placed[:, 0].real, sagitta(*placed[:, 1:].T)
        if np.sum((measured + computed) ** 2) < 0.01 * np.sum(measured**2):
            raise GeometryError(
                "the sagittas' signs are opposite to the coordinates': a sagitta is positive to "
                "the left of its chord, so swap the chords' ends, or check the axes"
            )


def _check_exact(adjustment: Adjustment) -> Adjustment:
    fit = adjustment.fit
    off_m = fit.equations.relative(fit.residuals, fit.z) * fit.equations.sights_m(fit.z)
    if len(rows := np.flatnonzero((fit.equations.sigma == 0) & (off_m > 1e-5))):
        named = name_some(adjustment.network.observations[row] for row in rows)
        raise GeometryError(
            f"{named} cannot be held exactly: fixed points or other exact values disagree"
        )
    return adjustment


def adjust(
    network: Network, *, planned: bool = False, easting_m: float | None = None
) -> Adjustment:
    """Adjust what can be determined; a `planned` network only has its errors propagated.

    With the central meridian's `easting_m`, observations are reduced to the Gauss-Krüger plane.
    """
    if planned:
        return _adjust(network, True, None)
    if unmeasured := [each for each in network.observations if each.value is None]:
        raise GeometryError(f"{unmeasured[0]} has no value, which only a plan can do without")
    _check_sagitta_signs(network)
    return _check_exact(_from_best_start(network, easting_m))
