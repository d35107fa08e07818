"""Opening a port through pyserial, and saying plainly why it would not open."""

import errno
import grp
import os
import socket
import termios
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import serial

from ringwatch_drivers.device import Device

POLL_S = 0.02
"""The port's own timeout. It is never changed: over RFC 2217 that would renegotiate the line."""

PORT_ERRORS = (OSError, termios.error, ValueError)
"""Unplugging raises the first two; an unsupported setting, the last."""

# Probes keep an idle connection known to firewalls, and find a dead one within a minute.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 20, socket.TCP_KEEPINTVL: 10, socket.TCP_KEEPCNT: 3}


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
    rs485: str | None = None
    """RTS while sending, "rts-high" or "rts-low"; None if the adapter switches by itself."""
    rs485_before_s: float = 0.0
    rs485_after_s: float = 0.0
    max_age_s: float = 60.0
    """For values that were measured before we asked: the oldest that counts as a reading."""

    @property
    def is_ours_to_set(self) -> bool:
        """Whether baud and framing reach the line from here, not from a device server's menu."""
        return "://" not in self.port or self.port.startswith("rfc2217://")

    @property
    def character_s(self) -> float:
        """One character's time on the wire; `tcp://` has no serial line behind it."""
        if self.port.startswith("tcp://"):
            return 0.0
        return (1 + self.data_bits + (self.parity != "N") + self.stop_bits) / self.baud


def open_port(settings: LineSettings) -> serial.Serial:
    return _open_remote(settings) if "://" in settings.port else _open_device(settings)


def _configure(port: serial.Serial, settings: LineSettings, *, framing: bool) -> None:
    port.baudrate, port.timeout = settings.baud, POLL_S
    port.dtr, port.rts = settings.dtr, settings.rts
    if framing:
        port.bytesize, port.parity = settings.data_bits, settings.parity
        port.stopbits = settings.stop_bits
    if not settings.port.startswith("rfc2217://"):
        # pyserial also counts the time for which a busy machine does not run this thread.
        port.write_timeout = max(settings.timeout_s, 1.0)


def _open_device(settings: LineSettings) -> serial.Serial:
    port = Device()
    port.port = settings.port
    # A pseudo-terminal has no framing, and refuses parity or 7 bits from its second opening on.
    _configure(port, settings, framing=not os.path.realpath(settings.port).startswith("/dev/pts/"))
    if settings.rs485:
        port.rts = settings.rs485 != "rts-high"
    port.open()
    try:
        if settings.rs485:
            sending = settings.rs485 == "rts-high"
            port.control_direction(sending, settings.rs485_before_s, settings.rs485_after_s)
        if settings.parity != "N":
            port.check_parity()
    except PORT_ERRORS:
        port.close()
        raise
    return port


def _open_remote(settings: LineSettings) -> serial.Serial:
    url = settings.port
    if url.startswith("tcp://"):
        url = "socket" + url.removeprefix("tcp")
    if url.startswith("rfc2217://"):
        # A server whose port has no DTR or RTS never confirms them, and pyserial would give up.
        url += ("&" if "?" in url else "?") + "ign_set_control"
    port: Any = serial.serial_for_url(url, do_not_open=True)
    _configure(port, settings, framing=True)
    port.open()
    connection: socket.socket = port._socket  # pyserial has no public way to it
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        connection.setsockopt(socket.IPPROTO_TCP, option, value)
    opened: serial.Serial = port
    return opened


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
