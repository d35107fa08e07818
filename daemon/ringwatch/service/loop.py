"""The daemon: on schedule, sweep the buses and record one epoch for each ring."""

import contextlib
import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ringwatch.alerts import host_findings as machine
from ringwatch.alerts.lifecycle import Findings
from ringwatch.config.bus import SIMULATED, Key
from ringwatch.config.load import load_site
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import sample_sigmas
from ringwatch.disk.last_backup import last_backup
from ringwatch.errors import InputError, JobError
from ringwatch.history.status import measuring_digest
from ringwatch.outputs.mqtt.messages import status_message
from ringwatch.outputs.mqtt.publisher import Publisher
from ringwatch.polling.poller import Poller
from ringwatch.readings import OK, RawEpoch, Reading
from ringwatch.recording.continuity import mark_progress
from ringwatch.recording.live import Backlog, Recorder, store_backlog
from ringwatch.recording.ring_log import buses_of
from ringwatch.service.schedule import Schedule, sweep_budget_s
from ringwatch.service.storage import Storage
from ringwatch.service.systemd import Notifier
from ringwatch.service.trusted_clock import Clock
from ringwatch.service.upkeep import Upkeep
from ringwatch.simulation.world import World
from ringwatch.store.daemon_notes import Name, get_note, put_note
from ringwatch.store.database import data_version, transaction
from ringwatch.store.epochs import last_trusted_ms, latest_epoch
from ringwatch.store.outbox import Message, last_queued_id
from ringwatch.store.rings import register, require_match, stored_ring
from ringwatch.times import now_ms
from ringwatch.wording import count

log = logging.getLogger("ringwatch")

# A stop has 5 s. At worst it waits twice for the write lock, and then for the broker.
_BUSY_TIMEOUT_ON_STOP_MS = 500
_LOOK_UP_EVERY_S = 0.2
_SAVE_AGAIN_S = 10.0
_MOST_CONFIRMING_EPOCHS = 2
_DRAIN_ON_STOP_S = 1.0
_DRAIN_AT_END_S = 30.0


def run_daemon(
    path: Path, site: Site, epochs: int | None, *, stop: threading.Event, reload: threading.Event
) -> None:
    """Measure until `stop`, or for so many epochs. Signals set the events: never wait on them."""
    with contextlib.ExitStack() as stack:
        storage = stack.enter_context(Storage(site.database))
        with transaction(db := storage.db):
            for ring in site.rings:
                require_match(db, ring)
                latest = latest_epoch(db, register(db, ring))
                if not site.buses and latest and latest.source == "live":
                    raise InputError(
                        f"{path}: there is no [[bus]], though ring {ring.name!r} has been "
                        "measured until now. Is the file complete?"
                    )
        daemon = _Daemon(path, site, storage, stop, reload)
        stack.callback(daemon.close)
        daemon.run(epochs)
    if unstored := daemon.backlog.held + daemon.backlog.lost:
        raise JobError(
            f"{site.database}: {count(unstored, 'epoch')} could not be stored "
            f"({daemon.backlog.error}). Those readings are lost"
        )


def _raw_epoch(
    ring: RingConfig, readings: Mapping[Key, Reading], time_ms: int, trusted: bool
) -> RawEpoch:
    own = [readings[ring.name, channel] for channel in ring.channel_names]
    values = np.array([reading.value for reading in own], float)
    spreads = np.array([reading.spread for reading in own], float)
    failures = {i: (r.status, r.detail) for i, r in enumerate(own) if r.status != OK}
    return RawEpoch(time_ms, values, failures, spreads, trusted)


