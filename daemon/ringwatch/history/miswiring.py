"""Reversed and swapped sensors, found by the way that a ring has moved.

A correctly wired ring passes two kinds of check: it closes, and its sides and its sagittas each
change smoothly round it. With y the channels' changes over their σ, the checks are r = W·y, scaled
to unit variance. The misfit is y·Q·y with Q = WᵀW. A rewiring has no free parameter, so the drop in
misfit that it brings is twice its log-likelihood ratio:

    reversing j        4·yⱼ·(Qy)ⱼ − 4·Qⱼⱼ·yⱼ²
    swapping j and k   −2·(yⱼ − yₖ)·(Q'y)ₖ − Q'ₖₖ·(yⱼ − yₖ)²,  Q' = Q − Qⱼ·Qⱼᵀ/Qⱼⱼ

Q' leaves channel j out. A swap must pass without either of its channels, so that one faulty sensor
cannot make the case. A rewiring must also leave nothing unusual at its channels, and fit clearly
better than the real movement of one of their points.

On a correct ring, a rewiring that shifts the checks by δ brings a drop of 2·δ·z − δ² ≤ z², with z
a standard normal. Slow errors do not average out, so the whole history counts as one observation.
The limit for z is Student's t at FALSE_REPORT_RATE, shared (Bonferroni) among the reversal of
each channel and its swap with a faulty one. Two good channels fail together far more rarely.
"""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.leastsquares.arrays import Floats
from ringwatch.ring.channels import parse_channel
from ringwatch.sensors.corrections import Corrections, possible
from ringwatch.store.epochs import baselines
from ringwatch.store.rings import StoredRing

FALSE_REPORT_RATE = 0.001
"""For one look at one correctly wired ring."""
MOST_POINTS = 500
"""The work grows with the cube of the number of channels."""

_MOST_EPOCHS = 600
_FEWEST_EPOCHS = 16
_LAG_SHARE = 1 / 16
_MOST_MISSING_SHARE = 0.1
_PATTERNS = 4  # room for the seasons, the sun's two components and a load
_POINTS_PER_ORDER = 6  # a harmonic is smooth if its wave spans so many points
_ORDINARY_Z = 3.0
_MEDIAN_OF_CHI2 = 0.455  # with one degree of freedom
_LEAST_VARIANCE = 0.01  # of σ²: below this, the geometry's own second order would count


@dataclass(frozen=True)
class Miswiring:
    channels: tuple[str, ...]
    """One that is reversed, or two that are swapped."""
    z: float

    def __str__(self) -> str:
        verdict = "looks reversed" if len(self.channels) == 1 else "look swapped"
        return f"{' and '.join(self.channels)} {verdict}"


def stored_miswiring(db: sqlite3.Connection, ring: StoredRing) -> list[Miswiring]:
    """Looks at the epochs since the present baseline."""
    known = baselines(db, ring)
    if not known or ring.config.points > MOST_POINTS:
        return []
    rows = db.execute(
        "SELECT id FROM _epochs WHERE ring_id = ?1 AND time_ms >= ?2 ORDER BY time_ms",
        (ring.id, known[-1].from_ms),
    )
    ids = np.fromiter((id_ for (id_,) in rows), np.int64)
    corrections, readings = Corrections(ring.config), []
    for id_ in ids[sample_epochs(len(ids))].tolist():
        values = dict(
            db.execute("SELECT channel_id, value FROM _readings WHERE epoch_id = ?", (id_,))
        )
        shown = np.array([values.get(channel) for channel in ring.channel_ids], float)
        readings.append(corrections.apply(possible(shown)))
    return find_miswiring(ring.config, np.array(readings))


def sample_epochs(epochs: int) -> list[int]:
    """At random, since an even step could fall on the same hour of each day."""
    chosen = np.random.default_rng(0).choice(epochs, min(epochs, _MOST_EPOCHS), replace=False)
    return sorted(chosen.tolist())


def find_miswiring(ring: RingConfig, readings: Floats) -> list[Miswiring]:
    """`readings` are corrected, epochs × channels in the ring's order, with NaN for gaps."""
    if len(readings) < _FEWEST_EPOCHS:
        return []
    lag = round(_LAG_SHARE * len(readings))
    changes = (readings[lag:] - readings[:-lag])[:, : len(ring.geometric_channels)]
    used = np.flatnonzero(np.isnan(changes).mean(axis=0) <= _MOST_MISSING_SHARE)
    changes = changes[:, used][~np.isnan(changes[:, used]).any(axis=1)]
    if len(changes) < _PATTERNS or not len(used):
        return []
    checks = _Checks(ring, used.tolist())
    if not checks.freedom:
        return []
    # The few main patterns in time hold the ring's movement, and leave most of the noise out.
    in_time = np.linalg.svd(changes / checks.sigma_mm, full_matrices=False)[0][:, :_PATTERNS]
    patterns = in_time.T @ changes / np.sqrt(len(changes))
    return [
        Miswiring(tuple(checks.names[i] for i in fix), z) for fix, z in _search(checks, patterns)
    ]


