"""The thread that carries the outbox to the broker, for as long as it takes."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Callable

from ringwatch.config.mqtt import Mqtt
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.outputs.mqtt.connection import Connection, Dialler
from ringwatch.outputs.mqtt.delivery import Delivery, Lessons
from ringwatch.outputs.mqtt.messages import status_message
from ringwatch.outputs.mqtt.queue import MemoryLane, Queue
from ringwatch.outputs.mqtt.size_limit import SizeLimit
from ringwatch.store.daemon_notes import put_note
from ringwatch.store.database import second_connection
from ringwatch.store.outbox import Message
from ringwatch.times import format_time, now_ms

log = logging.getLogger("ringwatch.mqtt")

_LOOK_EVERY_S = 0.1
_TIDY_EVERY_S = 0.25
_RETRY_S = (0.25, 5.0)
_GOODBYE_S = 0.7


class Publisher:
    def __init__(self, site: Site, mqtt: Mqtt) -> None:
        self._site, self._mqtt = site, mqtt
        self._address = f"{mqtt.host}:{mqtt.port}"
        self._offline = status_message(site.site, site.interval_s, None)
        self.memory = MemoryLane()
        self._status: Message | None = None
        self._finishing = threading.Event()
        self._out_of_time = threading.Event()
        self._error: str | None = "not connected yet"
        self._remark: str | None = None
        self._note: dict[str, object] | None = None
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def set_status(self, status: Message) -> None:
        if not self._thread.is_alive():
            raise JobError("the MQTT publisher has died")
        self._status = status

    def close(self, patience_s: float, hurried_s: float, hurry: Callable[[], bool]) -> None:
        """Deliver what can be delivered in the time given, and go offline."""
        self._finishing.set()
        deadline = time.monotonic() + patience_s
        while self._thread.is_alive() and time.monotonic() < deadline:
            if hurry():
                deadline = min(deadline, time.monotonic() + hurried_s)
            self._thread.join(0.05)
        self._out_of_time.set()
        if self._error is None:  # without a connection there is nobody to say goodbye to
            self._thread.join(_GOODBYE_S)

    def _run(self) -> None:
        dialler = Dialler(self._mqtt, self._site.site, self._offline)
        lessons = Lessons(SizeLimit(self._mqtt.max_message_kb))
        with second_connection(self._site.database) as db:
            queue, retry_s = Queue(db, self.memory), _RETRY_S[0]
            while True:
                last_try, began = self._finishing.is_set(), time.monotonic()
                try:
                    with contextlib.closing(dialler.connect()) as link:
                        self._deliver(db, Delivery(link, queue, lessons), queue)
                        self._go_offline(link)
                        return
                except (OSError, InputError, sqlite3.Error) as error:
                    self._report(db, str(error))
                except Exception as error:  # noqa: BLE001 - whatever paho raises, start afresh
                    self._report(db, repr(error))
                finally:
                    queue.tidy()
                if last_try or self._out_of_time.is_set():
                    return
                lasted = time.monotonic() - began > _RETRY_S[1]
                retry_s = _RETRY_S[0] if lasted else min(2 * retry_s, _RETRY_S[1])
                self._finishing.wait(retry_s)

    def _deliver(self, db: sqlite3.Connection, delivery: Delivery, queue: Queue) -> None:
        tidied = time.monotonic()
        self._report(db, None, delivery.remark)
        while not self._out_of_time.is_set():
            finishing = self._finishing.is_set()
            delivery.send(self._status)
            if finishing and delivery.idle:
                break
            delivery.listen(_LOOK_EVERY_S)
            if time.monotonic() - tidied > _TIDY_EVERY_S:
                tidied = time.monotonic()
                queue.tidy()
                self._report(db, None, delivery.remark)
        self._report(db, None, delivery.remark)

    def _go_offline(self, link: Connection) -> None:
        mid, deadline = link.publish(self._offline), time.monotonic() + _GOODBYE_S / 2
        while mid not in link.answers and time.monotonic() < deadline:
            link.pump(0.05)
        if mid in link.answers:
            link.say_goodbye()

    def _report(self, db: sqlite3.Connection, error: str | None, remark: str | None = None) -> None:
        """An error ends the connection. A remark is about one that works."""
        if (error, remark) != (self._error, self._remark):
            if error:
                log.error("broker %s: %s. Messages wait in the outbox", self._address, error)
            elif self._error:
                log.info("broker %s: connected", self._address)
            if remark:
                log.warning("broker %s: %s", self._address, remark)
            self._error, self._remark = error, remark
            since = format_time(now_ms())
            self._note = {"connected": not error, "error": error or remark, "since": since}
        self._store_note(db)

    def _store_note(self, db: sqlite3.Connection) -> None:
        if self._note:
            with contextlib.suppress(sqlite3.OperationalError):
                put_note(db, "mqtt", self._note)
                self._note = None
