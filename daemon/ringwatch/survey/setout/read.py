"""The measurements for setting a ring out: `channel,value` and optionally `sigma`."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path

from ringwatch.config.air import refractivity_ppm
from ringwatch.config.channel import (
    AIR_C,
    AIR_HPA,
    INFLUENCE,
    REFERENCE_C,
    THERMOMETER,
    ChannelConfig,
)
from ringwatch.errors import InputError
from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.file_values import (
    checked_sigma,
    for_sigma,
    parse_angle,
    stated_angle_unit,
    unread_precision,
)
from ringwatch.survey.setout.solve import Measurement, parse_measured
from ringwatch.textfiles.delimited import Row, read_table
from ringwatch.textfiles.numbers import quote
from ringwatch.textfiles.units import CELSIUS, MM, Unit, any_unit

_MAX_BYTES = 10_000_000
_SIGMA_FLAGS = {"d": "--sigma-distance-mm", "h": "--sigma-sagitta-mm", "a": "--sigma-angle"}
_SIGMA_NAMES = (
    "σ ± s sd std stdev stddev std_dev st_dev standard_deviation standard_error std_error stderr "
    "uncertainty accuracy precision rms"
)
_ALIASES = {"sensor": "channel", "reading": "value", **dict.fromkeys(_SIGMA_NAMES.split(), "sigma")}


def read_setout(
    path: Path,
    points: int,
    unit: AngleUnit | None,
    sigmas: Mapping[str, float | None],
    mountings: Mapping[str, ChannelConfig],
) -> tuple[list[Measurement], dict[str, Row], AngleUnit | None]:
    """The measurements, each channel's row, and the angles' unit, which the file may give.

    `sigmas` has the default for kinds d, h and a.
    """
    table = read_table(
        path,
        ("channel", "value"),
        ("sigma",),
        max_bytes=_MAX_BYTES,
        aliases=_ALIASES,
        measured=("value", "sigma"),
    )
    if table and "sigma" not in table[0].cells and (unread := unread_precision(table[0])):
        raise InputError(
            f"{path}: column {quote(unread[0])} would be ignored: name it sigma if it holds "
            "standard errors, and otherwise delete it"
        )
    rows: dict[str, Row] = {}
    for row in table:
        name = row.text("channel").lower()
        if name.startswith("#"):
            continue
        if name in rows:
            raise row.error(f"{name} is already on line {rows[name].line}: give the mean once")
        if row.text("value"):
            rows[name] = row
    measurements = []
    for name, row in rows.items():
        if THERMOMETER.fullmatch(name) or INFLUENCE.fullmatch(name):
            continue
        try:
            parse_measured(name, points)
            mounting = mountings.get(name, ChannelConfig())
            default = mounting.sigma_mm or sigmas[name[0]]
            if name[0] != "a":
                sigma = _sigma(row, name, default, _sigma_mm)
                measurements.append(Measurement(name, _corrected(name, rows, mounting), sigma))
            else:
                unit = _angle_unit(row, name, unit)
                sigma = _sigma(row, name, default, functools.partial(_sigma_seconds, unit))
                angle = parse_angle(row.text("value"), unit, row.decimal) % math.tau
                measurements.append(Measurement(name, angle, sigma * unit.second))
        except InputError:
            raise
        except ValueError as error:
            raise row.error(str(error)) from None
    if not measurements:
        raise InputError(f"{path}: there are no measurements below the header")
    return measurements, rows, unit


def _angle_unit(row: Row, name: str, so_far: AngleUnit | None) -> AngleUnit:
    stated = stated_angle_unit(row, "value", shared=True)
    if stated and so_far and stated.radians != so_far.radians:
        raise ValueError(f"{name} is in {stated}, but the angles are said to be in {so_far}")
    if unit := so_far or stated:
        return unit
    raise ValueError(f"{name} is an angle: add --angles gon, deg or dms")


def _sigma_mm(row: Row) -> float:
    own = for_sigma(row)
    of_value = row.unit("value", MM, shared=True) or MM
    if own.unit("sigma", MM, shared=True) is None and of_value != MM:
        raise ValueError(
            f"the value is in {of_value.name}, so sigma could be in that or in mm: "
            f"name its column sigma_mm or sigma_{of_value.name}"
        )
    return own.measure("sigma", MM, shared=True)


def _sigma_seconds(unit: AngleUnit, row: Row) -> float:
    return for_sigma(row).measure("sigma", any_unit(unit.second_name), shared=True)


def _sigma(row: Row, name: str, default: float | None, read: Callable[[Row], float]) -> float:
    if row.text("sigma"):
        return checked_sigma(read(row))
    if default is None:
        raise ValueError(
            f"{name} has no standard error: fill in sigma, or add {_SIGMA_FLAGS[name[0]]}"
        )
    return default


def _air_scale(name: str, rows: Mapping[str, Row], mounting: ChannelConfig) -> float:
    """length = reading × (1 + (N_reference − N) × 10⁻⁶)"""
    if mounting.air_temperature is None:
        return 1.0

    def air(channel: str, unit: Unit, limits: tuple[float, float]) -> float:
        if channel not in rows:
            raise ValueError(f"{name} is corrected for the air: add a row {channel}")
        value = rows[channel].measure("value", unit, shared=True)
        if not limits[0] <= value <= limits[1]:
            raise rows[channel].error(
                f"{channel} is {value:g} {unit.name}, but the air must be within "
                f"{limits[0]:g} to {limits[1]:g} {unit.name}"
            )
        return value

    celsius = air(mounting.air_temperature, CELSIUS, AIR_C)
    pressure = mounting.air_pressure or mounting.air_reference_hpa
    hpa = air(pressure, any_unit("hPa"), AIR_HPA) if isinstance(pressure, str) else pressure
    reference_ppm = refractivity_ppm(mounting.air_reference_c, mounting.air_reference_hpa)
    return 1 + 1e-6 * (reference_ppm - refractivity_ppm(celsius, hpa))


def _corrected(name: str, rows: Mapping[str, Row], mounting: ChannelConfig) -> float:
    beam_mm = rows[name].measure("value", MM, shared=True) * _air_scale(name, rows, mounting)
    value = mounting.sign * beam_mm + mounting.offset_mm
    if mounting.temperature is None or mounting.expansion_mm_per_k is None:
        return value
    if mounting.temperature not in rows:
        raise ValueError(f"{name} is corrected for temperature: add a row {mounting.temperature}")
    warmth_k = rows[mounting.temperature].measure("value", CELSIUS, shared=True) - REFERENCE_C
    return value - mounting.expansion_mm_per_k * warmth_k
