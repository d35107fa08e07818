"""What `survey adjust` prints."""

import math
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from ringwatch.leastsquares.arrays import Floats
from ringwatch.survey.network.adjustment import Adjustment
from ringwatch.survey.network.model import Observation, Role
from ringwatch.survey.report_fields import records, weakest_json, weakest_words
from ringwatch.survey.strength_report import print_strength, strength_json
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import name_some, printable

_COMPASS = {"n": "north", "e": "east", "s": "south", "w": "west"}


def _small_unit(observation: Observation) -> tuple[float, str]:
    """The size and name of the unit of an observation's error and residual."""
    unit = observation.unit
    return (unit.second, unit.second_name) if observation.kind.angular else (1e-3, "mm")


def _point_columns(result: Adjustment) -> dict[str, Floats | Sequence[object]]:
    network, errors = result.network, result.errors_mm
    x, y = np.array([network.axes.coordinates(result.positions[n]) for n in result.adjusted]).T
    return {
        "id": result.adjusted,
        "x": x,
        "y": y,
        "sigma_x_mm": errors.sigma_first,
        "sigma_y_mm": errors.sigma_second,
        "sigma_point_mm": errors.sigma,
        "semi_major_mm": errors.semi_major,
        "semi_minor_mm": errors.semi_minor,
        "direction_deg": np.degrees(errors.direction_rad),
        "datum": [
            bool(result.fit.defect) and network.points[n].role is Role.DATUM
            for n in result.adjusted
        ],
    }


def _observation_columns(result: Adjustment) -> dict[str, Floats | Sequence[object]]:
    observations, fit = result.network.observations, result.fit
    small = np.array([_small_unit(each)[0] for each in observations])
    large = np.array([each.unit.radians if each.kind.angular else 1.0 for each in observations])
    unknown = math.nan if result.planned else 0.0
    return {
        "line": [each.line for each in observations],
        "kind": [each.kind for each in observations],
        "points": [each.points for each in observations],
        "observed": np.array([each.value for each in observations], float) / large + unknown,
        "unit": [each.unit.decimal_name if each.kind.angular else "m" for each in observations],
        "sigma": fit.equations.sigma / small,
        "reduction": fit.equations.reductions(fit.z) / small + unknown,
        "residual": fit.residuals / small + unknown,
        "error_unit": [_small_unit(each)[1] for each in observations],
        "redundancy": result.reliability.redundancy,
        "w": result.reliability.w,
    }


def _blunder_words(result: Adjustment) -> str:
    blunder, observations = result.reliability.blunder, result.network.observations
    if blunder is None:
        return "no observation is checked by others"
    suspect = observations[blunder.row]
    test = f"|w| = {abs(blunder.w):.2f}, limit {blunder.limit:.2f}"
    if not blunder.significant:
        return f"no blunder is found; the likeliest would be {suspect}, {test}"
    size, unit = _small_unit(suspect)
    words = (
        f"the likeliest blunder is {suspect}, too {'large' if blunder.size > 0 else 'small'} "
        f"by about {abs(blunder.size) / size:.1f} {unit}, {test}"
    )
    rivals = name_some((observations[row] for row in blunder.rivals), 4)
    return words + (f"; about as likely: {rivals}" if rivals else "")


def _m0_verdict(result: Adjustment) -> str | None:
    ratio, bounds = result.reliability.m0_ratio, result.reliability.m0_bounds
    if ratio is None or bounds is None:
        return None
    return "low" if ratio < bounds[0] else "high" if ratio > bounds[1] else "passed"


def warnings(result: Adjustment) -> list[str]:
    found, checks = list(result.network.warnings), result.reliability
    if not checks.dof:
        found.append("no observation is redundant: nothing is checked, and errors are a priori")
    if _m0_verdict(result) == "high":
        found.append(f"m0 is {checks.m0_ratio:.2f} times its a priori value, which fails its test")
    if _m0_verdict(result) == "low" and result.error_scale is not None:
        found.append(
            f"m0 is only {checks.m0_ratio:.2g} times its a priori value, "
            "so the errors scaled by it may be too small"
        )
    if checks.blunder and checks.blunder.significant:
        found.append(_blunder_words(result))
    return found


