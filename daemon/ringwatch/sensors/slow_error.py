"""The channels' slow error: wander and drift since the baseline, which do not average out.

One channel's history cannot show its drift. But drift differs from sensor to sensor, whereas
movement gathers in a few places or a few harmonics, and closes. So the slow error is the spread,
over the channels of a kind, of what came slowly and is none of those.
"""

import math
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, vstack

from ringwatch.readings import Mask, Matrix, Vector, some
from ringwatch.ring.model import Ring
from ringwatch.sensors.smooth_fit import CLOSURE_SLACK, SmoothFit, median
from ringwatch.state_json import Floats

_REVIEWS = 10  # the memory of the mean spread
_TRIM = 3.8**2  # as a variance ratio; normal errors pass it once in 7,000
_MEDIAN_CHI2 = 0.455
_BULGE_WIDTHS = (0.1, 0.9, 1.7, 3.0)  # in points
_MOST_BULGES = 3
_WANDER_MS = 12 * 3_600_000  # half a day, so that a daily cycle shows in full
_WANDER_SAMPLES = 60


@dataclass
class Lag:
    """The slow parts as they were at one time, and the variogram at one lag."""

    time_ms: int
    slow_mm: Floats
    ratio: float | None = None


@dataclass
class SlowState:
    """Variances are in units of the configured σ², for distances and for sagittas."""

    mean: Floats = field(default_factory=lambda: np.zeros(2))
    now: Floats = field(default_factory=lambda: np.zeros(2))
    mean_misclosure: float = 0.0
    misclosure: float = 0.0
    """The largest such mean χ² since the baseline."""
    past: list[Lag] = field(default_factory=list)
    wander: Floats | None = None
    """By channel, the mean square of second differences in time, which steady movement has not."""
    wander_samples: int = 0
    lags: dict[int, Lag] = field(default_factory=dict)
    """By the window of a rate rule, in milliseconds."""
    provisional: bool = False
    """Whether the changes now rest on estimated inputs, or on an extrapolated response."""
    earlier: Floats | None = None
    """`mean` and `misclosure` from before they did."""

    @property
    def lasting(self) -> float:
        """Of the worse kind. One review's scatter does not count, but a steep rise does."""
        return float(np.maximum(self.mean, self.now / 2).max())

    def recall(self) -> Floats | None:
        """Provisional errors pass for the sensors' own, and must not be remembered.

        So this gives `earlier` at the first review after they have ended.
        """
        if not self.provisional:
            earlier, self.earlier = self.earlier, None
            return earlier
        if self.earlier is None:
            self.earlier = np.append(self.mean, self.misclosure)
        return None

    def shift(self, by_mm: Vector) -> None:
        """Something has been taken out of the slow parts, so take it out of their past too."""
        for lag in (*self.past, *self.lags.values()):
            lag.slow_mm = lag.slow_mm - by_mm


def _families(ring: Ring) -> list[csr_array]:
    """What the channels show for a slide, a fault, and bulges of each width. A row is a place."""
    n, shapes = ring.points, [ring.design_matrix[:, 1::2].T, eye_array(len(ring.channels))]
    for width in (width for width in _BULGE_WIDTHS if 8 * width < n):
        apart = np.arange(-round(3 * width), round(3 * width) + 1)
        rows, columns = (
            np.repeat(np.arange(n), len(apart)),
            (np.arange(n)[:, None] + apart).ravel() % n,
        )
        heights = np.tile(np.exp(-0.5 * (apart / width) ** 2), n)
        shapes.append(csr_array((heights, (rows, columns)), (n, n)) @ ring.design_matrix[:, ::2].T)
    return [csr_array(each) for each in shapes]


def _dense(matrix: csr_array, rows: list[int]) -> Matrix:
    dense = np.zeros((len(rows), matrix.shape[1]))
    for k, i in enumerate(rows):
        own = slice(matrix.indptr.item(i), matrix.indptr.item(i + 1))
        dense[k].put(matrix.indices[own], matrix.data[own])
    return dense


