"""The measurements for setting a ring out: `channel,value` and optionally `sigma`."""

import math
from collections.abc import Mapping
from pathlib import Path

from ringwatch.config.channel import REFERENCE_C, THERMOMETER, ChannelConfig
from ringwatch.errors import InputError
from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.file_values import checked_sigma, parse_angle
from ringwatch.survey.setout.solve import Measurement, parse_measured
from ringwatch.textfiles.delimited import Row, read_table

_MAX_BYTES = 10_000_000
_SIGMA_FLAGS = {"d": "--sigma-distance-mm", "h": "--sigma-sagitta-mm", "a": "--sigma-angle"}


def read_setout(
    path: Path,
    points: int,
    unit: AngleUnit | None,
    sigmas: Mapping[str, float | None],
    mountings: Mapping[str, ChannelConfig],
) -> tuple[list[Measurement], dict[str, Row]]:
    """The measurements, and each channel's row. `sigmas` has the default for kinds d, h and a."""
    aliases = {"value_mm": "value", "sigma_mm": "sigma"}
    rows: dict[str, Row] = {}
    for row in read_table(
        path, ("channel", "value"), ("sigma",), max_bytes=_MAX_BYTES, aliases=aliases
    ):
        name = row.text("channel").lower()
        if name.startswith("#"):
            continue
        if name in rows:
            raise row.error(f"{name} is already on line {rows[name].line}: give the mean once")
        if row.text("value"):
            rows[name] = row
    measurements = []
    for name, row in rows.items():
        if THERMOMETER.fullmatch(name):
            continue
        try:
            parse_measured(name, points)
            mounting = mountings.get(name, ChannelConfig())
            sigma = _sigma(row, name, mounting.sigma_mm or sigmas[name[0]])
            if name[0] != "a":
                measurements.append(Measurement(name, _corrected(name, rows, mounting), sigma))
            elif unit is None:
                raise ValueError(f"{name} is an angle: add --angles gon, deg or dms")
            else:
                angle = parse_angle(row.text("value"), unit, row.decimal) % math.tau
                measurements.append(Measurement(name, angle, sigma * unit.second))
        except InputError:
            raise
        except ValueError as error:
            raise row.error(str(error)) from None
    if not measurements:
        raise InputError(f"{path}: there are no measurements below the header")
    return measurements, rows


def _sigma(row: Row, name: str, default: float | None) -> float:
    if row.text("sigma"):
        return checked_sigma(row.number("sigma"))
    if default is None:
        raise ValueError(
            f"{name} has no standard error: fill in sigma, or add {_SIGMA_FLAGS[name[0]]}"
        )
    return default


def _corrected(name: str, rows: Mapping[str, Row], mounting: ChannelConfig) -> float:
    value = mounting.sign * rows[name].number("value") + mounting.offset_mm
    if mounting.temperature is None or mounting.expansion_mm_per_k is None:
        return value
    if mounting.temperature not in rows:
        raise ValueError(f"{name} is corrected for temperature: add a row {mounting.temperature}")
    warmth_k = rows[mounting.temperature].number("value") - REFERENCE_C
    return value - mounting.expansion_mm_per_k * warmth_k
