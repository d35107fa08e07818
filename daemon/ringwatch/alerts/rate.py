"""Speed over a window: the present displacement against the mean of a moment one window ago."""

from dataclasses import dataclass

from ringwatch.config.rule import Rule
from ringwatch.results.measure import Measure
from ringwatch.results.movement import Movement
from ringwatch.state_json import Floats, Planar
from ringwatch.times import DAY_MS

_SLICES = 8


@dataclass
class Slice:
    """Sums over an eighth of the window, so that memory does not depend on its length."""

    start_ms: int
    epochs: int
    elapsed_ms: int
    value: Planar
    var_x: Floats
    var_y: Floats
    covariance: Floats

    @property
    def middle_ms(self) -> float:
        return self.start_ms + self.elapsed_ms / self.epochs


def rate(slices: list[Slice], movement: Movement, rule: Rule, time_ms: int) -> Measure | None:
    """Add an epoch to `slices`, and return mm a day; None until half a window has been seen."""
    now = movement.measure(rule)
    assert now.var_y is not None
    assert now.covariance is not None
    window_ms = 1000 * rule.window_s
    if slices and time_ms < slices[-1].start_ms:
        slices.clear()
    if slices and time_ms - slices[-1].start_ms < window_ms / _SLICES:
        last = slices[-1]
        slices[-1] = Slice(
            last.start_ms,
            last.epochs + 1,
            last.elapsed_ms + time_ms - last.start_ms,
            last.value + now.value,
            last.var_x + now.var_x,
            last.var_y + now.var_y,
            last.covariance + now.covariance,
        )
    else:
        slices.append(Slice(time_ms, 1, 0, now.value, now.var_x, now.var_y, now.covariance))
    while len(slices) > 1:
        oldest, following = (time_ms - part.middle_ms for part in slices[:2])
        before_a_gap = oldest > 1.5 * window_ms and following >= window_ms / 2
        if following < window_ms and not before_a_gap:
            break
        del slices[0]
    then = slices[0]
    if time_ms - then.middle_ms < window_ms / 2:
        return None
    days, n = (time_ms - then.middle_ms) / DAY_MS, then.epochs
    fast, slow = movement.fast_share, movement.slow_share(rule)

    def variance(own: Floats, summed: Floats, margin_mm: float = 0.0) -> Floats:
        """Fast errors enter from both ends; of the slow error, only what changed in between."""
        return (fast * (own + summed / n**2) + slow * own + (1 - fast) * margin_mm**2) / days**2

    return Measure(
        (now.value - then.value / n) / days,
        variance(now.var_x, then.var_x, movement.margin.dr_mm),
        variance(now.var_y, then.var_y, movement.margin.ds_mm),
        variance(now.covariance, then.covariance),
        now.dof,
    )