def adjustment_json(result: Adjustment) -> dict[str, object]:
    network, checks = result.network, result.reliability
    unit, ratio, blunder = network.sigma_unit, checks.m0_ratio, checks.blunder
    return {
        "dof": checks.dof,
        "pvv": None if result.planned else result.fit.squares * unit**2,
        "m0": None if ratio is None else ratio * unit,
        "m0_apriori": unit,
        "m0_test": checks.m0_bounds
        and {
            "confidence": network.confidence,
            "lower": checks.m0_bounds[0] * unit,
            "upper": checks.m0_bounds[1] * unit,
            "result": _m0_verdict(result),
        },
        "errors": "apriori" if result.error_scale is None else "aposteriori",
        "axes": network.axes.letters,
        "defect": result.fit.defect,
        "points": records(_point_columns(result)),
        "fixed_points": [
            dict(zip(("id", "x", "y"), (name, *network.axes.coordinates(z)), strict=True))
            for name, z in result.positions.items()
            if network.points[name].role is Role.FIXED
        ],
        "undetermined": result.undetermined,
        "weakest": weakest_json(result.adjusted, result.errors_mm.sigma),
        "observations": records(_observation_columns(result)),
        "blunder": blunder
        and {
            "observation": blunder.row,
            "size": blunder.size / _small_unit(network.observations[blunder.row])[0],
            "w": blunder.w,
            "limit": blunder.limit,
            "significant": blunder.significant,
            "as_likely": blunder.rivals if blunder.significant else [],
        },
        "strength": strength_json(result.strength, list(result.positions)),
        "warnings": warnings(result),
    }


def _summary(result: Adjustment) -> Iterator[str]:
    network, checks, fit = result.network, result.reliability, result.fit
    x, y = (_COMPASS[letter] for letter in network.axes.letters)
    yield (
        f"{'Plan' if result.planned else 'Adjustment'}: observations {len(network.observations)}, "
        f"new points {len(result.adjusted)}, fixed {len(network.points) - len(result.adjusted)}, "
        f"degrees of freedom {checks.dof}"
    )
    if fit.defect:
        held = [name for name, point in network.points.items() if point.role is Role.DATUM]
        yield f"Free datum, of defect {fit.defect}, on {name_some(held)}"
    if checks.m0_ratio is not None and checks.m0_bounds:
        unit = network.sigma_unit
        low, high = (bound * unit for bound in checks.m0_bounds)
        verdict = {"low": "it is too low", "high": "it is TOO HIGH"}.get(
            _m0_verdict(result) or "", "passed"
        )
        yield (
            f"[pvv] {fit.squares * unit**2:.6g}, m0 {checks.m0_ratio * unit:.4g}, "
            f"a priori {unit:g}; at {100 * network.confidence:g}% it should be from "
            f"{low:.3g} to {high:.3g}: {verdict}"
        )
        words = _blunder_words(result)
        yield words[0].upper() + words[1:]
    yield f"Weakest point: {weakest_words(result.adjusted, result.errors_mm.sigma, 2)}"
    if not sys.stdout.isatty():  # a saved report must not lose what the terminal shows below it
        yield from (f"Warning: {warning}" for warning in network.warnings)
    scale = "a priori" if result.error_scale is None else "scaled by m0"
    yield ""
    yield f"Coordinates in m, x {x} and y {y}; standard errors in mm, {scale}"


def _observation_rows(result: Adjustment, places: int, reduced: bool) -> Iterator[list[object]]:
    rows = records(_observation_columns(result))
    for each, row in zip(result.network.observations, rows, strict=True):
        cell = {key: value if isinstance(value, float) else None for key, value in row.items()}
        cells: list[object] = [each.line]
        if each.value is not None and not result.planned:
            written = each.unit.write(each.value, 1) if each.kind.angular else None
            cells.append(written or number(each.value, places + 3))
            cells += [number(cell["reduction"], 2, signed=True)] * reduced
            cells += [number(cell["residual"], 2, signed=True), number(cell["w"], 2, signed=True)]
        cells += [
            number(cell["sigma"], 2) if each.sigma else "exact",
            number(cell["redundancy"], 3),
        ]
        yield [*cells, row["error_unit"], f"{each.kind} {' '.join(each.points)}"]


def print_adjustment(result: Adjustment, *, strength_detail: bool) -> None:
    for line in _summary(result):
        print(printable(line))
    places = 2 if np.median(result.errors_mm.sigma) < 2 else 1  # of a millimetre
    name, x, y, *errors, direction, _ = (
        np.asarray(c).tolist() for c in _point_columns(result).values()
    )
    print_table(
        ("point", "x", "y", "σx", "σy", "position", "major", "minor", "dir °"),
        zip(
            name,
            *([number(value, places + 3) for value in column] for column in (x, y)),
            *([number(value, places) for value in column] for column in errors),
            [number(value, 1) for value in direction],
            strict=True,
        ),
    )
    reduced = bool(result.fit.equations.reductions(result.fit.z).any())
    measured = () if result.planned else ("observed", *["reduction"] * reduced, "residual", "w")
    print()
    print_table(
        ("line", *measured, "σ", "redundancy", "unit", "observation"),
        _observation_rows(result, places, reduced),
        left=2,
    )
    print()
    print_strength(result.strength, list(result.positions), detail=strength_detail)
