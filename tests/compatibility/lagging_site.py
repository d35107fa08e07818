"""A learnt ring whose wall follows the air six hours late, to leave behind with a release.

It stops just after a gap, so that the running means and their doubt are part of the stored state.
To record a release: python -m tests.compatibility.lagging_site released/COMMIT
"""

import sys
from pathlib import Path

import numpy as np

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from tests.compatibility.busy_site import record
from tests.sites import START_MS
from tests.support import cli

NEXT_HOUR = 250
_LAG_H = 6.0
_KELVIN_BY_PERIOD_H = {24: 6.0, 67: 3.0, 9.5: 1.0}


def add_hours(config, first, stop, grown_mm=0.0):
    """Store the exact sides and sagittas of a regular polygon, with noise."""
    site = load_site(config)
    ring, random, hours = site.rings[0], np.random.default_rng(first), np.arange(first, stop)
    air_k = wall_k = 0.0
    for period_h, kelvin in _KELVIN_BY_PERIOD_H.items():
        wave = kelvin * np.exp(2j * np.pi * hours / period_h)
        air_k += wave.imag
        wall_k += (wave / (1 + 2j * np.pi * _LAG_H / period_h)).imag
    radius_mm = 1000 * ring.radius_m * (1 + 12e-6 * wall_k) + grown_mm
    angle = 2 * np.pi / ring.points
    by_letter = {
        "d": 2 * radius_mm * np.sin(angle / 2),
        "h": radius_mm * (1 - np.cos(angle)),
        "t": 20 + air_k,
    }
    values = random.normal(np.transpose([by_letter[name[0]] for name in ring.channel_names]), 0.05)
    with ingesting(site, ring) as ingest:
        ingest.add(map(RawEpoch, (START_MS + 3_600_000 * hours).tolist(), values))


def _write(config):
    signed = ("--by", "shift", "--reason", "known", "-c", config)
    add_hours(config, 0, 200)
    cli("learn", *signed)
    cli("baseline", *signed)
    add_hours(config, 200, 244)
    add_hours(config, 248, NEXT_HOUR)


if __name__ == "__main__":
    record(Path(sys.argv[1], "lagging.toml"), _write)
