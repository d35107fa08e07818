import logging
import os
import statistics
import threading
import time
from collections import Counter

import pytest
from pytest import approx

from ringwatch.config.bus import Bus
from ringwatch.polling import bus_thread
from ringwatch.polling.poller import Poller
from ringwatch.polling.sweep import Request, Sweep, robust_mean
from ringwatch.simulation.instruments import serve
from ringwatch_drivers import Failure, Status
from tests.drivers.bench import KINDS, register
from tests.support import wait_for

LONG_S = 30


def simulated(name, *channels, **keys):
    sensors = {"main": {channel: {} for channel in channels}}
    return Bus.model_validate({"name": name, "driver": "simulated", "sensors": sensors} | keys)


def modbus(port, sensors, **keys):
    table = {"name": "m", "driver": "modbus", "port": str(port), "sensors": {"main": sensors}}
    return Bus.model_validate(table | keys)


@pytest.fixture
def poller():
    made = []
    yield lambda *buses, **keys: made.append(Poller(buses, **keys)) or made[-1]
    for one in made:
        one.close()


@pytest.fixture
def release():
    """What a hanging driver waits for."""
    event = threading.Event()
    yield event
    event.set()


def sweep(poller, budget_s=LONG_S, stop=None):
    readings = poller.sweep(budget_s, stop or threading.Event())
    return {channel: reading for (_, channel), reading in readings.items()}


def outcomes(poller, *given):
    return {c: r.value if r.status == "ok" else r.status for c, r in sweep(poller, *given).items()}


def test_buses_are_read_side_by_side(poller):
    meeting = threading.Barrier(3, timeout=LONG_S)
    buses = [simulated(name, f"d{name}") for name in "123"]
    found = outcomes(poller(*buses, simulated=lambda *_: float(meeting.wait())))
    assert sorted(found.values()) == [0, 1, 2]


def test_samples_give_a_robust_mean_and_keep_their_spread(poller):
    samples = [10.0, 10.2, 500.0, 9.9, 10.1]
    left = iter(samples)
    reading = sweep(poller(simulated("a", "d1", samples=5), simulated=lambda *_: next(left)))["d1"]
    assert (reading.value, reading.spread) == approx((10.05, statistics.stdev(samples)))


@pytest.mark.parametrize("samples, mean", [([1, 2], 1.5), ([5, 5, 9], 5), ([1, 2, 3, 4], 2.5)])
def test_robust_mean(samples, mean):
    assert robust_mean(samples) == mean


def test_a_coarse_instruments_last_digit_is_averaged_not_thrown_out(poller):
    left = iter([7.0, 7.1, 7.0, 8.0, 7.0])
    bus, sigmas = simulated("a", "d1", samples=5), {("main", "d1"): 0.05}
    assert outcomes(poller(bus, simulated=lambda *_: next(left), sigmas=sigmas)) == {
        "d1": approx(7.025)
    }


def test_a_value_from_too_few_samples_says_so(poller):
    left = iter([1.0, 3.0, "error", "error"])
    reading = sweep(poller(simulated("a", "d1", samples=5), simulated=lambda *_: next(left)))["d1"]
    assert (reading.value, reading.detail) == (2.0, "only 2 of 5 samples")


def test_failures_are_retried_after_the_others_and_the_dead_go_last(poller):
    asked, progress = [], []

    def source(ring, channel):
        asked.append(channel)
        return "silent" if channel == "d1" or asked == ["d1", "d2"] else 1.0

    bus = simulated("a", "d1", "d2", "d3")
    p = poller(bus, simulated=source, on_progress=lambda: progress.append(1))
    assert outcomes(p) == outcomes(p) == {"d1": "timeout", "d2": 1.0, "d3": 1.0}
    assert asked == ["d1", "d2", "d3", "d1", "d2", "d2", "d3", "d1", "d1"]
    assert len(progress) == len(asked)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e300])
def test_an_absurd_number_is_no_reading(poller, value):
    assert outcomes(poller(simulated("a", "d1"), simulated=lambda *_: value)) == {"d1": "no_value"}


def test_a_sensor_that_dies_may_use_only_half_of_the_spare_time():
    first, second = (Request((("main", name),), 1, usual_s=1.0) for name in ("d1", "d2"))
    plan = Sweep([first, second], retries=0, deadline=11.0)
    assert plan.next_request(0.0) == (first, 5.0)
    assert plan.next_request(5.0) == (second, 11.0)


