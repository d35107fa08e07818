"""What temperature and load explain of a change, and which of their sensors to believe.

The inputs are the thermometers and the influences. The ring's response to them is the learnt one,
or else a uniform growth by the expansion coefficient.
"""

from dataclasses import dataclass, field

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.readings import Mask, Matrix, Vector, some
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import LAGS_H, Behaviour, follow
from ringwatch.results.doubts import Cause, Doubt, Doubts
from ringwatch.results.movement import Margin
from ringwatch.results.result import Compensation
from ringwatch.ring.model import Ring
from ringwatch.sensors.fast_error import median
from ringwatch.state_json import Floats

_LEAST_FAULT_K = 2.0  # air and wall differ by this much without any fault
_LEAST_FAULT_SHARE = 0.1  # of an influence's learnt range
_FAULT_SIGMAS = 6.0
_UNREAD_REACH_K = 60.0  # with no thermometer, the most warming or cooling that is believed
_APART_KEPT = 0.999  # from one epoch to the next
_NONLINEARITY = 0.05  # the assumed error of a response, beyond the range that it was learnt in
_SPIKE_EPOCHS = 2


@dataclass
class InputDoubt:
    offset: float
    epochs: int = 1
    agreeing: int = 0

    @property
    def confirmed(self) -> bool:
        return self.epochs > _SPIKE_EPOCHS


@dataclass
class NormalState:
    conditions: Floats | None = None
    time_ms: int = 0
    memory: Floats | None = None
    """Three rows by input: its last believed change; how far the ring then disagreed with it; and
    how far it has lately been from the other thermometers."""
    doubts: dict[int, InputDoubt] = field(default_factory=dict)

    def advance(self, inputs: Vector, time_ms: int) -> None:
        before = None if self.conditions is None else self.conditions.reshape(-1, len(inputs))
        self.conditions = follow(before, inputs, time_ms - self.time_ms).ravel()
        self.time_ms = time_ms

    def forget(self, k: int) -> None:
        """The input has a new sensor, which is believed."""
        self.doubts.pop(k, None)
        if self.memory is not None:
            self.memory.reshape(3, -1)[:2, k] = np.nan


