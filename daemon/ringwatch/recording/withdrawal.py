"""Taking a wrong import out of the history, so that its files can be imported again."""

import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.disk.archives import archive_folder, write_archive
from ringwatch.errors import InputError
from ringwatch.history.listings import Period
from ringwatch.recording.replay import merge_alerts, replay
from ringwatch.recording.undo import not_undone
from ringwatch.results.action import Action
from ringwatch.store.actions import add_action, pull_back
from ringwatch.store.imports import imports, withdraw_import
from ringwatch.store.removal import remove_epochs, thinned_days
from ringwatch.store.rings import StoredRing
from ringwatch.times import format_time, now_ms
from ringwatch.wording import name_some


@dataclass(frozen=True)
class Withdrawal:
    import_id: int | None
    epoch_ids: list[int]
    completed: int
    """Epochs of other imports that lose the readings which this one added."""
    period: Period
    consequences: list[str]
    """What else would change, and is easy to overlook."""
    archived_days: int
    """Days of the period whose archive files may hold these readings, and will go on doing so."""

    def document(self) -> dict[str, object]:
        return {
            "import": self.import_id,
            "epochs": len(self.epoch_ids),
            "epochs_completed": self.completed,
            "from": format_time(self.period[0]),
            "to": format_time(self.period[1]),
        }


def _own(import_id: int | None, period: Period) -> str:
    """SQL on `_epochs e`. What the daemon measured is never withdrawn."""
    if import_id is not None:
        return f"(e.import_id IS {import_id:d})"
    return f"(e.source != 'live' AND e.time_ms BETWEEN {period[0]:d} AND {period[1]:d})"


def plan(
    db: sqlite3.Connection, ring: StoredRing, import_id: int | None, period: Period
) -> Withdrawal:
    """One import or, without its number, all imported epochs of a period."""
    own = _own(import_id, period)
    sql = f"SELECT id, time_ms FROM _epochs e WHERE ring_id = ? AND {own}"
    times = dict(db.execute(sql, (ring.id,)))
    completed = 0
    if import_id is not None:
        found = next((each for each in imports(db, ring) if each.id == import_id), None)
        if found is None or found.from_ms is None or found.to_ms is None:
            why = "has no epochs any more" if found else f"is not one of ring {ring.config.name!r}"
            raise InputError(f"import {import_id} {why}: ringwatch withdraw --list shows them")
        sql = "SELECT max(c.import_id) FROM _completions c JOIN _epochs e ON id = epoch_id"
        if later := db.execute(f"{sql} WHERE {own}").fetchone()[0]:
            raise InputError(
                f"import {later} added channels to the epochs of import {import_id}: "
                "withdraw that one first"
            )
        period, completed = (found.from_ms, found.to_ms), found.epochs - len(times)
    elif times:
        period = min(times.values()), max(times.values())
    else:
        raise InputError(f"ring {ring.config.name!r} has no imported epochs in that period")
    consequences, archived = _consequences(db, ring, own, period), thinned_days(db, ring, *period)
    return Withdrawal(import_id, list(times), completed, period, consequences, len(archived))


def _consequences(db: sqlite3.Connection, ring: StoredRing, own: str, period: Period) -> list[str]:
    sequence = "FROM _epochs e LEFT JOIN _solutions ON epoch_id = id WHERE ring_id = ?"
    sequence += " AND source != 'backfill'"
    first, last, baseline = db.execute(
        f"SELECT min(number), max(number), min(iif(status = 'baseline', number, NULL)) "
        f"{sequence} AND {own}",
        (ring.id,),
    ).fetchone()
    (stays,) = db.execute(f"SELECT max(number) {sequence} AND NOT {own}", (ring.id,)).fetchone()
    found = []
    if baseline and (stays or 0) > baseline:
        found.append(
            "these epochs formed a baseline, so later ones would form it instead, which hides "
            "the movement in between"
        )
    standing = not_undone(db, ring)
    if first and (
        moved := [
            f"{action.id} ({action.kind})"
            for action in standing
            if action.kind in ("baseline", "replace-sensor")
            and first - 1 <= action.after_epoch <= last
        ]
    ):
        found.append(f"the action {name_some(moved)} would take effect at other epochs")
    found += [
        f"the model of action {action.id} may have been learnt from these readings"
        for action in standing
        if action.kind == "learn" and action.time_ms >= period[0]
    ]
    return found


def withdraw(
    db: sqlite3.Connection, site: Site, ring: StoredRing, wanted: Withdrawal, who: str, why: str
) -> tuple[Action, Path]:
    """Within the caller's transaction, and with the database's lock. The readings go to a file."""
    only, number = _own(wanted.import_id, wanted.period), wanted.import_id
    if wanted.completed:
        only = (
            f"({only} OR c.id IN (SELECT j.value FROM _completions x, json_each(x.channel_ids) j "
            f"WHERE x.epoch_id = e.id AND x.import_id = {number:d}))"
        )
    # A folder of their own, or `import archive/*.csv.gz` would bring the wrong readings back.
    folder = archive_folder(site) / "withdrawn"
    file = write_archive(db, site, ring, folder, "withdrawn", wanted.period, only)
    remove_epochs(db, wanted.epoch_ids)
    pull_back(db, ring)
    details = wanted.document() | {"file": str(file)}
    action = add_action(db, ring, "withdraw", who, why, details=details)
    if number is not None:
        withdraw_import(db, number, action.id)
    done = replay(db, ring, store=True, on_epoch=lambda: None)
    merge_alerts(db, ring, replace(done, last_ms=now_ms()))
    return action, file
