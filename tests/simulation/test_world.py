from pytest import approx

from ringwatch.config.ring import RingConfig
from ringwatch.config.simulation import Simulation
from ringwatch.sensors.corrections import Corrections
from ringwatch.simulation.world import SimulatedRing
from tests.sensors.test_corrections import leica_ppm


def test_a_laser_is_affected_by_the_air_and_its_correction_undoes_that():
    table = {"name": "main", "points": 4, "radius_m": 30.0, "temperatures": ["t1"]}
    table |= {"sigma_distance_mm": 0.1, "sigma_sagitta_mm": 0.1}
    table |= {"influences": {"x2": {"unit": "m"}, "x1": {"unit": "hPa"}}}
    table |= {"channels": {"d1": {"air_temperature": "t1", "air_pressure": "x1"}}}
    ring = RingConfig.model_validate(table)
    events = [
        {"kind": "temperature", "celsius": 15},
        {"kind": "influence", "channel": "x1", "amount": -40},
    ]
    values = SimulatedRing(ring, Simulation(noise=0, event=events)).readings(1)
    shown = dict(zip(ring.channel_names, values, strict=True))

    assert (shown["x1"], shown["x2"]) == (973.25, 0)
    ppm = leica_ppm(35, 973.25) - leica_ppm(20, 953)
    assert shown["d1"] == approx(shown["d2"] * (1 - 1e-6 * ppm), abs=0.002)
    assert Corrections(ring).apply(values)[0] == approx(shown["d2"], abs=1e-4)
