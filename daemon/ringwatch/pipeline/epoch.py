"""One ring's epochs, one after another: correct, screen, solve, judge.

Live, imported and reprocessed epochs all come this way. It does no I/O and reads no clock.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ringwatch.alerts import sensor_findings as sensors
from ringwatch.alerts.rules import awaits_confirmation, excuse, is_alerting, judge_rules
from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.pipeline.actions import obey, start_from
from ringwatch.pipeline.baselines import Baselines
from ringwatch.pipeline.caveats import caveat
from ringwatch.pipeline.outcome import Outcome
from ringwatch.pipeline.sensor_report import SensorReport
from ringwatch.pipeline.solver import Changes, Solved, Solver
from ringwatch.pipeline.state import State
from ringwatch.readings import RawEpoch, Vector, some
from ringwatch.results.action import Action
from ringwatch.results.baseline import Reference
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.result import BASELINE, Result, closing, qualify, remarks
from ringwatch.sensors.baseline_average import Collection
from ringwatch.sensors.channel_state import ChannelStates
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.sensors.input_state import Step
from ringwatch.sensors.new_zero import Zeroing
from ringwatch.sensors.normal import Explained, Normal
from ringwatch.sensors.screen import Screen
from ringwatch.sensors.silent_or_stuck import Health, Watch

_VAGUE_ZERO_SHARE = 25.0  # a zero that is five times less certain than a reading


class Pipeline:
    def __init__(self, ring: RingConfig, state: State | None = None) -> None:
        self.ring = ring
        self._model = model = ring.model()
        self._count = len(model.channels)
        self._corrections = Corrections(ring)
        self._watch = Watch(ring, model.sigma_mm)
        windows_ms = [round(1000 * rule.window_s) for rule in ring.rules if rule.quantity == "rate"]
        self._screen = Screen(model, ring.suspect_mm, windows_ms)
        self._zeroing = Zeroing(model, self._screen, ring.baseline_epochs)
        self._baselines = Baselines(ring, self._screen)
        self._solver = Solver(model)
        self._report = SensorReport(ring, model, self._screen)
        self._normal: Normal | None = None
        self._borrows = False
        self.state = state or State(
            Health.fresh(len(ring.channel_names)),
            ChannelStates.fresh(model.sigma_mm),
            collection=Collection(),
        )

    def borrow(self, reference: Reference | None) -> None:
        """Judge what follows against a given reference, and make none: back-fill does this."""
        self._borrows = True
        old = self.state.reference
        if reference and (
            old is None
            or (old.from_ms, old.behaviour_id) != (reference.from_ms, reference.behaviour_id)
        ):
            start_from(self.state, reference, ChannelStates.fresh(self._model.sigma_mm))
        self.state.reference, self.state.collection = reference, None

    def process(self, raw: RawEpoch, actions: Sequence[Action] = ()) -> Outcome:
        state, outcome = self.state, Outcome()
        for action in actions:
            obey(action, state, self.ring, self._model.sigma_mm, outcome)
        values, count, step = self._correct(raw), self._count, None
        if len(values) > count:
            step = state.normal.advance(values[:count], values[count:], raw.time_ms)
        explained = self._explain(values, step, state.reference) if state.reference else None
        if state.reference:
            why_unsolved = self._judge(raw, values, explained, state.reference, outcome)
        else:
            why_unsolved = self._why_unsolvable(values)
            doubts = self._gaps(raw, values, values)
            outcome.result = Result(*qualify(None, doubts, [why_unsolved]), doubts=doubts)
            if why_unsolved is None:
                outcome.result = Result(BASELINE, "there is no baseline yet", doubts=doubts)
        outcome.findings |= sensors.unsolved(state.solving, why_unsolved)
        # A new baseline is also the way out when the readings no longer fit the old one.
        if state.collection and self._why_unsolvable(values) is None:
            self._baselines.collect(state, raw.time_ms, values, outcome, explained)
        outcome.findings |= self._report.faults(
            state, raw, self._normal, outcome.result.unexplained
        )
        return outcome

    def _correct(self, raw: RawEpoch) -> Vector:
        state, shown = self.state, possible(raw.values)
        self._watch.run(state.health, shown)
        if some(state.health.stuck):
            shown = np.where(state.health.stuck, np.nan, shown)
            for j, suspect in list(state.channels.suspects.items()):
                if state.health.stuck[j] and not suspect.jumped:
                    state.channels.release(j)  # a stuck sensor seems to drift as the ring breathes
        return self._corrections.apply(shown, [self._count + k for k in state.normal.doubted])

    def _explain(self, values: Vector, step: Step | None, reference: Reference) -> Explained | None:
        """What temperature and load account for."""
        if not (reference.behaviour or self.ring.expansion_ppm_per_k):
            self._normal = None
            return None
        if self._normal is None or self._normal.response.behaviour is not reference.behaviour:
            self._normal = Normal(self.ring, self._model, reference.behaviour)
        state, channels = self.state, self.state.channels
        rough_mm = (values - reference.zeros - reference.values)[: self._count]
        for j in (*channels.suspects, *channels.spikes, *state.replacements):
            rough_mm[j] = np.nan
        inputs, sigma_mm = values[self._count :], channels.weights.sigma_mm
        if some(state.health.repeats[self._count :]):
            inputs = np.where(self._watch.resting(state.health)[self._count :], np.nan, inputs)
        return self._normal.explain(
            state.normal,
            reference,
            inputs,
            rough_mm,
            sigma_mm,
            step,
            alerting=is_alerting(state.rules),
        )

    def _zero(self, net_mm: Vector, reference: Reference, outcome: Outcome) -> Reference:
        """Give replaced and late channels their zeros. `net_mm` is less the normal behaviour."""
        state, count = self.state, self._count
        unzeroed = np.isnan(reference.values[:count])
        if self._borrows or not (state.replacements or some(unzeroed)):
            return reference
        net_mm = net_mm - reference.zeros[:count]
        late = {j: net_mm[j] for j in np.flatnonzero(unzeroed & ~np.isnan(net_mm)).tolist()}
        changes_mm = net_mm - reference.values[:count]
        zeroed = self._zeroing.run(reference, state.channels, state.replacements, changes_mm, late)
        if zeroed is None:
            return reference
        state.reference = zeroed.reference
        outcome.references.append(zeroed.reference)
        outcome.action_outcomes |= zeroed.outcomes
        return zeroed.reference

    def _judge(
        self,
        raw: RawEpoch,
        values: Vector,
        explained: Explained | None,
        reference: Reference,
        outcome: Outcome,
    ) -> str | None:
        """Fill in the result and the findings on movement; or return why there can be none."""
        state, ring, count = self.state, self.ring, self._count
        explained_mm = explained.changes_mm if explained else 0.0
        settling = bool(explained and explained.settling)
        state.channels.set_provisional(bool(explained and explained.provisional))
        reference = self._zero(values[:count] - explained_mm, reference, outcome)
        changes = values - reference.zeros - reference.values
        left_mm = changes[:count] - explained_mm
        screened = self._screen.run(state.channels, left_mm, reference.share, raw.time_ms)

        seen = Changes(changes[:count], state.channels.weights, screened.offsets_mm, explained)
        doubts = self._doubts(raw, values, changes, reference, seen)
        why_unsolved, movement = None, None
        try:
            solution, movement, stable = self._solve(seen, screened.newly_drifting)
        except UnsolvableError as error:
            why_unsolved = str(error)
            outcome.findings |= self._report.precision(state, None)
            result = Result(*qualify(None, doubts, [why_unsolved]), None, doubts, reference.serial)
        else:
            outcome.findings |= self._report.precision(
                state, np.isnan(left_mm), movement, self._normal, settling=settling
            )
            taken = explained.compensation if explained else None
            said = remarks(ring, movement, stable)
            said += ["the sensors are noisier than their σ"] * state.solving.noisy
            said += ["errors are widened until the wall has settled after a gap"] * settling
            status, reason = qualify(closing(solution, movement, taken), doubts, said)
            result = Result(
                status,
                reason,
                solution,
                doubts,
                reference.serial,
                movement,
                taken,
                seen.weights,
                stable,
            )
        outcome.result = result
        outcome.findings |= sensors.closure(state.solving, result.closing)
        outcome.findings |= judge_rules(
            state.rules,
            ring,
            movement,
            time_ms=raw.time_ms if raw.time_trusted else None,
            caveat=lambda rule: caveat(
                ring,
                rule,
                result,
                self._screen.alternatives(state.channels, left_mm),
                self._normal.alternatives(left_mm, seen.weights.sigma_mm) if self._normal else (),
                lambda part_mm: self._solver.without(seen, state.stable, part_mm),
            ),
        )
        outcome.wants_confirmation = bool(
            state.channels.spikes or (movement and awaits_confirmation(state.rules))
        )
        return why_unsolved

    def _doubts(
        self, raw: RawEpoch, values: Vector, changes: Vector, reference: Reference, seen: Changes
    ) -> Doubts:
        names, doubts = self.ring.channel_names, Doubts()
        for j in (reference.share > _VAGUE_ZERO_SHARE).nonzero()[0].tolist():
            doubts[names[j]] = Doubt(Cause.VAGUE_ZERO)
        for j in self.state.channels.fast.noisy.nonzero()[0].tolist():
            doubts[names[j]] = Doubt(Cause.NOISY)
        doubts |= self._gaps(raw, values, changes) | (
            seen.explained.doubts if seen.explained else {}
        )
        for j, offset_mm in seen.offsets_mm.items():
            doubts[names[j]] = Doubt(Cause.SUSPECT, round(offset_mm, 4))
        return doubts

    def _solve(self, changes: Changes, newly_drifting: bool) -> Solved:
        state, channels = self.state, self.state.channels
        solved = self._solver.solve(changes, state.stable)
        if newly_drifting:
            drifts = [j for j, suspect in channels.suspects.items() if not suspect.jumped]
            others = {j: mm for j, mm in changes.offsets_mm.items() if j not in drifts}
            drifts_mm = channels.offset_mm * np.isin(np.arange(self._count), drifts)
            as_read = replace(changes, offsets_mm=others)
            excuse(
                state.rules,
                self.ring,
                self._solver.without(as_read, state.stable, 0.0),
                self._solver.without(as_read, state.stable, drifts_mm),
            )
        if not channels.slow.lags:
            return solved
        slow_shares = self._screen.rate_shares(channels)
        return solved._replace(
            unexplained=replace(
                solved.unexplained, fast_share=channels.fast_share, slow_shares=slow_shares
            )
        )

    def _why_unsolvable(self, values: Vector) -> str | None:
        try:
            self._model.precision(~np.isnan(values[: self._count]))
        except UnsolvableError as error:
            return str(error)
        return None

    def _gaps(self, raw: RawEpoch, values: Vector, changes: Vector) -> Doubts:
        gaps: Doubts = {}
        for j in np.isnan(changes).nonzero()[0].tolist():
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
