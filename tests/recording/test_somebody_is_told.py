"""Faults, restarts and a control room that silences all it sees; then the ring really moves."""

from itertools import pairwise

import numpy as np
import pytest

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from ringwatch.recording.operator_actions import acknowledge, shelve
from ringwatch.simulation.world import SimulatedRing
from ringwatch.store.actions import add_action
from ringwatch.store.alerts import open_alerts
from ringwatch.store.database import transaction
from tests.sites import LOCAL, RADIAL, START_MS, at, write_site

POINTS, ONSET = 16, 60
RING = {"points": POINTS, "temperatures": ["t1", "t2"], "expansion_ppm_per_k": 12}
LATE_EPOCHS = 16  # stuck sensors take twelve to show, and `unwatched` three more


def _trouble(random):
    first, start = int(random.integers(POINTS)), {"start": at(int(random.integers(14, ONSET)))}
    names = [
        f"{random.choice(['d', 'h'])}{(first + k) % POINTS + 1}"
        for k in range(random.integers(1, 5))
    ]
    kind = str(random.choice(["silent", "stuck", "jump", "drift", "thermometer", "dent"]))
    if kind == "dent":
        return [{"kind": "move", "point": first + 1, "dr_mm": float(random.normal(0, 3))} | start]
    if kind == "thermometer":
        kind, names = "silent", ["t1", "t2"]
    if kind in ("silent", "stuck"):
        return [{"kind": kind, "channel": name} | start for name in names]
    fault = {"kind": "offset", "duration": at(30 if kind == "drift" else 1)} | start
    return [fault | {"channel": name, "mm": float(random.normal(0, 5))} for name in names]


def _movement(random):
    point = int(random.integers(1, POINTS + 1))
    mm = float(random.uniform(10, 20) * random.choice([-1, 1]))
    shapes = [
        {"kind": "move", "point": point, "dr_mm": mm},
        {"kind": "move", "point": point, "ds_mm": mm},
        {"kind": "bulge", "point": point, "mm": mm},
        {"kind": "ovalisation", "mm": mm},
    ]
    took = {"start": at(ONSET), "duration": at(int(random.choice([1, 10])))}
    return shapes[random.integers(len(shapes))] | took


def _operate(random, site, ingest):
    db, ring = ingest.db, ingest.ring
    with transaction(db):
        for alert in open_alerts(db, ring):
            if random.random() < 0.5:
                acknowledge(db, site, [alert.id], "shift", "known")
            else:
                shelve(db, site, "shift", "known", duration_s=9e5, from_ms=START_MS, ids=[alert.id])
        channel, chance = str(random.choice(ring.config.geometric_channels)), random.random()
        if chance < 0.2:
            add_action(db, ring, "replace-sensor", "shift", "worn", channel=channel)
        elif chance < 0.3:
            sensor = {"ring": ring.config, "channels": [channel]}
            shelve(db, site, "shift", "away", duration_s=9e5, from_ms=START_MS, **sensor)


def what_goes_untold(folder, seed):
    """The story, if it ends with no alarm calling, and the control room not knowing it is blind."""
    random = np.random.default_rng(seed)
    events = [event for _ in range(random.integers(1, 4)) for event in _trouble(random)]
    events.append(_movement(random))
    config = write_site(folder, ring=RING, rules=[RADIAL, LOCAL], events=events, seed=seed)
    site, decimals = load_site(config), int(random.choice([1, 4]))
    world = SimulatedRing(site.rings[0], site.simulation)
    end = ONSET + 10 + LATE_EPOCHS
    restarts = sorted({0, 13, ONSET - 1, end, *random.integers(14, end, 5).tolist()})
    for first, last in pairwise(restarts):
        with ingesting(site, site.rings[0]) as ingest:
            ingest.add(
                RawEpoch(START_MS + 600_000 * k, world.readings(600 * k).round(decimals))
                for k in range(first, last)
            )
            if last < ONSET:
                _operate(random, site, ingest)
            alarms = [a for a in open_alerts(ingest.db, ingest.ring) if a.finding.level == "alarm"]

    moved_mm = abs(world.displacements_mm(600 * end) - world.displacements_mm(600 * (ONSET - 2)))
    assert moved_mm.max() > 4 * RADIAL["alarm"]
    for alarm in alarms:
        blind_there = (
            alarm.key == "unwatched" and moved_mm[np.array(alarm.finding.points) - 1].max() > 2
        )
        if blind_there or alarm.key == "unsolved" or not (alarm.acknowledged or alarm.shelved):
            return None
    return events


@pytest.mark.parametrize("seed", range(6))
def test_a_large_movement_calls_somebody(tmp_path, seed):
    assert what_goes_untold(tmp_path, seed) is None
