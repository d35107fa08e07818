"""Puts each bus's simulated instruments where its `port` says the real ones are."""

import contextlib
import os
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ringwatch.config.bus import SIMULATED, Bus, driver_named
from ringwatch.errors import InputError, blaming
from ringwatch.simulation.ports import Rfc2217Server, Terminal, listen, pseudo_terminal
from ringwatch.simulation.world import Source
from ringwatch_drivers.twin import Twin

_UNLOCK_EVERY_S = 0.2


def can_be_played(bus: Bus) -> bool:
    """A broker or a control system is not played: others could take the values for real."""
    return bus.driver != SIMULATED and not driver_named(bus.driver).schemes


def make_twin(bus: Bus, source: Source) -> Twin[Any, Any]:
    driver = bus.make_driver()
    if driver.twin is None:
        raise InputError(f"bus {bus.name!r}: the {bus.driver} driver has no simulated twin")
    wired = [(sensor, partial(source, *key)) for key, sensor in bus.wiring.items()]
    with blaming(f"bus {bus.name!r}", ValueError):
        return driver.twin(driver.options, driver.settings, wired)


@contextlib.contextmanager
def serve(buses: Sequence[Bus], source: Source) -> Iterator[list[Bus]]:
    """Answer on every bus's port until the block ends. Yields the buses that are played."""
    served = [bus for bus in buses if can_be_played(bus)]
    terminals: list[Terminal] = []
    with contextlib.ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for bus in served:
            twin, port = make_twin(bus, source), bus.port or ""
            with blaming(f"bus {bus.name!r}"):
                if "://" in port:
                    listener = stack.enter_context(listen(port))
                    handler = partial(_accept, selector, listener, twin)
                    selector.register(listener, selectors.EVENT_READ, handler)
                else:
                    terminal = stack.enter_context(pseudo_terminal(port))
                    terminals.append(terminal)
                    handler = partial(_answer_terminal, terminal.near, twin)
                    selector.register(terminal.near, selectors.EVENT_READ, handler)
        stop, stopped = map(stack.enter_context, socket.socketpair())
        selector.register(stopped, selectors.EVENT_READ)
        thread = threading.Thread(
            target=_run, args=(selector, terminals), name="instruments", daemon=True
        )
        thread.start()
        try:
            yield served
        finally:
            stop.send(b".")
            thread.join()
            for key in list(selector.get_map().values()):
                if isinstance(key.fileobj, socket.socket):
                    key.fileobj.close()


def _run(selector: selectors.BaseSelector, terminals: Sequence[Terminal]) -> None:
    unlock_at = 0.0
    while True:
        if time.monotonic() >= unlock_at:
            unlock_at = time.monotonic() + _UNLOCK_EVERY_S
            for terminal in terminals:
                terminal.unlock_if_abandoned()
        for key, _ in selector.select(_UNLOCK_EVERY_S):
            if key.data is None:
                return
            key.data()


def _answer_terminal(terminal: int, twin: Twin[Any, Any]) -> None:
    # Replies that nobody reads are lost once the terminal is full, as on a wire.
    with contextlib.suppress(BlockingIOError):
        os.write(terminal, twin.feed(os.read(terminal, 1024)))


def _accept(
    selector: selectors.BaseSelector, listener: socket.socket, twin: Twin[Any, Any]
) -> None:
    with contextlib.suppress(OSError):
        client, _ = listener.accept()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        telnet = twin.settings.port.startswith("rfc2217://")
        feed = Rfc2217Server(client, twin).feed if telnet else twin.feed
        selector.register(client, selectors.EVENT_READ, partial(_answer, selector, client, feed))


def _answer(
    selector: selectors.BaseSelector, client: socket.socket, feed: Callable[[bytes], bytes]
) -> None:
    with contextlib.suppress(OSError):
        if data := client.recv(1024):
            client.sendall(feed(data))
            return
    selector.unregister(client)
    client.close()
