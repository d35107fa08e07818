"""Each channel's fast error: the noise that is new in every epoch, and so averages out."""

from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Mask, Matrix, Vector, some
from ringwatch.sensors.smooth_fit import SmoothFit
from ringwatch.state_json import Flags, Floats

# An exponential mean over n epochs knows a variance to about √(1.5/n): 12% and 22%.
_LONG_EPOCHS, _SHORT_EPOCHS = 100, 32
_CLIP = 3.0**2  # an outlier counts as one of 3 σ; that takes 0.5% off normal noise
_NOISY_RATIO = 3.3**2  # sensors of one make differ by up to about 2.5 times
_DISTINCT_RATIO = (
    1.5  # a channel's own variance is used from three standard errors above its kind's
)
MEDIAN_CHI2 = 0.455
_SURGE_SIGMAS = 3.0  # twice running, which chance does once in 500,000 epochs


@dataclass
class FastState:
    """Variances in mm², by channel."""

    last_mm: Floats
    """The last innovation: the departure from the channel's level."""
    innovation: Floats
    """This one includes the wander that the level has yet to follow."""
    variance: Floats
    """Half the mean square of successive differences (von Neumann): creep hardly enters it."""
    recent: Floats
    """The same with a short memory."""
    noisy: Flags
    epochs: int = 0
    surge_mm: Floats | None = None
    """The last readings, if most innovations of a kind were larger than usual."""
    coarse: Flags | None = None
    """Those noisy enough to disturb the smooth fit, whether or not they have been named."""

    @property
    def surged(self) -> bool:
        return self.surge_mm is not None

    @classmethod
    def configured(cls, sigma_mm: Vector) -> "FastState":
        count = len(sigma_mm)
        return cls(np.zeros(count), sigma_mm**2, sigma_mm**2, sigma_mm**2, np.zeros(count, bool))

    def forget(self, j: int, sigma_mm: float) -> None:
        self.innovation[j] = self.variance[j] = self.recent[j] = sigma_mm**2
        self.noisy[j] = False


class FastError:
    def __init__(self, smooth: SmoothFit) -> None:
        self._smooth, self._least = smooth, smooth.sigma_mm**2
        self._kinds = 1.0 * smooth.kinds

    def innovation_variance(self, state: FastState) -> Vector:
        """No estimate is ever below the configured σ."""
        variance: Vector = np.maximum(np.maximum(state.innovation, state.recent), self._least)
        if some(ties := self._smooth.ties & ~state.noisy):  # their residuals are the others' noise
            variance[ties] = self._least[ties] * median(variance / self._least)
        return variance

    def update(
        self, state: FastState, readings_mm: Vector, innovation_mm: Vector, read: Mask, moving: Mask
    ) -> bool:
        """Learn from those that are not `moving`. Says whether all the noise has just risen."""
        first_mm = state.last_mm
        squares = 0.5 * (innovation_mm - first_mm) ** 2
        state.last_mm = np.where(read, innovation_mm, state.last_mm)
        state.epochs += 1
        most = _CLIP * self.innovation_variance(state)
        clipped = np.minimum(squares, most)
        still, memory = read & ~moving, min(state.epochs + _SHORT_EPOCHS, _LONG_EPOCHS)
        usual = np.maximum(state.recent, self._least)
        # If the whole ring seems to move again and again, the next look must be less keen.
        surprise = np.minimum(innovation_mm**2, most) - state.innovation
        state.innovation += (still if some(still) else read) / memory * surprise
        state.variance += still / memory * (clipped - state.variance)
        state.recent += still / _SHORT_EPOCHS * (clipped - state.recent)

        # Sign test: half of a kind's channels should be over their median.
        counts = self._kinds @ read
        over = self._kinds @ (read & (squares > MEDIAN_CHI2 * usual))
        surge = 2 * over - counts > _SURGE_SIGMAS * np.sqrt(counts)
        before_mm, state.surge_mm = state.surge_mm, readings_mm * read if some(surge) else None
        if before_mm is None or state.surge_mm is None:
            return False
        # A spike and its return are two surges too. But then the readings are back where they were.
        left = min(median((each**2)[read]) for each in (innovation_mm, innovation_mm + first_mm))
        if left < median(squares[read]) / _CLIP:
            state.surge_mm = None
            return False
        # A few wild channels disturb every innovation, but only their own readings.
        squares = np.minimum(squares, 0.5 * _CLIP * (readings_mm - before_mm) ** 2)
        bound = self._smooth.error_bound(self._smooth.misclosure(innovation_mm, read))
        for kind in np.flatnonzero(surge):
            ratio = (
                np.median((squares / self._least)[self._smooth.kinds[kind] & read]) / MEDIAN_CHI2
            )
            if ratio < 2 * bound[kind]:  # or else the ring itself is shaking
                for each in (state.innovation, state.variance, state.recent):
                    np.maximum(each, ratio * self._least * (self._smooth.kind == kind), out=each)
        return True

    def start(self, state: FastState, rows_mm: Matrix) -> None:
        """Begin from the scatter of a baseline's epochs, if that is clearly more than σ."""
        read: Mask = ~np.isnan(rows_mm.sum(axis=0))
        rough = np.array(
            [
                self._smooth.fit(np.nan_to_num(rows_mm[i] - rows_mm[0]), read).standardised_mm
                for i in range(len(rows_mm))
            ]
        )
        if len(rough) > 2:
            scatter = (
                np.median((rough - np.median(rough, axis=0)) ** 2, axis=0) / MEDIAN_CHI2 * read
            )
            state.innovation = np.where(
                scatter > _CLIP * self._least,
                np.maximum(state.innovation, scatter),
                state.innovation,
            )

    def unfollowed(self, state: FastState, fast: Vector) -> Vector:
        """The variance of wander that is too quick for the levels to follow, like a daily cycle.

        The creep of a few points adds to their innovations too, so the typical channel bounds it.
        """
        excess = np.maximum(state.innovation - _DISTINCT_RATIO * fast, 0) / self._least
        usual = np.array([median(excess[kind]) for kind in self._smooth.kinds])[self._smooth.kind]
        return np.asarray(np.minimum(excess, 4 * _CLIP * usual) * self._least)

    def review(self, state: FastState) -> Vector:
        """Name the noisy channels, and return each channel's variance."""
        usual = self._least * self.ratios(state.variance)[self._smooth.kind]
        state.noisy = state.recent > usual * _NOISY_RATIO * np.where(state.noisy, 0.25, 1)
        state.coarse = state.noisy | (state.recent > usual * _NOISY_RATIO / 2)
        own = np.where(state.noisy, np.maximum(state.recent, state.variance), state.variance)
        own = np.maximum(own, state.recent / 2)
        return np.where(own > _DISTINCT_RATIO * usual, own, usual)

    def ratios(self, variance: Vector) -> Vector:
        """For distances and for sagittas, the median variance over the configured one."""
        ratios = variance / self._least
        return np.array([max(median(ratios[kind]), 1.0) for kind in self._smooth.kinds])


def median(values: Vector) -> float:
    """The upper one, or 0 of nothing. It takes a tenth of the time of numpy's."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
