"""Stand-ins for ports: a pseudo-terminal for a device, a loopback socket for a device server."""

import contextlib
import fcntl
import ipaddress
import os
import socket
import struct
import tty
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ringwatch.errors import InputError
from ringwatch_drivers.twin import Twin

_DEVICES = Path("/dev")
_ADVICE = 'to simulate, use a copy of the file with port = "sim/north" or "socket://127.0.0.1:4001"'


@contextlib.contextmanager
def pseudo_terminal(port: str) -> Iterator[int]:
    """The instrument's end of a new pseudo-terminal, with `port` a link to the other end."""
    link = Path(port)
    folder = Path(os.path.realpath(link.parent))
    if folder.is_relative_to(_DEVICES) and not folder.is_relative_to(_DEVICES / "shm"):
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
        yield near


def listen(port: str) -> socket.socket:
    url = urlsplit(port)
    try:
        address = ipaddress.ip_address(
            "127.0.0.1" if url.hostname == "localhost" else url.hostname or ""
        )
    except ValueError:
        address = None
    if address is None or not address.is_loopback:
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
