"""The bridge: look at the database twice a second, and hand what it shows to the servers."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from typing import Protocol

from ringwatch.config.site import Site
from ringwatch.outputs.bridge.modbus_tcp import Modbus
from ringwatch.outputs.present import Observer, SiteNow, unknown
from ringwatch.times import now_ms

log = logging.getLogger("ringwatch.bridge")

_LOOK_EVERY_S = 0.5
_LONGEST_LOOK_S = 20.0


class _Server(Protocol):
    async def update(self, now: SiteNow, heartbeat: int) -> None: ...

    def serving(self) -> contextlib.AbstractAsyncContextManager[dict[str, object]]: ...


async def run_bridge(
    site: Site,
    stop: threading.Event,
    on_ready: Callable[[dict[str, dict[str, object]]], None],
    on_progress: Callable[[], None],
) -> None:
    """Serve until `stop`. `on_ready` is told where each server listens."""
    looks = _looks(site)
    now, began, problem = await anext(looks), time.monotonic(), None
    servers: dict[str, _Server] = {}
    if site.epics:
        from ringwatch.outputs.bridge.epics import ChannelAccess

        servers["epics"] = ChannelAccess(site.epics, now)
    if site.modbus_server:
        servers["modbus_server"] = Modbus(site.modbus_server, now)
    async with contextlib.AsyncExitStack() as stack:
        on_ready({k: await stack.enter_async_context(s.serving()) for k, s in servers.items()})
        while not stop.is_set():
            if now.problem != problem:
                problem = now.problem
                if problem:
                    log.error("values are served as invalid: %s", problem)
                else:
                    log.info("the database can be read again")
            for server in servers.values():
                await server.update(now, heartbeat=int(time.monotonic() - began))
            on_progress()
            await asyncio.sleep(_LOOK_EVERY_S)
            now = await anext(looks)


async def _looks(site: Site) -> AsyncIterator[SiteNow]:
    """Reads in a thread. Clients are answered meanwhile, and a disk that hangs reads as no data."""
    observer = Observer()

    def look(result: Future[SiteNow]) -> None:
        try:
            result.set_result(observer.look(site, now_ms()))
        except Exception as error:  # noqa: BLE001 - raised again by the loop
            result.set_exception(error)

    while True:
        result: Future[SiteNow] = Future()
        threading.Thread(target=look, args=(result,), daemon=True).start()
        waiting, patience_s = asyncio.wrap_future(result), _LONGEST_LOOK_S
        while not (await asyncio.wait([waiting], timeout=patience_s))[0]:
            patience_s = _LOOK_EVERY_S
            yield unknown(site, now_ms(), f"{site.database} takes too long to read")
        if patience_s == _LONGEST_LOOK_S:  # a late result is no longer the present
            yield waiting.result()
