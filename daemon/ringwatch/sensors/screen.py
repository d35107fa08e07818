"""One state for each channel: where it stands, and how much of that is its own error.

    level = movement that has been recognised + slow + offset

Two changes are put to the same comparison of explanations: each epoch's departure from the level,
and now and then the slow part. What proves to be a fault becomes the channel's offset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ringwatch.readings import Mask, Vector, some
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring
from ringwatch.ring.significance import significance_sigmas, slow_dof
from ringwatch.sensors.explanations import DECISIVE, Explainer, Verdict, restless
from ringwatch.sensors.fast_error import FastError, FastState, median
from ringwatch.sensors.slow_error import SlowError, SlowState
from ringwatch.sensors.smooth_fit import Fit, SmoothFit
from ringwatch.state_json import Counts, Floats

LEVEL_EPOCHS = 8
"""The level's memory, and the time from one review of the slow parts to the next."""
SUDDEN_SIGMAS = 6.0
"""Normal noise goes so far once in 500 million readings."""
_FAULT_SIGMAS = 4.0  # a smaller offset is within the channel's stated error
_SPIKE_EPOCHS = 2
_SCALE_STEP = 1.05
_AS_CONFIGURED = 1.08  # the estimates themselves scatter by this much
_PATTERN_TOLERANCE = 1.2  # a σ may be this much too small, or twice as much too large


@dataclass
class Suspect:
    jumped: bool
    stated_mm: float
    """What its alert says: the offset, without its noise."""


@dataclass
class ChannelStates:
    level_mm: Floats
    """The recent mean of the change since the baseline. Its smooth part has no meaning."""
    slow_mm: Floats
    offset_mm: Floats
    epochs: Counts
    """How many are in the level. With none, the next reading starts it."""
    unread: Counts
    steps: Floats
    """Each step of the whole ring is taken from one epoch, and leaves its noise in the slow
    part."""
    fast: FastState
    weights: Weights
    slow: SlowState = field(default_factory=SlowState)
    candidates: dict[int, list[float]] = field(default_factory=dict)
    """The last epochs' departures of channels that may only be spiking."""
    suspects: dict[int, Suspect] = field(default_factory=dict)
    undecided: dict[int, float] = field(default_factory=dict)
    ties_mm: dict[int, float] = field(default_factory=dict)
    """Each tie's last trusted change, beyond the ring's growth."""
    until_review: int = 0
    fast_share: float = 1.0
    """Of the variance of a change."""

    @classmethod
    def fresh(cls, sigma_mm: Vector, epochs: int = 0) -> "ChannelStates":
        level, slow, offset, steps = np.zeros((4, len(sigma_mm)))
        counts, unread = np.zeros((2, len(sigma_mm)), np.int64)
        fast, weights = FastState.configured(sigma_mm), Weights(sigma_mm.copy())
        return cls(level, slow, offset, counts + epochs, unread, steps, fast, weights)

    def restarted(self, sigma_mm: Vector) -> "ChannelStates":
        """For when the changes take on another meaning. Jumps and noise are the sensors' own."""
        new = replace(ChannelStates.fresh(sigma_mm), fast=self.fast)
        new.suspects = {j: suspect for j, suspect in self.suspects.items() if suspect.jumped}
        for j in new.suspects:
            new.level_mm[j] = new.offset_mm[j] = self.offset_mm[j]
        return new

    def forget(self, j: int, sigma_mm: float) -> None:
        """The channel has a new sensor, which goes on from where the old one should have been."""
        self.level_mm[j] -= self.offset_mm[j]
        self.offset_mm[j], self.epochs[j], self.until_review = 0.0, 1, 0
        for doubts in (self.suspects, self.candidates, self.undecided):
            doubts.pop(j, None)
        self.fast.forget(j, sigma_mm)

    def release(self, j: int) -> None:
        del self.suspects[j]
        self.slow_mm[j] += self.offset_mm[j]
        self.offset_mm[j] = 0.0


@dataclass(frozen=True)
class Screened:
    offsets_mm: dict[int, float]
    """The channels not to be trusted in this epoch."""
    newly_drifting: bool


def level_cofactor(epochs: Counts) -> Vector:
    """Var(level) / σ²: 1/n for a plain mean, and a/(2 − a) for an exponential one of weight a."""
    return np.asarray(1 / np.minimum(np.maximum(epochs, 1), 2 * LEVEL_EPOCHS - 1))


