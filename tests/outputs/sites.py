"""A site with a known movement, and alerts put straight into its database."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

from ringwatch.alerts.lifecycle import Alert, Event, Finding
from ringwatch.config.load import load_site
from ringwatch.store.alerts import add_events, next_alert_id
from ringwatch.store.database import transaction
from ringwatch.store.rings import stored_ring
from tests.sites import LOCAL, write_site
from tests.web.sites import FINE, add_recent, move

MOVED_MM = 3.0


def append(config, text):
    config.write_text(f"{config.read_text()}\n{text}\n")
    return config


def moved_site(folder):
    """Against its neighbours, point 7 has moved 3 mm outward. The last epoch is a minute old."""
    config = write_site(
        folder,
        ring=FINE | {"baseline_epochs": 3, "labels": {"7": "By the RF cavity"}},
        rules=[LOCAL | {"points": [7]}],
        events=[move(7, 5, dr_mm=MOVED_MM)],
    )
    return add_recent(config, 10)


def copy_site(config, folder):
    shutil.copytree(config.parent, folder, dirs_exist_ok=True)
    return folder / config.name


def make_older(config, hours):
    with closing(sqlite3.connect(config.parent / "site.db", timeout=20)) as db, db:
        db.execute("UPDATE _epochs SET time_ms = time_ms - ?", (hours * 3_600_000,))


def record(config, name, time_ms, *alerts, live=True):
    """Store an event for each alert. A new one has the id 0. Gives the first as it is stored."""
    site = load_site(config)
    connection = sqlite3.connect(site.database, timeout=20, isolation_level=None)
    with closing(connection) as db, transaction(db):  # `writing` would check the whole file
        first = next_alert_id(db)
        alerts = [replace(a, id=a.id or first + i) for i, a in enumerate(alerts)]
        alerts = [replace(a, cleared_ms=time_ms) if name == "cleared" else a for a in alerts]
        events = [Event(name, time_ms, alert) for alert in alerts]
        add_events(db, stored_ring(db, site.rings[0]), events, live=live)
    return alerts[0]


def new_alert(time_ms, kind="radial", level="warning", key=None, source="live", **finding):
    finding = Finding(kind, level, finding.pop("message", f"Some {kind} {level}."), **finding)
    return Alert(0, "main", key or kind, source, finding, level, time_ms, time_ms)
