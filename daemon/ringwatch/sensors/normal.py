"""What temperature and load explain of a change.

The inputs are the thermometers and the influences. The ring's response to them is the learnt one,
or else a uniform growth by the expansion coefficient.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Matrix, Vector, some
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import LAGS_H, Behaviour, follow
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.movement import NO_MARGIN, Margin
from ringwatch.results.result import Compensation
from ringwatch.ring.model import Ring
from ringwatch.sensors.inputs import Evidence, Input, accuse, acquit, peak, remember
from ringwatch.sensors.smooth_fit import median
from ringwatch.state_json import Floats, Planar

_LEAST_FAULT_K = 2.0  # air and wall differ by this much without any fault
_LEAST_FAULT_SHARE = 0.1  # of an influence's learnt range
_FAULT_SIGMAS = 6.0
_UNREAD_REACH_K = 60.0  # with no thermometer, the most warming or cooling that is believed
_NONLINEARITY = 0.05  # the assumed error of a response, beyond the range that it was learnt in


@dataclass
class NormalState:
    conditions: Floats | None = None
    time_ms: int = 0
    inputs: dict[int, Input] = field(default_factory=dict)
    elapsed_ms: int = 0
    """From the epoch before."""
    left_mm: Floats | None = None
    """What was unexplained in the epoch before, with single precision."""

    @property
    def doubted(self) -> list[int]:
        return [k for k, own in self.inputs.items() if own.offset is not None]

    def advance(self, inputs: Vector, time_ms: int) -> None:
        before = None if self.conditions is None else self.conditions.reshape(-1, len(inputs))
        self.elapsed_ms, self.time_ms = time_ms - self.time_ms, time_ms
        self.conditions = follow(before, inputs, self.elapsed_ms).ravel()


@dataclass(frozen=True)
class Explained:
    changes_mm: Vector
    """In each geometric channel."""
    compensation: Compensation
    margin: Margin
    unseen: Margin
    doubts: Doubts


class _Peers(NamedTuple):
    """What the other inputs say of one."""

    change: float
    reach: float
    """How far it may be from that."""
    witness: bool


def expansion_response(ring: RingConfig, model: Ring) -> Matrix:
    """Conditions × channels, for a ring that grows with its thermometers' mean."""
    names = ring.channel_names[len(model.channels) :]
    response = np.zeros(((1 + len(LAGS_H)) * len(names), len(model.channels)))
    if ring.expansion_ppm_per_k:
        used = [names.index(name) for name in set(ring.structure_temperatures or ring.thermometers)]
        response[used] = model.nominal_mm * ring.expansion_ppm_per_k * 1e-6 / len(used)
    return response