class Screen:
    def __init__(self, ring: Ring, suspect_mm: float | None, windows_ms: Sequence[int]) -> None:
        self.smooth = SmoothFit(ring)
        self.explainer = Explainer(ring, self.smooth)
        self.fast, self._slow = FastError(self.smooth), SlowError(ring, self.smooth)
        self._suspect_mm, self._windows_ms = suspect_mm or 0.0, list(windows_ms)
        self._points, self._nominal_mm = ring.points, ring.nominal_mm
        self._ties: list[int] = np.flatnonzero(self.smooth.ties).tolist()
        # An offset is found against what the others predict, which for a tie is far less precise.
        self._offset_sigmas = np.maximum(self.smooth.precision(np.ones_like(self.smooth.ties)), 1)

    def _least_fault_mm(self, state: ChannelStates) -> Vector:
        sigma_mm = state.weights.sigma_mm * self._offset_sigmas
        return np.maximum(_FAULT_SIGMAS * sigma_mm, self._suspect_mm)

    def run(
        self, state: ChannelStates, changes_mm: Vector, share: Vector, time_ms: int
    ) -> Screened:
        """Take in one epoch. `share` is Var(baseline value) / σ² of each channel."""
        read = ~np.isnan(changes_mm)
        step_mm = np.where(read, changes_mm - state.level_mm, 0.0)
        known = read & (state.epochs > 0)
        used = known & ~state.fast.noisy
        fit = self.smooth.fit(step_mm, used)
        sigma_mm = np.sqrt(
            self.fast.innovation_variance(state.fast) * (1 + 1 / np.maximum(state.epochs, 1))
        )
        held = still = known
        innovation_mm, candidates, state.candidates = fit.standardised_mm, state.candidates, {}
        if self._stands_out(state, fit, innovation_mm / sigma_mm * known, [*candidates]):
            widespread = restless(innovation_mm / sigma_mm, known)
            gate = _FAULT_SIGMAS if widespread else SUDDEN_SIGMAS
            verdict = self.explainer.explain(step_mm, sigma_mm, known, gate, state.fast.noisy)
            fit, innovation_mm = verdict.fit, verdict.fit.standardised_mm
            held = known & ~self._take_step(state, verdict, read, sigma_mm, candidates)
            still = known & ~verdict.moving
        for j, departures in candidates.items():
            if not read[j]:
                state.candidates[j] = departures
        surged = self.fast.update(state.fast, innovation_mm * known, known, still)
        if held is not known:
            state.fast.last_mm[known & (state.epochs == 1)] = 0.0  # the level has moved to it
        limit_mm = SUDDEN_SIGMAS * sigma_mm
        self._follow(state, np.minimum(np.maximum(fit.residual_mm, -limit_mm), limit_mm), held)
        if some(~known):
            self._follow_unknown(state, fit.residual_mm, read, known)
        else:
            state.unread.fill(0)

        state.until_review -= 1
        outgrown = surged or some(state.fast.recent > 4 * state.weights.sigma_mm**2)
        drifting = bool(outgrown or state.until_review < 0) and self._review(state, share, time_ms)
        offsets_mm = self._offsets(state, read)
        if self._ties:
            beyond_mm = changes_mm - self._grown_mm(changes_mm - state.offset_mm)
            state.ties_mm |= {
                j: float(beyond_mm[j]) for j in self._ties if known[j] and j not in offsets_mm
            }
        return Screened(offsets_mm, drifting)

    def _stands_out(
        self, state: ChannelStates, fit: Fit, scores: Vector, watched: list[int]
    ) -> bool:
        """Heavy-tailed noise has outliers in most epochs. Those within the stated error can
        pass."""
        loud = abs(scores) > SUDDEN_SIGMAS
        if count := np.count_nonzero(loud):
            large = abs(fit.deleted_mm) > self._least_fault_mm(state)
            if count > 2 or some(loud & large) or some(loud[watched]):
                return True
        return restless(scores, scores != 0)

    def _grown_mm(self, changes_mm: Vector) -> Vector:
        """The uniform growth that the sides show."""
        strains = (changes_mm / self._nominal_mm)[self.smooth.kinds[0] & ~np.isnan(changes_mm)]
        return median(strains) * self._nominal_mm

    def _take_step(
        self,
        state: ChannelStates,
        verdict: Verdict,
        read: Mask,
        sigma_mm: Vector,
        candidates: dict[int, list[float]],
    ) -> Mask:
        """Act on a sudden change. Returns the channels whose level needs no more this epoch."""
        residual_mm, least_mm = verdict.fit.residual_mm, self._least_fault_mm(state)
        moved = verdict.moving & read
        state.level_mm += np.where(moved, residual_mm, verdict.movement_mm * ~read)
        # The noise in the new level goes into the slow part too, and leaves both together.
        noise_mm = residual_mm - verdict.movement_mm
        state.slow_mm += noise_mm * (moved & (abs(noise_mm) < _FAULT_SIGMAS * sigma_mm))
        state.steps += verdict.unfitted & (state.epochs > 1)
        state.epochs[moved] = 1
        if verdict.everywhere:
            state.epochs[~read] = 0
            state.steps[~read] += abs(residual_mm / sigma_mm)[read].max() ** 2
        done, unsure = moved.copy(), np.zeros_like(moved)
        for j, mm in (verdict.faults | verdict.undecided).items():
            if j not in state.suspects and abs(mm) < least_mm[j]:
                continue
            done[j] = True
            before = candidates.get(j, [])
            departures = [*before, mm] if before and abs(mm - before[-1]) < abs(mm) * 0.6 else [mm]
            if j in verdict.undecided and not before and j not in state.suspects:
                unsure |= verdict.unsure & read & ~moved
                unsure[j] = True
                continue
            if len(departures) <= _SPIKE_EPOCHS:
                state.candidates[j] = departures
                continue
            state.offset_mm[j] += mm
            state.suspects[j] = Suspect(True, float(state.offset_mm[j]))
            state.level_mm[j] += mm
            state.epochs[j] = 1
        if some(unsure):  # the review goes on with the question
            unsure[[*state.suspects, *state.candidates]] = False
            state.level_mm += residual_mm * unsure
            state.slow_mm += residual_mm * unsure
            state.epochs[unsure], state.until_review = 1, 0
        return done | unsure

    @staticmethod
    def _follow(state: ChannelStates, residual_mm: Vector, held: Mask) -> None:
        state.epochs += held
        pull_mm = residual_mm * held / np.minimum(np.maximum(state.epochs, 1), LEVEL_EPOCHS)
        state.level_mm += pull_mm
        for j in state.suspects:
            state.offset_mm[j] += pull_mm[j]
            pull_mm[j] = 0.0
        state.slow_mm += pull_mm

    @staticmethod
    def _follow_unknown(state: ChannelStates, residual_mm: Vector, read: Mask, known: Mask) -> None:
        """A channel that has been away for long may have wandered, so it is the review's to
        judge."""
        state.unread = (state.unread + 1) * ~read
        state.epochs[state.unread >= LEVEL_EPOCHS] = 0
        if (back := read & ~known).any():
            state.level_mm += residual_mm * back
            state.slow_mm += residual_mm * back
            state.epochs[back], state.until_review = 1, 0

    def _review(self, state: ChannelStates, share: Vector, time_ms: int) -> bool:
        """Estimate the errors again, and explain the slow parts. Says whether a drift was named."""
        state.until_review = LEVEL_EPOCHS - 1
        fast = self.fast.review(state.fast)
        noise = fast * (level_cofactor(state.epochs) + share)
        used = state.epochs > 0
        used[[*state.suspects]] = False
        plain = used & ~state.fast.noisy & (noise < 4 * fast)
        bounds = [(state.slow_mm, noise + fast * state.steps)]
        if some(
            state.steps
        ):  # the ring may have stepped back, so the level can be the closer bound
            bounds.append((state.level_mm - state.offset_mm, noise))
        slow = self._slow.update(state.slow, bounds, plain)
        self._slow.pass_time(state.slow, state.slow_mm, plain, time_ms, self._windows_ms)
        self._reweigh(state, fast, slow, share)

        sigma_mm = np.sqrt(slow + noise + fast * state.steps)
        dof = slow_dof(self._points, median(slow / sigma_mm**2)) or math.inf
        gate = significance_sigmas(len(used), False, dof)
        verdict = self.explainer.explain(state.slow_mm, sigma_mm, used, gate, state.fast.noisy)
        least_mm = self._least_fault_mm(state)
        state.undecided = {j: mm for j, mm in verdict.undecided.items() if abs(mm) > least_mm[j]}
        drifts = {j: mm for j, mm in verdict.faults.items() if abs(mm) > least_mm[j]}
        # While the noise is rising, σ is not to be relied on.
        if state.fast.surged or verdict.everywhere or not (drifts or some(verdict.moving)):
            return False
        taken_mm = verdict.movement_mm * used
        state.level_mm += verdict.movement_mm * (state.epochs == 0)
        for j in state.suspects:
            state.offset_mm[j] -= verdict.movement_mm[j] * (state.epochs[j] > 0)
        for j, mm in drifts.items():
            state.suspects[j] = Suspect(False, mm)
            state.offset_mm[j] = mm
            taken_mm[j] += mm
        state.slow_mm -= taken_mm
        self._slow.shift(state.slow, taken_mm)
        return bool(drifts)

    def _reweigh(self, state: ChannelStates, fast: Vector, slow: Vector, share: Vector) -> None:
        wanted_mm, pattern_mm = np.sqrt(fast * (1 + share) + slow), state.weights.pattern_mm
        configured_mm = self.smooth.sigma_mm * np.sqrt(1 + share)
        wanted_mm = np.where(wanted_mm < _AS_CONFIGURED * configured_mm, configured_mm, wanted_mm)
        ratios = wanted_mm / pattern_mm
        scale = max(median(ratios[kind]) for kind in self.smooth.kinds)
        fits = (
            scale / _PATTERN_TOLERANCE**2 < ratios.min()
            and ratios.max() < scale * _PATTERN_TOLERANCE
        )
        if not fits or np.array_equal(pattern_mm, self.smooth.sigma_mm):
            pattern_mm, scale = wanted_mm.astype(np.float32).astype(float), 1.0
        slow_share = max(median((slow / wanted_mm**2)[kind]) for kind in self.smooth.kinds)
        scale = round(_SCALE_STEP ** round(math.log(scale, _SCALE_STEP)), 4)
        state.weights = Weights(pattern_mm, scale, slow_dof(self._points, slow_share))
        state.fast_share = 1 - slow_share

    def _offsets(self, state: ChannelStates, read: Mask) -> dict[int, float]:
        if not (state.suspects or state.candidates):
            return {}
        least_mm, sigma_mm = self._least_fault_mm(state), state.weights.sigma_mm
        for j, suspect in list(state.suspects.items()):
            offset = float(state.offset_mm[j])
            if abs(offset) < least_mm[j] / 2:
                state.release(j)
            elif abs(offset - suspect.stated_mm) > max(3 * sigma_mm[j], 0.05 * abs(offset)):
                suspect.stated_mm = offset
        offsets = {j: float(state.offset_mm[j]) for j in state.suspects}
        offsets |= {j: offsets.get(j, 0.0) + mm[-1] for j, mm in state.candidates.items()}
        return {j: mm for j, mm in offsets.items() if read[j]}

    def expected_mm(self, state: ChannelStates, changes_mm: Vector, without: list[int]) -> Vector:
        """What each channel would show now if it had no fault, as the others tell it."""
        used = ~np.isnan(changes_mm) & (state.epochs > 0)
        used[without] = False
        step_mm = np.where(used, changes_mm - state.level_mm, 0.0)
        sigma_mm = np.sqrt(2 * self.fast.innovation_variance(state.fast))
        verdict = self.explainer.explain(step_mm, sigma_mm, used, SUDDEN_SIGMAS)
        smooth_mm = step_mm - verdict.fit.residual_mm
        expected_mm = state.level_mm - state.offset_mm + smooth_mm + verdict.movement_mm * ~used
        for j in state.ties_mm.keys() & without:  # the others predict a tie too poorly
            expected_mm[j] = state.ties_mm[j] + self._grown_mm(changes_mm - state.offset_mm)[j]
        return expected_mm

    def alternatives(self, state: ChannelStates, changes_mm: Vector) -> dict[int, float]:
        """Channels whose fault would explain a movement about as well, and the fault's size."""
        found, read, sigma_mm = dict(state.undecided), ~np.isnan(changes_mm), state.weights.sigma_mm
        for j, beyond_mm in state.ties_mm.items():
            if read[j] and j not in state.suspects and abs(beyond_mm) > _FAULT_SIGMAS * sigma_mm[j]:
                # Do the other channels side with the tie, or with no change?
                others = read & (np.arange(len(read)) != j)
                values_mm = np.where(read, changes_mm - state.offset_mm, 0.0)
                departure_mm = self.smooth.fit(values_mm, others).residual_mm[j]
                weight = self.smooth.precision(others)[j] / sigma_mm[j]
                log_odds = 0.5 * weight**2 * ((beyond_mm - departure_mm) ** 2 - departure_mm**2)
                if log_odds < DECISIVE:
                    found[j] = beyond_mm
        return found

    def rate_shares(self, state: ChannelStates) -> dict[int, float]:
        """By window: the slow variance over that time, as a share of a change's whole variance."""
        whole = median((state.weights.sigma_mm / self.smooth.sigma_mm) ** 2)
        return {
            ms: lag.ratio / whole for ms, lag in state.slow.lags.items() if lag.ratio is not None
        }
