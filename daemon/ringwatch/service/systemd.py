"""systemd's notify protocol: datagrams to the socket that it names. Without one, nothing."""

import contextlib
import os
import socket
import time

_FEED_EVERY_S = 0.2


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._fed = 0.0

    def send(self, *lines: str) -> None:
        if self._address:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sender:
                sender.sendto("\n".join(lines).encode(), self._address)

    def progress(self) -> None:
        """Feed the watchdog. Only code that does the work calls this, never a timer."""
        if time.monotonic() - self._fed >= _FEED_EVERY_S:
            self._fed = time.monotonic()
            self.send("WATCHDOG=1")
