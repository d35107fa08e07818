"""A small site in which much has happened, to leave behind with a release.

To record a release: python -m tests.compatibility.busy_site released/COMMIT
That folder's `site.toml` scripts the ring. This adds a noisy sensor and the operators' work.
"""

import gzip
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from ringwatch.config.load import load_site
from ringwatch.recording.imported import ingesting
from tests.sites import simulated_epochs
from tests.support import cli

LAST_EPOCH = 120
_LEARNT_EPOCH = 72


def add_noisy_history(config, first, last):
    """Store simulated epochs in which h20 scatters by 0.3 mm."""
    site = load_site(config)
    ring, random = site.rings[0], np.random.default_rng(first)
    epochs = list(simulated_epochs(site, first, last))
    for epoch in epochs:
        epoch.values[ring.channel_names.index("h20")] += random.normal(0, 0.3)
    with ingesting(site, ring) as ingest:
        ingest.add(epochs)


def _write(config):
    site, signed = load_site(config), ("--by", "shift", "--reason", "known", "-c", config)
    with ingesting(site, site.rings[0]) as ingest:
        ingest.add(simulated_epochs(site, 1, _LEARNT_EPOCH))
    cli("learn", *signed)
    add_noisy_history(config, _LEARNT_EPOCH + 1, LAST_EPOCH)
    ids = {alert["kind"]: alert["id"] for alert in cli("alerts", "--json", "-c", config).json}
    cli("ack", ids["local"], *signed)
    cli("shelve", ids["radial"], "--for", "300d", *signed)


def record(config, write):
    """Run `write` on a copy of the file, and keep the database that it leaves beside the file."""
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(shutil.copy(config, scratch)))
        database = Path(scratch, "site.db")
        with closing(sqlite3.connect(database)) as db:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        config.with_suffix(".db.gz").write_bytes(gzip.compress(database.read_bytes()))


if __name__ == "__main__":
    record(Path(sys.argv[1], "site.toml"), _write)
