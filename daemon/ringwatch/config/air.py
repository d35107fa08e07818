"""How the air changes a laser's reading. Monitoring and setting out both correct for it."""

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from ringwatch.readings import Vector

_Number = TypeVar("_Number", float, "Vector")

_ZERO_C_K = 273.15
_RED_UM = 0.65
# The group refractivity of dry air at 0 °C and 1013.25 hPa, in ppm (IAG, 1999).
_STANDARD_PPM = 287.6155 + 4.8866 / _RED_UM**2 + 0.068 / _RED_UM**4


def refractivity_ppm(celsius: _Number, hpa: _Number) -> _Number:
    """N = N₀ × (273.15 K / T) × (p / 1013.25 hPa): how much dry air slows a red laser's signal."""
    return _STANDARD_PPM * _ZERO_C_K / (celsius + _ZERO_C_K) * hpa / 1013.25
