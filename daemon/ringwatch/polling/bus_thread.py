"""One bus: its line, its driver, and the thread that works through a sweep on them."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ringwatch.config.bus import Bus, Key, driver_named
from ringwatch.config.wiring_checks import requests
from ringwatch.polling.sweep import Request, Sweep
from ringwatch.readings import Reading
from ringwatch.simulation.ports import wait_for_simulator
from ringwatch.simulation.world import Source
from ringwatch_drivers.driver import Driver, Outcome
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.instruments.simulated import Simulated
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Sensor

log = logging.getLogger("ringwatch.poller")

HANG_S = 2.0
"""A driver hangs when it has stayed away from its line for this long beyond its timeout."""
_MOST_HUNG_THREADS = 3
_SILENT_SWEEPS_TO_REOPEN = 5
_SWEEPS_WITHOUT_DEAD = 10
_LARGEST_VALUE = 1e9  # a thousand kilometres


def connect_driver(bus: Bus, simulated: Source | None) -> Driver[Any, Any]:
    """For a command that reads once, and may have been started together with `simulate`."""
    if bus.port and not driver_named(bus.driver).schemes:
        wait_for_simulator(bus.port)
    return _new_driver(bus, simulated)


def _new_driver(bus: Bus, simulated: Source | None) -> Driver[Any, Any]:
    driver = bus.make_driver()
    driver._warm_up(list(bus.wiring.values()))
    if isinstance(driver, Simulated):
        if simulated is None:
            raise ValueError(f"bus {bus.name!r} is simulated, but there is nothing to simulate")
        driver.connect([(s, partial(simulated, *key)) for key, s in bus.wiring.items()])
    return driver


def measure(
    driver: Driver[Any, Any],
    line: Line,
    sensors: Sequence[Sensor],
    on_crash: Callable[[BaseException], None] = lambda _: None,
) -> list[Outcome] | Failure:
    """One sample of each sensor of a batch, in mm or °C, or the failure of the whole request."""
    try:
        raws = driver.measure_batch(line, sensors)
        return [_converted(sensor, raw) for sensor, raw in zip(sensors, raws, strict=True)]
    except Failure as failure:
        return Failure(failure.status, failure.detail)  # without the frames it would keep alive
    except (Exception, SystemExit) as error:  # noqa: BLE001 (a driver may raise anything)
        on_crash(error)
        line.close()
        return Failure(Status.DRIVER_ERROR, f"{error!r:.200}")


def _converted(sensor: Sensor, raw: Outcome) -> Outcome:
    if isinstance(raw, Failure):
        return raw
    value = float(sensor.convert(raw))
    if abs(value) <= _LARGEST_VALUE:
        return value
    return Failure(Status.NO_VALUE, f"{value:g} cannot be a measurement")


class BusRunner:
    """Each sweep has its own `Sweep` to write to, so a late result cannot reach a later one."""

    def __init__(
        self,
        bus: Bus,
        simulated: Source | None,
        on_progress: Callable[[], None],
        on_idle: Callable[[], None],
    ) -> None:
        self.bus = bus
        self._simulated = simulated
        self._on_progress = on_progress
        self._on_idle = on_idle
        self._driver = _new_driver(bus, simulated)
        self._line = Line(self._driver.settings)
        self._requests = [self._request(*planned) for planned in requests(bus, self._driver)]
        self._lock = threading.Lock()
        self._sweep: Sweep | None = None
        self._thread: threading.Thread | None = None
        self._asking: tuple[Sweep, Request] | None = None
        self._hung: list[threading.Thread] = []
        self._to_close: list[Line] = []
        self._silent_sweeps = 0
        self._sweeps_without_dead = 0
        self._logged_errors: set[type] = set()

    def _request(self, keys: tuple[Key, ...], samples: int) -> Request:
        least_s = self._driver.least_time_s([self.bus.wiring[key] for key in keys])
        parts = [self._request((key,), samples) for key in keys] if len(keys) > 1 else []
        return Request(keys, samples, least_s, parts=parts)

    def begin(self, deadline: float) -> None:
        with self._lock:
            self._sweep = Sweep(
                self._requests, self.bus.retries, deadline, ask_dead=not self._sweeps_without_dead
            )
            self._line.doubt_connection()
            # Reopening revives a wedged adapter.
            if self._silent_sweeps >= _SILENT_SWEEPS_TO_REOPEN and self._thread is None:
                self._silent_sweeps = 0
                self._to_close.append(self._line)
            self._start()

    def supervise(self) -> bool:
        """Replace the thread if it hangs. Returns whether the bus is still at work."""
        with self._lock:
            patience_s = self._line.settings.timeout_s + HANG_S
            hangs = self._asking and time.monotonic() > self._line.alive_at + patience_s
            if hangs:
                self._replace_thread()
            working = self._thread is not None
        if hangs:
            self._on_progress()
        return working

    def end(self, sigmas: Mapping[Key, float]) -> dict[Key, Reading]:
        with self._lock:
            sweep, self._sweep = self._sweep, None
            assert sweep is not None
            self._line.deadline = -math.inf
            if self._asking:
                self._explain_unfinished(sweep, *self._asking)
            self._silent_sweeps = 0 if sweep.answered else self._silent_sweeps + 1
            # Where replies name no sensor, the quiet after a dead one can fill a short sweep.
            if self._sweeps_without_dead:
                self._sweeps_without_dead -= 1
            elif sweep.starved:
                self._sweeps_without_dead = _SWEEPS_WITHOUT_DEAD
            return sweep.readings(sigmas)

    def close(self) -> threading.Thread:
        """Start closing the port. That can block, so the caller chooses how long to wait."""
        working, lines = self._thread, [self._line, *self._to_close]

        def close_lines() -> None:
            if working:
                working.join(0.3)
            for line in lines:
                line.close()

        closer = threading.Thread(target=close_lines, name=f"close {self.bus.name}", daemon=True)
        closer.start()
        return closer

    def _explain_unfinished(self, sweep: Sweep, asked_in: Sweep, request: Request) -> None:
        now = time.monotonic()
        if self._line.alive_at > now:
            sweep.abandon(Failure(Status.PORT_ERROR, f"{self.bus.port} did not open in time"))
        elif asked_in is not sweep or now > self._line.alive_at + HANG_S / 4:
            sweep.abandon(Failure(Status.DRIVER_ERROR, "the driver has not returned"))
        else:
            failure = Failure(Status.TIMEOUT, "no reply by the end of the sweep")
            sweep.record(request, failure, now, 0.0)

    def _start(self) -> None:
        if self._thread is not None or self._sweep is None:
            return
        self._hung = [thread for thread in self._hung if thread.is_alive()]
        if len(self._hung) >= _MOST_HUNG_THREADS:
            detail = (
                "the driver keeps hanging; the bus stops until it returns or the daemon restarts"
            )
            self._sweep.abandon(Failure(Status.DRIVER_ERROR, detail))
            return
        self._thread = threading.Thread(
            target=self._work, args=(self._driver, self._line), name=self.bus.name, daemon=True
        )
        self._thread.start()

    def _replace_thread(self) -> None:
        """Python cannot kill a thread: it is left with a line that refuses every request."""
        assert self._asking and self._thread
        (sweep, request), self._asking = self._asking, None
        failure = Failure(Status.DRIVER_ERROR, "the driver hung, and the bus was restarted")
        sweep.record(request, failure, time.monotonic(), 0.0)
        self._hung.append(self._thread)
        self._to_close.append(self._line)
        self._thread, self._line = None, self._line.successor()
        self._driver = _new_driver(self.bus, self._simulated)
        self._start()

    def _work(self, driver: Driver[Any, Any], line: Line) -> None:
        while self._to_close:
            self._to_close.pop().close()
        while True:
            with self._lock:
                sweep, started = self._sweep, time.monotonic()
                step = sweep.next_request(started) if sweep else None
                if sweep is None or step is None:
                    self._thread = None
                    break
                request, line.deadline = step
                self._asking, line.alive_at = (sweep, request), started
            sensors = [self.bus.wiring[key] for key in request.keys]
            result = measure(driver, line, sensors, self._log_crash)
            with self._lock:
                if line is not self._line:
                    break
                self._asking, now = None, time.monotonic()
                if sweep is self._sweep:
                    sweep.record(request, result, now, now - started)
            self._on_progress()
        if line is not self._line:
            line.close()
        self._on_idle()

    def _log_crash(self, error: BaseException) -> None:
        if type(error) not in self._logged_errors:
            self._logged_errors.add(type(error))
            log.error(
                "bus %r: the %s driver failed", self.bus.name, self.bus.driver, exc_info=error
            )
