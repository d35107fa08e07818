"""One epoch in full: its solution, its readings, and how it stands against each rule."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ringwatch.alerts.lifecycle import ALARM
from ringwatch.config.rule import Quantity, Rule
from ringwatch.errors import JobError
from ringwatch.history.compare import stored_result
from ringwatch.history.coverage import last_solved_epoch, neighbour
from ringwatch.outputs.documents import epoch_document
from ringwatch.readings import MISSING, OK
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement, watched_points
from ringwatch.results.result import Result
from ringwatch.results.thresholds import thresholds
from ringwatch.store.epochs import Baseline, Epoch, baselines, epoch_at, find_epoch, latest_epoch
from ringwatch.store.readings import read_epoch
from ringwatch.store.references import read_reference
from ringwatch.store.rings import read_thresholds
from ringwatch.times import format_time
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject


def measure_of(movement: Movement, quantity: Quantity) -> Measure:
    """At every point, whether or not a rule watches it."""
    return movement.measure(Rule.model_validate({"quantity": quantity, "alarm": 1.0}))


@dataclass(frozen=True)
class ChannelState:
    channel: str
    value: float | None
    status: str
    detail: str | None
    residual_mm: float | None


@dataclass(frozen=True)
class Standing:
    """A rule in one epoch. An alert also needs confirming, so this is not yet one."""

    rule: Rule
    point: int | None
    value_mm: float
    sigma_mm: float
    past: dict[int | None, str]
    """The level of each point that is past a limit and clear of the noise."""


@dataclass(frozen=True)
class Snapshot:
    subject: Subject
    epoch: Epoch
    result: Result
    is_latest: bool

    @property
    def movement(self) -> Movement | None:
        """As it is to be shown."""
        left, measured = self.result.unexplained, self.result.solution
        if self.subject.compensated or left is None or measured is None:
            return left
        return Movement(measured, dof=left.dof)

    @property
    def lacks_temperature(self) -> bool:
        return self.result.compensation is not None and not self.result.compensation.known

    def baseline(self) -> Baseline | None:
        serial = self.epoch.reference_serial
        used = read_reference(self.subject.db, self.subject.stored, serial) if serial else None
        return Baseline(used.from_ms, used.to_ms, used.epochs) if used else None

    def neighbour(self, *, later: bool) -> int | None:
        subject, epoch = self.subject, self.epoch
        return neighbour(subject.db, subject.stored, epoch.time_ms, epoch.number, later=later)

    def standing(self, rule: Rule) -> Standing | None:
        """None for what one epoch does not tell, such as a rate."""
        if (watched := self.result.unexplained) is None or rule.quantity == "rate":
            return None
        if rule.quantity == "mean_radius" and not watched.is_whole(rule):
            return None
        measure = watched.measure(rule)
        size, sigma = measure.size, measure.sigma
        points: list[int | None] = (
            [None] if rule.whole_ring else [*watched_points(rule, self.subject.ring.points)]
        )
        past = {
            points[i]: level
            for level, limit in rule.limits.items()
            for i in np.flatnonzero(measure.past(limit))
        }
        worst = int(size.argmax())
        value = size[worst] if measure.planar else measure.value[worst].real
        return Standing(rule, points[worst], float(value), float(sigma[worst]), past)

    def thresholds(self) -> list[dict[str, Any]]:
        """For each rule. The daemon's own are better, since it has measured a rate's slow error."""
        worked_out = thresholds(self.subject.ring, self.result.unexplained)
        stored = read_thresholds(self.subject.db, self.subject.stored) if self.is_latest else []
        same = ("rule", "warning_limit", "alarm_limit")
        return [
            next((s for s in stored if all(s[name] == own[name] for name in same)), own)
            for own in worked_out
        ]

    def levels(self) -> dict[int | None, str]:
        """The highest level of each point that is past any limit."""
        levels: dict[int | None, str] = {}
        for standing in filter(None, map(self.standing, self.subject.ring.rules)):
            levels |= {k: level for k, level in standing.past.items() if levels.get(k) != ALARM}
        return levels

    def channels(self) -> list[ChannelState]:
        raw = read_epoch(self.subject.db, self.subject.stored, self.epoch)
        residuals = self.result.solution.residuals_mm.tolist() if self.result.solution else []
        states = []
        for j, name in enumerate(self.subject.ring.channel_names):
            value = float(raw.values[j]) if math.isfinite(raw.values[j]) else None
            status, detail = raw.failures.get(j, (MISSING if value is None else OK, ""))
            residual = residuals[j] if j < len(residuals) else math.nan
            rounded = None if math.isnan(residual) else round(residual, 4)
            states.append(ChannelState(name, value, status, detail or None, rounded))
        return states

    def document(self) -> dict[str, Any]:
        e = self.epoch
        return epoch_document(self.subject.ring, e.number, e.time_ms, e.time_trusted, self.result)


def _snapshot(subject: Subject, epoch: Epoch | None) -> Snapshot | None:
    db, ring = subject.db, subject.stored
    latest = latest_epoch(db, ring)
    if epoch and epoch.status is None:  # its readings are in, and it is about to be judged
        epoch = latest
    if epoch is None:
        return None
    return Snapshot(subject, epoch, stored_result(db, ring, epoch), epoch == latest)


def snapshot_at(subject: Subject, time_ms: int) -> Snapshot | None:
    return _snapshot(subject, epoch_at(subject.db, subject.stored, time_ms))


def last_solved(subject: Subject, period: Period) -> Snapshot | None:
    epoch = last_solved_epoch(subject.db, subject.stored, period.until_ms)
    return _snapshot(subject, epoch) if epoch and epoch.time_ms in period else None


def find_snapshot(subject: Subject, text: str) -> Snapshot:
    """By an epoch's number, a time, `latest`, or `baseline` for the last epoch of that in force."""
    if text.strip().lower() == "baseline":
        if not (taken := baselines(subject.db, subject.stored)):
            raise JobError(f"ring {subject.ring.name!r} has no baseline yet")
        text = format_time(taken[-1].to_ms)
    found = _snapshot(subject, find_epoch(subject.db, subject.stored, text, subject.site.zone))
    if found is None:
        raise JobError(f"ring {subject.ring.name!r} has no epochs yet")
    return found
