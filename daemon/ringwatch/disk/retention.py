"""Archiving old days, and thinning them to the epochs that people will ask for.

A day's file is on the disk before any of its epochs is removed. Days and months are UTC.
"""

import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ringwatch.alerts.host_findings import MACHINE_KINDS
from ringwatch.config.retention import Retention
from ringwatch.config.site import Site
from ringwatch.disk.archives import archive_folder, write_archive
from ringwatch.store.actions import actions
from ringwatch.store.alerts import alerts_between
from ringwatch.store.database import transaction
from ringwatch.store.epochs import Epoch, epochs_between, last_number, latest_epoch
from ringwatch.store.formats.format_2_results import NEIGHBOURS, POINT_COLUMNS
from ringwatch.store.hourly_extremes import keep_hours
from ringwatch.store.removal import days_to_thin, mark_thinned, remove_epochs
from ringwatch.store.rings import StoredRing
from ringwatch.times import DAY_MS, to_datetime

_READINGS_PER_TRANSACTION = 20_000
_PAUSE_S = 0.05  # between transactions, for the daemon to take the write lock
_EPOCHS_PER_QUERY = 200
_SERIES = [f"{kind}_mm" for kind in ("dr", "ds", "local_dr", "local_ds")]
_SERIES += ["dr_compensated_mm", "ds_compensated_mm"]

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Day:
    day: str
    epochs: int
    kept: int
    file: Path | None


