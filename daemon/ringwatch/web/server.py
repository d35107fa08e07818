"""Serving the dashboard from a background thread."""

import contextlib
import logging
import os
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from ringwatch.errors import JobError
from ringwatch.web.access import Access
from ringwatch.web.app import create_app
from ringwatch.web.data.site import Source
from ringwatch.web.lanes import MOST_REQUESTS

_THREADS = MOST_REQUESTS + 8  # the rest are for the banner, by which a page knows it is live


def _listen(access: Access, port: int) -> socket.socket:
    family = socket.AF_INET6 if access.address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((str(access.address), port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise JobError(
            f"cannot listen on {access.address}, port {port}: {cause}. Try another --host or --port"
        ) from None


@contextlib.contextmanager
def serving(config: Path, port: int = 0, access: Access | None = None) -> Iterator[str]:
    """Gives the dashboard's URL. By default it is on loopback, on a port that is free."""
    access = access or Access()
    app = create_app(Source(config), access)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # warns of every short wait
    with _listen(access, port) as listener:
        channels: dict[int, Any] = {}
        server: Any = create_server(
            app, channels, sockets=[listener], threads=_THREADS, ident="ringwatch",
            max_request_body_size=65536, max_request_header_size=32768, asyncore_use_poll=True,
            connection_limit=400, channel_request_lookahead=1,  # to notice a viewer who has left
        )  # fmt: skip
        stop = threading.Event()

        def run() -> None:
            while not stop.is_set():
                wasyncore.loop(1.0, True, channels, count=1)

        thread = threading.Thread(target=run, name="dashboard", daemon=True)
        thread.start()
        host = f"[{access.address}]" if access.address.version == 6 else access.address
        try:
            yield f"http://{host}:{listener.getsockname()[1]}/"
        finally:
            server.task_dispatcher.shutdown(timeout=2)
            stop.set()
            server.pull_trigger()
            thread.join()
            wasyncore.close_all(channels)
