"""Taking a baseline: which epochs go into it, and what ends when it is whole."""

from dataclasses import replace

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.pipeline.actions import start_from
from ringwatch.pipeline.outcome import Outcome
from ringwatch.pipeline.state import State
from ringwatch.readings import Vector, some
from ringwatch.results.result import BASELINE
from ringwatch.sensors.baseline_average import Collection, average
from ringwatch.sensors.channel_state import ChannelStates
from ringwatch.sensors.normal import Explained
from ringwatch.sensors.screen import Screen
from ringwatch.times import HOUR_MS, format_time
from ringwatch.wording import count

_MOST_SETTLING_MS = 48 * HOUR_MS  # a new baseline waits no longer for a wall to settle


class Baselines:
    def __init__(self, ring: RingConfig, screen: Screen) -> None:
        self._ring, self._screen = ring, screen
        self._count = len(ring.geometric_channels)

    def collect(
        self,
        state: State,
        time_ms: int,
        values: Vector,
        outcome: Outcome,
        explained: Explained | None,
    ) -> None:
        """Offer one epoch to the baseline that is being taken."""
        collection, old, wanted = state.collection, state.reference, self._ring.baseline_epochs
        assert collection is not None
        values, collection.began_ms = values.copy(), collection.began_ms or time_ms
        values[[self._count + k for k in state.normal.doubted]] = np.nan
        if complete := not some(np.isnan(values)):
            collection.passed_over = 0
        if explained and explained.settling and time_ms - collection.began_ms < _MOST_SETTLING_MS:
            progress = "left out of the baseline"
        elif not complete and collection.passed_over < self._ring.silent_epochs:
            # Complete epochs are waited for only until the sensor they lack counts as silent.
            collection.passed_over += 1
            progress = "incomplete, so left out of the baseline"
        else:
            collection.times_ms.append(time_ms)
            collection.rows.append(values - old.zeros if old else values)
            if state.normal.conditions is not None:
                collection.conditions.append(state.normal.conditions.copy())
            if state.normal.unsure is not None:
                collection.unsure.append(state.normal.unsure)
            progress = f"baseline epoch {len(collection.rows)} of {wanted}"
        result = outcome.result
        reason = f"{progress}; {result.reason}" if old and result.reason else progress
        outcome.result = replace(result, status=BASELINE, reason=reason)
        if len(collection.rows) >= wanted:
            self._finish(state, collection, outcome)

    def _finish(self, state: State, collection: Collection, outcome: Outcome) -> None:
        new, fast = (
            average(collection, state.reference, self._ring, self._screen),
            state.channels.fast,
        )
        if state.reference is None:
            self._screen.fast.start(fast, np.array(collection.rows)[:, : self._count])
        channels = ChannelStates.fresh(self._screen.smooth.sigma_mm, new.epochs)
        start_from(state, new, replace(channels, fast=fast))
        state.collection, state.replacements = None, {}
        outcome.references.append(new)
        for key in ("closure", "resolution", *(rule.key for rule in self._ring.rules)):
            outcome.findings.pop(key, None)
        if collection.action_id is not None:
            outcome.action_outcomes[collection.action_id] = (
                f"New baseline from {count(new.epochs, 'epoch')}, "
                f"{format_time(new.from_ms)} to {format_time(new.to_ms)}."
            )
