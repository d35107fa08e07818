"""How much of a period the ring was watched, and how each sensor did."""

from collections import Counter
from dataclasses import dataclass
from statistics import median_low

from ringwatch.config.retention import Retention
from ringwatch.history.coverage import count_doubts, outcomes
from ringwatch.history.status import stale_after_s
from ringwatch.results.result import UNSOLVED
from ringwatch.store.removal import thinned_days
from ringwatch.times import DAY_MS, format_time
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject


@dataclass(frozen=True)
class Availability:
    period: Period
    statuses: Counter[str]
    untrusted_times: int
    gaps: list[Period]
    """Stretches without a usable epoch, each long enough for the ring to count as stale."""
    sparse_ms: int | None
    """The usual time between imported epochs, if it would itself count as stale."""

    @property
    def watched_share(self) -> float:
        if self.statuses.total() == self.statuses[UNSOLVED]:
            return 0.0
        return 1 - sum(gap.length_ms for gap in self.gaps) / self.period.length_ms

    def document(self) -> dict[str, object]:
        return self.period.document() | {
            "statuses": dict(self.statuses),
            "untrusted_times": self.untrusted_times,
            "watched_share": round(self.watched_share, 6),
            "gaps": [
                {"from": format_time(g.since_ms), "to": format_time(g.until_ms)} for g in self.gaps
            ],
        }


@dataclass(frozen=True)
class SensorRecord:
    channel: str
    epochs: int
    doubts: dict[str, int]
    """By cause, the epochs in which it took no full part."""

    @property
    def good_share(self) -> float | None:
        return 1 - sum(self.doubts.values()) / self.epochs if self.epochs else None


class _Thinning:
    """Retention keeps the first usable epoch of each step, so the rest of a step is no gap."""

    def __init__(self, subject: Subject, period: Period) -> None:
        self._days = thinned_days(subject.db, subject.stored, period.since_ms, period.until_ms)
        policy = subject.site.retention or Retention.model_validate({"keep_all": "1d"})
        self.step_ms = round(1000 * policy.thin_to_s)

    def covers(self, time_ms: int) -> bool:
        return time_ms // DAY_MS in self._days

    def watched_until(self, time_ms: int) -> int:
        """How far an epoch at that time stands for those that were removed after it."""
        if not self.covers(time_ms):
            return time_ms
        return min((time_ms // size + 1) * size for size in (self.step_ms, DAY_MS))


def availability(subject: Subject, period: Period) -> Availability:
    stale_ms = 1000 * stale_after_s(subject.site)
    statuses, untrusted, spacings = Counter[str](), 0, Counter[int]()
    long: list[tuple[Period, bool]] = []
    thinning, thinned_spacings = _Thinning(subject, period), Counter[int]()
    seen_ms, after_import, imported_ms = thinning.watched_until(period.since_ms), False, None
    for piece in period.slices():
        for time_ms, status, trusted, imported in outcomes(subject.db, subject.stored, *piece):
            statuses[status] += 1
            untrusted += not trusted
            if imported and imported_ms is not None:
                counted = thinned_spacings if thinning.covers(imported_ms) else spacings
                counted[time_ms - imported_ms] += 1
            imported_ms = time_ms if imported else None
            if status != UNSOLVED:
                if time_ms - seen_ms > stale_ms:
                    long.append((Period(seen_ms, time_ms), imported or after_import))
                seen_ms, after_import = thinning.watched_until(time_ms), imported
    if period.until_ms - seen_ms > stale_ms:
        long.append((Period(seen_ms, period.until_ms), after_import))
    # A logger that was read hourly has missed nothing, whatever the daemon's interval is.
    usual_ms = median_low([*(spacings or thinned_spacings).elements()] or [0])
    sparse = usual_ms > (stale_ms if spacings else max(stale_ms, thinning.step_ms))
    gaps = [gap for gap, imported in long if not imported or gap.length_ms > 2 * usual_ms]
    return Availability(period, statuses, untrusted, gaps, usual_ms if sparse else None)


def sensor_records(subject: Subject, period: Period) -> list[SensorRecord]:
    epochs = 0
    doubts = {name: Counter[str]() for name in subject.ring.channel_names}
    for piece in period.slices():
        count, found = count_doubts(subject.db, subject.stored, *piece)
        epochs += count
        for (channel, cause), times in found.items():
            if channel in doubts:
                doubts[channel][cause] += times
    return [SensorRecord(name, epochs, dict(causes)) for name, causes in doubts.items()]
