"""GNU Gama's gama-local XML: the horizontal network in it."""

import contextlib
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ringwatch.errors import InputError
from ringwatch.survey.angles import AngleUnit, parse_sexagesimal
from ringwatch.survey.file_values import (
    checked_points,
    checked_sigma,
    one_of,
    parse_angle,
    parse_distance,
    parse_metres,
)
from ringwatch.survey.network.model import (
    AXES,
    Axes,
    Correlation,
    Kind,
    Network,
    Observation,
    Point,
    Role,
    without,
)
from ringwatch.survey.network.slope import Measured, by_height, by_zenith, mean_zenith
from ringwatch.textfiles.numbers import parse_number, quote
from ringwatch.textfiles.xml_tree import Element, parse_xml
from ringwatch.wording import name_some

_MAX_CORRELATED = 2_000
_SIGHT = ("from", "to", "val", "stdev", "extern", "from_dh", "to_dh")
# What each element may hold, and its attributes. A misspelt `stdev` must not pass unnoticed.
_CHILDREN = {
    "gama-local": ("network",),
    "network": ("description", "parameters", "points-observations"),
    "points-observations": ("point", "obs", "height-differences"),
    "obs": ("direction", "distance", "angle", "azimuth", "s-distance", "z-angle", "dh", "cov-mat"),
}
_ATTRIBUTES = {
    "network": ("axes-xy", "angles", "epoch"),
    "parameters": (
        *("sigma-apr", "sigma-act", "conf-pr", "tol-abs", "algorithm", "cov-band", "angular"),
        *("angles", "language", "encoding", "latitude", "ellipsoid"),
        "update-constrained-coordinates",
    ),
    "points-observations": tuple(
        f"{kind}-stdev" for kind in ("distance", "direction", "angle", "azimuth", "zenith-angle")
    ),
    "point": ("id", "x", "y", "z", "fix", "adj"),
    "obs": ("from", "orientation", "from_dh"),
    "direction": _SIGHT,
    "distance": _SIGHT,
    "azimuth": _SIGHT,
    "s-distance": _SIGHT,
    "z-angle": _SIGHT,
    "angle": ("from", "bs", "fs", "val", "stdev", "extern", "from_dh", "bs_dh", "fs_dh"),
    "cov-mat": ("dim", "band"),
}
# These bear on x and y, so a result without them would be another network's.
_REFUSED = {
    "vectors": "vectors are not supported: give them as <distance> and <azimuth>",
    "coordinates": 'observed coordinates are not supported: use fix="xy" or adj="XY"',
}
_HEIGHTS = ("z-angle", "dh", "height-differences")
_STATES = ("xy", "XY", "xyz", "XYZ", "xyZ", "XYz", "z", "Z")


@dataclass(frozen=True, eq=False)
class _Sight:
    """A slope distance or a zenith angle. `sigma` is from a <cov-mat>, if there is one."""

    element: Element
    cluster: Element
    section: Element
    sigma: float | None

    @property
    def ends(self) -> tuple[str, str]:
        own = self.element.attributes
        return own.get("from") or self.cluster.attributes.get("from", ""), own.get("to", "")

    @property
    def rise_m(self) -> float:
        """The target's height above its point, less the instrument's."""
        own = self.element.attributes
        instrument = own.get("from_dh") or self.cluster.attributes.get("from_dh")
        return parse_metres(own.get("to_dh") or "0") - parse_metres(instrument or "0")


