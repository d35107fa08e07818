"""The ring being looked at, with what its configuration alone says about it."""

import sqlite3
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringwatch.alerts.limit_checks import resolution_warnings
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.history.coverage import span_ms, time_back_ms
from ringwatch.history.past_alerts import learnt_since_ms, placed_actions
from ringwatch.readings import Vector
from ringwatch.results.action import Action
from ringwatch.ring.model import between_neighbours
from ringwatch.state_json import Planar
from ringwatch.store.actions import actions
from ringwatch.store.alerts import alerts_between
from ringwatch.store.rings import StoredRing, compensates, require_match, stored_ring
from ringwatch.web.data.period import Period, choose_period
from ringwatch.wording import sentence, suggest

_MOST_RECENT_EPOCHS = 20_000
MOST_OVERLAID = 6


class Plan:
    """A ring's geometry as x + iy, in the user's axes. Kept between requests."""

    def __init__(self, ring: RingConfig) -> None:
        self.ring = ring
        self._model = model = ring.model()
        self.points_m: Planar = model.coordinates_m @ np.array([1, 1j])
        one, none = np.ones(ring.points), np.zeros(ring.points)
        self.neighbour_factors: Planar = between_neighbours(model)
        self._outward = self._heading(model.displaced_m(one, none))
        self._along = self._heading(model.displaced_m(none, one))

    def _heading(self, displaced_m: Vector) -> Planar:
        step = displaced_m @ np.array([1, 1j]) - self.points_m
        return np.asarray(step / abs(step))

    def to_plan(self, polar: Planar | complex) -> Planar:
        """From dr + i·ds, at every point."""
        polar = np.asarray(polar)
        return np.asarray(polar.real * self._outward + polar.imag * self._along)

    def local_mm(self, point: int, before: Planar, own: Planar, after: Planar) -> Planar:
        """A point's movement against its neighbours. All are dr + i·ds."""
        a, b = self.neighbour_factors[:, point - 1]
        return np.asarray(own - a * before - b * after)

    @cached_property
    def radius_mm_per_k(self) -> float:
        strain = (self.ring.expansion_ppm_per_k or 0.0) * 1e-6
        return self._model.solve(self._model.nominal_mm * strain).mean_radius_mm

    @cached_property
    def resolution_warnings(self) -> list[str]:
        found = resolution_warnings(self.ring, figures=False)
        return list(map(sentence, found))


@dataclass(frozen=True)
class Subject:
    db: sqlite3.Connection
    site: Site
    stored: StoredRing
    plan: Plan
    compensated: bool
    """Whether displacements are shown less the normal behaviour."""

    @property
    def ring(self) -> RingConfig:
        return self.stored.config

    @cached_property
    def has_learnt(self) -> bool:
        """Whether any epoch may have been compensated by a learnt model."""
        return any(action.kind == "learn" for action in actions(self.db, self.stored))

    @cached_property
    def learnt_since_ms(self) -> int | None:
        return learnt_since_ms(self.db, self.stored)

    @property
    def kind(self) -> str:
        """What the displacements are, for a heading."""
        if self.compensated and self.learnt_since_ms is not None:
            return "compensated by the learnt model"
        expands = self.compensated and self.ring.expansion_ppm_per_k
        return "compensated for temperature" if expands else "as measured"

    def name(self, point: int) -> str:
        label = self.ring.label(point)
        return f"Point {point} ({label})" if label else f"Point {point}"

    @property
    def as_watched(self) -> bool:
        """Whether displacements are shown as the rules see them, so that limits apply."""
        return self.compensated or not compensates(self.db, self.stored)

    @property
    def local_peaks_compensated(self) -> bool:
        """They are kept only as the rules saw them, which differs once a model is learnt."""
        return self.compensated or self.has_learnt

    def rules(self, quantity: str, point: int | None = None) -> list[Rule]:
        """Those whose limits may be drawn. Expansion changes no shape, but a learnt model does."""
        if not self.as_watched and (self.has_learnt or quantity not in ("local", "ovality")):
            return []
        return [
            rule
            for rule in self.ring.rules
            if rule.quantity == quantity and (point is None or point in (rule.points or [point]))
        ]

    def period(self, since: str | None, until: str | None) -> Period:
        span = span_ms(self.db, self.stored)
        if span and not (since or until):  # at a short interval, 30 days would be slow to draw
            back_ms = time_back_ms(self.db, self.stored, _MOST_RECENT_EPOCHS, span[1]) or span[0]
            span = min(max(span[0], back_ms), span[1]), span[1]
        return choose_period(since, until, self.site.zone, span)

    def actions(self, period: Period) -> list[tuple[int, Action]]:
        return [
            (at_ms, action)
            for at_ms, action in placed_actions(self.db, self.stored)
            if at_ms in period or (period.open_ended and at_ms > period.until_ms)
        ]

    def unwatched(self, time_ms: int) -> list[int]:
        """The points at which lost sensors kept a limit from being checked at that time."""
        return sorted(
            point
            for alert in alerts_between(self.db, self.stored, time_ms, time_ms)
            if alert.finding.kind == "unwatched" and alert.cleared_ms != time_ms
            for point in alert.finding.points
        )

    def point(self, text: str) -> int:
        if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= self.ring.points):
            raise InputError(f"there is no point {text:.20}: the ring has 1 to {self.ring.points}")
        return int(text)

    def points(self, text: str) -> list[int]:
        """From a list such as `5, 7, 9`."""
        listed = [*dict.fromkeys(map(self.point, text.replace(",", " ").split() or [text]))]
        if len(listed) > MOST_OVERLAID:
            raise InputError(f"at most {MOST_OVERLAID} points can be shown together")
        return listed

    def channel(self, name: str) -> str:
        if name not in (names := self.ring.channel_names):
            raise InputError(f"there is no channel {name!r:.40}: {suggest(name[:40], names)}")
        return name


def look_at(db: sqlite3.Connection, site: Site, plan: Plan, *, measured: bool = False) -> Subject:
    ring = plan.ring
    require_match(db, ring)
    stored = stored_ring(db, ring)
    return Subject(db, site, stored, plan, compensates(db, stored) and not measured)
