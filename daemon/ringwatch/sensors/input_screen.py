"""Putting the thermometers and influences to the comparison in `witnesses`.

Each is examined twice: its step in this epoch, and its change since the baseline.
"""

import math
from typing import NamedTuple

import numpy as np

from ringwatch.leastsquares.arrays import largest
from ringwatch.readings import Mask, Matrix, Vector, some
from ringwatch.results.behaviour import taken_in
from ringwatch.sensors.input_state import UNKNOWN_AFTER_MS, InputStates, OpenStep, Step
from ringwatch.sensors.inputs import Input, LastKnown, Trial
from ringwatch.sensors.response import (
    GAIN_ERROR,
    OUTLIER_SIGMAS,
    UNREAD_REACH_K,
    Response,
    robust_fit,
)
from ringwatch.sensors.stand_ins import Assumed
from ringwatch.sensors.weather import Weather
from ringwatch.sensors.witnesses import Change, RingView, failed_inputs


class Seen(NamedTuple):
    """One epoch."""

    values: Vector
    base: Matrix
    rough_mm: Vector
    step: Step


class InputScreen:
    def __init__(self, response: Response, alarms_per_unit: Vector) -> None:
        """`alarms_per_unit` is the effect of each input, as a share of the nearest alarm limit."""
        self._response, self._alarms_per_unit = response, alarms_per_unit
        everyone = range(len(response.gain))
        self._used: Mask = np.array([k in response.used for k in everyone])
        self._peers: Mask = np.array([k in response.thermometers for k in everyone])
        self._last_off_by: tuple[Assumed, Vector] | None = None
        # Over months, all thermometers may change together, and an influence by its whole range.
        self._seasons = np.outer(self._peers, self._peers) * (UNREAD_REACH_K / 2) ** 2
        self._seasons += np.diag(np.nan_to_num(response.span * ~self._peers) ** 2)
        self._sigma_mm: Vector = np.zeros(0)

    def weigh(self, sigma_mm: Vector) -> None:
        """Take the channels' present errors. This comes first in each epoch."""
        if sigma_mm is self._sigma_mm:
            return
        self._sigma_mm, gain = sigma_mm, self._response.gain
        # Least squares of the ring's readings on one input at a time.
        precision = np.maximum(gain**2 @ sigma_mm**-2, 1e-30)
        self._implied: Matrix = gain / sigma_mm**2 / precision[:, None]
        self._least = np.where(self._used, self._response.least_fault(precision), 1.0)
        self._floor = np.diag((self._least / OUTLIER_SIGMAS) ** 2)

    def acquit(self, state: InputStates, seen: Seen, assumed: Assumed) -> bool:
        """Try the doubted inputs again. Says whether one is believed now."""
        hours, doubted = seen.step.elapsed_ms / 3.6e6, state.doubted
        hidden = sum(abs(state.inputs[k].offset or 0) * self._alarms_per_unit[k] for k in doubted)
        for k, own, shown, estimate, close in self._on_trial(state, seen, assumed):
            # Releases up to 0.3.0 stored no trial.
            own.trial = own.trial or Trial(own.offset or 0.0, shown, estimate, None)
            safe = hidden < 1 or some(assumed.stand_ins[k].peers)
            own.try_again(shown, estimate, close, hours, safe=safe)
        return state.doubted != doubted

    def accuse(self, state: InputStates, seen: Seen, assumed: Assumed) -> bool:
        """Says whether an input has come into doubt."""
        judged = self._used.copy()
        for k in assumed.stand_ins:
            judged[k] = False
        faults = self._jumped(state, seen, judged) or self._drifted(state, seen, assumed, judged)
        for k, offset in faults.items():
            state.inputs[k].doubt(offset)
        return bool(faults)

    def remember(self, state: InputStates, seen: Seen, assumed: Assumed) -> None:
        assert state.weather is not None
        for k, own, shown, estimate, close in self._on_trial(state, seen, assumed):
            if own.trial is None:
                returned = abs(shown - estimate) <= close  # its step ended where the ring stands
                slowest = None if self._seen_to_be_quick(state, k) else estimate
                own.trial = Trial(0.0 if returned else own.offset or 0.0, shown, estimate, slowest)
        for group in self._response.groups:
            for k in group:
                own = state.inputs[k]
                if k in assumed.stand_ins:
                    if not own.epochs_since:
                        before_ms = state.time_ms - seen.step.elapsed_ms
                        own.last_known = LastKnown(
                            before_ms, seen.step.conditions_before[:, k].copy()
                        )
                    own.epochs_since += 1
                    continue
                if own.epochs_since:  # its running means were bridged
                    away_ms = own.epochs_since * state.weather.interval_ms
                    state.lose_track(away_ms, min(away_ms / UNKNOWN_AFTER_MS, 1) / len(group))
                own.believe(seen.values.item(k))
        believed = [k for k in self._response.thermometers if k not in assumed.stand_ins]
        if not self._response.behaviour and (others := len(believed) - 1) > 0:
            now = {k: assumed.changes.item(k) for k in believed}
            total = sum(now.values())
            for k, kelvin in now.items():
                state.inputs[k].note_apart(kelvin - (total - kelvin) / others)
        self._learn_weather(state.weather, seen, assumed)

    def _learn_weather(self, weather: Weather, seen: Seen, assumed: Assumed) -> None:
        conditions = seen.base + assumed.changes
        changes = conditions[0] - np.array([seen.step.conditions_before[0], conditions[-1]])
        changes[np.isnan(changes)] = 0.0
        step, swing = changes[0], changes[1]
        weather.learn_step(step, self._least, seen.step.elapsed_ms)
        # A swing that the ring does not confirm may be a drift, which must not become usual.
        doubt = (2 * largest(self._off_by(seen, assumed) / self._least)) ** 4
        weather.learn_swing(swing, self._least, seen.step.elapsed_ms, 1 / (1 + doubt))

    def _seen_to_be_quick(self, state: InputStates, k: int) -> bool:
        """Whether the daily weather shows that the wall follows this thermometer at once."""
        assert state.weather is not None
        soon, final = (
            np.linalg.norm(gain[self._peers].sum(axis=0))
            for gain in (self._response.after(3.6e6), self._response.gain)
        )
        lively = state.weather.swings[k, k] > self._least[k] ** 2
        return bool(self._peers[k] and lively and soon > 2 / 3 * final)

    def _on_trial(
        self, state: InputStates, seen: Seen, assumed: Assumed
    ) -> list[tuple[int, Input, float, float, float]]:
        """With what each shows, its estimate, and how close the two must be to agree."""
        found = []
        for k in assumed.stand_ins:
            own, estimate = state.inputs[k], seen.base.item(k) + assumed.changes.item(k)
            if own.offset is not None and not math.isnan(seen.values.item(k) - estimate):
                shown, close = seen.values.item(k), self._least.item(k) / 2
                close = min(close + 2 * GAIN_ERROR * abs(own.offset), abs(own.offset) / 2)
                # A step that undoes the earlier movement shows that to have been its own drift.
                stepped = own.trial is None or abs(shown - own.trial.shown) > close
                if stepped and abs(shown - estimate - assumed.kept_out.get(k, 0.0)) < close:
                    estimate += assumed.kept_out.get(k, 0.0)
                found.append((k, own, shown, estimate, close))
        return found

    def _off_by(self, seen: Seen, assumed: Assumed) -> Vector:
        if self._last_off_by is None or self._last_off_by[0] is not assumed:
            left_mm = seen.rough_mm - assumed.explained_mm
            left_mm[np.isnan(left_mm)] = 0.0
            self._last_off_by = assumed, self._implied.dot(left_mm)
        return self._last_off_by[1]

    def _jumped(self, state: InputStates, seen: Seen, judged: Mask) -> dict[int, float]:
        assert state.weather is not None and state.conditions is not None
        before, step_mm, elapsed_ms = seen.step
        earlier, state.open_step = state.open_step, None
        if not (earlier or some(judged & (abs(seen.values - before[0]) > self._least / 2))):
            return {}
        steps = state.conditions.reshape(before.shape) - before
        judged = judged & ~np.isnan(steps[0])
        steps = np.where(judged, steps, 0.0)
        change = self._against_weather(state, seen, steps[0], judged)
        if earlier and earlier.change(self._least).surprise > change.surprise:
            step = earlier
        elif change.unusual:
            step = OpenStep(change.read, judged, change.usual.ravel(), np.zeros(len(step_mm)))
        else:
            return {}
        step.judged &= judged
        step.elapsed_ms += elapsed_ms
        step.misfit_mm += step_mm - steps.ravel() @ self._response.matrix
        step.misfit_mm[np.isnan(seen.rough_mm)] = np.nan
        gain = self._response.after(step.elapsed_ms)
        ring = self._view(step.misfit_mm, gain, math.sqrt(2))
        faults = failed_inputs(step.change(self._least), ring, self._peers)
        so_far, final = (np.linalg.norm(step.read @ each) for each in (gain, self._response.gain))
        if not faults and so_far < final / 2:
            state.open_step = step
        if step is earlier:
            for k, fault in faults.items():
                before[:, k] -= fault * taken_in(step.elapsed_ms - elapsed_ms)
        return faults

    def _against_weather(
        self, state: InputStates, seen: Seen, step: Vector, judged: Mask
    ) -> Change:
        assert state.weather is not None
        expected, usual = state.weather.next_step(self._floor, seen.step.elapsed_ms)
        for k, own in state.inputs.items():
            if own.epochs_since and judged[k]:  # its step is from an estimate
                last = seen.base[0, k] if own.last_believed is None else own.last_believed
                unseen = state.weather.steps[k, k] * own.epochs_since**2
                usual[k, k] += min(unseen, state.weather.swings[k, k])
                usual[k, k] += (seen.step.conditions_before[0, k] - last) ** 2
        return Change(step - expected, judged, usual, self._least)

    def _drifted(
        self, state: InputStates, seen: Seen, assumed: Assumed, judged: Mask
    ) -> dict[int, float]:
        assert state.weather is not None
        if not some(judged & (abs(self._off_by(seen, assumed)) > self._least)):
            return {}
        now, swings = assumed.changes[0], state.weather.swings
        change = Change(now, judged, swings + self._floor + self._seasons, self._least)
        if not change.unusual:
            return {}
        error = GAIN_ERROR**2 * (swings + np.outer(now, now))
        ring = self._view(seen.rough_mm - assumed.explained_mm, self._response.gain, 1.0, error)
        faults = failed_inputs(change, ring, self._peers & False)
        for k, fault in faults.items():  # it was there in the epoch before, too
            seen.step.conditions_before[:, k] -= fault
        return faults

    def _view(
        self, misfit_mm: Vector, gain: Matrix, sigmas: float, error: Matrix | float = 0.0
    ) -> RingView:
        patterns_mm = gain * (UNREAD_REACH_K * self._least)[:, None]
        root = np.sqrt(robust_fit(patterns_mm, misfit_mm, sigmas * self._sigma_mm)[1])
        final = self._response.gain
        return RingView(np.nan_to_num(misfit_mm) * root, gain * root, final * root, error)
