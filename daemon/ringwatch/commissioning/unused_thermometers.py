"""Thermometers that are read and stored, but correct nothing."""

from ringwatch.config.ring import RingConfig
from ringwatch.wording import name_some

_STEEL_PER_K = 12e-6
_EXAMPLE_K = 10


def unused_thermometer_warnings(ring: RingConfig, *, learnt: bool = False) -> list[str]:
    """A model that `ringwatch learn` has fitted uses every thermometer."""
    used = {value for mount in ring.channels.values() for value in mount.model_dump().values()}
    if ring.expansion_ppm_per_k:
        used.update(ring.structure_temperatures or ring.thermometers)
    unused = [name for name in ring.thermometers if name not in used]
    if learnt or not unused:
        return []
    warning = f"ring {ring.name!r}: nothing uses the temperature from {name_some(unused)}"
    if ring.expansion_ppm_per_k:
        return [f"{warning}: see structure_temperatures"]
    growth_mm = 1000 * ring.radius_m * _STEEL_PER_K * _EXAMPLE_K
    return [
        f"{warning}, so thermal expansion counts as movement: {growth_mm:.2g} mm of radius for "
        f"{_EXAMPLE_K} K, if the ring is steel. Set expansion_ppm_per_k (steel 12, concrete 10), "
        "or run ringwatch learn when there is history"
    ]
