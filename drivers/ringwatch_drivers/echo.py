"""Telling a reply from the copy of its request that a two-wire adapter sends back.

An echo can be a valid reply: the Modbus request 04 03 02 B0 00 01 84 00 reads as 45056.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_GLITCHES = b"\x00\xff"  # what a receiver reads when the line changes direction
_DISTINCT = 4  # fewer bytes than this can occur inside a reply by chance


def _echo_end(request: bytes, received: bytes) -> int | None:
    at = received.find(request)
    if at >= 0 and (len(request) >= _DISTINCT or not received[:at].strip(_GLITCHES)):
        return at + len(request)
    return None


def _echo_is_arriving(request: bytes, received: bytes) -> bool:
    return any(
        received.endswith(request[:size])
        and (size >= _DISTINCT or not received[:-size].strip(_GLITCHES))
        for size in range(1, min(len(request), len(received) + 1))
    )


def without_echo(request: bytes, received: bytes) -> bytes:
    """What came after the echo, or everything if there is no echo."""
    end = _echo_end(request, received) if request else None
    return received if end is None else received[end:]


class EchoFilter:
    """Keeps echoes from a parser of binary frames, and remembers whether this port echoes."""

    def __init__(self) -> None:
        self._port_echoes = False

    def find(self, request: bytes, received: bytes, find: Callable[[bytes], T | None]) -> T | None:
        """The reply, in the bytes that are certainly not an echo."""
        rest = without_echo(request, received)
        echoed = len(rest) < len(received)
        if not rest or (not echoed and _echo_is_arriving(request, received)):
            return None
        found = find(rest)
        self._port_echoes |= echoed and found is not None
        return found

    def find_at_timeout(
        self, request: bytes, received: bytes, find: Callable[[bytes], T | None]
    ) -> T | None:
        """No other reply came, so what looked like an echo may be a reply that begins like one."""
        if self._port_echoes or not received:
            return None
        rest = without_echo(request, received)
        if len(rest) == len(received):
            return find(received)
        echo = received[: len(received) - len(rest.lstrip(_GLITCHES))]
        if echo == received or find(echo) is not None:
            return None
        # A result that changes with the request's bytes has taken them for data.
        found, control = find(received), find(bytes(byte ^ 1 for byte in request) + rest)
        return found if control is None or control == found else None


def find_line(
    request: bytes, received: bytes, terminator: bytes, parse: Callable[[str], T | None]
) -> T | None:
    """The first whole line that `parse` accepts, leaving out the lines of the request."""
    echo = request.removesuffix(terminator).strip(b"\r\n")
    echoed = {line.strip(b"\r\n" + _GLITCHES) for line in request.split(terminator)}
    unterminated = not request.endswith((terminator, b"\r", b"\n"))
    for line in received.split(terminator)[:-1]:
        line = line.strip(b"\r\n")
        if not line or line.strip(b"\r\n" + _GLITCHES) in echoed:
            continue
        # The echo of a request that has no line end runs into the reply.
        joined = echo and line.startswith(request if unterminated else echo + b"\r")
        for text in (line[len(echo) :].lstrip(b"\r\n"), line) if joined else (line,):
            if (found := parse(text.decode("latin-1"))) is not None:
                return found
    return None