@dataclass(frozen=True)
class Explained:
    changes_mm: Vector
    """In each geometric channel."""
    compensation: Compensation
    margin: Margin
    unseen: Margin
    doubts: Doubts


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
        self._gain_squared = self._gain**2
        self.used: Mask = self._gain.any(axis=1)
        self._thermometers = self.used & np.isin(self._names, ring.thermometers)
        self._least_fault = np.where(
            self._thermometers, _LEAST_FAULT_K, _LEAST_FAULT_SHARE * self._span
        )
        self._per_unit = np.array([_largest_effects(model, gain) for gain in self._gain])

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
        """`values` are this epoch's inputs, and `rough_mm` its changes less the known faults."""
        assert state.conditions is not None
        base = self._at_baseline(reference)
        if state.memory is None:
            state.memory = np.zeros(3 * len(base[0]))
        memory = state.memory.reshape(3, -1)
        now, followed = values - base[0], state.conditions.reshape(base.shape) - base
        unread = np.isnan(rough_mm)
        weights, rough_mm = ~unread / sigma_mm**2, np.where(unread, 0.0, rough_mm)

        def assume() -> tuple[Mask, Vector, Matrix, Vector]:
            """Put its peers' mean, or its last believed value, in place of each unknown input."""
            unknown = np.isnan(now)
            unknown[[*state.doubts]] = True
            peers = self._thermometers & ~unknown
            others = peers.sum() - peers
            total = now[peers].sum() - np.where(peers, now, 0)
            peer = np.where(
                self._thermometers & (others > 0), total / np.maximum(others, 1), np.nan
            )
            changes = followed
            if some(unknown) or some(np.isnan(followed)):
                centre = np.nan_to_num(np.where(np.isnan(peer), memory[0], peer))
                changes = np.where(unknown, centre, np.where(np.isnan(followed), now, followed))
            return unknown & self.used, peer, changes, rough_mm - changes.ravel() @ self.response

        unknown, peer, changes, left_mm = assume()
        precision = np.maximum(self._gain_squared @ weights, 1e-30)
        misfit = now - changes[0] - self._gain @ (weights * left_mm) / precision
        if judging and self._judge(state, now, peer, misfit, precision**-0.5):
            unknown, peer, changes, left_mm = assume()
        reach = np.zeros(len(now))
        if some(unknown):
            lone = np.where(self._thermometers, _UNREAD_REACH_K, self._span)
            reach = np.where(np.isnan(peer), lone, memory[2] + 3 * self._noise) * unknown
            changes[:, unknown] += self._infer(left_mm, weights, unknown, reach[unknown])
            state.conditions.reshape(base.shape)[:, unknown] = (base + changes)[:, unknown]

        doubts = {
            self._names[k]: Doubt(Cause.SUSPECT, round(d.offset, 4))
            for k, d in state.doubts.items()
        }
        variance = self._noise**2
        if self.behaviour:
            variance = variance + self._beyond_range(base[0] + changes[0], unknown, doubts)
        measured = (self._thermometers & ~unknown).any()
        warming_k = self.warming_k(changes[0]) if measured else None
        return Explained(
            changes.ravel() @ self.response,
            Compensation(changes.ravel(), self.behaviour is not None, warming_k),
            Margin(*np.sqrt(variance @ self._per_unit**2).tolist()),
            Margin(*(reach / 2 @ self._per_unit).tolist()),
            doubts,
        )

    def warming_k(self, conditions: Vector) -> float:
        """The mean change of the thermometers that are used."""
        return float(conditions[: len(self.used)] @ self._thermometers / self._thermometers.sum())

    def _at_baseline(self, reference: Reference) -> Matrix:
        inputs, conditions = reference.values[self._count :], reference.conditions
        if conditions is None and self.behaviour:
            conditions = self.behaviour.baseline_conditions
        if conditions is None:
            return np.tile(inputs, (1 + len(LAGS_H), 1))
        return np.vstack([inputs, conditions.reshape(-1, len(inputs))[1:]])

    def _judge(
        self, state: NormalState, now: Vector, peer: Vector, misfit: Vector, sigma: Vector
    ) -> bool:
        """Two witnesses outvote an input: the ring, and its peers or its own last value.

        `misfit` is each input less what the ring implies. Says whether the doubts have changed.
        """
        assert state.memory is not None
        believed, misfit_then, apart = state.memory.reshape(3, -1)
        least, before = (
            np.maximum(self._least_fault, _FAULT_SIGMAS * np.hypot(sigma, 2 * self._noise)),
            set(state.doubts),
        )
        for k in np.flatnonzero(self.used & (abs(misfit) > least / 2)).tolist():
            step, by_ring = now[k] - believed[k], misfit[k] - misfit_then[k]
            last_of_several = self._thermometers[k] and np.isnan(peer[k]) and state.doubts
            if k in before or last_of_several:
                continue
            if least[k] < abs(by_ring) > 2 * abs(step - by_ring):
                state.doubts[k] = InputDoubt(float(step))
            elif abs(misfit[k]) > least[k] > 2 * abs(now[k] - peer[k] - misfit[k]):
                state.doubts[k], misfit_then[k] = InputDoubt(float(misfit[k])), 0.0
            if k in state.doubts:
                break  # the others are judged once this one is out of their mean
        for k in before:
            if np.isnan(now[k]):
                continue
            doubt, left = state.doubts[k], abs(now[k] - peer[k])
            if _FAULT_SIGMAS * sigma[k] < abs(doubt.offset):  # or else the ring cannot tell
                left = np.fmin(left, abs(misfit[k] - misfit_then[k]))
            doubt.agreeing = (doubt.agreeing + 1) * bool(
                left < min(least[k], abs(doubt.offset)) / 2
            )
            if doubt.agreeing > _SPIKE_EPOCHS * doubt.confirmed:
                del state.doubts[k]
            else:
                doubt.epochs += 1
        trusted = ~np.isnan(now)
        trusted[[*state.doubts]] = False
        believed[trusted], misfit_then[trusted] = now[trusted], misfit[trusted]
        if not state.doubts:
            np.fmax(abs(now - peer), apart * np.where(trusted, _APART_KEPT, 1), out=apart)
        return before != state.doubts.keys()

    def _infer(self, left_mm: Vector, weights: Vector, unknown: Mask, reach: Vector) -> Vector:
        """What the ring says that the unknown inputs are off by, as far as they can be."""
        gain, kept = self._gain[unknown] * reach[:, None], weights
        for _ in range(3):  # a sensor that has just jumped must not be taken for warming
            shares = np.linalg.solve(
                (gain * kept) @ gain.T + np.eye(len(gain)), gain @ (kept * left_mm)
            )
            squares = (left_mm - shares @ gain) ** 2 * weights
            kept = weights * (squares < _FAULT_SIGMAS**2 * max(2 * median(squares), 1))
        return np.asarray(np.clip(shares, -1, 1) * reach)

    def _beyond_range(self, inputs: Vector, unknown: Mask, doubts: Doubts) -> Vector:
        """The variance of each input that stands for a response which was never seen."""
        learnt = self.behaviour
        assert learnt is not None
        inputs = np.where(np.isnan(inputs) | unknown, np.nan, inputs)
        outside = np.fmax(np.maximum(learnt.low - inputs, inputs - learnt.high), 0)
        relation = learnt.relation.reshape(len(inputs), -1)
        departure = abs(relation @ np.append(np.nan_to_num(inputs), 1))
        parted = np.maximum(departure - 2 * learnt.relation_limit, 0) * (not some(unknown))
        clearly = outside > _LEAST_FAULT_SHARE * self._span + _FAULT_SIGMAS * self._noise
        for k in np.flatnonzero(clearly | (parted > 0)).tolist():
            doubts[self._names[k]] = Doubt(Cause.OUT_OF_RANGE)
        return np.asarray((_NONLINEARITY * outside) ** 2 + parted**2)


def _largest_effects(model: Ring, changes_mm: Vector) -> Margin:
    if not some(changes_mm):
        return Margin()
    small = 1e-3 / abs(changes_mm).max()  # whatever the input's unit, this keeps it linear
    s = model.solve(changes_mm * small, model.sigma_mm)
    local = np.hypot(s.local_dr_mm, s.local_ds_mm)
    effects = s.dr_mm, s.ds_mm, local, s.mean_radius_mm, np.nan_to_num(s.ovality_mm)
    return Margin(*(float(np.max(np.abs(effect))) / small for effect in effects))
