"""Judging one epoch's departure from the channels' levels.

One rule holds for every explanation: nothing enters the state until it has stood still for longer
than a spike. Until then each epoch is judged afresh against the same levels, so a change that goes
again leaves nothing behind.
"""

from collections.abc import Collection

import numpy as np

from ringwatch.readings import Mask, Vector, some
from ringwatch.sensors.channel_state import ChannelStates, without
from ringwatch.sensors.explanations import DECISIVE, Explainer, Verdict
from ringwatch.sensors.inputs import SPIKE_EPOCHS
from ringwatch.sensors.smooth_fit import Fit, SmoothFit

SUDDEN_SIGMAS = 6.0
"""Normal noise goes so far once in 500 million readings."""
FAULT_SIGMAS = 4.0
"""A smaller offset is within the channel's stated error."""
_SHAPE_ERROR, _MOST_ERROR = 0.005, 0.05
_ODDS_NEEDED = (DECISIVE, -DECISIVE, -np.inf)  # for movement, by how often a change has repeated


class _Course:
    """A departure through this epoch and those just before."""

    def __init__(
        self, smooth: SmoothFit, state: ChannelStates, now_mm: Vector, sigma_mm: Vector, quiet: Mask
    ) -> None:
        since_mm = smooth.rough((np.array(state.past_mm) - state.level_mm - now_mm).T, quiet).T
        self._now, self._since = now_mm / sigma_mm, since_mm / sigma_mm
        self.median_mm: Vector = now_mm + np.median([0 * now_mm, *since_mm], axis=0)

    def repeats(self, which: Mask | list[int]) -> int:
        """In how many epochs running these channels have already stood where they stand now.

        That is, nearer than halfway to the level, allowing for the noise of a difference.
        """
        near = (self._since[:, which] ** 2).sum(axis=1) <= (self._now[which] ** 2 / 4 + 2).sum()
        return int(np.cumprod(near).sum())

    def lasting(self, which: Mask) -> Mask:
        return which & (self.repeats(which) == SPIKE_EPOCHS)