def test_dead_sensors_take_turns_when_there_is_time_for_only_one():
    dead = Failure(Status.TIMEOUT, "silent")
    requests = [Request((("main", f"d{i}"),), 1, 0.0, unanswered=dead) for i in (1, 2, 3)]
    tried = []
    for now in range(1, 7):
        plan = Sweep(requests, retries=1, deadline=now + 1)
        request, _ = plan.next_request(now)
        plan.record(request, dead, now + 1, 1.0)
        tried.append(request.keys[0][1])
    assert tried == ["d1", "d2", "d3"] * 2
    assert "when last tried, timeout" in plan.readings({})["main", "d1"].detail


def test_an_outage_that_fills_one_sweep_does_not_rest_the_sensors():
    first, second = (Request((("main", name),), 1, usual_s=1.0) for name in ("d1", "d2"))
    plan = Sweep([first, second], retries=0, deadline=10.0)
    plan.record(plan.next_request(0.0)[0], Failure(Status.TIMEOUT, "silent"), 10.0, 10.0)
    assert plan.readings({})["main", "d2"].status == "no_time" and not plan.starved


def test_a_timeout_longer_than_the_sweep_starves_nobody(poller, tmp_path):
    bus = modbus(tmp_path / "p", {f"d{i}": register(i) for i in (1, 2, 3)}, timeout="2s")
    with serve([bus], lambda ring, channel: "silent" if channel == "d1" else 2.0):
        p = poller(bus)
        wait_for(lambda: (found := outcomes(p, 0.4))["d2"] == found["d3"] == 2.0 != found["d1"])


def test_a_dead_sensor_on_an_anonymous_line_is_rested_to_let_the_others_be_read(poller, tmp_path):
    bus = KINDS["text"].bus(str(tmp_path / "p"), timeout="0.15s")
    with serve([bus], lambda ring, channel: "silent" if channel == "d1" else 2.0):
        p, seen = poller(bus), []
        wait_for(lambda: seen.append(outcomes(p, 0.1)["d2"]) or seen[-5:] == [2.0] * 5)


def test_one_bad_register_does_not_cost_its_neighbours(poller, tmp_path):
    bus = modbus(tmp_path / "p", {f"d{i}": register(1, 2 * i) for i in (1, 2, 3)}, timeout="20s")
    truth, asked = {"d1": 1.0, "d2": 2.0, "d3": 3.0}, Counter()
    with serve([bus], lambda ring, channel: truth[channel]):
        p = poller(bus, on_progress=lambda: asked.update(["request"]))
        assert outcomes(p) == truth and asked["request"] == 1
        truth["d2"] = "error"
        assert outcomes(p) == {"d1": 1.0, "d2": "instrument_error", "d3": 3.0}


def test_a_dead_port_costs_only_its_own_channels_and_comes_back(poller, tmp_path):
    bus = modbus(tmp_path / "p", {f"h{i}": register(i) for i in (1, 2, 3)}, timeout="20s")
    p = poller(bus, simulated("a", "d1"), simulated=lambda *_: 1.0)
    for _ in range(2):
        assert outcomes(p) == {"d1": 1.0} | dict.fromkeys(["h1", "h2", "h3"], "port_error")
        with serve([bus], lambda *_: 1.0):
            assert set(outcomes(p).values()) == {1.0}


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit])
def test_a_driver_that_raises_is_reported_once(poller, caplog, error):
    def source(ring, channel):
        if channel == "d1":
            raise error("unforeseen")
        return 1.0

    p = poller(simulated("a", "d1", "d2"), simulated=source)
    for _ in range(20):
        assert outcomes(p) == {"d1": "driver_error", "d2": 1.0}
    assert [bool(record.exc_info) for record in caplog.records] == [True, False]


def test_a_driver_that_hangs_is_restarted_and_its_late_result_dropped(poller, release, monkeypatch):
    monkeypatch.setattr(bus_thread, "HANG_S", 0.2)
    hung = []

    def source(ring, channel):
        if not hung:
            hung.append(threading.current_thread())
            release.wait()
            return 666.0
        if channel == "d2" and second_sweep:
            release.set()
            hung[0].join()
        return 1.0

    p = poller(simulated("a", "d1", "d2", retries=0, timeout="0.2s"), simulated=source)
    second_sweep = False
    assert outcomes(p) == {"d1": "driver_error", "d2": 1.0}
    second_sweep = True
    assert outcomes(p) == {"d1": 1.0, "d2": 1.0}


