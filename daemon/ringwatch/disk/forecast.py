"""How long the database's disk will last, at the configured rate of measuring."""

import contextlib
import shutil
from dataclasses import dataclass

from ringwatch.config.site import Site
from ringwatch.disk.archives import archive_folder
from ringwatch.disk.files import same_disk
from ringwatch.errors import InputError, JobError
from ringwatch.store.database import reading
from ringwatch.times import DAY_S

_LATE_DAYS = 3
# As measured on rings of 24 to 96 points.
_READING_BYTES, _EPOCH_BYTES, _HOUR_BYTES_PER_POINT, _ARCHIVED_READING_BYTES = 34, 250, 16, 8
_SPREAD_BYTES, _LEARNT_READING_BYTES = 8.3, 3
_EXTREME_EPOCHS_PER_POINT_AND_DAY = 0.6


@dataclass(frozen=True)
class Forecast:
    free_mb: float
    mb_per_day: float
    """While every epoch is kept."""
    days_left: int

    def __str__(self) -> str:
        years = self.days_left / 365.25
        lasts = f"about {years:.0f} years" if years >= 3 else f"about {self.days_left} days"
        return (
            f"disk: {self.free_mb:,.0f} MB free, and {self.mb_per_day:,.1f} MB of epochs a day: "
            f"room for {'over 100 years' if years > 100 else lasts}, not counting backups"
        )


def _stored(site: Site) -> tuple[int, float]:
    """The bytes inside the database that can be used again, and the days that it has unthinned."""
    with contextlib.suppress(InputError, JobError), reading(site.database) as db:
        sql = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        (reusable,) = db.execute(sql).fetchone()
        (days,) = db.execute(
            "SELECT max(e.time_ms / 864e5 - coalesce("
            "(SELECT max(day) + 1 FROM _thinned WHERE ring_id = r.id), "
            "(SELECT time_ms / 864e5 FROM _epochs WHERE ring_id = r.id AND time_trusted "
            "ORDER BY time_ms LIMIT 1))) "
            "FROM _rings r JOIN _epochs e ON e.id = r.latest_epoch_id"
        ).fetchone()
        return reusable, days or 0.0
    return 0, 0.0


def _learnt_rings(site: Site) -> set[str]:
    with contextlib.suppress(InputError, JobError), reading(site.database) as db:
        rows = db.execute(
            "SELECT r.name FROM _behaviours b JOIN _actions a ON a.id = b.action_id "
            "JOIN _rings r ON r.id = a.ring_id"
        )
        return {name for (name,) in rows}
    return set()


def _epoch_bytes(site: Site) -> float:
    """Of all rings. Several samples add a spread, and a learnt model adds to each point's row."""
    learnt = _learnt_rings(site)
    spreads = sum((s.samples or bus.samples) > 1 for bus in site.buses for s in bus.wiring.values())
    return _SPREAD_BYTES * spreads + sum(
        _EPOCH_BYTES
        + len(ring.channel_names) * (_READING_BYTES + _LEARNT_READING_BYTES * (ring.name in learnt))
        for ring in site.rings
    )


def retention_warnings(site: Site) -> list[str]:
    """The forecast counts on `archive`, which may be failing or not be run at all."""
    late_days = _stored(site)[1] - site.retention.keep_all_s / DAY_S if site.retention else 0
    if late_days <= _LATE_DAYS:
        return []
    return [f"{late_days:.0f} days are due to be archived: run ringwatch archive, or its timer"]


def forecast(site: Site) -> Forecast:
    folder = site.database.resolve().parent
    readings = sum(len(ring.channel_names) for ring in site.rings)
    points = sum(ring.points for ring in site.rings)
    epochs = DAY_S / site.interval_s
    epoch_bytes = _epoch_bytes(site)
    hours_bytes = min(24, epochs) * _HOUR_BYTES_PER_POINT * points
    daily = epochs * epoch_bytes + hours_bytes
    free, (reusable, unthinned_days) = shutil.disk_usage(folder).free, _stored(site)
    days = (free + reusable) / daily
    if policy := site.retention:
        extremes = _EXTREME_EPOCHS_PER_POINT_AND_DAY * max(ring.points for ring in site.rings)
        later = min(epochs, DAY_S / policy.thin_to_s + extremes) * epoch_bytes + hours_bytes
        if same_disk(folder, archive_folder(site)):
            later += epochs * readings * _ARCHIVED_READING_BYTES
        filling = max(0.0, policy.keep_all_s / DAY_S - unthinned_days)
        if days > filling:
            days = filling + (days - filling) * daily / later
    return Forecast(round(free / 1e6, 1), round(daily / 1e6, 2), int(days))
