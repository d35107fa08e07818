"""Opening a port through pyserial, and saying plainly why it would not open."""

import errno
import grp
import os
import termios
from dataclasses import dataclass
from pathlib import Path

import serial

POLL_S = 0.02
"""The port's own timeout. It is never changed: over RFC 2217 that would renegotiate the line."""

PORT_ERRORS = (OSError, termios.error, ValueError)
"""Unplugging raises the first two; an unsupported setting, the last."""


@dataclass(frozen=True, slots=True)
class LineSettings:
    port: str = ""
    baud: int = 9600
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1
    timeout_s: float = 1.0
    dtr: bool = True
    rts: bool = True

    @property
    def character_s(self) -> float:
        """One character's time on the wire; `tcp://` has no serial line behind it."""
        if self.port.startswith("tcp://"):
            return 0.0
        return (1 + self.data_bits + (self.parity != "N") + self.stop_bits) / self.baud


def open_port(settings: LineSettings) -> serial.Serial:
    name = settings.port
    url = "socket" + name.removeprefix("tcp") if name.startswith("tcp://") else name
    port: serial.Serial = serial.serial_for_url(url, do_not_open=True)
    local = "://" not in url
    port.baudrate, port.timeout, port.exclusive = settings.baud, POLL_S, True
    port.dtr, port.rts = settings.dtr, settings.rts
    # A pseudo-terminal has no framing, and refuses parity or 7 bits from its second opening on.
    if not (local and os.path.realpath(url).startswith("/dev/pts/")):
        port.bytesize, port.parity = settings.data_bits, settings.parity
        port.stopbits = settings.stop_bits
    if not url.startswith("rfc2217://"):
        # pyserial also counts the time for which a busy machine does not run this thread.
        port.write_timeout = max(settings.timeout_s, 1.0)
    port.open()
    try:
        if local and settings.parity != "N":
            _check_parity(port.fileno())
    except PORT_ERRORS:
        port.close()
        raise
    return port


def _check_parity(descriptor: int) -> None:
    """pyserial sends parity but ignores it on input. With INPCK a bad character reads as NUL."""
    attributes = termios.tcgetattr(descriptor)
    attributes[0] = attributes[0] & ~(termios.IGNPAR | termios.PARMRK) | termios.INPCK
    termios.tcsetattr(descriptor, termios.TCSANOW, attributes)


def explain(name: str, error: BaseException) -> str:
    """The cause of a port's failure, and what to do about it."""
    while error.__context__ is not None and isinstance(error, serial.SerialException):
        error = error.__context__
    code = error.args[0] if error.args else None
    if "://" not in name:
        if code in (errno.EWOULDBLOCK, errno.EBUSY):
            return f"{name} is held by another program, such as the ringwatch daemon: stop it first"
        if code in (errno.EACCES, errno.EPERM):
            return f"this user may not open {name}: {_permission_advice(name)}"
        if code == errno.ENOENT:
            return f"{name} does not exist: is the adapter plugged in?"
        if code in (errno.ENOTTY, errno.EISDIR):
            return f"{name} is not a serial port"
    cause = error.args[1] if isinstance(code, int) and error.args[1:] else error
    return f"{name}: {cause}"


def _permission_advice(name: str) -> str:
    try:
        group = grp.getgrgid(Path(name).stat().st_gid).gr_name
    except (OSError, KeyError):
        group = "root"
    if group == "root":
        return "give it to the group dialout with a udev rule, and join that group"
    return f"join its group (sudo usermod -aG {group} $USER), then log in again"