@dataclass
class _Reader:
    path: Path
    axes: Axes = field(default_factory=Axes)
    positions: dict[str, complex] = field(default_factory=dict)
    roles: dict[str, Role | None] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)
    heights: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    rounds: int = 0
    slopes: dict[int, _Sight] = field(default_factory=dict)  # by their row of `observations`
    zeniths: dict[tuple[str, str], list[_Sight]] = field(default_factory=dict)
    used_zeniths: set[_Sight] = field(default_factory=set)
    levels: dict[str, float] = field(default_factory=dict)
    fixed_levels: set[str] = field(default_factory=set)

    @contextlib.contextmanager
    def at(self, element: Element) -> Iterator[dict[str, str]]:
        """The element's attributes that are not empty; a ValueError gets its place."""
        try:
            if element.tag in _ATTRIBUTES:
                for name in element.attributes:
                    one_of(name, _ATTRIBUTES[element.tag], "attribute")
            yield {name: value for name, value in element.attributes.items() if value}
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"{self.path}, line {element.line}: <{element.tag}>: {error}"
            ) from None

    def check_nesting(self, parent: Element) -> None:
        for child in parent.children:
            with self.at(child):
                if child.tag in _REFUSED:
                    raise ValueError(_REFUSED[child.tag])
                one_of(child.tag, _CHILDREN.get(parent.tag, ()), f"part of <{parent.tag}>,")
            if child.tag in _HEIGHTS:
                self.heights.setdefault(f"<{child.tag}>", []).append(child.line)
            elif child.tag != "description":
                self.check_nesting(child)

    def point(self, element: Element) -> None:
        """A point may be declared in parts: its coordinates here, and its role there."""
        with self.at(element) as given:
            (name,) = checked_points((given.get("id", ""),))
            fix, adj = (one_of(given.get(key, "z"), _STATES, key) for key in ("fix", "adj"))
            if "x" in given or "y" in given:
                position = self.axes.position(*(parse_metres(given.get(key, "")) for key in "xy"))
                if self.positions.setdefault(name, position) != position:
                    self.positions[name] = position
                    self.warnings.append(
                        f"point {name} has coordinates twice: those on line {element.line} are used"
                    )
            role = self.roles.get(name)
            if fix.lower().startswith("xy"):
                role = Role.FIXED
            elif adj.lower().startswith("xy"):
                if role is Role.FIXED:
                    self.warnings.append(f"point {name} was fixed: line {element.line} frees it")
                role = Role.DATUM if adj.startswith("XY") else Role.NEW
            self.roles[name] = role
            if "z" in given:
                self.levels[name] = parse_metres(given["z"])
            if "z" in given.get("fix", "").lower():
                self.fixed_levels.add(name)
            if "z" in given or "z" in (given.get("fix", "") + given.get("adj", "")).lower():
                self.heights.setdefault("z of <point>", []).append(element.line)

    def default_sigma(self, section: Element, observation: Observation) -> float:
        """In the file's units. For a distance it is a + b·D^c, with D in km."""
        key = f"{observation.kind}-stdev"
        if not section.attributes.get(key):
            raise ValueError(f"no stdev, and <points-observations> has no {key}")
        length_m = observation.value
        if observation.kind is Kind.DISTANCE and length_m is None:
            start, end = (self.positions.get(name, 0j) for name in observation.points)
            length_m = abs(end - start)
        with self.at(section) as given:
            if observation.kind is not Kind.DISTANCE:
                return checked_sigma(parse_number(given[key]))
            terms = [parse_number(term) for term in given[key].split()]
            a, b, c, *extra = *terms, *(0.0, 0.0, 1.0)[len(terms) :]
            if extra or not 0 <= c <= 10:
                raise ValueError(f'{key} must be "a", "a b" or "a b c", with c from 0 to 10')
            return checked_sigma(a + b * ((length_m or 0.0) / 1000) ** c)

    def observation(
        self, element: Element, station: str, section: Element, sigma: float | None
    ) -> Observation:
        kind = Kind(element.tag.removeprefix("s-"))
        with self.at(element) as given:
            if kind is Kind.DIRECTION and given.get("from", station) != station:
                raise ValueError("a direction's station is the `from` of its <obs>")
            targets = ("bs", "fs") if kind is Kind.ANGLE else ("to",)
            names = (given.get("from", station), *(given.get(key, "") for key in targets))
            text, unit, value = given.get("val"), AngleUnit.GON, None
            if text and kind.angular:
                unit = AngleUnit.GON if parse_sexagesimal(text) is None else AngleUnit.DMS
                value = parse_angle(text, unit)
            elif text:
                value = parse_distance(text)
            read = Observation(
                kind, checked_points(names), value, 0.0, element.line, self.rounds, unit
            )
            if sigma is None and "stdev" in given:
                sigma = checked_sigma(parse_number(given["stdev"]))
            sigma = sigma or self.default_sigma(section, read)
            return replace(read, sigma=sigma * (unit.second if kind.angular else 1e-3))

    def covariance(self, element: Element, kept: list[int], count: int) -> list[float]:
        """Note the correlations of the `kept` of `count` observations; return all errors."""
        with self.at(element) as given:
            dim, band = (parse_number(given.get(key, "")) for key in ("dim", "band"))
            if dim != count:
                raise ValueError(f"dim is {dim:g}, but its <obs> has {count} observations")
            if band != int(band) or not 0 <= band < count:
                raise ValueError(f"band must be a whole number from 0 to {count - 1}")
            if band and count > _MAX_CORRELATED:
                raise ValueError(f"past the limit of {_MAX_CORRELATED:,} correlated observations")
            widths = np.minimum(int(band) + 1, np.arange(count, 0, -1))
            values = np.array([parse_number(word) for word in "".join(element.texts).split()])
            if len(values) != widths.sum():
                raise ValueError(f"{widths.sum()} numbers are needed, not {len(values)}")
            starts = np.cumsum(widths) - widths
            if values[starts].min() <= 0:
                raise ValueError("a variance is not positive")
            sigmas = np.array([checked_sigma(sigma) for sigma in np.sqrt(values[starts])])
            if band and kept:
                matrix = np.zeros((count, count))
                for row, (start, width) in enumerate(zip(starts, widths, strict=True)):
                    matrix[row, row : row + width] = values[start : start + width]
                matrix = (matrix + np.triu(matrix, 1).T) / np.outer(sigmas, sigmas)
                if np.abs(matrix).max() > 1.001 or np.linalg.eigvalsh(matrix)[0] < 1e-12:
                    raise ValueError("the matrix is not positive definite")
                first = len(self.observations)
                rows = tuple(range(first, first + len(kept)))
                self.correlations.append(Correlation(rows, matrix[np.ix_(kept, kept)]))
            return [float(sigma) for sigma in sigmas]

    def cluster(self, element: Element, section: Element) -> None:
        self.rounds += 1
        sights = [child for child in element.children if child.tag != "cov-mat"]
        matrices = [child for child in element.children if child.tag == "cov-mat"]
        kept = [row for row, child in enumerate(sights) if child.tag not in _HEIGHTS]
        with self.at(element) as given:
            if len(matrices) > 1:
                raise ValueError("more than one <cov-mat>")
        sigmas = (
            self.covariance(matrices[0], kept, len(sights)) if matrices else [None] * len(sights)
        )
        for child, sigma in zip(sights, sigmas, strict=True):
            sight = _Sight(child, element, section, sigma)
            if child.tag == "z-angle":
                self.zeniths.setdefault(sight.ends, []).append(sight)
            elif child.tag == "s-distance":
                self.slopes[len(self.observations)] = sight
            if child.tag not in _HEIGHTS:
                read = self.observation(child, given.get("from", ""), section, sigma)
                self.observations.append(read)

    def zenith(self, sight: _Sight) -> Measured:
        with self.at(sight.element) as given:
            text = given.get("val", "")
            unit = AngleUnit.GON if parse_sexagesimal(text) is None else AngleUnit.DMS
            stdev = given.get("stdev") or sight.section.attributes.get("zenith-angle-stdev")
            if not sight.sigma and not stdev:
                raise ValueError("no stdev, and <points-observations> has no zenith-angle-stdev")
            sigma = sight.sigma or checked_sigma(parse_number(stdev or ""))
            return Measured(parse_angle(text, unit), sigma * unit.second)

    def horizontal(self, sight: _Sight, slope: Measured) -> Measured:
        """By the zenith angles of its own <obs>, else of any from either end, else by heights."""
        start, end = sight.ends
        forward, back = (
            [each for each in self.zeniths.get(ends, ()) if each.element.attributes.get("val")]
            for ends in ((start, end), (end, start))
        )
        angles = [each for each in forward if each.cluster is sight.cluster] or forward or back
        if not angles:
            if not {start, end} <= self.fixed_levels & self.levels.keys():
                raise ValueError(
                    f"it cannot be reduced to the horizontal: there is no <z-angle> between "
                    f"{quote(start)} and {quote(end)}, and their heights are not both fixed"
                )
            return by_height(slope, self.levels[end] - self.levels[start] + sight.rise_m)
        # Only angles to the same heights can be averaged. Those of the distance itself are best.
        sense = 1 if forward else -1
        rise_m = min((sense * each.rise_m for each in angles), key=lambda m: abs(m - sight.rise_m))
        angles = [each for each in angles if sense * each.rise_m == rise_m]
        zenith = mean_zenith([self.zenith(each) for each in angles])
        self.used_zeniths.update(angles)
        if not forward:
            zenith = zenith._replace(value=math.pi - zenith.value)
        return by_zenith(slope, zenith, sight.rise_m - rise_m)

    def reduce_slopes(self) -> None:
        for row, sight in self.slopes.items():
            read = self.observations[row]
            if read.value is not None:  # one that is only planned is taken as level
                with self.at(sight.element):
                    level = self.horizontal(sight, Measured(read.value, read.sigma))
                self.observations[row] = replace(read, value=level.value, sigma=level.sigma)
        if self.slopes:
            sights = (sight for each in self.zeniths.values() for sight in each)
            unused = sorted(s.element.line for s in sights if s not in self.used_zeniths)
            self.heights["<z-angle>"] = unused
            self.warnings.append(
                f"heights are not adjusted: slope distances ({len(self.slopes)}) were reduced to "
                "the horizontal, and only x and y are found"
            )

    def parameters(self, element: Element, network: Network) -> Network:
        with self.at(element) as given:
            if "sigma-apr" in given:
                sigma_unit = checked_sigma(parse_number(given["sigma-apr"]))
                network = replace(network, sigma_unit=sigma_unit)
            if "sigma-act" in given:
                one_of(given["sigma-act"], ("aposteriori", "apriori"), "sigma-act")
                network = replace(network, scale_by_m0=given["sigma-act"] == "aposteriori")
            if "conf-pr" in given:
                network = replace(network, confidence=parse_number(given["conf-pr"]))
                if not 0 < network.confidence < 1:
                    raise ValueError("conf-pr must be between 0 and 1")
        return network


