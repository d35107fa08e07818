"""Sweeps all buses side by side, and is back on time whatever they do."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ringwatch.config.bus import Bus, Key
from ringwatch.polling.bus_thread import BusRunner
from ringwatch.readings import OK, Reading
from ringwatch.simulation.world import Source
from ringwatch.wording import name_some

log = logging.getLogger("ringwatch.poller")

_LOOK_EVERY_S = 0.05
_WIND_UP_S = 0.05
_CLOSE_S = 0.9
_GOOD_SWEEPS_TO_RECOVER = 10


class Poller:
    def __init__(
        self,
        buses: Sequence[Bus],
        *,
        simulated: Source | None = None,
        on_progress: Callable[[], None] = lambda: None,
        sigmas: Mapping[Key, float] | None = None,
    ) -> None:
        """`on_progress` is called, from any thread, whenever a request ends well or badly.

        `sigmas` are those of `sample_sigmas`: what scatter is normal, when samples are averaged.
        """
        self._sigmas = sigmas or {}
        self._idle = threading.Event()
        self._runners = [BusRunner(bus, simulated, on_progress, self._idle.set) for bus in buses]
        self._good_sweeps_since_failing: dict[Key, int] = {}

    def sweep(self, budget_s: float, stop: threading.Event) -> dict[Key, Reading]:
        """A value, or the reason for having none, for every wired channel."""
        end = time.monotonic() + budget_s
        for runner in self._runners:
            # The buses stop a little early, to say for themselves why a reply is missing.
            runner.begin(end - min(_WIND_UP_S, budget_s / 10))
        while not stop.is_set() and (left_s := end - time.monotonic()) > 0:
            self._idle.clear()
            if not sum(runner.supervise() for runner in self._runners):
                break
            self._idle.wait(min(left_s, _LOOK_EVERY_S))
        readings: dict[Key, Reading] = {}
        for runner in self._runners:
            own = runner.end(self._sigmas)
            readings |= own
            if not stop.is_set():
                self._log_changes(runner.bus.name, own)
        return readings

    def close(self) -> None:
        end = time.monotonic() + _CLOSE_S
        for closer in [runner.close() for runner in self._runners]:
            closer.join(max(0.0, end - time.monotonic()))

    def _log_changes(self, bus: str, readings: Mapping[Key, Reading]) -> None:
        """A fault is logged when it begins, and a flickering one only once."""
        good_sweeps = self._good_sweeps_since_failing
        failed: dict[str, list[Key]] = defaultdict(list)
        recovered = []
        for key, reading in readings.items():
            if reading.status != OK:
                if key not in good_sweeps:
                    failed[reading.status].append(key)
                good_sweeps[key] = 0
            elif key in good_sweeps:
                good_sweeps[key] += 1
                if good_sweeps[key] >= _GOOD_SWEEPS_TO_RECOVER:
                    del good_sweeps[key]
                    recovered.append(key)
        for status, keys in failed.items():
            detail = readings[keys[0]].detail
            if any(readings[key].detail != detail for key in keys):
                detail += f" ({_names(keys[:1])}; history --readings has the others' causes)"
            log.warning("bus %r: %s: %s: %s", bus, _names(keys), status, detail)
        if recovered:
            log.info("bus %r: %s: reading steadily again", bus, _names(recovered))


def _names(keys: Sequence[Key]) -> str:
    return name_some(".".join(key) for key in keys)
