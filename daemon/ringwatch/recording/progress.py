"""A ring's pipeline and the database: resuming it, its instructions, and what it derives."""

import sqlite3
from collections.abc import Sequence

from ringwatch.pipeline.epoch import Outcome, Pipeline, State
from ringwatch.results.action import Action
from ringwatch.state_json import dump, load
from ringwatch.store.actions import actions, set_outcomes
from ringwatch.store.epochs import Epoch
from ringwatch.store.results import add_reference, add_results, read_state, save_state
from ringwatch.store.rings import StoredRing


def resume(db: sqlite3.Connection, ring: StoredRing) -> Pipeline:
    """The ring's pipeline, as it stood after the last epoch judged in sequence."""
    state = read_state(db, ring)
    return Pipeline(ring.config, load(State, state) if state else None)


def due_actions(
    db: sqlite3.Connection, ring: StoredRing, pipeline: Pipeline, number: int | None
) -> list[Action]:
    """What operators asked for before the epoch of that number; None is an epoch not stored yet."""
    waiting = actions(db, ring, pipeline.state.last_action_id)
    return [action for action in waiting if number is None or action.after_epoch < number]


def add_outcomes(
    db: sqlite3.Connection, ring: StoredRing, judged: Sequence[tuple[Epoch, Outcome]]
) -> None:
    for epoch, outcome in judged:
        for reference in outcome.references:
            add_reference(db, ring, epoch.time_ms, reference)
        set_outcomes(db, outcome.action_outcomes)
    add_results(db, ring, [(epoch, outcome.result) for epoch, outcome in judged])


def save_pipeline(
    db: sqlite3.Connection, ring: StoredRing, latest: Epoch, pipeline: Pipeline
) -> None:
    save_state(db, ring, latest, dump(pipeline.state))