def read_gama(path: Path, text: str) -> Network:
    root = parse_xml(path, text)
    if root.tag != "gama-local" or len(root.children) != 1:
        raise InputError(f"{path}, line {root.line}: expected <gama-local> with one <network>")
    reader = _Reader(path)
    reader.check_nesting(root)
    (top,) = root.children
    with reader.at(top) as given:
        hand = one_of(given.get("angles", "left-handed"), ("left-handed", "right-handed"), "angles")
        reader.axes = Axes(one_of(given.get("axes-xy", "ne"), AXES, "axes"), hand == "left-handed")
    sections = [child for child in top.children if child.tag == "points-observations"]
    parts = [(child, section) for section in sections for child in section.children]
    for child, _ in parts:
        if child.tag == "point":
            reader.point(child)
    for child, section in parts:
        if child.tag == "obs":
            reader.cluster(child, section)
    reader.reduce_slopes()
    for what, lines in filter(operator.itemgetter(1), reader.heights.items()):
        where = f"line{'s' * (len(set(lines)) > 1)} {name_some(dict.fromkeys(lines))}"
        reader.warnings.append(f"heights are not adjusted: {what} is left out, on {where}")
    network = Network(
        {
            name: Point(role, reader.positions.get(name))
            for name, role in reader.roles.items()
            if role
        },
        tuple(reader.observations),
        tuple(reader.correlations),
        reader.axes,
        sigma_unit=10.0,
        warnings=tuple(reader.warnings),
    )
    for child in top.children:
        if child.tag == "parameters":
            network = reader.parameters(child, network)
    unusable = {
        name: "is fixed, but has no coordinates"
        if role
        else "is neither fixed nor adjusted in x and y"
        for name, role in reader.roles.items()
        if not role or (role is Role.FIXED and name not in reader.positions)
    }
    return without(network, unusable)