def test_a_result_that_misses_its_sweep_is_not_used_in_the_next(poller, release):
    asked = threading.Event()

    def source(ring, channel):
        if asked.is_set():
            return 1.0
        asked.set()
        release.wait()
        return 666.0

    p = poller(simulated("a", "d1", timeout="100s"), simulated=source)
    assert sweep(p, stop=asked)["d1"].value is None
    threading.Timer(0.05, release.set).start()
    assert outcomes(p) == {"d1": 1.0}


def test_a_driver_that_always_hangs_costs_few_threads_and_no_other_bus(
    poller, release, monkeypatch
):
    monkeypatch.setattr(bus_thread, "HANG_S", 0.02)
    stuck = simulated("stuck", "d1", "d2", timeout="1ms")
    p = poller(
        stuck,
        simulated("sound", "h1", timeout="100s"),
        simulated=lambda ring, channel: float(channel == "h1" or release.wait()),
    )
    for _ in range(10):
        assert outcomes(p) == {"d1": "driver_error", "d2": "driver_error", "h1": 1.0}
    assert sum(thread.name == "stuck" for thread in threading.enumerate()) == 3
    release.set()
    wait_for(lambda: set(outcomes(p).values()) == {1.0})


def test_stop_ends_a_slow_read_and_close_frees_the_port(tmp_path):
    bus = KINDS["dimetix"].bus(str(tmp_path / "p"), timeout="120s")
    stop = threading.Event()
    with serve([bus], lambda *_: 1.0 if stop.is_set() else stop.set() or "silent"):
        first, second, started = Poller([bus]), Poller([bus]), time.monotonic()
        assert [r.value for r in sweep(first, 600, stop).values()] == [None, None]
        first.close()
        assert time.monotonic() - started < LONG_S
        assert outcomes(second) == {"d1": 1.0, "d2": 1.0}
        second.close()


def test_a_port_that_stays_silent_is_reopened(poller, tmp_path, monkeypatch):
    bus = modbus(tmp_path / "p", {"d1": register(1)}, timeout="5ms", retries=0)
    closed, close = [], bus_thread.Line.close
    monkeypatch.setattr(bus_thread.Line, "close", lambda line: closed.append(1) or close(line))
    with serve([bus], lambda *_: "silent"):
        p = poller(bus)
        assert [outcomes(p) for _ in range(6)] == [{"d1": "timeout"}] * 6
        assert len(closed) == 1


def test_a_flickering_fault_is_logged_once_and_so_is_its_end(poller, caplog):
    caplog.set_level(logging.INFO)
    script = iter(["error", 1.0, "silent", 1.0, 1.0] * 10 + [1.0] * 20)
    p = poller(simulated("a", "d1", retries=0), simulated=lambda *_: next(script))
    for _ in range(70):
        sweep(p)
    assert caplog.messages == [
        "bus 'a': main.d1: instrument_error: simulated fault",
        "bus 'a': main.d1: reading steadily again",
    ]


def test_threads_and_handles_stay_flat_while_a_port_comes_and_goes(poller, tmp_path):
    bus = modbus(tmp_path / "p", {"d1": register(1)}, timeout="20s")
    p = poller(bus)

    def cycle():
        with serve([bus], lambda *_: 1.0):
            assert outcomes(p) == {"d1": 1.0}
        assert outcomes(p) == {"d1": "port_error"}

    cycle()
    threads, handles = threading.active_count(), len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    for _ in range(30):
        cycle()
    wait_for(lambda: threading.active_count() <= threads)
    assert len(os.listdir("/proc/self/fd")) <= handles  # noqa: PTH208


def test_one_sensors_cause_is_not_logged_as_anothers(poller, caplog):
    values = {"d1": 2e9, "d2": 3e9}
    sweep(poller(simulated("a", "d1", "d2"), simulated=lambda _, name: values[name]))
    assert caplog.messages == [
        "bus 'a': main.d1, main.d2: no_value: 2e+09 cannot be a measurement "
        "(main.d1; history --readings has the others' causes)"
    ]
