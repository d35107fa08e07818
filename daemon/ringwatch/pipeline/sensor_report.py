"""What is wrong with a ring's sensors, and what that costs, as findings."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ringwatch.alerts import coverage
from ringwatch.alerts import sensor_findings as sensors
from ringwatch.alerts.lifecycle import Finding, Findings
from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.pipeline.state import State
from ringwatch.readings import MISSING, Mask, RawEpoch, Vector
from ringwatch.results.movement import NO_MARGIN, Movement
from ringwatch.results.result import suspended
from ringwatch.results.weights import Weights
from ringwatch.ring.model import Ring
from ringwatch.ring.significance import slow_dof
from ringwatch.sensors.normal import Normal
from ringwatch.sensors.screen import Screen

_POOR_ZERO_SHARE = 3.0  # it doubles the channel's σ
_BLINDING_NOISE = 4.0  # times the configured σ; less is taken for a wrong σ, which is a warning
_LOST_EPOCHS = 12  # a shower can make healthy thermometers suspect for some epochs
_WORTH_A_LOOK = 0.08  # a change of the errors


class SensorReport:
    def __init__(self, ring: RingConfig, model: Ring, screen: Screen) -> None:
        self._ring, self._model, self._screen = ring, model, screen
        self._per_mm = lru_cache(16)(self._movement_per_mm)
        self._weights: Weights | None = None
        self._of_weights: Findings = {}
        self._noisy: Mask = np.zeros(len(model.channels), bool)
        self._spots: dict[bytes, Finding | None] = {}

    def faults(
        self, state: State, raw: RawEpoch, normal: Normal | None, movement: Movement | None
    ) -> Findings:
        ring, health, names = self._ring, state.health, self._ring.channel_names
        count, findings = len(self._model.channels), Findings()
        words = suspended(ring, movement)

        def cost(j: int) -> str:
            return f" Without it, the {words}." if words and j >= count else ""

        if state.reference and normal:
            for k in normal.response.used:
                if math.isnan(state.reference.values.item(count + k)):
                    findings |= sensors.without_baseline(names[count + k], cost(count))
            if normal.matters(normal.at_baseline(state.reference)[1]):
                findings |= sensors.unsettled_baseline()
        if state.reference and state.reference.disagreement:
            findings |= sensors.disagreement(ring, state.reference.disagreement)
        for j in health.silent.nonzero()[0].tolist():
            status, detail = raw.failures.get(j, (MISSING, ""))
            why = detail or status if np.isnan(raw.values[j]) else f"it shows {raw.values[j]:g}"
            findings |= sensors.silent(names[j], ring.silent_epochs, why, cost(j))
        for j in health.stuck.nonzero()[0].tolist():
            findings |= sensors.stuck(names[j], health.last[j], health.repeats[j] + 1, cost(j))
        for j, suspect in state.channels.suspects.items():
            findings |= sensors.suspect(ring, names[j], suspect.stated_mm, self._per_mm(j))
        for k, own in state.normal.inputs.items():
            if own.suspect and own.offset is not None:
                findings |= sensors.suspect_input(ring, names[count + k], own.offset, cost(count))
        return findings

    def _movement_per_mm(self, j: int) -> Movement:
        units = 1.0 * (np.arange(len(self._model.channels)) == j)
        return Movement(self._model.solve(units, self._model.sigma_mm))

    def precision(
        self,
        state: State,
        unread: Mask | None,
        movement: Movement | None = None,
        normal: Normal | None = None,
        *,
        settling: bool = False,
    ) -> Findings:
        """On noise, ageing and lost channels. `unread` is None if the ring could not be solved."""
        weights = state.channels.weights
        if weights is not self._weights:  # there has been a review
            self._weights, self._spots = weights, {}
            sigma_mm = float(self._model.sigma_mm.mean() * np.sqrt(1 + state.channels.slow.lasting))
            if abs(sigma_mm - state.coverage.looked_at_mm) > _WORTH_A_LOOK * sigma_mm:
                state.coverage.looked_at_mm = sigma_mm
                self._look_at_ageing(state)
            provisional = state.channels.slow.provisional
            self._of_weights = self._noise(state) | coverage.resolution(state.coverage, provisional)
        if unread is None or state.reference is None:
            held = {
                "unwatched": state.coverage.unwatched,
                "resolution settling": state.coverage.blurred,
            }
            return self._of_weights | {key: None for key, is_open in held.items() if is_open}
        share, spot = state.reference.share, None
        poor = (share > _POOR_ZERO_SHARE) | self._noisy
        lost = unread | poor
        if np.count_nonzero(lost) > 1:  # one dead sensor is a warning, whatever it costs
            if (key := lost.tobytes() + unread.tobytes()) not in self._spots:
                names = [self._model.channels[j] for j in np.flatnonzero(lost)]
                zeroed_mm = np.where(poor, self._model.sigma_mm / weights.scale, weights.pattern_mm)
                whole, now = (
                    self._at_rest(replace(weights, pattern_mm=zeroed_mm)),
                    self._at_rest(weights, unread),
                )
                self._spots[key] = coverage.blind_spot(self._ring, whole, now, names)
            spot = self._spots[key]
        inputs, own = self._ring.channel_names[len(share) :], state.coverage
        gone = [inputs[k] for k, each in state.normal.inputs.items() if each.epochs_since]
        own.lost_epochs = (own.lost_epochs + 1) * (len(gone) > 1)
        if movement and own.lost_epochs > _LOST_EPOCHS:
            spot = spot or coverage.blind_to_shapes(self._ring, movement, gone)
        usual = normal.usual_margin if normal else NO_MARGIN
        findings = self._of_weights
        if movement:
            findings = findings | coverage.widening(own, self._ring, movement, usual, settling)
        if own.blurred and own.unwatched and not spot:  # the inputs are back, but the sight is not
            return findings | {"unwatched": None}
        return findings | coverage.unwatched(own, self._ring, spot)

    def _at_rest(
        self, weights: Weights, lost: Mask | bool = False, fast_share: float = 1.0
    ) -> Movement:
        changes: Vector = np.where(lost, np.nan, np.zeros(len(weights.pattern_mm)))
        solution = weights.solve(self._model, changes, {})
        return Movement(solution, dof=weights.dof or math.inf, fast_share=fast_share)

    def _noise(self, state: State) -> Findings:
        fast, sigma_mm = state.channels.fast, self._model.sigma_mm
        ratios = np.sqrt(self._screen.fast.ratios(fast.variance))
        self._noisy = fast.noisy | (ratios > _BLINDING_NOISE)[self._screen.smooth.kind]
        findings = sensors.noise(state.solving, float(ratios.max()))
        for j in fast.noisy.nonzero()[0].tolist():
            usual_mm = sigma_mm[j] * ratios[self._screen.smooth.kind[j]]
            own_mm = math.sqrt(fast.recent[j])
            findings |= sensors.noisy_sensor(self._model.channels[j], own_mm, usual_mm)
        return findings

    def _look_at_ageing(self, state: State) -> None:
        channels, weights = state.channels, state.channels.weights
        if weights.dof is None and not state.coverage.aged:
            return
        # Noise has its own findings, so it counts here only as far as it raises none.
        ratios, slow = self._screen.fast.ratios(channels.fast.variance), channels.slow.lasting
        fast = min(ratios.max(), sensors.NOISY_RATIO**2)
        slow_share, sigma_mm = float(slow / (slow + fast)), self._model.sigma_mm
        new = Weights(sigma_mm, math.sqrt(fast))
        old = Weights(sigma_mm, math.sqrt(fast + slow), slow_dof(self._model.points, slow_share))
        try:
            aged = self._at_rest(old, fast_share=1 - slow_share)
            aged = replace(aged, slow_shares=self._screen.rate_shares(channels))
            coverage.review_ageing(state.coverage, self._ring, self._at_rest(new), aged)
        except UnsolvableError:
            return
