"""An EPICS Channel Access server, through caproto."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Callable
from ipaddress import IPv4Interface
from typing import Any

import caproto  # type: ignore[import-untyped]
from caproto.asyncio.server import Context  # type: ignore[import-untyped]

from ringwatch.config.bridge import Epics
from ringwatch.errors import JobError
from ringwatch.outputs.bridge.pvs import Sample, sample
from ringwatch.outputs.present import Severity, SiteNow

_LOOPBACK = "127.0.0.1"
_EPICS_EPOCH_S = 631_152_000  # 1990-01-01: a time stamp cannot be earlier
_TEXT_BYTES = 1024
_PRECISION = 4
_EVENTS = (
    caproto.SubscriptionType.DBE_VALUE
    | caproto.SubscriptionType.DBE_LOG
    | caproto.SubscriptionType.DBE_ALARM
)
_STATUSES = {
    Severity.NONE: caproto.AlarmStatus.NO_ALARM,
    Severity.WARNING: caproto.AlarmStatus.STATE,
    Severity.ALARM: caproto.AlarmStatus.STATE,
    Severity.INVALID: caproto.AlarmStatus.UDF,
}


def addresses(config: Epics) -> tuple[list[str], list[str]]:
    """Where it listens, and where its beacons go.

    A socket on an interface's own address gets no broadcasts, so searches need a second one.
    """
    listening, beacons = [], list(config.beacons)
    for interface in map(IPv4Interface, config.interfaces or [_LOOPBACK]):
        if interface.ip.is_unspecified:
            return [str(interface.ip)], config.beacons or ["255.255.255.255"]
        broadcast = str(interface.network.broadcast_address)
        listening += [str(interface.ip), broadcast]
        beacons += [] if config.beacons else [broadcast]
    return list(dict.fromkeys(listening)), list(dict.fromkeys(beacons))


def _value(sample: Sample) -> object:
    if isinstance(sample.value, str) and not sample.choices:
        return sample.value.encode()[: _TEXT_BYTES - 1].decode(errors="ignore") + "\0"
    return sample.value


def _timestamp(sample: Sample) -> float:
    return max(sample.time_ms / 1000, _EPICS_EPOCH_S)


def _channel(first: Sample) -> Any:
    alarm = caproto.ChannelAlarm(
        status=_STATUSES[first.severity], severity=first.severity, must_acknowledge_transient=False
    )
    keys = {"value": _value(first), "timestamp": _timestamp(first), "alarm": alarm}
    element = first.value[0] if isinstance(first.value, list) else first.value
    if first.choices:
        channel = caproto.ChannelEnum(enum_strings=first.choices, **keys)
    elif isinstance(element, str):
        channel = caproto.ChannelChar(max_length=_TEXT_BYTES, string_encoding="utf-8", **keys)
    elif isinstance(element, int):
        channel = caproto.ChannelInteger(units=first.units, **keys)
    else:
        channel = caproto.ChannelDouble(units=first.units, precision=_PRECISION, **keys)
    channel.check_access = lambda _host, _user: caproto.AccessRights.READ
    return channel


class _Channels(dict[str, Any]):
    """Each is made when a client first asks for it: a large ring has ten thousand names."""

    def __init__(self, sample_of: Callable[[str], Sample | None]) -> None:
        super().__init__()
        self._sample_of = sample_of
        self._shown: dict[str, Sample] = {}

    def __missing__(self, name: str) -> Any:
        if name.endswith(".VAL"):
            return self[name.removesuffix(".VAL")]
        if (first := self._sample_of(name)) is None:
            raise KeyError(name)
        self._shown[name], self[name] = first, _channel(first)
        return self[name]

    async def refresh(self, now_ms: int) -> None:
        for name, old in list(self._shown.items()):
            new = self._sample_of(name)
            assert new is not None
            same = (str(new.value), new.severity) == (str(old.value), old.severity)  # NaN too
            if same and new.time_ms in (old.time_ms, now_ms):
                continue
            self._shown[name], channel = new, self[name]
            await channel.alarm.write(
                status=_STATUSES[new.severity], severity=new.severity, publish=False
            )
            await channel.write(
                _value(new), flags=_EVENTS, verify_value=False, timestamp=_timestamp(new)
            )


class ChannelAccess:
    def __init__(self, config: Epics, now: SiteNow) -> None:
        self._config, self._now, self._heartbeat = config, now, 0
        self._channels = _Channels(lambda name: sample(config, self._now, self._heartbeat, name))
        self._server: asyncio.Task[None] | None = None

    async def update(self, now: SiteNow, heartbeat: int) -> None:
        if self._server and self._server.done():
            raise JobError(f"epics: the server has stopped: {self._server.exception()!r}")
        self._now, self._heartbeat = now, heartbeat
        await self._channels.refresh(now.time_ms)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[dict[str, object]]:
        listening, beacons = addresses(self._config)
        # caproto takes these from the environment only, and would otherwise broadcast.
        os.environ["EPICS_CAS_BEACON_ADDR_LIST"] = " ".join(beacons)
        os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
        if self._config.port:
            os.environ["EPICS_CA_SERVER_PORT"] = str(self._config.port)
        # It logs a traceback for each beacon that nobody takes, and for each refused write.
        logging.getLogger("caproto").setLevel(logging.CRITICAL)
        started = asyncio.Event()

        async def on_start(_library: object) -> None:
            started.set()

        try:
            context = Context(self._channels, listening)
        except caproto.CaprotoError as error:
            raise JobError(f"epics: {error}") from None
        self._server = server = asyncio.create_task(context.run(startup_hook=on_start))
        try:
            while not started.is_set():
                await asyncio.wait([server], timeout=0.01)
                if server.done() and (failure := server.exception()):
                    cause = getattr(failure.__cause__ or failure, "strerror", None) or failure
                    raise JobError(f"epics: cannot listen on {', '.join(listening)}: {cause}")
            yield {"addresses": listening, "port": context.ca_server_port, "beacons": beacons}
        finally:
            server.cancel()
            await asyncio.wait([server], timeout=2)
