"""Judging epochs that are older than the latest, without touching the baseline or open alerts."""

import bisect
from dataclasses import replace
from operator import itemgetter

from ringwatch.alerts.lifecycle import Event
from ringwatch.config.ring import RingConfig
from ringwatch.pipeline.epoch import Pipeline
from ringwatch.pipeline.outcome import Outcome
from ringwatch.readings import RawEpoch
from ringwatch.results.baseline import Reference


class Backfill:
    """A pipeline of its own, against the reference in force at the time (or else the first)."""

    def __init__(self, ring: RingConfig, references: list[tuple[int, Reference]]) -> None:
        """`references` are in the order they were made, each with the time it came into force."""
        self._pipeline = Pipeline(ring)
        self._references = sorted(references, key=itemgetter(0))

    def process(self, raw: RawEpoch) -> Outcome:
        at = bisect.bisect_right(self._references, raw.time_ms, key=itemgetter(0))
        self._pipeline.borrow(self._references[max(at - 1, 0)][1] if self._references else None)
        return self._pipeline.process(raw)


def as_history(event: Event) -> Event:
    """The event with its alert ended there, so that back-fill never shows as an open alert."""
    return replace(event, alert=replace(event.alert, cleared_ms=event.time_ms))
