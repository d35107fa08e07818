"""Finding changes that are confined to one channel.

A ring has three degrees of freedom at any size, so its residuals cannot name a faulty sensor. The
pattern of the change can: a point that moves changes three sagittas and two sides in fixed ratios.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ringwatch.readings import Mask, Vector
from ringwatch.ring.channels import parse_channel
from ringwatch.ring.model import Ring
from ringwatch.sensors.suspects.smooth_fit import OUTLYING_SIGMAS, Background, Fit, Matrix

_RESTLESS_SIGMAS = 8.0
_PLAIN_SIGMAS = 9.0
_PAIR_SIGMAS = 16.0
_QUIET_SIGMAS = 4.0
_QUIET_SHARE = 0.15  # a moved point changes its neighbours' sagittas by half as much as its own
_SAGITTA_EXCESS = 0.6  # the ring's curvature spreads some of a movement over quiet channels
_NEAR_POINTS = 3
_BULGE_WIDTHS = (1.0, 2.0)  # in points
_USUAL_MEDIAN_SCORE = 0.95  # 0.67 for pure noise, with room for chance


@dataclass(frozen=True)
class Search:
    smooth_mm: Vector
    """The smooth part of the change, at every channel."""
    expected_mm: Vector
    """The same, except where it is too vague to stand in for a reading."""
    isolated: dict[int, float]
    """Channels that alone, or with one neighbour, depart from it, and by how many millimetres."""
    faint: set[int]
    """Those of them so slight that neighbours which moved with them could be lost in the noise."""
    balanced: set[int]
    """Those of them that channels elsewhere make up for, as when a stretch of wall shifts."""
    restless: set[int]
    """All that depart from it beyond doubt, alone or not."""


class Isolator:
    def __init__(self, ring: Ring, background: Background) -> None:
        self._ring = ring
        self._background = background
        channels = [parse_channel(name, ring.points) for name in ring.channels]
        self._centres = [[p - 1 for p in c.centres] for c in channels]
        self._kinds = np.array([c.name if "-" in c.name else c.kind for c in channels])
        self._channels_at: defaultdict[int, list[int]] = defaultdict(list)
        for channel, centres in enumerate(self._centres):
            for point in centres:
                self._channels_at[point].append(channel)

    def search(self, change_mm: Vector, noise: float, margin: float) -> Search:
        """Look through a change (NaN where unknown) whose errors are `noise` times each σ.

        A channel is named only if it explains the change better, by `margin` in χ², than any
        movement of the points at it.
        """
        unit_mm = noise * self._ring.sigma_mm
        present = ~np.isnan(change_mm)
        values = np.where(present, change_mm / unit_mm, 0.0)
        fit, used = self._background.fit_without_outliers(values, present)
        expected = self._background.expected(values, used, fit)
        outliers = np.flatnonzero(present & ~used).tolist()
        if not outliers:
            return Search(fit.smooth * unit_mm, expected * unit_mm, {}, set(), set(), set())
        # Where every channel is livelier than its σ, one has to stand out from that.
        scale = max(1.0, float(np.median(abs(fit.score[present]))) / _USUAL_MEDIAN_SCORE)
        isolated = {
            j: float((values[j] - expected[j]) * unit_mm[j])
            for j in outliers
            if (group := self._lone_group(j, fit, scale))
            and self._lead(group, values, used) > margin * scale**2
        }
        faint = {j for j in isolated if abs(fit.score[j]) < _PLAIN_SIGMAS * scale}
        restless = {j for j in outliers if abs(fit.score[j]) > _RESTLESS_SIGMAS}
        departs_mm = (values - expected) * unit_mm * (abs(fit.score) > _QUIET_SIGMAS)
        balanced = {j for j in isolated if self._balanced(j, departs_mm, unit_mm)}
        return Search(fit.smooth * unit_mm, expected * unit_mm, isolated, faint, balanced, restless)

    def _balanced(self, j: int, departs_mm: Vector, unit_mm: Vector) -> bool:
        """However points move, what they add to some sides or sagittas they take from others.

        Sagittas have no moment either, or the wall would not meet itself.
        """
        kin = np.flatnonzero((self._kinds == self._kinds[j]) & (departs_mm != 0))
        own, excess = abs(departs_mm[j]), abs(departs_mm[kin].sum())
        if self._kinds[j] == "d":
            noise_mm = _QUIET_SIGMAS * float(np.linalg.norm(unit_mm[kin]))
            return bool(len(kin) > 1 and excess < _QUIET_SHARE * own + noise_mm)
        step = 2 * np.pi / self._ring.points
        moment = departs_mm[kin] @ np.exp(1j * step * np.array([self._centres[k][0] for k in kin]))
        return bool(excess < _SAGITTA_EXCESS * own and abs(moment) < _NEAR_POINTS * step * own)

    def _near(self, j: int) -> list[int]:
        return [
            other
            for centre in self._centres[j]
            for step in range(-_NEAR_POINTS, _NEAR_POINTS + 1)
            for other in self._channels_at[(centre + step) % self._ring.points]
        ]

    def _lone_group(self, j: int, fit: Fit, scale: float) -> list[int]:
        """The channel, or it and one more (one instrument's two), if all around them is quiet."""

        def loud(near: list[int], own: float) -> set[int]:
            quiet = max(_QUIET_SIGMAS * scale, _QUIET_SHARE * own)
            return {other for other in near if abs(fit.score[other]) >= quiet}

        group = sorted(loud(self._near(j), abs(fit.score[j])) | {j})
        least = float(abs(fit.score[group]).min())
        if len(group) == 1:
            return group if least > OUTLYING_SIGMAS * scale else []
        # A bulge's crest is also two channels, until it is high enough for its flanks to show.
        if len(group) > 2 or least < _PAIR_SIGMAS * scale:
            return []
        return (
            [] if loud(self._near(group[0]) + self._near(group[1]), least) - set(group) else group
        )

    def _lead(self, group: list[int], values: Vector, used: Mask) -> float:
        """By how much more χ² falls for faults in these channels than for their best rival."""
        used = used.copy()
        used[group] = True
        fit = self._background.fit(values, used, used)
        residual = (values - fit.smooth) * used

        def explained(pattern: Matrix) -> float:
            pattern = (pattern - self._background.smooth(pattern, used)) * used[:, None]
            part = pattern @ np.linalg.lstsq(pattern, residual, rcond=1e-6)[0]
            return float(part @ part)

        rivals = [float(np.delete(fit.score**2, group).max())]
        for shapes in self._rival_shapes({centre for j in group for centre in self._centres[j]}):
            moves = np.kron(shapes, np.eye(2))  # each shape once in dr and once in ds
            rivals.append(
                explained((self._ring.design_matrix @ moves) / self._ring.sigma_mm[:, None])
            )
        return explained(1.0 * (np.arange(len(values))[:, None] == group)) - max(rivals)

    def _rival_shapes(self, centres: set[int]) -> Iterator[Matrix]:
        """Two points side by side moving as they like (one, on a tiny ring), and bulges."""
        n = self._ring.points
        points, together = np.arange(n)[:, None], np.arange(1 if n < 8 else 2)
        for first in {(centre + step) % n for centre in centres for step in (-1, 0, 1)}:
            yield 1.0 * (points == (first + together) % n)
        for centre, width in product(centres, _BULGE_WIDTHS[: max(n // 6 - 1, 0)]):
            yield np.exp(-0.5 * (((points - centre + n / 2) % n - n / 2) / width) ** 2)
