"""Giving a channel a zero after the baseline: a replaced sensor, or one that came late."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import Vector
from ringwatch.results.baseline import Reference
from ringwatch.ring.model import Ring
from ringwatch.sensors.suspect_weights import weigh
from ringwatch.sensors.suspects.tracker import Screen, ScreenState

_CONTRADICTED_SIGMAS = 4.0
_SETTLED_SIGMAS = 5.0
_EXPECTATION_SHARE = 0.25  # the error of what the old sensor would have shown, in units of σ²


@dataclass
class Replacement:
    """A new sensor whose zero is still being averaged."""

    action_id: int
    epochs: int = 0
    offset_mm: float = 0.0


@dataclass(frozen=True)
class Zeroed:
    reference: Reference
    outcomes: dict[int, str]
    """What was assumed, by the operator's action."""


class Zeroing:
    def __init__(self, ring: Ring, screen: Screen, epochs: int) -> None:
        self._ring = ring
        self._screen = screen
        self._epochs = epochs

    def run(
        self,
        reference: Reference,
        state: ScreenState,
        replacements: dict[int, Replacement],
        values: Vector,
        noise_factor: float,
    ) -> Zeroed | None:
        """A new reference, if this epoch's corrected `values` give any channel a better zero."""
        count = len(reference.share)
        read = ~np.isnan(values[:count])
        late = np.flatnonzero(read & np.isnan(reference.values[:count])).tolist()
        replaced = [j for j in replacements if read[j] and j not in late]
        if not late and not replaced:
            return None
        new = replace(
            reference,
            serial=reference.serial + 1,
            values=reference.values.copy(),
            zeros=reference.zeros.copy(),
            share=reference.share.copy(),
        )
        changes = (values - new.zeros - new.values)[:count]
        since = self._screen.since_level(state, changes, replaced, noise_factor)
        expected = state.level_mm + since.expected_mm
        others = changes.copy()
        others[replaced] = np.nan
        outcomes = {}
        for j in late:
            if implied := self._implied(j, others, new, state):
                new.values[j] = values[j] - new.zeros[j] - implied[0]
                new.share[j] = implied[1]
                state.level_mm[j] += implied[0] - expected[j]
                replacements.pop(j, None)
        for j in replaced:
            replacement = replacements[j]
            implied = None if replacement.epochs else self._implied(j, others, new, state)
            state.forget(j)
            sigma = noise_factor * self._ring.sigma_mm[j]
            if implied and abs(expected[j] - implied[0]) > (
                _CONTRADICTED_SIGMAS * sigma * math.sqrt(implied[1])
            ):
                new.zeros[j] += changes[j] - implied[0]
                new.share[j] = implied[1]
                state.level_mm[j] += implied[0] - expected[j]
                outcomes[replacement.action_id] = (
                    f"The ring had moved at {self._ring.channels[j]}, so its new zero "
                    f"({changes[j] - implied[0]:+.3f} ± {sigma * math.sqrt(implied[1]):.3f} mm) "
                    "is the one that agrees with the other channels."
                )
                del replacements[j]
            elif replacement.epochs and abs(changes[j] - expected[j]) > _SETTLED_SIGMAS * sigma:
                del replacements[j]  # something has happened: that is for the screen to judge
            else:
                self._average(j, changes[j] - expected[j], replacement, new)
                outcomes[replacement.action_id] = (
                    f"New zero of {self._ring.channels[j]}: {replacement.offset_mm:+.3f} mm, from "
                    f"{replacement.epochs} epoch(s), assuming that between the old sensor's last "
                    "sound reading and the new one's it changed only as the ring around it did."
                )
                if replacement.epochs >= self._epochs:
                    del replacements[j]
        if not replaced and np.isnan(new.values[late]).all():
            return None
        return Zeroed(new, outcomes)

    @staticmethod
    def _average(j: int, departure_mm: float, replacement: Replacement, new: Reference) -> None:
        before = 1 / replacement.epochs if replacement.epochs else -_EXPECTATION_SHARE
        replacement.epochs += 1
        replacement.offset_mm += float(departure_mm) / replacement.epochs
        new.zeros[j] += departure_mm / replacement.epochs
        new.share[j] += 1 / replacement.epochs - before

    def _implied(
        self, j: int, others_mm: Vector, reference: Reference, state: ScreenState
    ) -> tuple[float, float] | None:
        """Channel j's change as the others imply it, and a misfit's variance in units of σ²."""
        offsets = {k: suspect.offset_mm for k, suspect in state.suspects.items() if k != j}
        sigma = self._ring.sigma_mm * np.sqrt(1 + reference.share)
        changes, sigma = weigh(others_mm.copy(), sigma, offsets)
        sigma[j] = self._ring.sigma_mm[j]
        try:
            solution = self._ring.solve(changes, sigma)
            implied = float(self._ring.changes_mm(solution.dr_mm, solution.ds_mm)[j])
            # The share of a known misfit that stays in the residual is the redundancy number.
            changes[j] = implied + sigma[j]
            redundancy = -self._ring.solve(changes, sigma).residuals_mm[j] / sigma[j]
        except UnsolvableError:
            return None
        return implied, 1 / max(float(redundancy), 1e-8)
