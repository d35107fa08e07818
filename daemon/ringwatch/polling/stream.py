"""Reads chosen channels over and over, each bus as fast as it can. Nothing is stored."""

import contextlib
import queue
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from ringwatch.config.bus import Bus, Key
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import requests
from ringwatch.polling.bus_thread import connect_driver, measure
from ringwatch.simulation.world import World
from ringwatch_drivers.driver import Driver, Outcome
from ringwatch_drivers.failure import Failure
from ringwatch_drivers.line import Line

_LEAST_GAP_S = 0.1  # between two readings of one channel
_FAILING_SHARE = 0.1  # of the bus's time, for each sensor that does not answer
_CLOSE_S = 1.0


class Sample(NamedTuple):
    key: Key
    outcome: Outcome
    time_s: float


class Stream:
    """The channels in `urgent` are read again after each other request of their bus."""

    def __init__(self, site: Site, chosen: Sequence[tuple[Bus, Sequence[Key]]]) -> None:
        self.urgent: frozenset[Key] = frozenset()
        self._samples: queue.SimpleQueue[Sample] = queue.SimpleQueue()
        self._stop = threading.Event()
        simulated = World(site).running()
        self._threads = [
            threading.Thread(
                target=self._read_bus,
                args=(bus, connect_driver(bus, simulated), set(keys)),
                name=bus.name,
                daemon=True,
            )
            for bus, keys in chosen
        ]
        for thread in self._threads:
            thread.start()

    def take(self) -> list[Sample]:
        """All that has been read since the last call."""
        return [self._samples.get() for _ in range(self._samples.qsize())]

    def close(self) -> None:
        self._stop.set()
        end = time.monotonic() + _CLOSE_S
        for thread in self._threads:
            thread.join(max(0.0, end - time.monotonic()))

    def _read_bus(self, bus: Bus, driver: Driver[Any, Any], wanted: set[Key]) -> None:
        batches = [tuple(k for k in keys if k in wanted) for keys, _ in requests(bus, driver)]
        due = dict.fromkeys(filter(None, batches), 0.0)
        batch_of = {key: keys for keys in due for key in keys}
        with contextlib.closing(Line(driver.settings)) as line:
            while not self._stop.wait(max(0.0, min(due.values()) - time.monotonic())):
                for turn in due:
                    urgent = dict.fromkeys(batch_of[key] for key in self.urgent if key in batch_of)
                    for keys in (*urgent, turn):
                        if self._stop.is_set():
                            return
                        if due[keys] <= time.monotonic():
                            due[keys] = self._read(bus, driver, line, keys)

    def _read(self, bus: Bus, driver: Driver[Any, Any], line: Line, keys: Sequence[Key]) -> float:
        """Returns when to read them again."""
        started = time.monotonic()
        result = measure(driver, line, [bus.wiring[key] for key in keys])
        now = time.monotonic()
        outcomes = [result] * len(keys) if isinstance(result, Failure) else result
        for key, outcome in zip(keys, outcomes, strict=True):
            self._samples.put(Sample(key, outcome, now))
        rest_s = (now - started) / _FAILING_SHARE if isinstance(result, Failure) else 0.0
        return started + max(_LEAST_GAP_S, rest_s)
