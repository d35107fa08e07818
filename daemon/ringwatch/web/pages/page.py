"""One request for a view, and what its address leaves to be chosen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringwatch.errors import JobError
from ringwatch.history.coverage import last_solved_epoch
from ringwatch.history.forecast import Forecast, forecast
from ringwatch.store.alerts import open_alerts
from ringwatch.web.data.epoch import Snapshot, find_snapshot, snapshot_at
from ringwatch.web.data.heat import watched_first
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.pages.address import Link
from ringwatch.web.pages.alerts import importance
from ringwatch.web.plots.ring import is_best_seen_locally, shown_measure
from ringwatch.web.plots.trend import Canvas, canvas

PADDING = 30  # of a section, in pixels, as in static/dashboard.css


@dataclass(frozen=True)
class Page:
    subject: Subject
    link: Link
    width: int
    sliding: bool
    """While the slider moves, only what depends on the epoch is wanted."""

    @cached_property
    def period(self) -> Period:
        return self.subject.period(self.link.since, self.link.until)

    @cached_property
    def latest(self) -> Snapshot:
        return find_snapshot(self.subject, "latest")

    @cached_property
    def snapshot(self) -> Snapshot:
        if self.link.epoch:
            return find_snapshot(self.subject, self.link.epoch)
        if not self.link.until:
            return self.latest
        if found := snapshot_at(self.subject, self.period.until_ms):
            return found
        raise JobError("the first epoch is later than this period")

    @cached_property
    def local(self) -> bool:
        """Whether points are shown against their neighbours."""
        return self.link.show == "local" if self.link.show else is_best_seen_locally(self.latest)

    @cached_property
    def points(self) -> list[int]:
        """The chosen ones, or else the one that most deserves a look."""
        if self.link.point:
            return self.subject.points(self.link.point)
        for alert in sorted(open_alerts(self.subject.db, self.subject.stored), key=importance):
            if alert.finding.points:
                return [alert.finding.points[0]]
        if (movement := self.latest.movement) is None:
            return [1]
        measure = shown_measure(movement, local=self.local)
        real = measure.size * measure.past(0)
        return [
            int((real if real.any() else measure.size / np.fmax(measure.sigma, 1e-9)).argmax()) + 1
        ]

    @property
    def point(self) -> int:
        return self.points[0]

    @property
    def quantity(self) -> str:
        """The one whose causes are shown."""
        return self.link.quantity or watched_first(self.subject)[0]

    @cached_property
    def forecast(self) -> Forecast:
        db, ring = self.subject.db, self.subject.stored
        until_ms = self.period.until_ms if self.link.until else None
        return forecast(db, ring, last_solved_epoch(db, ring, until_ms))

    def canvas(self, width: int | None = None) -> Canvas:
        on = canvas(self.subject, self.period, (width or self.width) - PADDING, interactive=True)
        return replace(on, cursor_ms=self.snapshot.epoch.time_ms) if self.link.epoch else on
