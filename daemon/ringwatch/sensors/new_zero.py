"""Giving a channel a zero after the baseline: a replaced sensor, or one that came late."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.readings import Vector
from ringwatch.results.baseline import Reference
from ringwatch.ring.model import Ring
from ringwatch.sensors.channel_state import ChannelStates
from ringwatch.sensors.screen import Screen
from ringwatch.wording import count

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


class _Implied(NamedTuple):
    """A channel's change as the others imply it."""

    change_mm: float
    share: float
    """The variance of a misfit between the two, in units of the channel's σ²."""


class Zeroing:
    def __init__(self, ring: Ring, screen: Screen, epochs: int) -> None:
        self._ring = ring
        self._screen = screen
        self._epochs = epochs

    def run(
        self,
        reference: Reference,
        state: ChannelStates,
        replacements: dict[int, Replacement],
        changes_mm: Vector,
        late: dict[int, float],
    ) -> Zeroed | None:
        """A new reference, if this epoch gives any channel a better zero.

        `changes_mm` are less the normal behaviour. `late` has, for each channel that is read
        but has
        no baseline value, the one that would make its change zero.
        """
        replaced = [j for j in replacements if not np.isnan(changes_mm[j])]
        if not late and not replaced:
            return None
        new = replace(
            reference,
            serial=reference.serial + 1,
            values=reference.values.copy(),
            zeros=reference.zeros.copy(),
            share=reference.share.copy(),
        )
        expected_mm = self._screen.expected_mm(state, changes_mm, [*replaced, *late])
        others_mm = changes_mm.copy()
        others_mm[replaced] = np.nan
        outcomes = {}

        def go_by(j: int, implied: _Implied) -> None:
            new.share[j] = implied.share
            state.level_mm[j] += implied.change_mm - expected_mm[j]

        for j, value_mm in late.items():
            if implied := self._implied(j, others_mm, state):
                new.values[j] = value_mm - implied.change_mm
                go_by(j, implied)
                state.forget(j, self._ring.sigma_mm[j])
                replacements.pop(j, None)
        for j in replaced:
            replacement, name, sigma = (
                replacements[j],
                self._ring.channels[j],
                self._ring.sigma_mm[j],
            )
            implied = None if replacement.epochs else self._implied(j, others_mm, state)
            departure_mm = changes_mm[j] - expected_mm[j]
            if not replacement.epochs:
                state.forget(j, sigma)
            if implied and abs(expected_mm[j] - implied.change_mm) > (
                _CONTRADICTED_SIGMAS * sigma * math.sqrt(implied.share)
            ):
                zero_mm = changes_mm[j] - implied.change_mm
                new.zeros[j] += zero_mm
                go_by(j, implied)
                outcomes[replacement.action_id] = (
                    f"The ring had moved at {name}, so its new zero "
                    f"({zero_mm:+.3f} ± {sigma * math.sqrt(implied.share):.3f} mm) "
                    "is the one that agrees with the other channels."
                )
                del replacements[j]
            elif (
                replacement.epochs
                and abs(departure_mm) > _SETTLED_SIGMAS * state.weights.sigma_mm[j]
            ):
                del replacements[j]  # something has happened: that is for the screen to judge
            else:
                self._average(j, departure_mm, replacement, new)
                outcomes[replacement.action_id] = (
                    f"New zero of {name}: {replacement.offset_mm:+.3f} mm, from "
                    f"{count(replacement.epochs, 'epoch')}, assuming that between the old sensor's "
                    "last good reading and the new one's it changed only as the ring around it did."
                )
                if replacement.epochs >= self._epochs:
                    del replacements[j]
        if not replaced and np.isnan(new.values[list(late)]).all():
            return None
        state.until_review = 0
        return Zeroed(new, outcomes)

    @staticmethod
    def _average(j: int, departure_mm: float, replacement: Replacement, new: Reference) -> None:
        before = 1 / replacement.epochs if replacement.epochs else -_EXPECTATION_SHARE
        replacement.epochs += 1
        replacement.offset_mm += float(departure_mm) / replacement.epochs
        new.zeros[j] += departure_mm / replacement.epochs
        new.share[j] += 1 / replacement.epochs - before

    def _implied(self, j: int, others_mm: Vector, state: ChannelStates) -> _Implied | None:
        offsets = {k: float(state.offset_mm[k]) for k in state.suspects if k != j}
        changes, sigma = others_mm.copy(), state.weights.sigma_mm[j]
        try:
            solution = state.weights.solve(self._ring, changes, offsets)
            implied = float(self._ring.changes_mm(solution.dr_mm, solution.ds_mm)[j])
            # The share of a known misfit that stays in the residual is the redundancy number.
            changes[j] = implied + sigma
            redundancy = -state.weights.solve(self._ring, changes, offsets).residuals_mm[j] / sigma
        except UnsolvableError:
            return None
        return _Implied(
            implied, (sigma / self._ring.sigma_mm[j]) ** 2 / max(float(redundancy), 1e-8)
        )