class Sudden:
    def __init__(self, smooth: SmoothFit, explainer: Explainer, side_mm: float) -> None:
        self._smooth, self._explainer, self._side_mm = smooth, explainer, side_mm

    def _rough(self, step_mm: Vector, sigma_mm: Vector, used: Mask) -> Vector:
        """σ with the error of an explanation. It is linear, so it leaves out mm² / side."""
        mm = abs(self._smooth.fit(step_mm, used).residual_mm * used).max()
        return np.asarray(
            np.hypot(sigma_mm, mm * min(_SHAPE_ERROR + mm / self._side_mm, _MOST_ERROR))
        )

    def _explain(
        self, state: ChannelStates, step_mm: Vector, sigma_mm: Vector, used: Mask
    ) -> Verdict:
        """Faults and suspects are taken out and the rest is explained again, or they hide it."""
        rough_mm = self._rough(step_mm, sigma_mm, used)
        verdict = self._explainer.explain(step_mm, rough_mm, used, SUDDEN_SIGMAS, state.fast.coarse)
        changed = (verdict.moving | verdict.unsure) & used
        if out := [*verdict.faults, *(j for j in state.suspects if changed[j])]:
            verdict = self._explain(state, step_mm, sigma_mm, without(used, out))
            verdict.faults |= dict.fromkeys(out, 0.0)
        return verdict

    def judge(
        self,
        state: ChannelStates,
        step_mm: Vector,
        sigma_mm: Vector,
        known: Mask,
        least_mm: Vector,
        spiked: Collection[int],
    ) -> tuple[Fit, Mask]:
        """Note what is moving and what is spiking, and take what has lasted into the levels.

        Returns the fit, and the channels whose levels must not follow it.
        """
        verdict = self._explain(state, step_mm, sigma_mm, known)
        now_mm, loud = (
            verdict.fit.residual_mm,
            abs(verdict.fit.standardised_mm) > FAULT_SIGMAS * sigma_mm,
        )
        suspects = [j for j in verdict.faults if j in state.suspects and not verdict.everywhere]
        faults = [
            j for j in verdict.faults if j not in state.suspects and abs(now_mm[j]) > least_mm[j]
        ]
        # A movement that needs several of its own channels to be faulty is no explanation.
        believed = int((verdict.moving | verdict.unsure)[faults].sum()) < 2
        faults += [j for j in verdict.undecided if j in spiked]  # a doubt does not acquit it
        faults += [j for j in suspects if loud[j]]
        rest = without(known, suspects + faults)
        # What stands out by less than the error of an explanation belongs to it.
        unsure, tails = verdict.unsure & rest, loud & ~verdict.unsure
        wild = (verdict.wild | (tails & ~verdict.moving & some(verdict.wild))) & rest
        moving = (
            (verdict.moving | verdict.everywhere | (tails & some(verdict.moving))) & rest & ~wild
        )
        quiet = rest & ~state.fast.coarse & (verdict.everywhere | ~(moving | wild | unsure))
        course = _Course(self._smooth, state, now_mm, sigma_mm, quiet)

        if verdict.everywhere:
            judged = without(moving, state.suspects)
            odds = self._smooth.closing_odds(
                step_mm, self._rough(step_mm, sigma_mm, judged), judged
            )
            believed, verdict.checked = (
                odds > _ODDS_NEEDED[course.repeats(moving)],
                moving & (odds > DECISIVE),
            )
        elif np.argmax(abs(now_mm) * (moving | unsure)) in spiked:
            believed &= course.repeats(moving | unsure) > 0
        if not believed:
            wild, moving, unsure = wild | moving | unsure, wild & False, wild & False
        verdict.movement_mm *= believed & ~verdict.wild
        state.moving = np.flatnonzero(verdict.checked & believed).tolist()
        state.spikes |= {j: float(now_mm[j] - verdict.movement_mm[j]) for j in faults}
        if some(wild):  # one that seems right may be so by chance
            sizes_mm = np.maximum(abs(now_mm), np.sqrt(np.mean(now_mm[wild] ** 2)))
            state.spikes |= {
                j: float(np.copysign(sizes_mm[j], now_mm[j])) for j in np.flatnonzero(wild).tolist()
            }
        state.undecided |= {j: mm for j, mm in verdict.undecided.items() if abs(mm) > least_mm[j]}

        moved, undecided = (
            course.lasting(moving) | course.lasting(wild),
            course.lasting(unsure & ~moving),
        )
        if (
            verdict.everywhere
            and np.mean((course.median_mm / sigma_mm)[rest] ** 2) < FAULT_SIGMAS**2
        ):
            moved, undecided = undecided, moved  # so slight a change may well be the sensors'
        jumps = [
            j
            for j in faults
            if j in spiked and course.repeats([j]) == SPIKE_EPOCHS and not some(wild & ~moved)
        ]
        self._take(state, verdict, course.median_mm, moved, undecided, jumps, known)
        return verdict.fit, moving | wild | unsure | (known & ~rest)

    @staticmethod
    def _take(
        state: ChannelStates,
        verdict: Verdict,
        change_mm: Vector,
        moved: Mask,
        undecided: Mask,
        jumps: list[int],
        known: Mask,
    ) -> None:
        if some(moved):
            missed_mm = 2 * abs(change_mm * moved).max() * verdict.everywhere
            state.move(np.where(moved, change_mm, verdict.movement_mm), ~known, missed_mm)
            change_mm = change_mm - verdict.movement_mm
        if some(undecided):
            state.start_levels(change_mm, undecided)
        for j in jumps:
            state.shift(change_mm * (np.arange(len(known)) == j))
            if j in state.suspects or abs(state.slow_mm[j]) > abs(change_mm[j]) / 2:
                state.blame(j, float(change_mm[j]), jumped=True)  # or else it has come back
        for j in (*jumps, *np.flatnonzero(moved | undecided).tolist()):
            state.epochs[j] = 1 + SPIKE_EPOCHS
            state.spikes.pop(j, None)
