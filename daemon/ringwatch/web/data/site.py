"""The site behind the dashboard: its configuration, its database, and how it stands now."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.history.coverage import revision
from ringwatch.history.status import RingStatus, ring_status, site_warnings, stale_after_s
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import reading
from ringwatch.store.lock import is_locked
from ringwatch.times import format_time, now_ms
from ringwatch.web.data.ring import Plan, Subject, look_at
from ringwatch.wording import sentence, suggest


@dataclass(frozen=True)
class Overview:
    site: Site
    time_ms: int
    running: bool
    problem: str | None
    """Why the database cannot be read, in which case every ring is `empty`."""
    warnings: list[str]
    revision: str
    """Changes whenever a view might."""
    rings: list[RingStatus]

    def document(self) -> dict[str, object]:
        return {
            "site": self.site.site,
            "time": format_time(self.time_ms),
            "ok": not any(ring.failing for ring in self.rings),
            "running": self.running,
            "problem": self.problem,
            "warnings": self.warnings,
            "stale_after_s": stale_after_s(self.site),
            "rings": [ring.document() for ring in self.rings],
        }


@dataclass(frozen=True)
class _Settings:
    site: Site
    stamp: tuple[int, int] | None
    refused: str | None = None
    plans: dict[str, Plan] = field(default_factory=dict)

    def plan(self, name: str) -> Plan:
        names = [ring.name for ring in self.site.rings]
        if (name := name or names[0]) not in names:
            raise InputError(f"there is no ring {name!r:.70}: {suggest(name[:70], names)}")
        if name not in self.plans:
            self.plans[name] = Plan(self.site.ring(name))
        return self.plans[name]


class Source:
    """Every request opens the database anew, so it may appear, or be restored, at any time.

    The configuration is read again when its file changes, so the limits drawn are never old ones.
    """

    def __init__(self, config: Path) -> None:
        self._config = config
        self._lock = threading.Lock()
        stamp = self._stamp()
        self._settings = _Settings(load_site(config), stamp)

    def _stamp(self) -> tuple[int, int] | None:
        try:
            stat = self._config.stat()
        except OSError:
            return None
        return stat.st_ctime_ns, stat.st_size

    def _current(self) -> _Settings:
        with self._lock:
            if (stamp := self._stamp()) != self._settings.stamp:
                try:
                    self._settings = _Settings(load_site(self._config), stamp)
                except (InputError, OSError):
                    # Not the error itself: it may quote a line that holds the broker's password.
                    refused = (
                        "The configuration file has changed and cannot be read, so the dashboard "
                        "draws by the earlier one. Run ringwatch check."
                    )
                    self._settings = replace(self._settings, stamp=stamp, refused=refused)
            return self._settings

    @property
    def site(self) -> Site:
        return self._current().site

    @contextlib.contextmanager
    def subject(self, name: str, *, measured: bool = False) -> Iterator[Subject]:
        """Without a name, the first ring."""
        settings = self._current()
        plan = settings.plan(name)
        with reading(settings.site.database) as db:
            yield look_at(db, settings.site, plan, measured=measured)

    def overview(self) -> Overview:
        settings, time_ms, problem = self._current(), now_ms(), None
        site, seen = settings.site, str(settings.stamp)
        running = is_locked(site.database)
        warnings = [settings.refused] if settings.refused else []
        try:
            with reading(site.database) as db:
                seen += revision(db)
                rings = [ring_status(db, site, ring, time_ms) for ring in site.rings]
                said = [*site_warnings(db, site, running, time_ms)]
                said += [words for ring in rings for words in ring.warnings]
                if refused := get_note(db, "reload"):  # it may quote a line with a password
                    said = [s.replace(str(refused), "ringwatch status says why") for s in said]
                warnings += map(sentence, said)
        except (InputError, JobError, OSError) as error:
            problem = str(error)
            rings = [RingStatus(ring.name, None, None, True, [], None) for ring in site.rings]
        return Overview(site, time_ms, running, problem, warnings, seen, rings)