def thin(
    db: sqlite3.Connection, site: Site, ring: StoredRing, now_ms: int, *, dry_run: bool
) -> Iterator[Day]:
    """Age counts from the latest epoch if that is earlier, in case the clock is years ahead."""
    policy, latest = site.retention, latest_epoch(db, ring)
    if policy is None or latest is None:
        return
    before_ms = min(now_ms, latest.time_ms) - round(1000 * policy.keep_all_s)
    events = _eventful_periods(db, site, policy, ring)
    # Numbers go on from the highest, so it has to stay.
    last_numbers, records = {latest.number, last_number(db, ring)}, _Records(db, ring)
    for day in days_to_thin(db, ring, before_ms // DAY_MS):
        period = day * DAY_MS, (day + 1) * DAY_MS - 1
        epochs = epochs_between(db, ring, *period)
        near = [(a, b) for a, b in events if a <= period[1] and b >= period[0]]
        kept = records.extreme_epochs(epochs) | _regular(epochs, round(1000 * policy.thin_to_s))
        dropped = [
            epoch
            for epoch in epochs
            if epoch.id not in kept
            and epoch.number not in last_numbers
            and epoch.time_trusted
            and epoch.status not in (None, "baseline")
            and not any(a <= epoch.time_ms <= b for a, b in near)
        ]
        label, file = f"{to_datetime(period[0]):%Y-%m-%d}", None
        if not dry_run:
            file = write_archive(db, site, ring, archive_folder(site), label, period)
            size = max(1, _READINGS_PER_TRANSACTION // len(ring.channel_ids))
            for start in range(0, len(dropped), size):
                time.sleep(_PAUSE_S * bool(start))
                part = dropped[start : start + size]
                with transaction(db):
                    keep_hours(db, ring, part)
                    remove_epochs(db, [epoch.id for epoch in part])
            with transaction(db):
                mark_thinned(db, ring, day, len(epochs) - len(dropped))
        yield Day(label, len(epochs), len(epochs) - len(dropped), file)


def _regular(epochs: list[Epoch], step_ms: int) -> set[int]:
    """The first of each status in each step, so that an outage still shows."""
    return set({(e.time_ms // step_ms, e.status): e.id for e in reversed(epochs)}.values())


def _eventful_periods(
    db: sqlite3.Connection, site: Site, policy: Retention, ring: StoredRing
) -> list[tuple[int, int]]:
    """Alerts, baselines and new zeros, with enough epochs around them to be found again."""
    alerts = [a for a in alerts_between(db, ring) if a.finding.kind not in MACHINE_KINDS]
    # A sensor can be out for months, so a long alert keeps its first day and its changes.
    periods = [(a.raised_ms, min(a.cleared_ms or 2**62, a.raised_ms + DAY_MS)) for a in alerts]
    moments = [alert.peak.time_ms for alert in alerts if alert.peak]
    ids = {alert.id for alert in alerts}
    changes = db.execute("SELECT alert_id, time_ms FROM _alert_events").fetchall()
    moments += [time_ms for alert_id, time_ms in changes if alert_id in ids]
    sql = "SELECT time_ms, baseline_from_ms, baseline_to_ms FROM _references WHERE ring_id = ?"
    for time_ms, from_ms, to_ms in db.execute(sql, (ring.id,)).fetchall():
        moments.append(time_ms)
        periods.append((from_ms, to_ms))
    following = "SELECT time_ms FROM _epochs WHERE ring_id = ? AND number > ? ORDER BY number"
    for action in actions(db, ring):
        if action.kind == "note":
            moments.append(action.details["at_ms"])
        elif action.kind in ("baseline", "replace-sensor", "learn", "undo"):
            moments += (
                db.execute(f"{following} LIMIT 1", (ring.id, action.after_epoch)).fetchone() or ()
            )
    margin_ms = round(
        1000 * max(policy.around_alerts_s, ring.config.baseline_epochs * site.interval_s)
    )
    return [(a - margin_ms, b + margin_ms) for a, b in [*periods, *((m, m) for m in moments)]]


class _Records:
    """Finds the epochs with the ring's extremes of each day, and each point's of each month.

    Each point's extremes of each day would keep up to twelve epochs a point and day.
    """

    def __init__(self, db: sqlite3.Connection, ring: StoredRing) -> None:
        self._db, self._ring = db, ring
        self._month_ms: int | None = None
        self._of_month: Values = np.zeros(0)

    def extreme_epochs(self, epochs: list[Epoch]) -> set[int]:
        """Call with one day's epochs at a time, in time order."""
        day_ms = epochs[0].time_ms // DAY_MS * DAY_MS
        month_ms = day_ms - (to_datetime(day_ms).day - 1) * DAY_MS
        if month_ms != self._month_ms:
            earlier = epochs_between(self._db, self._ring, month_ms, day_ms - 1)
            self._month_ms, self._of_month = month_ms, self._greatest(earlier)[0]
        greatest, ids = self._greatest(epochs)
        wanted = greatest > self._of_month
        self._of_month = np.maximum(self._of_month, greatest)
        wanted[:, 2:] = False  # point by point, only dr and ds count
        np.put_along_axis(wanted, greatest.argmax(axis=2)[..., None], True, axis=2)
        return set(ids[wanted].tolist())

    def _greatest(self, epochs: list[Epoch]) -> tuple[Values, NDArray[np.int64]]:
        """Of each series and of its negative, with the epochs' ids. Shape (2, series, points)."""
        shape = (2, len(_SERIES), self._ring.config.points)
        greatest, ids = np.full(shape, -np.inf), np.zeros(shape, np.int64)
        for start in range(0, len(epochs), _EPOCHS_PER_QUERY):
            listed = ",".join(f"{e.id:d}" for e in epochs[start : start + _EPOCHS_PER_QUERY])
            rows = self._db.execute(
                f"SELECT e.id, {', '.join(POINT_COLUMNS[name] for name in _SERIES)} FROM _epochs e "
                "CROSS JOIN _solutions s ON s.epoch_id = e.id "
                "CROSS JOIN _displacements d ON d.epoch_id = e.id "
                "CROSS JOIN _point_errors p ON p.precision_id = s.precision_id "
                f"AND p.point = d.point {NEIGHBOURS} "
                f"WHERE e.id IN ({listed}) ORDER BY e.id, d.point"
            ).fetchall()
            if not rows:
                continue
            table = np.array(rows, float).reshape(-1, shape[2], 1 + len(_SERIES)).transpose(0, 2, 1)
            both = np.nan_to_num(np.stack([table[:, 1:], -table[:, 1:]], axis=1), nan=-np.inf)
            better = both.max(axis=0) > greatest
            ids = np.where(better, table[both.argmax(axis=0), 0, 0].astype(np.int64), ids)
            greatest = np.maximum(greatest, both.max(axis=0))
        return greatest, ids
