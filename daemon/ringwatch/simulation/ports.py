"""Stand-ins for ports: a pseudo-terminal for a device, a loopback socket for a device server."""

import contextlib
import fcntl
import ipaddress
import os
import socket
import struct
import termios
import time
import tty
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ringwatch.errors import InputError
from ringwatch_drivers.twin import Twin

_DEVICES = Path("/dev")
_ADVICE = 'to simulate, use a copy of the file with port = "sim/north" or "socket://127.0.0.1:4001"'
_STARTED_AT = time.monotonic()
_HEAD_START_S = 5.0
_TIOCGEXCL = 0x80045440
_LISTENING = "0A"


def wait_for_simulator(port: str) -> None:
    """In a command's first seconds, wait for a port that `ringwatch simulate &` may yet make."""
    while time.monotonic() < _STARTED_AT + _HEAD_START_S and _may_yet_appear(port):
        time.sleep(0.05)


def _may_yet_appear(port: str) -> bool:
    if "://" not in port:
        return not os.path.exists(port) and not _is_for_devices(Path(port))  # noqa: PTH110
    # Connecting would tell too, but could take a real device server away from its client.
    url = urlsplit(port)
    for table in Path("/proc/net").glob("tcp*"):
        for row in map(str.split, table.read_text().splitlines()):
            if row[3] == _LISTENING and row[1].endswith(f":{url.port:04X}"):
                return False
    return _loopback(url.hostname) is not None


def _is_for_devices(link: Path) -> bool:
    folder = Path(os.path.realpath(link.parent))
    return folder.is_relative_to(_DEVICES) and not folder.is_relative_to(_DEVICES / "shm")


def _loopback(host: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host or "")
    except ValueError:
        return None
    return address if address.is_loopback else None


class Terminal(NamedTuple):
    near: int
    """The instrument's end."""
    far: int

    def unlock_if_abandoned(self) -> None:
        """A real port is unlocked when its user is killed, but a pseudo-terminal is not."""
        with contextlib.suppress(OSError):
            if any(fcntl.ioctl(self.far, _TIOCGEXCL, bytes(4))):
                fcntl.flock(self.far, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.ioctl(self.far, termios.TIOCNXCL)
                fcntl.flock(self.far, fcntl.LOCK_UN)


@contextlib.contextmanager
def pseudo_terminal(port: str) -> Iterator[Terminal]:
    """A new pseudo-terminal, with `port` a link to its far end."""
    link = Path(port)
    if _is_for_devices(link):
        raise InputError(f"{link} is the place of a real device; {_ADVICE}")
    with contextlib.ExitStack() as stack:
        try:
            link.parent.mkdir(parents=True, exist_ok=True)
            left_over = link.is_symlink() and link.readlink().parent == Path("/dev/pts")
            if os.path.lexists(link) and not left_over:
                raise InputError(f"{link} exists, and will not be replaced; {_ADVICE}")
            # Terminal numbers are reused, so only a lock can tell a live link from a dead one.
            lock_path = link.with_name(f".{link.name}.lock")
            if left_over and link.exists() and not lock_path.exists():
                raise InputError(f"{link} belongs to another program, and will not be replaced")
            lock = stack.enter_context(lock_path.open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(lock_path.unlink, missing_ok=True)
            # Holding the far end open too keeps the terminal alive between its users.
            near, far = os.openpty()
            stack.callback(os.close, near)
            stack.callback(os.close, far)
            tty.setraw(far)
            os.set_blocking(near, False)
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(far))
            stack.callback(link.unlink, missing_ok=True)
        except BlockingIOError:
            raise InputError(f"{link} is already being simulated") from None
        except OSError as error:
            raise InputError(f"cannot create {link}: {error.strerror}; {_ADVICE}") from None
        yield Terminal(near, far)


def listen(port: str) -> socket.socket:
    url = urlsplit(port)
    if (address := _loopback(url.hostname)) is None:
        raise InputError(f"{port} is not a loopback address; {_ADVICE}")
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        listener = socket.create_server((str(address), url.port), family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {port}: {os.strerror(error.errno or 0)}") from None
    listener.setblocking(False)
    return listener


class Rfc2217Server:
    """One client of a device server. It is both socket and port to pyserial's PortManager."""

    baudrate, bytesize, parity, stopbits = 9600, 8, "N", 1
    xonxoff = rtscts = break_condition = cts = dsr = ri = cd = rts = dtr = False

    def __init__(self, client: socket.socket, twin: Twin[Any, Any]) -> None:
        from serial.rfc2217 import PortManager

        self.write = client.sendall
        self._twin = twin
        both: Any = self
        self._manager = PortManager(both, both)

    def reset_input_buffer(self) -> None:
        """Nothing is ever waiting."""

    reset_output_buffer = reset_input_buffer

    def feed(self, data: bytes) -> bytes:
        dtr_before = self.dtr
        try:
            request = b"".join(self._manager.filter(data))
        except (struct.error, LookupError, TypeError) as error:
            raise ConnectionError("not RFC 2217") from error
        reply = self._twin.feed(request)
        if dtr_before and not self.dtr:
            reply += self._twin.dtr_dropped()
        return b"".join(self._manager.escape(reply))
