"""A ring's pipeline and the database: resuming it, its instructions, and what it derives."""

import sqlite3
from collections.abc import Sequence
from dataclasses import replace

from ringwatch.pipeline.epoch import Pipeline
from ringwatch.pipeline.outcome import Outcome
from ringwatch.pipeline.state import load_state
from ringwatch.results.action import Action
from ringwatch.results.thresholds import thresholds
from ringwatch.state_json import dump
from ringwatch.store.actions import actions, set_outcomes
from ringwatch.store.epochs import Epoch
from ringwatch.store.references import (
    add_reference,
    latest_reference,
    read_behaviour,
    reference_after,
)
from ringwatch.store.results import add_results
from ringwatch.store.rings import StoredRing, read_state, save_state

# A batch is written in a few hundredths of a second, so a running daemon always finds a gap.
_BATCH_READINGS = 20_000


def batch_epochs(ring: StoredRing) -> int:
    """How many epochs to judge before storing them together."""
    return max(1, _BATCH_READINGS // len(ring.channel_ids))


def resume(db: sqlite3.Connection, ring: StoredRing) -> Pipeline:
    """The ring's pipeline, as it stood after the last epoch judged in sequence."""
    text = read_state(db, ring)
    state = load_state(ring.config, text, latest_reference(db, ring)) if text else None
    return Pipeline(ring.config, state)


def due_actions(
    db: sqlite3.Connection, ring: StoredRing, pipeline: Pipeline, number: int | None
) -> list[Action]:
    """What operators asked for before the epoch of that number; None is an epoch not stored yet."""
    waiting = actions(db, ring, pipeline.state.last_action_id)
    return [_equipped(db, ring, a) for a in waiting if number is None or a.after_epoch < number]


def _equipped(db: sqlite3.Connection, ring: StoredRing, action: Action) -> Action:
    if action.kind == "learn":
        return replace(action, behaviour=read_behaviour(db, action.id))
    if action.kind == "undo":
        return replace(action, earlier=reference_after(db, ring, action.details["after_epoch"]))
    return action


def add_outcomes(
    db: sqlite3.Connection, ring: StoredRing, judged: Sequence[tuple[Epoch, Outcome]]
) -> None:
    for epoch, outcome in judged:
        for reference in outcome.references:
            add_reference(db, ring, epoch.time_ms, reference)
        set_outcomes(db, outcome.action_outcomes)
    add_results(db, ring, [(epoch, outcome.result) for epoch, outcome in judged])


def save_pipeline(
    db: sqlite3.Connection, ring: StoredRing, latest: Epoch, outcome: Outcome, pipeline: Pipeline
) -> None:
    in_force = thresholds(pipeline.ring, outcome.result.unexplained)
    save_state(db, ring, latest.id, dump(pipeline.state), in_force)