class _Checks:
    """Q, for changes in millimetres."""

    def __init__(self, ring: RingConfig, used: Sequence[int]) -> None:
        from scipy.linalg import null_space, orth

        model = ring.model()
        self.names = [model.channels[i] for i in used]
        self.sigma_mm = model.sigma_mm[used]
        self._design = model.design_matrix.toarray()[used]
        self._points = [parse_channel(name, ring.points).points for name in self.names]
        self._roughness: list[Floats] = []
        common = []
        for kind in "dh":
            own = np.array([name[0] == kind and "-" not in name for name in self.names])
            points = [int(name[1:]) for name, is_own in zip(self.names, own, strict=True) if is_own]
            orders = np.arange(ring.points // _POINTS_PER_ORDER + 1)
            waves = np.outer(points, orders) * 2 * np.pi / ring.points
            expansion = model.nominal_mm[used][own] / (1000 * ring.radius_m)
            smooth = np.column_stack([np.cos(waves), np.sin(waves), expansion])
            rough = np.zeros((len(used), len(used)))
            if points:
                basis = orth(smooth / self.sigma_mm[own, None], rcond=1e-9)
                rough[np.ix_(own, own)] = np.eye(len(points)) - basis @ basis.T
            self._roughness.append(rough)
            common.append(own)
        # Sensors of one kind may all follow the temperature alike, which is no misclosure.
        explained = np.column_stack([self._design, *common])
        closing = null_space((explained / self.sigma_mm[:, None]).T, rcond=1e-11)
        self._closure = closing @ closing.T
        self.freedom = round(min(np.trace(rough) for rough in self._roughness))
        """The degrees of freedom of the checks' variances."""

    def weights(self, patterns: Floats) -> Floats:
        """Each kind's variance is the median over its channels, which a few faults do not move.

        The closure has too few conditions to have its own. Real movement leaves the sides the
        smoothest, so theirs is taken: it is nearly all the sensors' error.
        """
        variances = []
        for rough in self._roughness:
            share = np.diag(rough)
            checked = share > 1e-6
            squares = (((patterns / self.sigma_mm) @ rough) ** 2).sum(axis=0)[checked]
            variance = float(np.median(squares / share[checked])) / _MEDIAN_OF_CHI2
            variances.append(max(variance, _LEAST_VARIANCE))
        q = (self._roughness[0] + self._closure) / variances[0] + self._roughness[1] / variances[1]
        return np.asarray(q / np.outer(self.sigma_mm, self.sigma_mm))

    def drop_by_a_point(self, q: Floats, patterns: Floats, channels: Sequence[int]) -> float:
        """The most that moving one of these channels' points explains: gᵀ(AᵀQA)⁻¹g, g = AᵀQy."""
        drops = []
        for point in {point for i in channels for point in self._points[i]}:
            a = self._design[:, 2 * point - 2 : 2 * point]
            g = patterns @ q @ a
            drops.append(_misfit(np.linalg.pinv(a.T @ q @ a), g))
        return max(drops)


def _search(checks: _Checks, patterns: Floats) -> list[tuple[tuple[int, ...], float]]:
    """Rewire greedily, then test each rewiring with all the others in place."""
    from scipy.special import stdtrit

    channels = len(checks.names)
    limit = stdtrit(checks.freedom, FALSE_REPORT_RATE / (2 * channels)) ** 2
    fixes: list[tuple[int, ...]] = []
    while True:
        q = checks.weights(patterns)
        drops, taken = _drops(q, patterns), [i for fix in fixes for i in fix]
        drops[taken, :] = drops[:, taken] = 0
        best = np.unravel_index(np.argmax(drops), drops.shape)
        if drops[best] <= limit / 2:  # a wrong channel still widens the variances
            break
        fixes.append(tuple(sorted(set(map(int, best)))))
        patterns = _rewired(patterns, fixes[-1])
    left = ((patterns @ q) ** 2).sum(axis=0) / _diagonal(q)  # Baarda's w², for each channel
    found = []
    for fix in fixes:
        wired = _rewired(patterns, fix)
        drop = _drops(q, wired)[fix[0], fix[-1]]
        lead = _misfit(q, wired) - checks.drop_by_a_point(q, wired, fix) - _misfit(q, patterns)
        if drop > limit and left[list(fix)].max() < _ORDINARY_Z**2 < lead:
            found.append((fix, float(np.sqrt(drop))))
    return found


def _misfit(q: Floats, patterns: Floats) -> float:
    return float((patterns @ q * patterns).sum())


def _diagonal(q: Floats) -> Floats:
    """For dividing by. A channel that nothing checks has a zero there."""
    return np.asarray(np.maximum(np.diag(q), 1e-300))


def _drops(q: Floats, patterns: Floats) -> Floats:
    """The drop in misfit: for reversals on the diagonal, and for swaps off it."""
    s, m = patterns.T @ patterns, (patterns @ q).T @ patterns
    own_s, own_m, own_q = np.diag(s), np.diag(m), _diagonal(q)
    taken_up = q / own_q[:, None]  # row j: Qⱼₖ/Qⱼⱼ
    pull = m.T - own_m - taken_up * (own_m[:, None] - m)
    k_alone = -2 * pull - (own_q - taken_up * q) * (own_s[:, None] + own_s - 2 * s)
    drops: Floats = np.minimum(k_alone, k_alone.T)
    np.fill_diagonal(drops, 4 * own_m - 4 * own_q * own_s)
    return drops


def _rewired(patterns: Floats, fix: tuple[int, ...]) -> Floats:
    rewired = patterns.copy()
    rewired[:, fix] = patterns[:, fix[::-1]] * (-1 if len(fix) == 1 else 1)
    return rewired
