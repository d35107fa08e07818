"""Swapped and reversed sensors, on the simulator's exact geometry."""

import numpy as np
import pytest

from ringwatch.config.load import load_site
from ringwatch.history.miswiring import find_miswiring
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from ringwatch.simulation.world import SimulatedRing
from tests.sites import START_MS, write_site
from tests.support import cli

EPOCHS = 160
SEASONS = {"kind": "temperature", "celsius": 15.0, "period": "50h"}
OVAL = {"kind": "ovalisation", "mm": 40.0, "direction_deg": 10.0, "start": "60h", "duration": "9h"}


def history(folder, events, seed=1, **ring):
    site = load_site(write_site(folder, events=events, seed=seed, ring=ring, interval="1h"))
    world = SimulatedRing(site.rings[0], site.simulation)
    return site, np.array([world.readings(3600 * hour) for hour in range(EPOCHS)])


def miswire(site, readings, *faults):
    column = site.rings[0].channel_names.index
    for names in faults:
        at = list(map(column, names))
        readings[:, at] = readings[:, at[::-1]] if at[1:] else -readings[:, at]
    return readings


def found(site, readings):
    return sorted(report.channels for report in find_miswiring(site.rings[0], readings))


@pytest.mark.parametrize(
    "events, faults",
    [
        ([SEASONS], [("d7",)]),
        ([SEASONS], [("d7", "h7")]),
        ([OVAL], [("h2",)]),
        ([OVAL], [("h2", "h6")]),
        ([SEASONS, OVAL], [("d12", "h19"), ("d3",), ("h14",)]),
    ],
)
def test_it_names_the_channels(tmp_path, events, faults):
    site, readings = history(tmp_path, events)
    assert found(site, readings) == []
    assert found(site, miswire(site, readings, *faults)) == faults


def test_ties_gaps_and_absent_channels(tmp_path):
    site, readings = history(tmp_path, [SEASONS], ties=["d1-13", "d7-19"], absent=["d20"])
    readings[:, 3] = readings[::30, 30] = np.nan
    assert found(site, readings) == []
    assert found(site, miswire(site, readings, ("d9",), ("d1-13",))) == [("d1-13",), ("d9",)]


@pytest.mark.parametrize("points", [4, 6, 12, 24, 96])
def test_local_movement_and_faulty_sensors_are_not_miswiring(tmp_path, points):
    random = np.random.default_rng(points)
    for seed in range(8):
        point, other = random.integers(1, points + 1, 2).tolist()
        dr_mm, ds_mm, mm = random.normal(0, 3, 3).tolist()
        channel = f"{'dh'[seed % 2]}{other}"
        when = {"start": "70h", "duration": f"{random.choice([0, 80])}h"}
        events = [
            {"kind": "move", "point": point, "dr_mm": dr_mm, "ds_mm": ds_mm} | when,
            {"kind": "bulge", "point": other, "mm": mm} | when,
            {"kind": "offset", "channel": channel, "mm": mm} | when,
            {"kind": "stuck", "channel": channel},
            SEASONS,
        ]
        chosen = [event for event in events if random.random() < 0.5]
        assert found(*history(tmp_path, chosen, seed, points=points)) == [], chosen


@pytest.mark.parametrize("points", [24, 96])
def test_a_point_that_slides_along_the_ring_is_not_a_reversed_side(tmp_path, points):
    """One side grows and the next shrinks: with either one reversed, the two would agree."""
    for seed, mm in enumerate(np.geomspace(0.05, 0.6, 12).tolist()):
        slide = {"kind": "move", "point": 9, "ds_mm": mm, "start": "70h"}
        assert found(*history(tmp_path, [slide], seed, points=points)) == [], mm


def test_check_reports_it_until_the_sign_is_set(tmp_path):
    site, readings = history(tmp_path, [SEASONS])
    rows = enumerate(miswire(site, readings, ("d7",))[:60])
    with ingesting(site, site.rings[0]) as ingest:
        ingest.add(RawEpoch(START_MS + 3_600_000 * hour, values) for hour, values in rows)
    assert "d7 looks reversed" in cli("check", "-c", tmp_path / "site.toml").out
    config = write_site(tmp_path, ring={"channels": {"d7": {"sign": -1}}})
    result = cli("check", "-c", config, code=2)
    assert "reprocess" in result.err and "reversed" not in result.out