class SlowError:
    def __init__(self, ring: Ring, smooth: SmoothFit) -> None:
        self._smooth, self._kinds = smooth, 1.0 * smooth.kinds
        families = _families(ring)
        self._shapes = csr_array(vstack(families))
        self._with_squares = csr_array(block_diag([self._shapes, self._shapes.power(2)]))
        self._families = list(pairwise([0, *accumulate(rows.shape[0] for rows in families)]))

    def update(
        self, state: SlowState, slow_mm: Vector, noise: Vector, used: Mask, misclosure: float
    ) -> tuple[Vector, Vector]:
        """Each channel's slow variance, and how much more the closure would allow.

        `noise` is the variance that the fast error adds to `slow_mm`.
        """
        smooth, character = self._smooth, self._character(state)
        earlier = state.recall()
        if earlier is not None:
            state.misclosure = min(state.misclosure, max(earlier.item(-1), misclosure))
            state.mean_misclosure = min(state.mean_misclosure, state.misclosure)
        state.mean_misclosure += (misclosure - state.mean_misclosure) / _REVIEWS
        state.misclosure = max(state.misclosure, state.mean_misclosure)
        most = smooth.error_bound(max(state.misclosure, misclosure))
        spread = self._spread(slow_mm, noise, used, character)
        # Far beyond that bound the spread is movement, and the closure's own estimate is better.
        most = most * (2 * most / np.maximum(spread, 1e-12)).clip(1 / CLOSURE_SLACK, 1)
        ratios = np.minimum(spread, most)
        if earlier is not None:
            state.mean = np.minimum(state.mean, np.maximum(earlier[:-1], ratios))
        state.mean += (ratios - state.mean) / _REVIEWS
        state.now = np.maximum(ratios, state.mean)  # it rises at once, and falls slowly
        ratios = state.now[smooth.kind] * character
        # Channels that wander more than the others are under the same bound, taken together.
        means = np.maximum(self._kinds @ ratios / np.maximum(self._kinds.sum(axis=1), 1), 1e-12)
        ratios *= np.minimum(most / means, 1)[smooth.kind]
        most = np.maximum(most - means, 0)
        return ratios * smooth.sigma_mm**2, most[smooth.kind] * smooth.sigma_mm**2

    def _spread(self, slow_mm: Vector, fast: Vector, used: Mask, character: Vector) -> Vector:
        smooth = self._smooth
        unit_mm = smooth.sigma_mm * np.sqrt(character)
        scores = smooth.fit(slow_mm, used).standardised_mm / unit_mm * used
        if some(outlying := self._outlying(scores, used)):  # they leak into the smooth fit
            used = used & ~outlying
        counts, unit_mm2 = np.maximum(self._kinds @ used, 1), unit_mm**2
        noise = self._kinds @ (fast / unit_mm2 * used) / counts + 1e-6
        weights = smooth.precision(used) / unit_mm * used
        rough_mm = smooth.rough(slow_mm, used) * used
        variances = np.maximum(self._kinds @ (rough_mm * weights) ** 2 / counts, noise)
        # Take out the shapes that fit best, one after another, and then keep as many out as stand
        # out from the rest. Two of them would mask each other in a single test (Rosner, 1983).
        kept = rough_mm, variances
        for depth in range(_MOST_BULGES):
            precision = used / (variances[smooth.kind] * unit_mm2)
            weighted = rough_mm * precision
            # The smooth fit weights the kinds differently, so this has a smooth part again.
            own = smooth.rough(weighted * smooth.sigma_mm**2, used) * used / smooth.sigma_mm**2
            sums = (self._with_squares @ np.concatenate([own, precision])).reshape(2, -1)
            matches = sums[0] ** 2 / (sums[1] + 1e-30)
            best = [a + int(matches[a:b].argmax()) for a, b in self._families]
            shapes = smooth.rough(_dense(self._shapes, best).T, used).T * used
            along, norms = shapes.dot(weighted), (shapes**2).dot(precision) + 1e-30
            i = int((along**2 / norms).argmax())
            shape, size = shapes[i], along[i] / norms[i]
            rest_mm = rough_mm - size * shape
            rest = np.maximum(self._kinds.dot((rest_mm * weights) ** 2) / counts, noise)
            rough_mm, variances = rest_mm, rest
            # Each shape that is chosen also takes some noise with it.
            if size**2 * (shape**2 / (rest[smooth.kind] * unit_mm2)).sum() > _TRIM * 1.3**depth:
                kept = rough_mm, variances
        rough_mm, variances = kept
        unwaved = [self._unwaved((rough_mm * weights)[kind]) for kind in smooth.kinds]
        return np.asarray(np.maximum(variances * unwaved - noise, 0.0))

    def _outlying(self, scores: Vector, used: Mask) -> Mask:
        """The median of few squares is uncertain, so the cut is half as high again."""
        squares = scores**2
        usual = self._smooth.medians(squares, used)
        return np.asarray(squares > _TRIM / _MEDIAN_CHI2 * 1.5 * usual[self._smooth.kind] + 1)

    def _unwaved(self, scores: Vector) -> float:
        """The share of the variance that is left without outstanding harmonics (Fisher's test)."""
        power = np.asarray(abs(np.fft.rfft(scores)[self._smooth.highest_order + 1 :]) ** 2, float)
        plain = power[power <= _TRIM * median(power) / math.log(2)]
        return float(plain.mean() / power.mean()) if len(plain) < len(power) else 1.0

    def _character(self, state: SlowState) -> Vector:
        """How many times its kind's slow variance each channel has, by how much it wanders."""
        if state.wander is None:
            return np.ones(len(self._smooth.kind))
        usual = self._smooth.medians(state.wander)
        ratio = state.wander / np.maximum(usual[self._smooth.kind], 0.1)  # a level's own noise
        # It must be distinct by five standard errors of a variance, which is √(2/n).
        distinct = 1.4 + 5 * np.sqrt(2 / min(state.wander_samples, _WANDER_SAMPLES))
        return np.where(ratio > distinct, ratio, 1.0)

    def pass_time(
        self, state: SlowState, slow_mm: Vector, used: Mask, time_ms: int, windows_ms: list[int]
    ) -> None:
        """Take the samples through time that are due."""
        smooth = self._smooth
        if not state.past or not 0 <= time_ms - state.past[-1].time_ms < _WANDER_MS:
            if len(state.past) == 2:
                bend = slow_mm - 2 * state.past[1].slow_mm + state.past[0].slow_mm
                squares = (smooth.fit(bend, used).standardised_mm / smooth.sigma_mm) ** 2
                old = np.full(len(used), median(squares)) if state.wander is None else state.wander
                state.wander_samples += 1
                weight = used / min(state.wander_samples + 1, _WANDER_SAMPLES)
                state.wander = old + weight * (np.minimum(squares, 4 * (old + 0.1)) - old)
            state.past = [*state.past[-1:], Lag(time_ms, slow_mm.copy())]
        state.lags = {ms: state.lags.get(ms) or Lag(time_ms, slow_mm.copy()) for ms in windows_ms}
        for window_ms, lag in state.lags.items():
            if not 0 <= time_ms - lag.time_ms < window_ms:
                change = slow_mm - lag.slow_mm
                ratio = float(self._spread(change, 0 * change, used, self._character(state)).max())
                old_ratio = ratio if lag.ratio is None else lag.ratio
                mean = old_ratio + (ratio - old_ratio) / _REVIEWS
                state.lags[window_ms] = Lag(time_ms, slow_mm.copy(), mean)
