"""Locks, RS-485 direction and device servers."""

import array
import fcntl
import os
import shutil
import socket
import struct
import subprocess
import termios
from contextlib import closing
from pathlib import Path

import pytest

from ringwatch.simulation.instruments import serve
from ringwatch_drivers import Line, Status
from ringwatch_drivers.port import open_port
from tests.drivers.bench import KINDS, Kind, read, register
from tests.drivers.test_modbus import needs_mbpoll
from tests.support import free_port, wait_for

SER2NET = shutil.which("ser2net", path=os.environ["PATH"] + ":/usr/sbin")
TIOCGRS485, TIOCSRS485 = 0x542E, 0x542F  # from the kernel's ioctls.h


def mbpoll_reads(port):
    """As an ordinary user: no lock stops root."""
    device = Path(port).resolve()
    device.chmod(0o666)
    command = ["mbpoll", "-1", "-0", "-o", "10", "-r", "0", "-t", "4:float", "-P", "none"]
    command += ["-m", "rtu", device]
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    return subprocess.run(command, capture_output=True, timeout=60, **user).returncode == 0


@needs_mbpoll
def test_a_program_that_ignores_advisory_locks_is_kept_out(bench):
    b = bench(Kind("modbus", register(1), None))
    assert b.read() == 12.5
    assert not mbpoll_reads(b.instrument.port)
    b.line.close()
    assert mbpoll_reads(b.instrument.port)


@needs_mbpoll
def test_a_simulated_port_is_freed_when_its_user_dies(tmp_path):
    bus = Kind("modbus", register(1), None).bus(str(tmp_path / "port"))
    with serve([bus], lambda *_: 1.0):
        descriptor = os.open(bus.port, os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(descriptor, termios.TIOCEXCL)
        os.close(descriptor)
        wait_for(lambda: mbpoll_reads(bus.port))


@pytest.fixture
def uart(monkeypatch):
    """Gives pseudo-terminals an RTS line, and an RS-485 mode if asked. Logs what is done."""
    log, ioctl, write, drain = [], fcntl.ioctl, os.write, termios.tcdrain

    def install(rs485_mode):
        def pretend(descriptor, request, argument=0):
            if request in (termios.TIOCMBIS, termios.TIOCMBIC):
                if argument == struct.pack("I", termios.TIOCM_RTS):
                    log.append("high" if request == termios.TIOCMBIS else "low")
            elif rs485_mode and request == TIOCSRS485:
                log.append(array.array("i", argument)[:3].tolist())
            elif not (rs485_mode and request == TIOCGRS485):
                return ioctl(descriptor, request, argument)
            return argument

        def logged_write(descriptor, data):
            log.extend(["request"] * data.startswith(b"s1g"))
            return write(descriptor, data)

        monkeypatch.setattr(fcntl, "ioctl", pretend)
        monkeypatch.setattr(os, "write", logged_write)
        monkeypatch.setattr(termios, "tcdrain", lambda fd: log.append("sent") or drain(fd))
        return log

    return install


@pytest.mark.parametrize("rs485, flags", [("rts-high", 0b011), ("rts-low", 0b101)])
def test_the_kernel_is_asked_to_switch_the_direction(bench, uart, rs485, flags):
    log = uart(rs485_mode=True)
    b = bench(KINDS["dimetix"], rs485=rs485, rs485_before="2ms", rs485_after="1ms")
    assert b.read() == 12.5
    assert [flags, 2, 1] in log and log[-1] == "request"


def test_without_the_kernels_help_rts_is_held_until_the_request_has_left(bench, uart):
    log = uart(rs485_mode=False)
    assert bench(KINDS["dimetix"], rs485="rts-high").read() == 12.5
    assert log[-4:] == ["high", "request", "sent", "low"] and "high" not in log[:-4]


def test_a_port_with_no_way_to_switch_says_so(bench):
    failure = bench(KINDS["dimetix"], rs485="rts-high").read()
    assert failure.status == Status.PORT_ERROR and "remove rs485" in failure.detail


def test_an_idle_connection_is_kept_alive(bench, no_pause_after_closing):
    with open_port(bench(KINDS["modbus-tcp"]).line.settings) as port:
        assert port._socket.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) <= 30


@pytest.mark.skipif(not SER2NET, reason="ser2net is not installed")
@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
@pytest.mark.parametrize(
    "scheme, accepter", [("socket", "tcp"), ("rfc2217", "telnet(rfc2217),tcp")]
)
def test_ser2net_needs_no_options(bench, tmp_path, scheme, accepter):
    b, number = bench(Kind("modbus", register(1), None)), free_port()
    (tmp_path / "ser2net.yaml").write_text(
        f"connection: &one\n  accepter: {accepter},127.0.0.1,{number}\n"
        f"  connector: serialdev(nouucplock),{b.instrument.port},9600n81,local\n"
    )
    bus = Kind("modbus", register(1), None).bus(f"{scheme}://127.0.0.1:{number}", parity="N")
    driver, sensor = bus.make_driver(), bus.wiring["main", "d1"]
    command = [SER2NET, "-n", "-c", tmp_path / "ser2net.yaml", "-P", tmp_path / "pid"]
    with subprocess.Popen(command) as server, closing(Line(driver.settings)) as line:
        try:
            wait_for(lambda: read(driver, line, sensor) == 12.5, timeout_s=15)
        finally:
            server.kill()