class Normal:
    def __init__(self, ring: RingConfig, model: Ring, behaviour: Behaviour | None) -> None:
        self.behaviour, self._count = behaviour, len(model.channels)
        self._names = ring.channel_names[self._count :]
        inputs = len(self._names)
        if behaviour:
            self.response = behaviour.response.reshape(-1, self._count)
            self._noise, self._span = behaviour.noise, behaviour.high - behaviour.low
        else:
            self.response = expansion_response(ring, model)
            self._noise, self._span = np.full(inputs, ring.sigma_temperature_c), np.zeros(inputs)
        self._gain: Matrix = self.response.reshape(-1, inputs, self._count).sum(axis=0)
        self.used: list[int] = np.flatnonzero(self._gain.any(axis=1)).tolist()
        self._thermometers = [k for k in self.used if self._names[k] in ring.thermometers]
        self._effects = np.stack([_effects(model, gain) for gain in self._gain], axis=-1)
        self._per_unit = abs(self._effects).max(axis=1).T
        limits = behaviour.relation_limit.tolist() if behaviour else []
        self._related = {k: 2 * limit for k, limit in enumerate(limits) if limit}
        self._usual_margin = self._margin(self._noise**2)
        self._prepared_for: tuple[Reference, Vector] | None = None

    def _prepare(self, reference: Reference, sigma_mm: Vector) -> None:
        """What lasts until the baseline or the weights change."""
        if (
            self._prepared_for
            and self._prepared_for[0] is reference
            and self._prepared_for[1] is sigma_mm
        ):
            return
        self._prepared_for, inputs = (reference, sigma_mm), reference.values[self._count :]
        conditions = reference.conditions
        if conditions is None and self.behaviour:
            conditions = self.behaviour.baseline_conditions
        self._base = np.tile(inputs, (1 + len(LAGS_H), 1))
        if conditions is not None:
            self._base[1:] = conditions.reshape(-1, len(inputs))[1:]
        # Least squares of the ring's readings on one input at a time.
        precision = np.maximum(self._gain**2 @ sigma_mm**-2, 1e-30)
        self._implied = self._gain / sigma_mm**2 / precision[:, None]
        least = _LEAST_FAULT_SHARE * self._span
        least[self._thermometers] = _LEAST_FAULT_K
        least = np.maximum(least, _FAULT_SIGMAS * np.sqrt(1 / precision + (2 * self._noise) ** 2))
        self._resolution = list(
            zip(least.tolist(), (_FAULT_SIGMAS * precision**-0.5).tolist(), strict=True)
        )

    def explain(
        self,
        state: NormalState,
        reference: Reference,
        values: Vector,
        rough_mm: Vector,
        sigma_mm: Vector,
        *,
        judging: bool = True,
    ) -> Explained:
        """`values` are this epoch's inputs. `rough_mm` are its changes, NaN where not trusted."""
        assert state.conditions is not None
        self._prepare(reference, sigma_mm)
        now: list[float] = (values - self._base[0]).tolist()
        conditions = state.conditions.reshape(self._base.shape)
        for first in (judging, False):
            unknown, peers, changes = self._assume(state, now, values, conditions)
            explained_mm, unseen = changes.ravel() @ self.response, NO_MARGIN
            if unknown:
                reach = np.array([peers[k].reach for k in unknown])
                changes[:, unknown] += self._infer(
                    rough_mm - explained_mm, sigma_mm, unknown, reach
                )
                explained_mm = changes.ravel() @ self.response
                unseen = Margin(*(reach / 2 @ self._per_unit[unknown]).tolist())
            if not (first and self._judge(state, now, peers, changes, rough_mm - explained_mm)):
                break
        state.left_mm = (rough_mm - explained_mm).astype(np.float32)
        if guessed := [k for k in unknown if not math.isnan(self._base[0, k])]:
            conditions[:, guessed] = (self._base + changes)[:, guessed]
        if wrong := [k for k in state.doubted if k not in guessed]:
            conditions[:, wrong] = np.nan  # its means start again when it is believed

        doubts = {
            self._names[k]: Doubt(Cause.SUSPECT, round(own.offset, 4))
            for k, own in state.inputs.items()
            if own.offset is not None
        }
        margin = self._beyond_range(values, unknown, doubts) if self.behaviour else None
        measured = any(k not in unknown for k in self._thermometers)
        warming_k = self.warming_k(changes[0]) if measured else None
        compensation = Compensation(changes.ravel(), self.behaviour is not None, warming_k)
        return Explained(explained_mm, compensation, margin or self._usual_margin, unseen, doubts)

    def warming_k(self, conditions: Vector) -> float:
        """The mean change of the thermometers that are used."""
        return sum(conditions.item(k) for k in self._thermometers) / len(self._thermometers)

    def _margin(self, variances: Vector) -> Margin:
        return Margin(*np.sqrt(variances @ self._per_unit**2).tolist())

    def _assume(
        self, state: NormalState, now: list[float], values: Vector, conditions: Matrix
    ) -> tuple[list[int], dict[int, _Peers], Matrix]:
        """The unknown inputs; what the others say of each input; and the conditions' changes.

        In those, an unknown input is as the others say, or else at its last believed value.
        """
        for k in self.used:
            if k not in state.inputs:
                state.inputs[k] = Input()
        unknown = [k for k in self.used if math.isnan(now[k]) or state.inputs[k].offset is not None]
        believed = [k for k in self._thermometers if k not in unknown]
        total, peers = sum(now[k] for k in believed), {}
        departures = self._departures(values) if self._related and len(unknown) < 2 else None
        for k in self.used:
            own, others = state.inputs[k], len(believed) - (k in believed)
            related = k in self._related and not math.isnan(self._base.item(k))
            if departures and related and unknown in ([], [k]):
                shown = 0.0 if math.isnan(now[k]) else values.item(k)
                peers[k] = _Peers(
                    shown - departures[k] - self._base.item(k), self._related[k], True
                )
            elif k in self._thermometers and others:
                mean = (total - (now[k] if k in believed else 0.0)) / others
                # A learnt ring may have sun on one side, which parts its thermometers every day.
                apart = self._span.item(k) if self.behaviour else own.apart
                peers[k] = _Peers(mean, apart + 3 * self._noise.item(k), not self.behaviour)
            else:
                reach = _UNREAD_REACH_K if k in self._thermometers else self._span.item(k)
                peers[k] = _Peers(own.believed or 0.0, reach, False)
            if k in self._thermometers and others and k not in unknown:
                own.apart = peak(own.apart, now[k] - (total - now[k]) / others)
        changes = conditions - self._base
        if some(np.isnan(changes)):
            changes = np.nan_to_num(np.where(np.isnan(changes), now, changes))
        for k in unknown:
            changes[:, k] = 0.0 if math.isnan(peers[k].change) else peers[k].change
        return unknown, peers, changes

    def _departures(self, values: Vector) -> list[float]:
        """How far each input is from its learnt relation to the others. Unread ones count as 0."""
        assert self.behaviour is not None
        relation = self.behaviour.relation.reshape(len(values), -1)
        departures: list[float] = (
            relation[:, :-1] @ np.where(np.isnan(values), 0.0, values) + relation[:, -1]
        ).tolist()
        return departures

    def _judge(
        self,
        state: NormalState,
        now: list[float],
        peers: dict[int, _Peers],
        changes: Matrix,
        left_mm: Vector,
    ) -> bool:
        """Says whether an input has come into doubt, or out of it."""
        steps = {
            k: now[k] - own.believed
            for k, own in state.inputs.items()
            if k in self.used
            and own.believed is not None
            and own.offset is None
            and own.has_jumped(now[k])
        }
        steps = {k: step for k, step in steps.items() if abs(step) > self._resolution[k][0]}
        if steps and state.left_mm is not None:  # a sensor that spikes just now is no witness
            assert self._prepared_for is not None
            scores = np.nan_to_num(abs(left_mm - state.left_mm) / self._prepared_for[1])
            left_mm = np.where(
                scores > _FAULT_SIGMAS + 3 * np.quantile(scores, 0.75), np.nan, left_mm
            )
        off_by = (self._implied @ np.where(np.isnan(left_mm), 0.0, left_mm)).tolist()
        evidence = {
            k: Evidence(
                now[k],
                now[k] - peers[k].change if peers[k].witness else math.nan,
                now[k] - changes.item(k) - off_by[k],
                *self._resolution[k],
            )
            for k in self.used
        }
        doubted = state.doubted
        if any([acquit(state.inputs[k], evidence[k]) for k in doubted if k in evidence]):  # noqa: C419
            return True
        free = [k for k in self.used if k not in doubted and not math.isnan(now[k])]
        if self._jumped_together(state, steps, left_mm):
            return True
        if doubted and sum(k in self._thermometers for k in free) == 1:
            free = [k for k in free if k not in self._thermometers]  # never the last of several
        # A wrong one makes the others look wrong too, so start with the one that changed most.
        free.sort(
            key=lambda k: -abs(now[k] - (state.inputs[k].believed or 0)) / evidence[k].least_fault
        )
        if any(accuse(state.inputs[k], evidence[k]) for k in free):
            return True
        for k in self.used:
            remember(state.inputs[k], evidence[k], thermometer=k in self._thermometers)
        return False

    def _jumped_together(
        self, state: NormalState, steps: dict[int, float], left_mm: Vector
    ) -> bool:
        """Doubt the inputs that have just jumped, if the ring fits far better without that.

        Their separate responses may be poorly learnt, so this goes by what their steps together
        did to the compensation, p. The share of it that the ring lacks is −pᵀW·misfit / pᵀWp.
        """
        jumped = sorted(steps, key=lambda k: -abs(steps[k]) / self._resolution[k][0])
        if not jumped or state.left_mm is None:
            return False
        assert self._prepared_for is not None
        # Both must show it: a change alone may be a return to the truth, and a misfit alone be old.
        misfits_mm = np.array([left_mm, left_mm - state.left_mm])
        sigma_mm = self._prepared_for[1]
        weights = ~np.isnan(misfits_mm[1]) / sigma_mm**2
        taken = follow(np.zeros((len(self._base), 1)), np.ones(1), state.elapsed_ms).ravel()
        at_once = np.tensordot(taken, self.response.reshape(*self._base.shape, -1), 1)
        effects_mm = np.cumsum([steps[k] * at_once[k] for k in jumped], axis=0)
        sizes = effects_mm**2 @ weights
        lacking = (-(weights * np.nan_to_num(misfits_mm)) @ effects_mm.T).min(axis=0)
        # A wall that lags behind the sun lacks some of it too, so the ring must lack nearly all.
        fits = (lacking > np.maximum(_FAULT_SIGMAS * np.sqrt(sizes), 2 / 3 * sizes)) & (
            lacking < 2 * sizes
        )
        if not some(fits):
            return False
        for k in jumped[: np.flatnonzero(fits)[-1] + 1]:
            state.inputs[k].offset, state.inputs[k].doubted_epochs = steps[k], 1
        return True

    def _infer(
        self, left_mm: Vector, sigma_mm: Vector, unknown: list[int], reach: Vector
    ) -> Vector:
        """What the ring says that the unknown inputs are off by, as far as they can be."""
        weights, left_mm = ~np.isnan(left_mm) / sigma_mm**2, np.nan_to_num(left_mm)
        gain, kept = self._gain[unknown] * reach[:, None], weights
        for _ in range(3):  # a sensor that has just jumped must not be taken for warming
            normal = (gain * kept) @ gain.T + np.eye(len(gain))
            shares = np.linalg.solve(normal, gain @ (kept * left_mm))
            squares = (left_mm - shares @ gain) ** 2 * weights
            kept = weights * (squares < _FAULT_SIGMAS**2 * max(2 * median(squares), 1))
        return np.asarray(np.clip(shares, -1, 1) * reach)

    def _beyond_range(self, values: Vector, unknown: list[int], doubts: Doubts) -> Margin | None:
        """The margin, if it has to allow for a response that was never seen."""
        learnt = self.behaviour
        assert learnt is not None
        outside = np.fmax(np.maximum(learnt.low - values, values - learnt.high), 0)
        parted = np.maximum(np.abs(self._departures(values)) - 2 * learnt.relation_limit, 0)
        if unknown:
            outside[unknown], parted[:] = 0.0, 0.0
        if not some(outside + parted):
            return None
        clearly = outside > _LEAST_FAULT_SHARE * self._span + _FAULT_SIGMAS * self._noise
        for k in (clearly | (parted > 0)).nonzero()[0].tolist():
            doubts.setdefault(self._names[k], Doubt(Cause.OUT_OF_RANGE))
        beyond = _NONLINEARITY * np.where(values < learnt.low, -outside, outside)
        extrapolated = abs(self._effects @ beyond).max(axis=1)
        return Margin(*np.hypot(extrapolated, self._margin(self._noise**2 + parted**2)).tolist())


def _effects(model: Ring, changes_mm: Vector) -> Planar:
    """A row for each field of `Margin`, and a column for each point."""
    if not some(changes_mm):
        return np.zeros((len(NO_MARGIN), model.points), complex)
    small = 1e-3 / abs(changes_mm).max()  # whatever the input's unit, this keeps it linear
    s = model.solve(changes_mm * small, model.sigma_mm)
    ovality = complex(*np.nan_to_num(s.ovality_components_mm))
    rows = s.dr_mm, s.ds_mm, s.local_dr_mm + 1j * s.local_ds_mm, s.mean_radius_mm, ovality
    return np.asarray(np.array(np.broadcast_arrays(*rows)) / small, complex)
