"""Every driver on a real port, however the line fails: the right value or a named failure."""

import itertools
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest
from pytest import approx

from ringwatch.polling.poller import Poller
from ringwatch_drivers import Failure, Status
from ringwatch_drivers.registry import driver_names, find_driver
from tests.drivers.bench import KINDS, TRUTH
from tests.support import wait_for

NO_REPLY = {Status.TIMEOUT, Status.GARBLED}
SHORT = "40ms"


def kinds(wanted=lambda kind: True):
    chosen = {name: kind for name, kind in KINDS.items() if wanted(kind)}
    return pytest.mark.parametrize("kind", chosen.values(), ids=chosen)


def right(channel="d1"):
    return approx(TRUTH[channel], abs=1e-4)


def set_timeout(line, seconds):
    line.settings = replace(line.settings, timeout_s=seconds)


def status(outcome):
    assert isinstance(outcome, Failure), f"{outcome} became a reading"
    return outcome.status


def test_every_driver_with_a_port_is_on_the_bench():
    with_a_line = {name for name in driver_names() if not find_driver(name).schemes}
    assert {kind.driver for kind in KINDS.values()} == with_a_line - {"simulated"}


@kinds()
@pytest.mark.parametrize(
    "trouble", ["trickle", "echo", "echo trickle", "banner", "echo and banner"]
)
def test_a_sound_reply_is_read(bench, kind, trouble):
    b = bench(kind)

    def script(request):
        data = request * ("echo" in trouble) + kind.banner * ("banner" in trouble)
        data += b.honest(request)
        if "trickle" not in trouble:
            yield data
            return
        for byte in data:
            time.sleep(0.0003)
            yield bytes([byte])

    b.instrument.script = script
    for _, channel in b.bus.wired:
        assert b.read(channel) == right(channel)


@kinds()
@pytest.mark.parametrize("echo", [False, True])
def test_silence_is_a_timeout(bench, kind, echo):
    b = bench(kind, timeout=SHORT)
    b.instrument.script = lambda request: [request * echo]
    assert status(b.read()) == Status.TIMEOUT


@kinds()
def test_an_echo_among_the_glitches_of_a_turning_line_is_no_reading(bench, kind):
    b = bench(kind, timeout=SHORT)
    b.instrument.script = lambda request: [b"\xff" + request + b"\0"]
    for _, channel in b.bus.wired:
        assert status(b.read(channel)) in NO_REPLY


@kinds()
def test_a_forgotten_connection_is_renewed_within_the_epoch(bench, kind, no_pause_after_closing):
    b = bench(replace(kind, scheme=kind.scheme or "socket"), retries=0)
    with closing(Poller([b.bus])) as poller:
        for forget in (False, True):
            if forget:
                set_timeout(poller._runners[0]._line, 0.2)
                b.instrument.forget_connection()
            readings = poller.sweep(60, threading.Event())
            assert [r.value for r in readings.values()] == [right(c) for _, c in readings]


@kinds()
@pytest.mark.parametrize("trouble", ["partial", "garbage", "banner"])
def test_a_broken_reply_is_no_reading_and_the_next_is_sound(bench, kind, trouble):
    b = bench(kind, timeout=SHORT)
    b.instrument.script = lambda request: [
        {
            "partial": b.honest(request)[:-1],
            "garbage": b"\x00\xff12.5\x80\r\n\x01\x03",
            "banner": kind.banner,
        }[trouble]
    ]
    assert status(b.read()) in NO_REPLY
    wait_for(lambda: b.instrument.requests)
    b.instrument.script = lambda request: [b.honest(request)]
    assert first_value(b, "d1") == right()


def first_value(b, channel):
    """A busy machine may miss a short timeout, which is a named failure and so allowed."""
    return wait_for(lambda: not isinstance(value := b.read(channel), Failure) and value)


@kinds()
@pytest.mark.parametrize("burst", [1, 500])
def test_endless_bytes_do_not_hold_the_line_for_ever(bench, kind, burst):
    b = bench(kind, timeout=SHORT)

    def script(request):
        for _ in itertools.count():
            time.sleep(0.002)
            yield b"7" * burst

    b.instrument.script = script
    assert status(b.read()) in NO_REPLY
    assert status(b.read()) in NO_REPLY


@kinds()
def test_the_deadline_ends_a_long_wait(bench, kind):
    b = bench(kind, timeout="120s")

    def script(request):
        b.line.deadline = time.monotonic()
        return []

    b.instrument.script = script
    assert "the sweep could spare" in b.read().detail
    assert status(b.read()) == Status.NO_TIME


@kinds(lambda kind: kind.names_sensor)
def test_another_sensors_reply_is_no_reading(bench, kind):
    b = bench(kind)
    replies = []
    b.instrument.script = lambda request: replies.append(b.honest(request)) or replies[-1:]
    assert b.read("d2") == right("d2")
    b.instrument.script = lambda request: replies[-1:]
    set_timeout(b.line, 0.04)
    assert status(b.read("d1")) in NO_REPLY


@kinds(lambda kind: kind.checksummed)
def test_a_wrong_checksum_is_no_reading(bench, kind):
    b = bench(kind)
    assert b.read() == right()

    def script(request):
        reply = bytearray(b.honest(request))
        reply[4] ^= 1
        yield reply

    b.instrument.script = script
    set_timeout(b.line, 0.04)
    assert status(b.read()) in NO_REPLY


@kinds()
@pytest.mark.parametrize("overtaken", [False, True])
def test_a_late_reply_is_not_taken_for_a_later_one(bench, kind, overtaken):
    b = bench(kind)
    assert b.read() == right()
    set_timeout(b.line, 0.12)
    held, b.truth["d1"] = [], 55.5

    def hold(request):
        reply = b.honest(request)
        if request.startswith(b"$") or (kind.driver == "geocom" and b",2108," not in request):
            return [reply]
        held.append(reply)
        b.truth, b.instrument.script = dict(TRUTH), release
        return []

    def release(request):
        """At the worst moments: just before the next value, or just after it."""
        reply = b.honest(request)
        if request.startswith(b"$"):
            yield reply
            return
        b.instrument.script = lambda request: [b.honest(request)]
        first, second = (reply, *held) if overtaken else (*held, reply)
        yield first
        b.instrument.asked_within(0.005)
        yield second

    b.instrument.script = hold
    assert status(b.read()) == Status.TIMEOUT
    wait_for(lambda: held)
    other = b.bus.wired[-1][1]
    assert first_value(b, other) == right(other)
    assert first_value(b, "d1") == right()


@kinds()
def test_an_instruments_error_is_no_reading(bench, kind):
    b = bench(kind)
    b.truth["d1"] = "error"
    assert status(b.read()) in (Status.INSTRUMENT_ERROR, Status.NO_VALUE)
    b.truth["d1"] = TRUTH["d1"]
    assert b.read() == right()


@kinds()
def test_the_port_vanishes_and_comes_back(bench, kind):
    b = bench(kind)
    assert b.read() == right()
    b.instrument.unplug()
    assert status(b.read()) == Status.PORT_ERROR
    b.instrument.plug_in()
    assert b.read() == right()


@kinds()
def test_the_port_vanishes_in_mid_reply(bench, kind):
    b = bench(kind)

    def script(request):
        yield b.honest(request)[:3]
        threading.Thread(target=b.instrument.unplug).start()

    b.instrument.script = script
    assert status(b.read()) == Status.PORT_ERROR
