"""What temperature and load explain of a change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Matrix, Vector, some
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import LAGS_H, Behaviour
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.movement import NO_MARGIN, Margin
from ringwatch.results.result import Compensation
from ringwatch.ring.model import Ring
from ringwatch.sensors.input_screen import InputScreen, Seen
from ringwatch.sensors.input_state import InputStates, Step
from ringwatch.sensors.inputs import Input
from ringwatch.sensors.response import (
    GAIN_ERROR,
    LEAST_FAULT_SHARE,
    OUTLIER_SIGMAS,
    UNREAD_REACH_K,
    Response,
    robust_fit,
)
from ringwatch.sensors.stand_ins import Assumed, assume
from ringwatch.state_json import Planar

_NEGLIGIBLE = 0.15  # a standard error, as a share of a limit


@dataclass(frozen=True)
class Explained:
    changes_mm: Vector
    """In each geometric channel."""
    compensation: Compensation
    margin: Margin
    unseen: Margin
    doubts: Doubts
    bias: Margin
    settling: bool = False
    """Whether the wall still holds enough of a gap in the inputs to matter to a rule."""

    @property
    def provisional(self) -> bool:
        """Whether it rests on estimated inputs, or on an extrapolated response."""
        return self.settling or any(self.unseen) or bool(self.doubts)


class Normal:
    def __init__(self, ring: RingConfig, model: Ring, behaviour: Behaviour | None) -> None:
        self._model = model
        self.response = response = Response(ring, model, behaviour)
        self._effects = np.stack([_effects(model, gain) for gain in response.gain], axis=-1)
        self._per_unit = abs(self._effects).max(axis=1).T
        self.usual_margin = self._margin(response.noise**2)
        self._rules = rules = [rule for rule in ring.rules if rule.quantity != "rate"]
        self._alarms_per_unit = np.array(
            [
                max((Margin(*mm).of(rule) / max(rule.limits.values()) for rule in rules), default=0)
                for mm in self._per_unit
            ]
        )
        self._screen = InputScreen(response, self._alarms_per_unit)
        self._held: Planar | None = None
        self._base: tuple[Reference, Matrix, Margin] | None = None

    def at_baseline(self, reference: Reference) -> tuple[Matrix, Margin]:
        """The conditions, and the effect of their error."""
        if self._base is None or self._base[0] is not reference:
            inputs, learnt = reference.values[-len(self._per_unit) :], self.response.behaviour
            base, conditions = np.tile(inputs, (1 + len(LAGS_H), 1)), reference.conditions
            if learnt and conditions is None:
                conditions = learnt.baseline_conditions
            if conditions is not None:
                base[1:] = conditions.reshape(-1, len(inputs))[1:]
            self._base = reference, base, self.held_margin(reference.unsure)
        return self._base[1:]

    def explain(
        self,
        state: InputStates,
        reference: Reference,
        values: Vector,
        rough_mm: Vector,
        sigma_mm: Vector,
        step: Step | None = None,
        *,
        alerting: bool = False,
    ) -> Explained:
        """`values` are this epoch's inputs. `rough_mm` are its changes, NaN where not trusted.

        The inputs are screened if the step from the epoch before is given.
        """
        assert state.conditions is not None
        response, (base, bias) = self.response, self.at_baseline(reference)
        conditions = state.conditions.reshape(base.shape)
        state.inputs |= {k: Input() for k in response.used if k not in state.inputs}

        def as_believed() -> Assumed:
            return assume(
                response, state, base, step, values, rough_mm, sigma_mm, alerting=alerting
            )

        assumed = as_believed()
        if step:
            self._screen.weigh(sigma_mm)
            seen = Seen(values, base, rough_mm, step)
            for review in (self._screen.acquit, self._screen.accuse):
                if review(state, seen, assumed):
                    assumed = as_believed()
            if state.welcome(assumed.stand_ins, conditions):
                assumed = as_believed()
            self._screen.remember(state, seen, assumed)

        changes, unknown, unseen = assumed.changes, list(assumed.stand_ins), NO_MARGIN
        if unknown:
            reach = np.array([each.reach for each in assumed.stand_ins.values()])
            unseen = Margin(*(reach / 2 @ self._per_unit[unknown]).tolist())
        if guessed := [k for k in unknown if not math.isnan(base[0, k])]:
            conditions[:, guessed] = (base + changes)[:, guessed]
        if wrong := [k for k in state.doubted if k not in guessed]:
            conditions[:, wrong] = np.nan  # its means start again when it is believed

        doubts = {
            response.names[k]: Doubt(Cause.SUSPECT, round(own.offset, 4))
            for k, own in state.inputs.items()
            if own.offset is not None
        }
        learnt = response.behaviour is not None
        margin = self._beyond_range(values, unknown, doubts) if learnt else None
        measured = any(k not in unknown for k in response.thermometers)
        warming_k = self.warming_k(changes[0]) if measured else None
        compensation = Compensation(changes.ravel(), learnt, warming_k)
        held = self.held_margin(state.unsure)
        margin = Margin(*map(math.hypot, margin or self.usual_margin, held))
        return Explained(
            assumed.explained_mm, compensation, margin, unseen, doubts, bias, self.matters(held)
        )

    def held_margin(self, unsure: Vector | None) -> Margin:
        """For what a wall that lags may hold of hours in which the inputs were not known."""
        response, learnt = self.response, self.response.behaviour
        if unsure is None or learnt is None:
            return NO_MARGIN
        if self._held is None:
            swing = response.span / 6 if learnt.swing is None else learnt.swing
            by_lag = [swing[:, None] * response.by_lags(one) for one in np.eye(len(unsure))]
            self._held = np.array(
                [
                    np.stack([_effects(self._model, mm[own].sum(axis=0)) for mm in by_lag], -1)
                    for own in response.groups
                ]
            )
        return Margin(*np.linalg.norm(abs(self._held @ unsure).max(axis=2), axis=0).tolist())

    def matters(self, margin: Margin) -> bool:
        """Whether such errors matter to a rule."""
        return any(margin) and any(
            margin.of(rule) > _NEGLIGIBLE * min(rule.limits.values()) for rule in self._rules
        )

    def alternatives(self, left_mm: Vector, sigma_mm: Vector) -> Iterator[tuple[list[str], Vector]]:
        """The thermometers, then each influence, with the part of a change that is like them."""
        response = self.response
        for group in response.groups:
            reach = UNREAD_REACH_K if group is response.thermometers else response.span[group[0]]
            patterns_mm = reach * response.gain[group]
            shares, _ = robust_fit(patterns_mm, left_mm, sigma_mm)
            yield [response.names[k] for k in group], shares @ patterns_mm

    def warming_k(self, conditions: Vector) -> float:
        """The mean change of the thermometers that are used."""
        thermometers = self.response.thermometers
        return sum(conditions.item(k) for k in thermometers) / len(thermometers)

    def _margin(self, variances: Vector) -> Margin:
        return Margin(*np.sqrt(variances @ self._per_unit**2).tolist())

    def _beyond_range(self, values: Vector, unknown: list[int], doubts: Doubts) -> Margin | None:
        """The margin, if it has to allow for a response that was never seen."""
        response, learnt = self.response, self.response.behaviour
        assert learnt is not None
        outside = np.fmax(np.maximum(learnt.low - values, values - learnt.high), 0)
        parted = np.maximum(np.abs(response.departures(values)) - 2 * learnt.relation_limit, 0)
        if unknown:
            outside[unknown], parted[:] = 0.0, 0.0
        if not some(outside + parted):
            return None
        clearly = outside > LEAST_FAULT_SHARE * response.span + OUTLIER_SIGMAS * response.noise
        for k in (clearly | (parted > 0)).nonzero()[0].tolist():
            doubts.setdefault(response.names[k], Doubt(Cause.OUT_OF_RANGE))
        beyond = GAIN_ERROR * np.where(values < learnt.low, -outside, outside)
        extrapolated = abs(self._effects @ beyond).max(axis=1)
        return Margin(*np.hypot(extrapolated, self._margin(response.noise**2 + parted**2)).tolist())


def _effects(model: Ring, changes_mm: Vector) -> Planar:
    """A row for each field of `Margin`, and a column for each point."""
    if not some(changes_mm):
        return np.zeros((len(NO_MARGIN), model.points), complex)
    small = 1e-3 / abs(changes_mm).max()  # whatever the input's unit, this keeps it linear
    s = model.solve(changes_mm * small, model.sigma_mm)
    ovality = complex(*np.nan_to_num(s.ovality_components_mm))
    rows = s.dr_mm, s.ds_mm, s.local_dr_mm + 1j * s.local_ds_mm, s.mean_radius_mm, ovality
    return np.asarray(np.array(np.broadcast_arrays(*rows)) / small, complex)
