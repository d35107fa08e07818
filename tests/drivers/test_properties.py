"""No bytes crash a parser or a twin, and damage that a protocol can reveal is never a reading."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.simulation.instruments import make_twin
from ringwatch_drivers import Failure, Line, Status
from tests.drivers.bench import KINDS, TRUTH, Kind, read, register

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
noise = st.binary(max_size=12) | st.text("0123456789+-.,:Ee \r\n", max_size=12).map(str.encode)


class Loop(Line):
    """A line with no port: the twin's reply passes through `damage` and straight back."""

    def __init__(self, bus, damage, value=TRUTH["d1"]):
        super().__init__(bus.make_driver().settings)
        self.twin = make_twin(bus, lambda ring, channel: value)
        self.damage = damage

    def ask(self, request, find, **_):
        found = find(self.damage(self.twin.feed(request)))
        if found is None or isinstance(found, Failure):
            raise found or Failure(Status.GARBLED, "no valid reply")
        return found


def outcome(bus, damage, **keys):
    result = read(bus.make_driver(), Loop(bus, damage, **keys), bus.wiring["main", "d1"])
    assert (
        result.status != Status.DRIVER_ERROR
        if isinstance(result, Failure)
        else math.isfinite(result)
    )
    return result


@every_kind
@seeded
@given(inserted=noise, at=st.integers(0, 60), removed=st.integers(0, 60), skip=st.integers(0, 3))
def test_no_bytes_crash_a_driver(kind, inserted, at, removed, skip):
    replies = []

    def damage(reply):
        replies.append(reply)
        if len(replies) <= skip and kind.driver in ("geocom", "adam"):
            return reply
        start = at % len(reply)
        return reply[:start] + inserted + reply[start + removed % (len(reply) - start) :]

    outcome(kind.bus(), damage)


@every_kind
@seeded
@given(pieces=st.lists(noise, max_size=4), at=st.integers(0, 40))
def test_no_bytes_crash_a_twin(kind, pieces, at):
    bus = kind.bus()
    line = Loop(bus, lambda reply: reply)
    feed = line.twin.feed
    line.twin.feed = lambda request: feed(request[:at] + b"".join(pieces) + request[at:])
    result = read(bus.make_driver(), line, bus.wiring["main", "d1"])
    assert getattr(result, "status", None) != Status.DRIVER_ERROR


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.checksummed])
def test_no_flipped_bit_passes_a_checksum(name):
    bus = KINDS[name].bus()
    for bit in range(8 * 31):

        def flip(reply, bit=bit):
            flipped = bytearray(reply)
            flipped[bit // 8 % len(reply)] ^= 0 if reply.startswith(b"!") else 1 << bit % 8
            return bytes(flipped)

        assert isinstance(outcome(bus, flip), Failure)


@pytest.mark.parametrize(
    "name", ["modbus-rtu", "modbus-tcp", "dimetix", "keyence", "keyence-gt", "adam"]
)
def test_no_lost_byte_passes_a_reply_of_fixed_width(name):
    bus = KINDS[name].bus()
    for position in range(22):

        def drop(reply, position=position):
            at = position % len(reply)
            return reply if reply.startswith(b"!") else reply[:at] + reply[at + 1 :]

        assert isinstance(outcome(bus, drop), Failure)


@seeded
@given(
    kind=st.sampled_from(["int16", "uint16", "int32", "uint32", "float32"]),
    order=st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
    value=st.floats(-25, 25),
)
def test_a_modbus_twin_undoes_type_order_scale_and_offset(kind, order, value):
    sensor = register(1, type=kind, byte_order=order, scale=-0.002, offset=30)
    found = outcome(Kind("modbus", sensor, None).bus(), lambda reply: reply, value=value)
    assert found == pytest.approx(value, abs=0.00101)


@seeded
@given(value=st.floats(-9, 9))
def test_an_adam_twin_undoes_the_polynomial(value):
    sensor = {"address": 1, "polynomial": [0.3, 1.2, 0.01, 0.002]}
    found = outcome(Kind("adam", sensor, None).bus(), lambda reply: reply, value=value)
    assert found == pytest.approx(value, abs=1e-4)
