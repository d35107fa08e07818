"""Stopping and reloading on a signal."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def set_on(*signals: signal.Signals) -> Iterator[threading.Event]:
    """An event that these signals set. Poll it: a handler would deadlock with `wait`."""
    event = threading.Event()
    before = [signal.signal(number, lambda *_: event.set()) for number in signals]
    try:
        yield event
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
