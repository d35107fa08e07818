import contextlib
import errno
import termios

import pytest
import serial
from pytest import approx

from ringwatch.simulation import ports
from ringwatch.simulation.instruments import serve
from ringwatch_drivers import Failure, Line, LineSettings, Status
from ringwatch_drivers.instruments.modbus_sensor import ModbusSensor
from ringwatch_drivers.port import explain, open_port
from tests.drivers.bench import KINDS, read
from tests.support import free_port, wait_for


def test_a_port_in_use_is_refused_and_explained(bench):
    b = bench(KINDS["dimetix"])
    assert b.read() == 12.5
    failure = read(b.driver, Line(b.line.settings), b.bus.wiring["main", "d1"])
    assert failure.status == Status.PORT_ERROR and "held by another program" in failure.detail
    assert b.read() == 12.5


@pytest.mark.parametrize("name", ["dimetix", "modbus-tcp"])
def test_a_port_replugged_between_requests_costs_no_reading(bench, name):
    b = bench(KINDS[name])
    assert b.read() == 12.5
    b.instrument.unplug()
    b.instrument.plug_in()
    assert b.read() == 12.5


def test_parity_is_checked_on_input_every_time_the_port_opens(bench):
    settings = bench(KINDS["dimetix"]).line.settings
    for _ in range(2):
        with open_port(settings) as port:
            assert termios.tcgetattr(port.fileno())[0] & termios.INPCK


@pytest.mark.parametrize(
    "name, cause",
    [("absent", "does not exist"), ("file", "not a serial port"), (".", "not a serial port")],
)
def test_what_is_no_port_is_explained(tmp_path, name, cause):
    (tmp_path / "file").write_text("kept")
    bus = KINDS["dimetix"].bus(str(tmp_path / name))
    driver = bus.make_driver()
    assert cause in read(driver, Line(driver.settings), bus.wiring["main", "d1"]).detail
    assert (tmp_path / "file").read_text() == "kept"


def test_a_forbidden_port_names_the_way_in(tmp_path):
    # Made by hand, because a test that runs as root is never refused.
    error = serial.SerialException(errno.EACCES, "could not open port")
    text = explain(str(tmp_path), error)
    assert "may not open" in text and "group" in text


def test_a_late_error_does_not_pass_the_real_reply_on_to_the_next_register(bench):
    b = bench(KINDS["modbus-rtu"], timeout="0.2s")
    b.instrument.script = lambda request: []
    one_register = ModbusSensor(address=1, register=50, type="int16")
    assert read(b.driver, b.line, one_register).status == Status.TIMEOUT
    wait_for(lambda: b.instrument.requests)
    replies = [b.honest(b.instrument.requests[0])]

    def one_behind(request):
        replies.append(b.honest(request))
        yield replies.pop(0)
        if len(b.instrument.requests) > 2:
            b.instrument.script = lambda request: [b.honest(request)]
            b.instrument.asked_within(0.005)
            yield replies.pop(0)

    b.instrument.script = one_behind
    assert isinstance(b.read("d1"), Failure)
    assert wait_for(lambda: not isinstance(value := b.read("d2"), Failure) and value) == 37.5


def test_character_time():
    settings = LineSettings(baud=4800, data_bits=7, parity="E", stop_bits=2)
    assert settings.character_s == approx(11 / 4800)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
@pytest.mark.parametrize("cable, rts", [("duplex", False), ("simplex", True)])
def test_sylvac_sets_the_lines_that_power_its_cable(monkeypatch, cable, rts):
    """Over RFC 2217 the far end sees the control lines and framing, which a pty has not."""
    servers = []
    start = ports.Rfc2217Server.__init__
    monkeypatch.setattr(
        ports.Rfc2217Server, "__init__", lambda s, *given: servers.append(s) or start(s, *given)
    )
    bus = KINDS["sylvac"].bus(f"rfc2217://127.0.0.1:{free_port()}", cable=cable, timeout="20s")
    driver = bus.make_driver()
    with serve([bus], lambda *_: -1.25), contextlib.closing(Line(driver.settings)) as line:
        assert read(driver, line, bus.wiring["main", "d1"]) == -1.25
        (far,) = servers
        assert (far.baudrate, far.bytesize, far.parity, far.stopbits) == (4800, 7, "E", 2)
        assert (far.dtr, far.rts) == (True, rts)
