"""Findings on how well the ring is still watched, after losing sensors or after they have aged."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ringwatch.alerts.lifecycle import ALARM, WARNING, Finding, Findings
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.readings import Matrix
from ringwatch.results.movement import Margin, Movement, watched_points
from ringwatch.results.thresholds import least_movement
from ringwatch.ring.significance import alert_sigmas
from ringwatch.wording import name_some

_DOUBLED = 2.0
_AGED = 1.3  # less than this is no ageing, even if it crosses the bar
_SETTLING = (
    "The wall follows its temperature or load late, and these were not known for a while. "
    "Until it has settled, which can take two days"
)
_NOT_LEARNT = (
    "The temperatures or loads are far from those that were learnt, so check their sensors. "
    "Until they come back, or you learn again"
)


@dataclass
class CoverageState:
    unwatched_epochs: int = 0
    """It counts up to `silent_epochs` while points are unwatched, and down while none is."""
    unwatched: bool = False
    aged: dict[str, str] = field(default_factory=dict)
    """What `resolution` says of each rule that it is about."""
    blurred: bool = False
    """Whether `widening` has its finding."""
    doubled: bool = False
    """Whether the last epoch called for it. It takes two."""
    lost_epochs: int = 0
    """For how long two or more inputs have been lost."""
    looked_at_mm: float = 0.0
    """The size of the errors when that was last reviewed."""


def _highest_limit(rule: Rule) -> float:
    return max(rule.limits.values())


def _least_at_points(ring: RingConfig, rule: Rule, movement: Movement) -> Matrix:
    """Radially and tangentially, by point; infinite where the rule does not look."""
    least = np.full((2, ring.points), np.inf)
    axes = {"radial": slice(0, 1), "tangential": slice(1, 2)}.get(rule.quantity, slice(None))
    at = np.array(watched_points(rule, ring.points)) - 1
    least[axes, at] = least_movement(rule, movement, _highest_limit(rule))
    return least


def blind_spot(ring: RingConfig, whole: Movement, now: Movement, lost: list[str]) -> Finding | None:
    """Where lost channels have doubled the least movement of a point that would alarm.

    Rules see different shapes, so it also counts if that of any one rule has doubled twice.
    """
    rules = [rule for rule in ring.rules if rule.alarm] or ring.rules
    if not rules:
        return None
    before, after = (
        np.array([_least_at_points(ring, r, each) for r in rules]) for each in (whole, now)
    )
    by_point = [not rule.whole_ring and rule.quantity != "rate" for rule in rules]
    together = by_point if any(by_point) else [True] * len(rules)
    with np.errstate(invalid="ignore"):
        joint = after[together].min(axis=0) / before[together].min(axis=0)
        alone = np.fmax.reduce(after / before) / _DOUBLED
    ratios = np.nan_to_num(np.fmax.reduce([*joint, *alone]))
    worst_mm = after[by_point].min(axis=0, initial=np.inf)[joint > _DOUBLED]
    order = np.argsort(-ratios.round(3), kind="stable")[: np.count_nonzero(ratios > _DOUBLED)]
    if not len(order):
        return None
    points, unnoticed_mm = (
        tuple((order + 1).tolist()),
        float(worst_mm.max(where=np.isfinite(worst_mm), initial=0)),
    )
    size = f" A movement of up to {unnoticed_mm:.3g} mm there may go unnoticed." * bool(
        unnoticed_mm
    )
    message = (
        f"Point{'s' * (len(points) > 1)} {name_some(points)} cannot be watched properly without "
        f"{name_some(lost)}.{size} Watch the place by other means until they are repaired, "
        "or, if they are back, until a new baseline is taken."
    )
    return Finding("unwatched", ALARM, message, points=points, value=round(unnoticed_mm, 1) or None)


def hidden_mm(rules: Iterable[Rule], movement: Movement) -> float:
    """What the estimates of lost inputs could take up: the margin is half of their reach."""
    return 2 * max(map(movement.unseen.of, rules), default=0.0)


def blind_to_shapes(ring: RingConfig, movement: Movement, lost: list[str]) -> Finding | None:
    """Where lost inputs are estimated from the ring, and could take up a whole alarm limit."""
    rules = [
        rule
        for rule in ring.rules
        if rule.alarm and rule.quantity != "rate" and hidden_mm([rule], movement) > rule.alarm
    ]
    if not (most_mm := hidden_mm(rules, movement)):
        return None
    message = (
        f"The ring cannot be watched properly without {name_some(lost)}. A movement of up to "
        f"{most_mm:.3g} mm may be taken for their effect, and go unnoticed. Watch the ring "
        "by other means until they are repaired."
    )
    points = tuple(range(1, ring.points + 1))
    return Finding("unwatched", ALARM, message, points=points, value=round(most_mm, 1))


def widening(
    state: CoverageState, ring: RingConfig, movement: Movement, usual: Margin, settling: bool
) -> Findings:
    """Doubt about the normal behaviour has raised a threshold as much as ageing may."""
    sigmas = alert_sigmas(ring.points, True, movement.dof)
    doubled = any(
        _has_doubled(rule, replace(movement, margin=usual), movement, already=state.blurred)
        for rule in ring.rules
        if rule.quantity != "rate"
        and (state.blurred or sigmas * movement.margin.of(rule) > _highest_limit(rule))
    )
    state.blurred = (doubled or settling) if state.blurred else (doubled and state.doubled)
    state.doubled = doubled
    if not state.blurred:
        return {}
    why = _SETTLING if settling else _NOT_LEARNT
    message = f"{why}, a movement past a limit may go unnoticed. See the thresholds in status."
    return {"resolution settling": Finding("resolution", WARNING, message)}


def unwatched(state: CoverageState, ring: RingConfig, spot: Finding | None) -> Findings:
    counted = state.unwatched_epochs + (1 if spot else -1)
    state.unwatched_epochs = min(max(counted, 0), ring.silent_epochs)
    if state.unwatched_epochs in (0, ring.silent_epochs):
        state.unwatched = state.unwatched_epochs > 0
    return {"unwatched": spot} if state.unwatched else {}


def _has_doubled(rule: Rule, before: Movement, after: Movement, *, already: bool) -> float | None:
    """The rule's threshold, if wider errors have taken it past twice its alarm limit.

    A rule that was past that before, as `check` warns, has to double its own threshold.
    """
    limit = _highest_limit(rule)
    at_first, now = (
        float(np.median(least_movement(rule, m, limit).max(axis=0))) for m in (before, after)
    )
    bar = _DOUBLED * (at_first if at_first > _DOUBLED * limit else limit)
    return now if now > max(_AGED * at_first, 0 if already else bar) else None


def review_ageing(state: CoverageState, ring: RingConfig, new: Movement, aged: Movement) -> None:
    state.aged = {
        rule.key: f"{rule.key} notices only {now:.3g} {rule.unit}, "
        f"against a limit of {_highest_limit(rule):g}"
        for rule in ring.rules
        if (now := _has_doubled(rule, new, aged, already=rule.key in state.aged))
    }


def resolution(state: CoverageState, provisional: bool) -> Findings:
    if not state.aged:
        return {}
    rules = f"So the rule {'; and '.join(state.aged.values())}."
    message = (
        "Since the baseline, either the sensors have drifted, or the ring has slowly deformed in "
        f"a way that looks like it. {rules} Make a check survey. If the ring is in order, take a "
        "new baseline."
    )
    if provisional:
        message = (
            "Errors have grown while thermometers or influences are lost, or outside the learnt "
            f"range. {rules} Repair them, or learn again. If this alert stays, make a check survey."
        )
    return {"resolution": Finding("resolution", WARNING, message)}
