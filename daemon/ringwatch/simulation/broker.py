"""An MQTT broker inside this process, on loopback, for the demo."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator

from amqtt.broker import Broker

from ringwatch.errors import JobError

_PATIENCE_S = 10.0


def free_port(wanted: int | None, usual: int) -> int:
    """The `wanted` loopback port, where 0 is any. With none, the usual one if free, or else any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", usual if wanted is None else wanted))
        except OSError as error:
            if wanted is not None:
                raise JobError(f"cannot listen on port {wanted}: {error.strerror}") from None
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


async def _start(port: int) -> Broker:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    return broker


async def _stop(broker: Broker) -> None:
    await broker.shutdown()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


@contextlib.contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        broker = asyncio.run_coroutine_threadsafe(_start(port), loop).result(_PATIENCE_S)
        try:
            yield
        finally:
            with contextlib.suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(_stop(broker), loop).result(2.0)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
