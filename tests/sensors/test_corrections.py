"""A laser's correction for the air."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError
from ringwatch.sensors.corrections import Corrections

T1, X1 = 8, 9


def corrections(**d1):
    table = {"name": "main", "points": 4, "radius_m": 30.0, "temperatures": ["t1"]}
    table |= {"sigma_distance_mm": 0.1, "sigma_sagitta_mm": 0.1}
    table |= {"influences": {"x1": {"unit": "hPa"}}, "channels": {"d1": d1}}
    return Corrections(RingConfig.model_validate(table))


def shown(celsius, hpa):
    return np.array([40_000.0] * 8 + [celsius, hpa])


def leica_ppm(celsius, hpa):
    """For the red laser, from the TPS1200 user manual, in dry air."""
    return 285.93 - 0.29493 * hpa / (1 + celsius / 273.15)


@pytest.mark.parametrize("celsius, hpa", [(12, 1013.25), (30, 953), (-20, 1040), (45, 800)])
def test_it_agrees_with_a_makers_formula(celsius, hpa):
    air = {"air_temperature": "t1", "air_reference_c": 12, "air_reference_hpa": 1013.25}
    ppm = leica_ppm(celsius, hpa) - leica_ppm(12, 1013.25)
    for pressure in ("x1", hpa):
        corrected = corrections(**air, air_pressure=pressure).apply(shown(celsius, hpa))
        assert corrected[0] == approx(40_000 + 0.04 * ppm, abs=0.01)
        assert list(corrected[1:]) == list(shown(celsius, hpa)[1:])


def test_only_the_beam_is_scaled_and_the_readings_are_left_alone():
    values = shown(30, np.nan)
    corrected = corrections(air_temperature="t1", sign=-1, offset_mm=50_000).apply(values)
    assert corrected[0] == approx(
        10_000 - 0.04 * (leica_ppm(30, 953) - leica_ppm(20, 953)), abs=0.002
    )
    assert values[0] == 40_000


@pytest.mark.parametrize(
    "celsius, hpa, doubted",
    [
        (np.nan, 950, []),
        (20, np.nan, []),
        (20, 950, [T1]),
        (20, 950, [X1]),
        (-273.15, 950, []),
        (20, 95, []),
    ],
)
def test_without_believable_air_there_is_no_length(celsius, hpa, doubted):
    air = corrections(air_temperature="t1", air_pressure="x1")
    corrected = air.apply(shown(celsius, hpa), doubted)
    assert np.isnan(corrected[0]) and not np.isnan(corrected[1:8]).any()


def test_bad_keys_are_refused():
    with pytest.raises(InputError, match="d1: air_temperature: t2 is neither"):
        corrections(air_temperature="t2")
    with pytest.raises(ValidationError, match="pressure in hPa"):
        corrections(air_temperature="t1", air_pressure=101_325)
    with pytest.raises(ValidationError, match="air_pressure needs air_temperature"):
        corrections(air_pressure=950)