class _Daemon:
    def __init__(
        self,
        path: Path,
        site: Site,
        storage: Storage,
        stop: threading.Event,
        reload: threading.Event,
    ) -> None:
        self._path, self._site, self._storage = path, site, storage
        db = storage.db
        self._stop, self._reload_wanted = stop, reload
        self._notifier = Notifier()
        self.backlog = Backlog()
        self._disk_low = False
        self._data_version = 0
        self._statuses: dict[str, str] = {}
        self._save_again_at = 0.0
        self._given_way = False
        self._started_ms, self._announced_ms = now_ms(), 0
        self._schedule = Schedule(site.interval_s)
        stored = [stored_ring(db, ring) for ring in site.rings]
        self._recorders = [
            Recorder(
                db,
                ring,
                self.backlog,
                publishes=bool(site.mqtt),
                send_now=self._send_now,
                buses=buses_of(site, ring.config),
            )
            for ring in stored
        ]
        wired = {ring for bus in site.buses for ring, _ in bus.wired}
        self._measured = [r for r in self._recorders if r.config.name in wired]
        self._upkeep = Upkeep(site, storage, self.backlog, self._recorders, self._measured)
        trusted_ms = (last_trusted_ms(db, ring) for ring in stored if ring.config.name in wired)
        self._clock = Clock(max(trusted_ms, default=0))
        simulated = any(bus.driver == SIMULATED for bus in site.buses)
        self._poller = Poller(
            site.buses,
            simulated=World(site).running() if simulated else None,
            sigmas=sample_sigmas(site),
            on_progress=self._notifier.progress,
        )
        self._publisher = Publisher(site, site.mqtt) if site.mqtt else None

    @property
    def _db(self) -> sqlite3.Connection:
        return self._storage.db

    def run(self, epochs: int | None) -> None:
        site, stop = self._site, self._stop
        self._upkeep.run()
        for recorder in self._recorders:
            recorder.catch_up()
            self._send_now([recorder.active()])
        self._upkeep.check_continuity()
        self._note("reload", None)
        measured = [recorder.config.name for recorder in self._measured]
        self._note("running", {"measured": measured, "digest": measuring_digest(site)})
        self._notifier.send("READY=1")
        log.info("watching %s into %s", ", ".join(measured) or "only imports", site.database)
        self._schedule = schedule = Schedule(site.interval_s)
        taken, confirming = 0, 0
        self._announce()
        while taken != epochs:
            if confirming:
                budget_s = schedule.due_in_s
            else:
                self._wait(schedule)
                budget_s = site.interval_s + schedule.due_in_s
            began = time.monotonic()
            if stop.is_set():
                break
            in_doubt = self._take_epoch(sweep_budget_s(budget_s))
            taken += 1
            if not confirming and schedule.advance():
                log.warning("an epoch took longer than the interval: the next is skipped")
            self._announce()
            fits = schedule.due_in_s > 1.5 * (time.monotonic() - began)
            again = in_doubt and fits and confirming < _MOST_CONFIRMING_EPOCHS
            confirming = confirming + 1 if again else 0

    def close(self) -> None:
        self._notifier.send("STOPPING=1")
        stopping = self._stop.is_set
        closing = threading.Thread(target=self._poller.close)
        closing.start()
        self._db.execute(f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_ON_STOP_MS}")
        self._store_backlog()
        if not (self.backlog.error or self._given_way):
            self._note("running", None)
        if self._storage.displaced and not self._given_way:
            self._put_database_back()
            self._upkeep.run()
        if self._publisher:
            self._publisher.close(_DRAIN_AT_END_S, _DRAIN_ON_STOP_S, stopping)
        closing.join()
        log.info("stopped")

    def _wait(self, schedule: Schedule) -> None:
        while True:
            if self._reload_wanted.is_set():
                self._reload_wanted.clear()
                self._reload()
            self._correct_active()
            self._look_after_database()
            self._upkeep.run()
            if self._publisher and not self._measured and self._due_ms() != self._announced_ms:
                self._announce()
            if self._stop.is_set() or (left_s := schedule.due_in_s) <= 0:
                return
            self._notifier.progress()
            time.sleep(min(left_s, _LOOK_UP_EVERY_S))

    def _take_epoch(self, budget_s: float) -> bool:
        """Say whether something was seen that the next epoch has to confirm."""
        time_ms, doubt = self._clock.stamp()
        readings = self._poller.sweep(budget_s, self._stop)
        cut_short = self._stop.is_set() and any(r.status != OK for r in readings.values())
        if cut_short:  # judging half a sweep would show a fault where there is none
            return False
        in_doubt = False
        self._look_after_database()
        recovered = self._store_backlog()
        self._upkeep.run()
        self._upkeep.check_continuity()
        host = machine.clock(doubt) | ({"backup": None} if doubt else self._backup(time_ms))
        for recorder in self._measured:
            raw = _raw_epoch(recorder.config, readings, time_ms, doubt is None)
            outcome = recorder.record(raw, lambda: host | self._disk(recovered))
            if not self.backlog.error:
                mark_progress(self._db, self._site.database, recorder.ring)
            in_doubt |= outcome.wants_confirmation
            name, result = recorder.config.name, outcome.result
            changed = self._statuses.get(name) != result.status
            self._statuses[name] = result.status
            reason = f" ({result.reason})" if result.reason else ""
            log.log(
                logging.INFO if changed else logging.DEBUG, "%s: %s%s", name, result.status, reason
            )
        self._notifier.progress()
        return in_doubt

    def _look_after_database(self) -> None:
        if self._storage.overwritten:
            self._given_way = True
            raise self._storage.give_way(self._notifier.progress)
        if not self._storage.displaced:
            with contextlib.suppress(InputError, JobError, OSError):  # tried again at the next look
                self._storage.keep_lock()
        elif time.monotonic() >= self._save_again_at:
            self._put_database_back()

    def _put_database_back(self) -> None:
        try:
            copy = self._storage.save_copy(self._notifier.progress)
        except (OSError, JobError, sqlite3.Error) as error:
            alarm = machine.database_not_put_back(str(error))
            log.error("%s", alarm.message)
            if not self._save_again_at:
                self._upkeep.database_alarm = alarm
            self._save_again_at = time.monotonic() + _SAVE_AGAIN_S
            return
        if old := self._publisher:
            old.close(_DRAIN_ON_STOP_S, _DRAIN_ON_STOP_S, lambda: True)
        found = self._storage.put_back(copy)
        for recorder in self._recorders:
            recorder.reconnect(self._db)
        if old and self._site.mqtt:
            self._publisher = Publisher(self._site, self._site.mqtt)
            self._send_now([item.message for item in old.memory.items()])
            self._announce()
        self._upkeep.database_alarm = machine.database_put_back(found.name if found else None)
        self._save_again_at = 0.0
        log.error("%s", self._upkeep.database_alarm.message)

    def _store_backlog(self) -> Findings:
        """Alerts that the broker has not had yet move to the outbox, where they outlive a stop."""
        if self._publisher is None:
            return store_backlog(self._db, self.backlog, self._recorders, [])
        unsent = [item for item in self._publisher.memory.items() if not item.message.retain]
        messages = [item.message for item in unsent]
        if recovered := store_backlog(self._db, self.backlog, self._recorders, messages):
            for item in unsent:
                self._publisher.memory.remove(item)
        return recovered

    def _correct_active(self) -> None:
        """`ack` publishes the open alerts that it finds stored, which lack those held here."""
        if self.backlog.error and (version := data_version(self._db)) != self._data_version:
            self._data_version = version
            self._send_now([recorder.active() for recorder in self._measured])

    def _disk(self, recovered: Findings) -> Findings:
        backlog = self.backlog
        if backlog.error:
            return machine.not_storing(backlog.error, backlog.held, backlog.lost)
        try:
            free_mb = shutil.disk_usage(self._site.database.parent).free / 1e6
        except OSError:  # the folder is gone, which has an alarm of its own
            return {"disk": None}
        low = machine.low_disk(free_mb, self._site.disk_warning_mb, self._disk_low)
        self._disk_low = bool(low)
        return recovered or low

    def _backup(self, time_ms: int) -> Findings:
        if (watched_from_ms := get_note(self._db, "watched_from_ms")) is None:
            watched_from_ms = time_ms
            if not self.backlog.error:
                self._note("watched_from_ms", time_ms)
        last, limit_s = last_backup(self._site.database), self._site.backup_overdue_s
        return machine.backup_overdue(last.time_ms, watched_from_ms, time_ms, limit_s, last.error)

    def _due_ms(self) -> int:
        """Where only files give epochs, the daemon's own schedule promises nothing."""
        if self._measured:
            return now_ms() + round(1000 * max(self._schedule.due_in_s, 0))
        latest = (latest_epoch(self._db, recorder.ring) for recorder in self._recorders)
        last_ms = min(epoch.time_ms if epoch else self._started_ms for epoch in latest)
        return last_ms + round(1000 * self._site.interval_s)

    def _announce(self) -> None:
        if self._publisher:
            self._announced_ms = due_ms = self._due_ms()
            self._publisher.set_status(
                status_message(self._site.site, self._site.interval_s, due_ms)
            )

    def _send_now(self, messages: list[Message]) -> None:
        if self._publisher and messages:
            self._publisher.memory.add(messages, after_id=last_queued_id(self._db))

    def _reload(self) -> None:
        try:
            new = load_site(self._path)
            rings = [_with_limits_of(new, recorder.config) for recorder in self._recorders]
        except (InputError, OSError) as error:
            log.error("not reloaded, the old limits stay in force: %s", error)
            self._note("reload", str(error))
            return
        for recorder, ring in zip(self._recorders, rings, strict=True):
            recorder.reconfigure(ring)
        self._upkeep.limits_changed = "On a reload"
        self._upkeep.run()
        self._note("reload", None)
        now = self._site.model_copy(update={"rings": rings})
        rest = "" if new.model_dump() == now.model_dump() else "; other changes need a restart"
        log.info("limits reloaded from %s%s", self._path, rest)

    def _note(self, name: Name, note: object) -> None:
        with contextlib.suppress(sqlite3.OperationalError):
            if get_note(self._db, name) != note:
                put_note(self._db, name, note)


def _with_limits_of(site: Site, ring: RingConfig) -> RingConfig:
    for new in site.rings:
        if (new.name, new.points) == (ring.name, ring.points):
            return ring.model_copy(update={"rules": new.rules})
    raise InputError(f"it no longer has the ring {ring.name!r} of {ring.points} points")
