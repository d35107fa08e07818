"""Putting each channel's changes to one comparison of explanations.

It sees each epoch's departure from the channel's level and, at every review, the level's slow part.
What proves to be a fault becomes the channel's offset. The review also sets the weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Mask, Vector, some
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring
from ringwatch.ring.significance import significance_sigmas, slow_dof
from ringwatch.sensors.channel_state import LEVEL_EPOCHS, ChannelStates
from ringwatch.sensors.explanations import DECISIVE, Explainer, Verdict
from ringwatch.sensors.fast_error import FastError, median
from ringwatch.sensors.inputs import SPIKE_EPOCHS
from ringwatch.sensors.slow_error import SlowError
from ringwatch.sensors.smooth_fit import Fit, SmoothFit

SUDDEN_SIGMAS = 6.0
"""Normal noise goes so far once in 500 million readings."""
_FAULT_SIGMAS = 4.0  # a smaller offset is within the channel's stated error
_STEADY_SHARE = 0.6  # a fault that grows evenly changes by a half, and then by a third
_MODEL_ERROR = 0.02
_SCALE_STEP = 1.05
_AS_CONFIGURED = 1.08  # the estimates themselves scatter by this much
_PATTERN_TOLERANCE = 1.2  # a σ may be this much too small, or twice as much too large


@dataclass(frozen=True)
class Screened:
    offsets_mm: dict[int, float]
    """The channels not to be trusted in this epoch."""
    newly_drifting: bool


class Screen:
    def __init__(self, ring: Ring, suspect_mm: float | None, windows_ms: Sequence[int]) -> None:
        self.smooth = SmoothFit(ring)
        self.explainer = Explainer(ring, self.smooth)
        self.fast, self._slow = FastError(self.smooth), SlowError(ring, self.smooth)
        self._suspect_mm, self._windows_ms = suspect_mm or 0.0, list(windows_ms)
        self._points, self._nominal_mm = ring.points, ring.nominal_mm
        self._nowhere = np.zeros_like(self.smooth.ties)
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
        self._undo_if_gone(state, changes_mm, read)
        step_mm = np.where(read, changes_mm - state.level_mm, 0.0)
        known = read & (state.epochs > 0)
        used = known if state.fast.coarse is None else known & ~state.fast.coarse
        fit = self.smooth.fit(step_mm, used)
        sigma_mm = np.sqrt(
            self.fast.innovation_variance(state.fast) * (1 + 1 / np.maximum(state.epochs, 1))
        )
        held, moving = known, self._nowhere
        innovation_mm, candidates, state.candidates = fit.standardised_mm, state.candidates, {}
        if self._stands_out(state, fit, innovation_mm / sigma_mm * known, [*candidates]):
            # No explanation is exact, so a large change has an error in proportion to it.
            rough_mm = np.hypot(sigma_mm, _MODEL_ERROR * abs(fit.residual_mm * known).max())
            verdict = self.explainer.explain(
                step_mm, rough_mm, known, SUDDEN_SIGMAS, state.fast.coarse
            )
            fit, innovation_mm = verdict.fit, verdict.fit.standardised_mm
            if (
                verdict.everywhere
                and np.mean((innovation_mm / sigma_mm)[known] ** 2) < _FAULT_SIGMAS**2
            ):
                verdict.set_aside()  # so slight a change of every channel may well be the sensors'
            if some(verdict.moving) or verdict.undecided:
                state.remember()
            state.take_movement(verdict, read, _FAULT_SIGMAS * sigma_mm)
            held, moving = (
                known & ~self._take_step(state, verdict, read, candidates),
                verdict.moving,
            )
        for j, departures in candidates.items():
            if not read[j]:
                state.candidates[j] = departures
        surged = self.fast.update(
            state.fast, np.where(read, changes_mm, 0.0), innovation_mm * known, known, moving
        )
        if held is not known:
            state.fast.last_mm[known & (state.epochs == 1)] = 0.0  # the level has moved to it
        limit_mm = SUDDEN_SIGMAS * sigma_mm
        state.follow(np.minimum(np.maximum(fit.residual_mm, -limit_mm), limit_mm), held)
        if some(~known):  # a channel that has long been away may have wandered
            state.unread = (state.unread + 1) * ~read
            state.epochs[state.unread >= LEVEL_EPOCHS] = 0
            if some(back := read & ~known):
                state.start_levels(fit.residual_mm, back)
        else:
            state.unread.fill(0)

        state.until_review -= 1
        outgrown = surged or some(state.fast.recent > 4 * state.weights.sigma_mm**2)
        due = outgrown or state.until_review < 0
        drifts_mm = self._review(state, changes_mm, share, time_ms) if due else {}
        offsets_mm = {j: mm for j, mm in drifts_mm.items() if read[j]} | self._offsets(state, read)
        if self._ties:
            beyond_mm = changes_mm - self._grown_mm(changes_mm - state.offset_mm)
            state.ties_mm |= {
                j: float(beyond_mm[j]) for j in self._ties if known[j] and j not in offsets_mm
            }
        return Screened(offsets_mm, any(j in state.suspects for j in drifts_mm))

    def _undo_if_gone(self, state: ChannelStates, changes_mm: Vector, read: Mask) -> None:
        """A large change leaves the error of its explanation in the levels, even once it has gone.

        So if the readings fit the earlier levels again, and no longer the new ones, go back.
        """
        if (before := state.before) is None:
            return
        used = read & (before.epochs > 0) & (state.epochs > 0)
        sigma_mm = np.sqrt(2 * self.fast.innovation_variance(state.fast))
        old, new = (
            abs(self.smooth.fit(np.where(read, changes_mm - mm, 0.0), used).standardised_mm) * used
            > SUDDEN_SIGMAS * sigma_mm
            for mm in (before.level_mm, state.level_mm)
        )
        before.epochs_left -= 1
        if int(old.sum()) < min(int(new.sum()), 2):  # one may be an outlier
            state.go_back(before)
        elif not before.epochs_left:
            state.before = None

    def _stands_out(
        self, state: ChannelStates, fit: Fit, scores: Vector, watched: list[int]
    ) -> bool:
        """Real noise has outliers in most epochs. Those within the stated error may pass."""
        loud = abs(scores) > SUDDEN_SIGMAS
        if not (count := np.count_nonzero(loud)):
            return False
        large = abs(fit.deleted_mm) > self._least_fault_mm(state)
        return bool(count > 2 or some(loud & large) or some(loud[watched]))

    def _grown_mm(self, changes_mm: Vector) -> Vector:
        """The uniform growth that the sides show."""
        strains = (changes_mm / self._nominal_mm)[self.smooth.kinds[0] & ~np.isnan(changes_mm)]
        return median(strains) * self._nominal_mm

    def _take_step(
        self, state: ChannelStates, verdict: Verdict, read: Mask, candidates: dict[int, list[float]]
    ) -> Mask:
        """Act on sudden faults. Returns the channels whose level needs no more this epoch."""
        least_mm, done = self._least_fault_mm(state), verdict.moving & read
        unsure = np.zeros_like(done)
        for j, mm in (verdict.faults | verdict.undecided).items():
            before = candidates.get(j, [])
            if j not in state.suspects and abs(mm) < least_mm[j]:
                continue
            if j in verdict.undecided and not before and j not in state.suspects:
                unsure |= verdict.unsure & read & ~verdict.moving
                unsure[j] = True
            else:
                steady = before and abs(mm - before[-1]) < _STEADY_SHARE * abs(mm)
                state.take_jump(j, [*before, mm] if steady else [mm])
                done[j] = True
        if some(unsure):
            unsure[[*state.suspects, *state.candidates]] = False
            state.start_levels(verdict.fit.residual_mm, unsure)
        return done | unsure

    def _review(
        self, state: ChannelStates, changes_mm: Vector, share: Vector, time_ms: int
    ) -> dict[int, float]:
        """Estimate the errors again, and explain the slow parts. Returns the faults found."""
        state.until_review = LEVEL_EPOCHS - 1
        fast = self.fast.review(state.fast)
        noise = fast * (state.level_cofactor + share)
        used = state.epochs > 0
        used[[*state.suspects]] = False
        plain = used & ~state.fast.noisy & (noise < 4 * fast)
        plain[[*state.candidates]] = False
        slow, unfollowed = self._slow_variances(state, changes_mm, fast, noise, plain)
        self._slow.pass_time(state.slow, state.slow_mm, plain, time_ms, self._windows_ms)
        self._reweigh(state, fast, slow + unfollowed, share)

        sigma_mm = np.sqrt(slow + noise + fast * state.steps)
        # On a ring that creeps all over, a fault has to stand out from that too.
        squares = (self.smooth.fit(state.slow_mm, used).standardised_mm / sigma_mm) ** 2
        typical = np.array([median(squares[kind & used]) for kind in self.smooth.kinds])
        sigma_mm *= np.sqrt(np.maximum(typical, 1))[self.smooth.kind]
        dof = slow_dof(self._points, median(slow / sigma_mm**2)) or math.inf
        gate = significance_sigmas(len(used), False, dof)
        for j in self._moved_after_all(state, sigma_mm, used, gate):
            state.release(j)
            used[j] = True
        verdict = self.explainer.explain(state.slow_mm, sigma_mm, used, gate, state.fast.coarse)
        least_mm = self._least_fault_mm(state)
        state.undecided = {j: mm for j, mm in verdict.undecided.items() if abs(mm) > least_mm[j]}
        drifts = {j: mm for j, mm in verdict.faults.items() if abs(mm) > least_mm[j]}
        # While the noise is rising, σ is not to be relied on.
        if state.fast.surged or verdict.everywhere or not (drifts or some(verdict.moving)):
            return {}
        lasting = {j: mm for j, mm in drifts.items() if state.epochs[j] > SPIKE_EPOCHS}
        if len(lasting) < len(drifts):
            state.until_review = 0
        self._slow.shift(state.slow, state.take_review(verdict.movement_mm, lasting))
        return drifts

    def _moved_after_all(
        self, state: ChannelStates, sigma_mm: Vector, used: Mask, gate: float
    ) -> list[int]:
        """Try the drifts again: a young bulge shows in one sagitta before it shows in the next."""
        drifting = np.zeros_like(used)
        drifting[[j for j, suspect in state.suspects.items() if not suspect.jumped]] = True
        if not some(drifting := drifting & (state.epochs > 0)):
            return []
        whole_mm = state.slow_mm + state.offset_mm * drifting
        verdict = self.explainer.explain(
            whole_mm, sigma_mm, used | drifting, gate, state.fast.coarse
        )
        fitted = abs(verdict.fit.residual_mm - verdict.movement_mm) < gate * sigma_mm
        return np.flatnonzero(drifting & verdict.moving & ~verdict.unfitted & fitted).tolist()

    def _slow_variances(
        self, state: ChannelStates, changes_mm: Vector, fast: Vector, noise: Vector, plain: Mask
    ) -> tuple[Vector, Vector]:
        """What is in the levels, and what is too quick for them."""
        smooth, unfollowed = self.smooth, self.fast.unfollowed(state.fast, fast)
        bounds = [(state.slow_mm, noise + fast * np.minimum(state.steps, 1))]
        if some(state.steps):  # they may have been the sensors' after all
            bounds.append((state.level_mm - state.offset_mm, noise))
        if median(unfollowed / fast) > 1:  # the levels lag far behind, so go by the readings
            bounds = [(slow_mm + state.fast.last_mm, added + fast) for slow_mm, added in bounds]
        # Movement keeps the readings closed, and sudden faults stay out of the slow parts.
        read = plain & ~np.isnan(changes_mm)
        misclosure = min(
            smooth.misclosure(np.nan_to_num(changes_mm), read),
            smooth.misclosure(bounds[0][0], plain),
        )
        slow, most = self._slow.update(state.slow, bounds, plain, misclosure)
        return slow, np.minimum(unfollowed, most)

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
