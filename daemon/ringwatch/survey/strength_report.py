"""The strength analysis as `design` and `survey adjust` report it."""

from collections.abc import Sequence

import numpy as np

from ringwatch.leastsquares.arrays import Floats, Indices
from ringwatch.leastsquares.ellipse import Ellipses
from ringwatch.survey.report_fields import records
from ringwatch.survey.strength import Figures, Strength
from ringwatch.textfiles.columns import number, print_table

Name = str | int
_PPM = 1e6  # of a length, or microradians


def _errors(errors: Ellipses, angular: str, linear: str) -> dict[str, Floats]:
    return {
        f"sigma_{angular}_ppm": errors.sigma_first * _PPM,
        f"sigma_{linear}_ppm": errors.sigma_second * _PPM,
        "sigma_ppm": errors.sigma * _PPM,
        "semi_major_ppm": errors.semi_major * _PPM,
        "semi_minor_ppm": errors.semi_minor * _PPM,
        "direction_deg": np.degrees(errors.direction_rad),
    }


def _side_columns(strength: Strength) -> dict[str, Floats]:
    return {
        **_errors(strength.side_errors, "azimuth", "log_length"),
        "relative_major_mm": strength.relative_mm.semi_major,
        "relative_minor_mm": strength.relative_mm.semi_minor,
        "relative_direction_deg": np.degrees(strength.relative_mm.direction_rad),
    }


def _figures(figures: Figures | None, *keys: str) -> dict[str, float | None]:
    if figures is None:
        return dict.fromkeys(keys)
    values = figures.angular * _PPM, figures.linear * _PPM, figures.combined * _PPM
    return dict(zip(keys, (*values, figures.point_mm), strict=True))


def _named(points: Indices, names: Sequence[Name], *keys: str) -> dict[str, list[Name]]:
    return {key: [names[k] for k in column] for key, column in zip(keys, points.T, strict=True)}


def strength_json(strength: Strength, names: Sequence[Name]) -> dict[str, object]:
    sides = _named(strength.sides, names, "from", "to")
    triples = _named(strength.triples, names, "left", "centre", "right")
    return {
        "mean_side_m": strength.mean_side_mm / 1000 or None,
        **_figures(strength.of_sides, "m_azimuth_ppm", "m_log_length_ppm", "m_ppm", "m1_mm"),
        **_figures(strength.of_triples, "m_angle_ppm", "m_longian_ppm", "m_prime_ppm", "m2_mm"),
        "sides": records({**sides, **_side_columns(strength)}),
        "triples": records({**triples, **_errors(strength.triple_errors, "angle", "longian")}),
    }


def print_strength(strength: Strength, names: Sequence[Name], *, detail: bool) -> None:
    """The network's figures, and with `detail` every side and triple."""
    print(f"Strength (ppm, or µrad); the mean side is {strength.mean_side_mm / 1000:.3f} m")
    if sides := strength.of_sides:
        print(
            f"  Sides: azimuth {sides.angular * _PPM:.2f}, log-length {sides.linear * _PPM:.2f}, "
            f"M {sides.combined * _PPM:.2f}. M1 {sides.point_mm:.3f} mm with one neighbour held."
        )
    if triples := strength.of_triples:
        print(
            f"  Triples: angle {triples.angular * _PPM:.2f}, longian {triples.linear * _PPM:.2f}, "
            f"M′ {triples.combined * _PPM:.2f}. M2 {triples.point_mm:.3f} mm with two held."
        )
    if not detail:
        return
    ellipse = ("both", "major", "minor", "dir °")
    _print_rows(
        ("side", "azimuth", "log-length", *ellipse, "rel. major mm", "rel. minor mm", "rel. dir °"),
        [[names[k] for k in side] for side in strength.sides],
        _side_columns(strength),
    )
    _print_rows(
        ("triple", "angle", "longian", *ellipse),
        [[names[k] for k in triple] for triple in strength.triples],
        _errors(strength.triple_errors, "angle", "longian"),
    )


def _print_rows(header: Sequence[str], names: list[list[Name]], columns: dict[str, Floats]) -> None:
    if not names:
        return
    places = {"ppm": 2, "deg": 1, "mm": 3}
    cells = [
        [number(value, places[key.rpartition("_")[2]]) for value in column]
        for key, column in columns.items()
    ]
    print()
    print_table(header, zip(("-".join(map(str, row)) for row in names), *cells, strict=True))
