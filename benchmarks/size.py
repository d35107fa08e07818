"""Bytes on disk for each reading, when the daemon's recorder stores epochs of 96 points one by one.

The field stories' first 60 days are imported, and on the tank a model is learnt from them. What
follows is measured. For epochs between the stories' hours, the ring and its inputs are
interpolated, and the sensors' errors come sooner.
"""

import argparse
import logging
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

from benchmarks.field_import import FIRST_HOURS, POINTS, commissioned, table_bytes
from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.live import Backlog, Recorder
from ringwatch.store.database import writing
from ringwatch.store.rings import stored_ring
from tests import field
from tests.sites import START_MS

LONG_IDS = 2**15  # from here on, an epoch's id takes a third byte in every row


def record(
    config: Path, where: field.Site, epochs: int, minutes: int, long_ids: bool, spreads: bool
) -> None:
    hours = FIRST_HOURS + np.arange(epochs) * minutes / 60
    moved_mm, inputs = (
        np.transpose([np.interp(hours, np.arange(len(column)), column) for column in table.T])
        for table in (where.normal_mm, where.inputs)
    )
    lengths = field.exact_readings(moved_mm) + where.errors_mm[FIRST_HOURS:][:epochs]
    site, chance = load_site(config), np.random.default_rng(1)
    with writing(site.database) as db:
        db.execute("PRAGMA synchronous = OFF")
        if long_ids:  # an epoch of no ring
            db.execute("INSERT INTO _epochs VALUES (?, 0, 1, 0, 1, 'live', NULL)", (LONG_IDS,))
        ring = stored_ring(db, site.rings[0])
        recorder = Recorder(db, ring, Backlog(), publishes=False, send_now=lambda _: None)
        for hour, row in zip(hours.tolist(), np.hstack([lengths, inputs]), strict=True):
            scatter = chance.uniform(0.02, 0.08, len(row)) if spreads else None
            recorder.record(
                RawEpoch(START_MS + round(hour * field.HOUR_MS), row, {}, scatter), dict
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=1500, help="that are measured")
    parser.add_argument("--minutes", type=int, default=60, choices=(1, 10, 60), help="between them")
    parser.add_argument("--late", action="store_true", help=f"as after {LONG_IDS:,} epochs")
    parser.add_argument("--spreads", action="store_true", help="as with several samples")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for place in ("tunnel", "tank"):
        where = field.site(place, POINTS, (FIRST_HOURS + options.epochs) // 24 + 1, seed=1)
        with tempfile.TemporaryDirectory() as folder:
            config = commissioned(folder, where)
            before = table_bytes(config.with_name("site.db"))
            record(config, where, options.epochs, options.minutes, options.late, options.spreads)
            after = table_bytes(config.with_name("site.db"))
        readings = options.epochs * len(where.ring.channel_names)
        grown = {name: (size - before[name]) / readings for name, size in after.items()}
        parts = ", ".join(f"{name} {size:.1f}" for name, size in grown.items() if size > 0.5)
        print(f"{place}: {sum(grown.values()):.1f} bytes a reading (required: at most 36): {parts}")


if __name__ == "__main__":
    main()
