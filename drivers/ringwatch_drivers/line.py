"""One request and its reply at a time, under a deadline, on any kind of port."""

import contextlib
import math
import time
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

import serial

from ringwatch_drivers.echo import EchoFilter, find_line, without_echo
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.port import POLL_S, PORT_ERRORS, LineSettings, explain, open_port

__all__ = ["MOST_BYTES", "Line", "LineSettings"]

T = TypeVar("T")

MOST_BYTES = 2048
_SETTLED_S = 0.05  # longer than a USB adapter holds bytes back
_OPENING_S = 30.0  # a name look-up, a connection and an RFC 2217 negotiation, all at their slowest
_DRAIN_BYTES = 65_536
_TIMEOUTS_OWED = 20  # for how long an unanswered request is remembered
_IDLE_S = 5.0  # no firewall forgets a connection sooner


class Line:
    """A port that opens when needed, closes when it fails, and keeps replies with their requests.

    A reply that misses its timeout may still come. So the next reply that could be that one is
    thrown away: the line stays quiet for a timeout, is drained, and the request goes out again.
    """

    def __init__(self, settings: LineSettings) -> None:
        self.settings = settings
        self.deadline = math.inf
        """On the monotonic clock. Another thread may bring it forward to end a wait."""
        self.alive_at = 0.0
        """When the line last had control; in the future while the port is being opened."""
        self.waited_s = 0.0
        """The time from requests to their replies, summed."""
        self.trace: Callable[[str, bytes], None] | None = None
        self._port: serial.Serial | None = None
        self._unanswered_since: dict[Hashable, float] = {}
        self._quiet_until: dict[Hashable, float] = {}
        self._last_byte_at = 0.0
        self._last_used_at = 0.0
        self._connection_doubted = False
        self._echo = EchoFilter()
        self._closers: list[Callable[[], None]] = []

    def ask_line(
        self,
        request: bytes,
        parse: Callable[[str], T | Failure | None],
        *,
        terminator: bytes = b"\r\n",
        identity: Hashable = None,
        dtr_pulse_s: float = 0.0,
    ) -> T:
        """`ask` for text: `parse` sees each whole line, and returns None unless it is ours."""
        return self.ask(
            request,
            lambda received: find_line(request, received, terminator, parse),
            identity=identity,
            dtr_pulse_s=dtr_pulse_s,
            keep_echo=True,
        )

    def ask(
        self,
        request: bytes,
        find: Callable[[bytes], T | Failure | None],
        *,
        identity: Hashable = None,
        gap_s: float = 0.0,
        dtr_pulse_s: float = 0.0,
        keep_echo: bool = False,
    ) -> T:
        """Send `request`, and show `find` all that has arrived until it returns something.

        A Failure that it returns is raised. `identity` is whatever `find` checks that ties a reply
        to this request, such as an address; None if there is nothing. `find` is not shown an echo
        of the request, unless `keep_echo` is set.
        """
        if time.monotonic() > self._last_used_at + _IDLE_S:
            self.doubt_connection()
        while True:
            self._make_ready(identity, gap_s)
            earlier = self._unanswered_since.get(identity)
            doubted = self._connection_doubted
            heard_at = self._last_byte_at
            try:
                sent_at = self._send(request, identity, dtr_pulse_s)
                found = self._await_reply(request, find, sent_at, keep_echo)
            except Failure as failure:
                if not doubted or self._last_byte_at > heard_at or failure.status == Status.NO_TIME:
                    raise
                self.close()
                if time.monotonic() >= self.deadline:
                    raise
                continue
            del self._unanswered_since[identity]
            if earlier is None:
                break
            timeout_s = self.settings.timeout_s
            self._quiet_until[identity] = max(time.monotonic(), earlier + timeout_s) + timeout_s
        if isinstance(found, Failure):
            # An error often names no sensor. If it may be another request's, ours is still to come.
            if self._unanswered_since:
                self._unanswered_since[identity] = sent_at
            raise found
        return found

    def doubt_connection(self) -> None:
        """Reconnect if the next request gets nothing: a firewall may have forgotten us."""
        self._connection_doubted = self._port is not None and "://" in self.settings.port

    def wait(self, poll: Callable[[float], bool], timeout_s: float | None = None) -> bool:
        """For a driver with sockets of its own: call `poll` until it is true, or the time is up.

        `poll` may block for the seconds that it is given.
        """
        self._check_deadline()
        started = time.monotonic()
        give_up_at = started + (self.settings.timeout_s if timeout_s is None else timeout_s)
        try:
            while True:
                self.alive_at = time.monotonic()
                last_look = self.alive_at >= min(give_up_at, self.deadline)
                if (done := poll(0.0 if last_look else POLL_S)) or last_look:
                    return done
        finally:
            self.waited_s += time.monotonic() - started

    @contextlib.contextmanager
    def opening(self) -> Iterator[None]:
        """Time in this block, such as for a name look-up, does not count as a driver that hangs."""
        self._check_deadline()
        self.alive_at = time.monotonic() + _OPENING_S
        try:
            yield
        finally:
            self.alive_at = time.monotonic()

    def on_close(self, closer: Callable[[], None]) -> None:
        """Call `closer` once, when the line is next closed."""
        self._closers.append(closer)

    def close(self) -> None:
        port, self._port = self._port, None
        self._connection_doubted, self._echo = False, EchoFilter()
        closers, self._closers = self._closers, []
        for closer in closers:
            closer()
        if port is not None:
            with contextlib.suppress(*PORT_ERRORS):
                port.close()

    def successor(self) -> "Line":
        """Cut this line off from a thread that hangs, and give a new one that knows its debts."""
        self.deadline = -math.inf
        line = Line(self.settings)
        line._unanswered_since = self._unanswered_since.copy()
        line._quiet_until = self._quiet_until.copy()
        return line

    def _send(self, request: bytes, identity: Hashable, dtr_pulse_s: float) -> float:
        self._check_deadline()
        with self._using_port() as port:
            if dtr_pulse_s:
                port.dtr = False
                time.sleep(dtr_pulse_s)
                port.dtr = self.settings.dtr
            port.write(request)
        sent_at = self._unanswered_since[identity] = time.monotonic()
        self.show("sent", request)
        return sent_at

    def _await_reply(
        self,
        request: bytes,
        find: Callable[[bytes], T | Failure | None],
        sent_at: float,
        keep_echo: bool,
    ) -> T | Failure:
        received, give_up_at = b"", sent_at + self.settings.timeout_s
        try:
            while len(received) < MOST_BYTES:
                # One more look after the time is up: this thread may not have been running.
                last_look = time.monotonic() >= min(give_up_at, self.deadline)
                if data := self._read(MOST_BYTES - len(received)):
                    received += data
                    found = (
                        find(received) if keep_echo else self._echo.find(request, received, find)
                    )
                    if found is not None:
                        return found
                if last_look:
                    break
        finally:
            self._last_used_at = time.monotonic()
            self.waited_s += self._last_used_at - sent_at
            self.show("received", received)
        if not keep_echo and time.monotonic() >= give_up_at:
            found = self._echo.find_at_timeout(request, received, find)
            if found is not None:
                return found
        if stray := without_echo(request, received):
            raise Failure(Status.GARBLED, f"no valid reply in {_excerpt(stray)}")
        if self.deadline < give_up_at:
            raise Failure(Status.TIMEOUT, "no reply in the time that the sweep could spare")
        only_echo = ", only the request's echo" if received else ""
        raise Failure(Status.TIMEOUT, f"no reply within {self.settings.timeout_s:g}s{only_echo}")

    def _make_ready(self, identity: Hashable, gap_s: float) -> None:
        self._check_deadline()
        now = time.monotonic()
        oldest = now - _TIMEOUTS_OWED * self.settings.timeout_s
        self._unanswered_since = {k: at for k, at in self._unanswered_since.items() if at > oldest}
        self._quiet_until = {k: end for k, end in self._quiet_until.items() if end > now}
        quiet_until = self._quiet_until.get(identity, now)
        if quiet_until > self.deadline:
            raise Failure(Status.NO_TIME, "a late reply to an earlier request may still come")
        was_open = self._port is not None
        try:
            self._drain(quiet_until)
        except Failure as failure:
            if not was_open or failure.status != Status.PORT_ERROR:
                raise
            self._drain(quiet_until)  # it was replugged, or the server dropped an idle connection
        if (rest_s := self._last_byte_at + gap_s - time.monotonic()) > 0:
            time.sleep(rest_s)

    def _drain(self, quiet_until: float) -> None:
        """Discard input until the line is silent, so that no tail of a reply passes for a whole."""
        give_up_at = max(quiet_until, time.monotonic()) + self.settings.timeout_s + _SETTLED_S
        with self._using_port() as port:
            waiting = port.in_waiting
        discarded = b""
        try:
            while waiting or time.monotonic() < quiet_until:
                waiting = 0
                if data := self._read(_DRAIN_BYTES):
                    discarded = (discarded + data)[:MOST_BYTES]
                    quiet_until = max(quiet_until, time.monotonic() + _SETTLED_S)
                    if time.monotonic() >= min(give_up_at, self.deadline):
                        raise Failure(
                            Status.GARBLED, f"the line never falls silent: {_excerpt(discarded)}"
                        )
                self._check_deadline()
        finally:
            self.show("discarded", discarded)

    def _read(self, most: int) -> bytes:
        """Wait briefly for a byte, and take what has come with it."""
        with self._using_port() as port:
            data = port.read(1)
            while data and len(data) < most and (waiting := port.in_waiting):
                try:
                    data += port.read(min(waiting, most - len(data)))
                except PORT_ERRORS:
                    break  # a reply counts though its sender hung up; the next read will tell
        if data:
            self._last_byte_at, self._connection_doubted = time.monotonic(), False
        return data

    @contextlib.contextmanager
    def _using_port(self) -> Iterator[serial.Serial]:
        try:
            if self._port is None:
                with self.opening():
                    self._port = open_port(self.settings)
            self.alive_at = time.monotonic()
            yield self._port
        except PORT_ERRORS as error:
            # Held open, a dead adapter would come back under another name.
            self.close()
            self.alive_at = time.monotonic()
            raise Failure(Status.PORT_ERROR, explain(self.settings.port, error)) from None

    def _check_deadline(self) -> None:
        if time.monotonic() >= self.deadline:
            raise Failure(Status.NO_TIME, "the sweep's time ran out")

    def show(self, direction: str, data: bytes) -> None:
        """Pass bytes on to `probe --raw`."""
        if self.trace and data:
            self.trace(direction, data)


def _excerpt(data: bytes) -> str:
    shown = repr(data[:32]).removeprefix("b")
    return shown if len(data) <= 32 else f"{shown} and more"
