"""One ring's epochs, one after another: correct, screen, solve, judge.

Live, imported and reprocessed epochs all come this way. It does no I/O and reads no clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ringwatch.alerts import sensor_findings as sensors
from ringwatch.alerts.lifecycle import Findings
from ringwatch.alerts.rules import RuleState, awaits_confirmation, judge_rules
from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import MISSING, RawEpoch, Vector
from ringwatch.results.action import Action
from ringwatch.results.baseline import Reference
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.movement import Movement, Warming
from ringwatch.results.result import BASELINE, Result, misclosed, qualify
from ringwatch.ring.solution import Solution
from ringwatch.sensors.baseline_average import Collection, average
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.sensors.new_zero import Replacement, Zeroing
from ringwatch.sensors.noise_level import NoiseGauge, NoiseState
from ringwatch.sensors.silent_or_stuck import Health, Watch
from ringwatch.sensors.suspect_weights import weigh
from ringwatch.sensors.suspects.fault_or_movement import Isolator
from ringwatch.sensors.suspects.smooth_fit import Background
from ringwatch.sensors.suspects.tracker import Screen, ScreenState
from ringwatch.sensors.thermometers import Expansion, Thermometers
from ringwatch.times import format_time

_VAGUE_ZERO_SHARE = 25.0  # a zero that is five times less certain than a reading


@dataclass
class State:
    """All that one epoch hands to the next. It is stored, so it is part of the database format."""

    health: Health
    screen: ScreenState
    reference: Reference | None = None
    collection: Collection | None = None
    replacements: dict[int, Replacement] = field(default_factory=dict)
    thermometers: Thermometers = field(default_factory=dict)
    rules: dict[str, RuleState] = field(default_factory=dict)
    solving: sensors.SolvingState = field(default_factory=sensors.SolvingState)
    noise: NoiseState = field(default_factory=NoiseState)
    last_action_id: int = 0


@dataclass
class Outcome:
    result: Result = field(default_factory=lambda: Result(BASELINE))
    findings: Findings = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    action_outcomes: dict[int, str] = field(default_factory=dict)
    wants_confirmation: bool = False


class Pipeline:
    def __init__(self, ring: RingConfig, state: State | None = None) -> None:
        self.ring = ring
        self._model = model = ring.model()
        self._geometric = len(model.channels)
        self._corrections = Corrections(ring)
        self._watch = Watch(ring, model.sigma_mm)
        background = Background(model)
        self._gauge = NoiseGauge(model, background)
        self._isolator = Isolator(model, background)
        self._screen = Screen(model, self._isolator, ring.suspect_mm)
        self._zeroing = Zeroing(model, self._screen, ring.baseline_epochs)
        ppm = ring.expansion_ppm_per_k
        self._expansion = Expansion(ring, model, ppm) if ppm else None
        self._per_mm = lru_cache(16)(self._movement_per_mm)
        self._borrows = False
        self.state = state or State(
            Health.fresh(len(ring.channel_names)),
            ScreenState(np.zeros(self._geometric), 1),
            collection=Collection(),
        )

    def borrow(self, reference: Reference | None) -> None:
        """Judge what follows against a given reference, and make none: back-fill does this."""
        self._borrows = True
        old = self.state.reference
        if reference and (old is None or old.from_ms != reference.from_ms):
            self._start_from(reference)
        self.state.reference, self.state.collection = reference, None

    def process(self, raw: RawEpoch, actions: Sequence[Action] = ()) -> Outcome:
        state, outcome = self.state, Outcome()
        for action in actions:
            self._obey(action, outcome)
        shown = possible(raw.values)
        self._watch.run(state.health, shown)
        doubted = [j for j, own in state.thermometers.items() if own and own.doubted_epochs]
        values = self._corrections.apply(np.where(state.health.stuck, np.nan, shown), doubted)
        self._gauge.run(state.noise, values[: self._geometric])
        self._screen.excuse(state.screen, state.health.stuck)

        if state.reference and not self._borrows:
            zeroed = self._zeroing.run(
                state.reference, state.screen, state.replacements, values, state.noise.factor
            )
            if zeroed:
                state.reference = zeroed.reference
                outcome.references.append(zeroed.reference)
                outcome.action_outcomes |= zeroed.outcomes
        if state.reference:
            why_unsolved = self._solve(raw, values, state.reference, outcome)
        else:
            why_unsolved = self._why_unsolvable(values)
            doubts = self._gaps(raw, values, values)
            outcome.result = Result(*qualify(None, doubts, why_unsolved), doubts=doubts)
            if why_unsolved is None:
                outcome.result = Result(BASELINE, "there is no baseline yet", doubts=doubts)
        outcome.findings |= sensors.unsolved(state.solving, why_unsolved)
        outcome.findings |= self._sensor_findings(raw)
        # A new baseline is also the way out when the readings no longer fit the old one.
        if state.collection and self._why_unsolvable(values) is None:
            self._collect(state.collection, raw, values, outcome)
        return outcome

    def _obey(self, action: Action, outcome: Outcome) -> None:
        state = self.state
        state.last_action_id = action.id
        if action.kind == "baseline":
            if state.collection and state.collection.action_id:
                outcome.action_outcomes[state.collection.action_id] = (
                    "Superseded before it was whole."
                )
            state.collection = Collection(action.id)
        elif action.kind == "replace-sensor" and action.channel in self.ring.channel_names:
            j = self.ring.channel_names.index(action.channel)
            state.health.forget(j)
            if state.collection:
                state.collection = Collection(state.collection.action_id)
            if j >= self._geometric:
                state.thermometers[j] = None
                outcome.action_outcomes[action.id] = "Taken as reading true °C from here on."
            elif state.reference:
                state.replacements[j] = Replacement(action.id)
            else:
                outcome.action_outcomes[action.id] = "The baseline was started again."

    def _solve(
        self, raw: RawEpoch, values: Vector, reference: Reference, outcome: Outcome
    ) -> str | None:
        """Fill in the result and the findings on movement; or return why there can be none."""
        state, names = self.state, self.ring.channel_names
        changes = values - reference.zeros - reference.values
        vague = np.flatnonzero(reference.share > _VAGUE_ZERO_SHARE)
        doubts: Doubts = {names[j]: Doubt(Cause.VAGUE_ZERO) for j in vague}
        doubts |= self._gaps(raw, values, changes)
        factor = state.noise.factor
        offsets = self._screen.run(
            state.screen, changes[: self._geometric], reference.share, factor
        )
        sigma_mm = factor * self._model.sigma_mm * np.sqrt(1 + reference.share)
        solution, warming, why_unsolved = None, None, None
        try:
            solution = self._model.solve(*weigh(changes[: self._geometric], sigma_mm, offsets))
        except UnsolvableError as error:
            why_unsolved = str(error)
        if self._expansion:
            offsets |= self._expansion.doubted(state.thermometers, changes, solution)
            if solution:
                warming = self._expansion.warming(state.thermometers, changes, offsets, solution)

        outcome.findings |= sensors.closure(state.solving, solution)
        outcome.findings |= judge_rules(
            state.rules,
            self.ring,
            Movement(solution, warming and warming.lenient(solution)) if solution else None,
            time_ms=raw.time_ms if raw.time_trusted else None,
            noise_share=math.sqrt(reference.epochs / (reference.epochs + 1)),
            caveat=_caveat(solution, warming),
        )
        outcome.wants_confirmation = bool(
            state.screen.candidates or (solution and awaits_confirmation(state.rules))
        )
        doubts |= {
            names[j]: Doubt(Cause.SUSPECT, round(offset, 4)) for j, offset in offsets.items()
        }
        outcome.result = Result(
            *qualify(solution, doubts, why_unsolved, factor),
            solution,
            doubts,
            reference.serial,
            warming,
            factor,
        )
        return why_unsolved

    def _why_unsolvable(self, values: Vector) -> str | None:
        try:
            self._model.precision(~np.isnan(values[: self._geometric]))
        except UnsolvableError as error:
            return str(error)
        return None

    def _gaps(self, raw: RawEpoch, values: Vector, changes: Vector) -> Doubts:
        gaps: Doubts = {}
        for j in np.flatnonzero(np.isnan(changes)):
            if np.isnan(raw.values[j]):
                cause = Cause.MISSING
            elif self.state.health.misses[j]:
                cause = Cause.ABSURD
            elif self.state.health.stuck[j]:
                cause = Cause.STUCK
            else:
                cause = Cause.NO_TEMPERATURE if np.isnan(values[j]) else Cause.NO_BASELINE
            gaps[self.ring.channel_names[j]] = Doubt(cause)
        return gaps

    def _sensor_findings(self, raw: RawEpoch) -> Findings:
        state, health, names = self.state, self.state.health, self.ring.channel_names
        findings = sensors.noisy(state.noise.factor)
        if state.reference and self._expansion:
            for j in self._expansion.channels:
                if np.isnan(state.reference.values[j]):
                    findings |= sensors.without_baseline(names[j])
        for j in np.flatnonzero(health.silent).tolist():
            status, detail = raw.failures.get(j, (MISSING, ""))
            why = detail or status if np.isnan(raw.values[j]) else f"it shows {raw.values[j]:g}"
            findings |= sensors.silent(names[j], self.ring.silent_epochs, why)
        for j in np.flatnonzero(health.stuck).tolist():
            findings |= sensors.stuck(names[j], health.last[j], health.repeats[j] + 1)
        for j, suspect in state.screen.suspects.items():
            findings |= sensors.suspect(self.ring, names[j], suspect.stated_mm, self._per_mm(j))
        for j, thermometer in state.thermometers.items():
            if thermometer and thermometer.doubted_epochs > 1:
                findings |= sensors.suspect_thermometer(names[j], thermometer.offset_k)
        return findings

    def _movement_per_mm(self, j: int) -> Movement:
        return Movement(self._model.solve(1.0 * (np.arange(self._geometric) == j)))

    def _collect(
        self, collection: Collection, raw: RawEpoch, values: Vector, outcome: Outcome
    ) -> None:
        old, wanted = self.state.reference, self.ring.baseline_epochs
        # Complete epochs are waited for only until the sensor they lack counts as silent.
        if np.isnan(values).any() and collection.passed_over < self.ring.silent_epochs:
            collection.passed_over += 1
            progress = "incomplete, so left out of the baseline"
        else:
            collection.times_ms.append(raw.time_ms)
            collection.rows.append(values - old.zeros if old else values)
            progress = f"baseline epoch {len(collection.rows)} of {wanted}"
        result = outcome.result
        reason = f"{progress}; {result.reason}" if old and result.reason else progress
        outcome.result = replace(result, status=BASELINE, reason=reason)
        if len(collection.rows) < wanted:
            return
        new = average(collection, old, self._isolator, self._model.sigma_mm)
        self._start_from(new)
        outcome.references.append(new)
        for key in ("closure", *(rule.key for rule in self.ring.rules)):
            outcome.findings.pop(key, None)
        if collection.action_id is not None:
            outcome.action_outcomes[collection.action_id] = (
                f"New baseline from {new.epochs} epoch(s), "
                f"{format_time(new.from_ms)} to {format_time(new.to_ms)}."
            )

    def _start_from(self, reference: Reference) -> None:
        """All that was measured against an earlier baseline ends here."""
        old = self.state
        self.state = State(
            old.health,
            ScreenState(np.zeros(self._geometric), reference.epochs),
            reference,
            solving=replace(old.solving, closure=sensors.SolvingState().closure),
            noise=old.noise,
            last_action_id=old.last_action_id,
        )


def _caveat(solution: Solution | None, warming: Warming | None) -> str:
    if solution and misclosed(solution):
        return " The readings also contradict each other, so check the sensors there."
    if warming and not warming.measured:
        return " No temperature is known, so only the ring's shape is judged."
    return ""
