"""Finding epochs: by number, by time, the latest, and those not yet judged."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

from ringwatch.errors import InputError, JobError
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.store.rings import StoredRing
from ringwatch.times import format_time, parse_time


@dataclass(frozen=True, slots=True)
class Epoch:
    """A stored epoch. The fields from `status` on are None until it has been judged."""

    id: int
    number: int
    time_ms: int
    time_trusted: bool
    source: str
    status: str | None
    reason: str | None
    doubts_json: str | None
    reference_serial: int | None
    noise_factor: float | None = None

    @property
    def doubts(self) -> Doubts:
        stored = json.loads(self.doubts_json or "{}")
        return {name: Doubt(Cause(cause), offset) for name, (cause, offset) in stored.items()}


@dataclass(frozen=True)
class Baseline:
    from_ms: int
    to_ms: int
    epochs: int


def _select(db: sqlite3.Connection, ring: StoredRing, rest: str, *values: int) -> Iterator[Epoch]:
    rows = db.execute(
        "SELECT id, number, time_ms, time_trusted, source, status, reason, doubts, "
        "reference_serial, noise_factor "
        f"FROM _epochs LEFT JOIN _solutions ON epoch_id = id WHERE ring_id = ?1 {rest}",
        (ring.id, *values),
    )
    for id_, number, time_ms, trusted, *more in rows:
        yield Epoch(id_, number, time_ms, bool(trusted), *more)


def _first(db: sqlite3.Connection, ring: StoredRing, rest: str, *values: int) -> Epoch | None:
    found = list(_select(db, ring, f"{rest} LIMIT 1", *values))
    return found[0] if found else None


def latest_epoch(db: sqlite3.Connection, ring: StoredRing) -> Epoch | None:
    """The last one judged in sequence. Back-filled epochs have higher numbers but are older."""
    return _first(db, ring, "AND id = (SELECT latest_epoch_id FROM _rings WHERE id = ?1)")


def last_trusted_ms(db: sqlite3.Connection, ring: StoredRing) -> int:
    """The time of the last epoch in sequence whose clock was believed; 0 if there is none."""
    found = _first(db, ring, "AND time_trusted AND source != 'backfill' ORDER BY number DESC")
    return found.time_ms if found else 0


def epoch_at(db: sqlite3.Connection, ring: StoredRing, time_ms: int) -> Epoch | None:
    """The last one at or before a time."""
    return _first(db, ring, "AND time_ms <= ?2 ORDER BY time_ms DESC, number DESC", time_ms)


def last_number(db: sqlite3.Connection, ring: StoredRing) -> int:
    row = db.execute("SELECT max(number) FROM _epochs WHERE ring_id = ?", (ring.id,)).fetchone()
    return int(row[0] or 0)


def unjudged_epochs(db: sqlite3.Connection, ring: StoredRing) -> list[Epoch]:
    """Those whose readings were committed just before the process ended."""
    latest = latest_epoch(db, ring)
    after = latest.number if latest else 0
    return list(_select(db, ring, "AND number > ?2 AND status IS NULL ORDER BY number", after))


def epochs_to_replay(
    db: sqlite3.Connection, ring: StoredRing, *, backfill: bool
) -> Iterator[Epoch]:
    """Epochs in the order they are judged: the sequence by number, back-fill by time."""
    if backfill:
        return _select(db, ring, "AND source = 'backfill' ORDER BY time_ms, number")
    return _select(db, ring, "AND source != 'backfill' ORDER BY number")


def epochs_between(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, until_ms: int
) -> list[Epoch]:
    return list(
        _select(
            db, ring, "AND time_ms BETWEEN ?2 AND ?3 ORDER BY time_ms, number", since_ms, until_ms
        )
    )


def find_epoch(db: sqlite3.Connection, ring: StoredRing, text: str, zone: tzinfo) -> Epoch:
    """The epoch that a user means by a number, a time or `latest`."""
    latest = latest_epoch(db, ring)
    if latest is None:
        raise JobError(f"ring {ring.config.name!r} has no epochs yet")
    text = text.strip()
    if text.lower() == "latest":
        return latest
    if text.isdecimal():
        found = _first(db, ring, "AND number = ?2", int(text)) if len(text) < 18 else None
        if found is None:
            last = last_number(db, ring)
            gone = len(text) < 18 and 1 <= int(text) <= last
            why = "it was archived or withdrawn" if gone else f"they go from 1 to {last}"
            raise InputError(f"there is no epoch {text:.20}: {why}")
        return found
    try:
        time_ms = parse_time(text, zone)
    except InputError as error:
        raise InputError(f"{error}; or give an epoch's number, baseline or latest") from None
    found = epoch_at(db, ring, time_ms)
    if found is None:
        raise InputError(f"there is no epoch at or before {format_time(time_ms)}")
    return found


def baselines(db: sqlite3.Connection, ring: StoredRing) -> list[Baseline]:
    """Every baseline the ring has had, the one in force last."""
    rows = db.execute(
        "SELECT baseline_from_ms, baseline_to_ms, baseline_epochs FROM _references "
        "WHERE ring_id = ? GROUP BY 1, 2, 3 ORDER BY max(serial)",
        (ring.id,),
    )
    return [Baseline(*row) for row in rows]
