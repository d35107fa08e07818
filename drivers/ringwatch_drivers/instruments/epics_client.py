"""One reading of many PVs over Channel Access: search, connect, read, hang up.

caproto builds and checks the messages. Its ready-made clients are not used: they take their search
addresses from the environment, broadcast by default and start a repeater.
"""

import contextlib
import os
import selectors
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

from ringwatch_drivers.failure import Failure, Status

ca: Any = import_module("caproto")  # it has no type information

Address = tuple[str, int]

_DATAGRAM_BYTES = 1024
_FIRST_REPEAT_S = 0.1
_LONGEST_REPEAT_S = 2.0
_NUMERIC = ("INT", "FLOAT", "CHAR", "LONG", "DOUBLE")


@dataclass(frozen=True, slots=True)
class Sample:
    value: float
    severity: int
    status: int
    age_s: float | None
    """None if the record has never been processed."""


@dataclass
class _Server:
    address: Address
    connection: socket.socket
    circuit: Any
    names: dict[int, str] = field(default_factory=dict)
    """By channel id."""
    reads: dict[int, str] = field(default_factory=dict)
    """By request id."""
    unsent: bytes = b""

    def send(self, *commands: object) -> None:
        self.unsent += b"".join(self.circuit.send(*commands))


class Round:
    """Call `poll` until it is true or the time is up, and then `outcome` for each name."""

    def __init__(self, names: Sequence[str], search_at: Sequence[Address]) -> None:
        self._names = list(dict.fromkeys(names))
        self._search_at = search_at
        self._unfound = dict(enumerate(self._names))
        self._outcomes: dict[str, Sample | Failure] = {}
        self._servers: dict[Address, _Server] = {}
        self._broadcaster = ca.Broadcaster(ca.CLIENT)
        self._search_due, self._repeat_s = 0.0, _FIRST_REPEAT_S
        self._selector = selectors.DefaultSelector()
        self._udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)  # allows one; sends none
        self._udp.setblocking(False)
        self._selector.register(self._udp, selectors.EVENT_READ, self._hear_search_replies)

    def close(self) -> None:
        self._selector.close()
        self._udp.close()
        for server in self._servers.values():
            server.connection.close()

    def poll(self, wait_s: float) -> bool:
        if self._unfound and time.monotonic() >= self._search_due:
            self._search()
        for key, _ in self._selector.select(wait_s):
            key.data()
        return len(self._outcomes) == len(self._names)

    def outcome(self, name: str) -> Sample | Failure:
        if name in self._outcomes:
            return self._outcomes[name]
        if name in self._unfound.values():
            return Failure(Status.TIMEOUT, "disconnected: no IOC answers the search for this PV")
        return Failure(Status.TIMEOUT, "disconnected: its IOC was found, but sent no value in time")

    def _search(self) -> None:
        """Raises OSError if no address at all can be reached."""
        self._search_due = time.monotonic() + self._repeat_s
        self._repeat_s = min(2 * self._repeat_s, _LONGEST_REPEAT_S)
        version = bytes(ca.VersionRequest(0, ca.DEFAULT_PROTOCOL_VERSION))
        datagrams = [version]
        for number, name in self._unfound.items():
            request = bytes(ca.SearchRequest(name, number, ca.DEFAULT_PROTOCOL_VERSION))
            if len(datagrams[-1]) + len(request) > _DATAGRAM_BYTES:
                datagrams.append(version)
            datagrams[-1] += request
        errors = []
        for address in self._search_at:
            try:
                for datagram in datagrams:
                    with contextlib.suppress(BlockingIOError):  # it will be repeated
                        self._udp.sendto(datagram, address)
            except OSError as error:
                errors.append(error)
        if len(errors) == len(self._search_at):
            raise errors[0]

    def _hear_search_replies(self) -> None:
        with contextlib.suppress(OSError, ca.CaprotoError):
            for reply in self._broadcaster.recv(*self._udp.recvfrom(ca.MAX_UDP_RECV)):
                if isinstance(reply, ca.SearchResponse) and reply.cid in self._unfound:
                    self._create_channel(self._unfound.pop(reply.cid), ca.extract_address(reply))

    def _create_channel(self, name: str, address: Address) -> None:
        server = self._servers.get(address) or self._connect(address)
        channel = ca.ClientChannel(name, server.circuit)
        server.names[channel.cid] = name
        server.send(channel.create())
        self._watch(server)

    def _connect(self, address: Address) -> _Server:
        server = _Server(address, socket.socket(), ca.VirtualCircuit(ca.CLIENT, address, 0))
        self._servers[address] = server
        server.connection.setblocking(False)
        server.connection.connect_ex(address)
        server.send(
            ca.VersionRequest(0, ca.DEFAULT_PROTOCOL_VERSION),
            ca.HostNameRequest(socket.gethostname()),
            ca.ClientNameRequest("ringwatch"),
        )
        self._selector.register(server.connection, selectors.EVENT_READ)
        return server

    def _watch(self, server: _Server) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if server.unsent else 0)
        self._selector.modify(server.connection, events, partial(self._talk, server))

    def _talk(self, server: _Server) -> None:
        try:
            with contextlib.suppress(BlockingIOError):
                if server.unsent:
                    server.unsent = server.unsent[server.connection.send(server.unsent) :]
            with contextlib.suppress(BlockingIOError):
                if not (data := server.connection.recv(65_536)):
                    raise ConnectionError
                for command in server.circuit.recv(data)[0]:
                    server.circuit.process_command(command)
                    self._handle(server, command)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "it hung up"
            self._drop(server, Status.TIMEOUT, cause)
        except (ca.CaprotoError, LookupError, ValueError):
            self._drop(server, Status.GARBLED, "its reply is not valid Channel Access")
        else:
            self._watch(server)

    def _drop(self, server: _Server, status: Status, cause: str) -> None:
        host, port = server.address
        failure = Failure(status, f"disconnected from the IOC at {host}:{port}: {cause}")
        for name in server.names.values():
            self._outcomes.setdefault(name, failure)
        self._selector.unregister(server.connection)
        self._servers.pop(server.address).connection.close()

    def _handle(self, server: _Server, command: Any) -> None:
        if isinstance(command, ca.CreateChanResponse):
            self._read(server, server.circuit.channels[command.cid])
        elif isinstance(command, ca.ReadNotifyResponse):
            self._outcomes[server.reads[command.ioid]] = _sample(command)
        elif isinstance(command, ca.CreateChFailResponse | ca.ServerDisconnResponse):
            failure = Failure(Status.TIMEOUT, "disconnected: the IOC has dropped this PV")
            self._outcomes.setdefault(server.names[command.cid], failure)
        elif isinstance(command, ca.ErrorResponse) and command.cid in server.names:
            self._outcomes[server.names[command.cid]] = _refusal(command)

    def _read(self, server: _Server, channel: Any) -> None:
        if channel.access_rights in (ca.AccessRights.NO_ACCESS, ca.AccessRights.WRITE):
            detail = "the IOC's access rules do not let the user ringwatch read this PV"
        elif channel.native_data_type.name not in _NUMERIC or channel.native_data_count != 1:
            detail = "this PV is text, a choice or an array, not one number"
        else:
            request = channel.read(ca.ChannelType.TIME_DOUBLE, 1)
            server.reads[request.ioid] = channel.name
            server.send(request)
            return
        self._outcomes[channel.name] = Failure(Status.INSTRUMENT_ERROR, detail)


def _refusal(response: Any) -> Failure:
    return Failure(Status.INSTRUMENT_ERROR, f"the IOC says: {response.status.description}")


def _sample(response: Any) -> Sample | Failure:
    if not response.status.success:
        return _refusal(response)
    about = response.metadata
    age_s = time.time() - about.timestamp if about.secondsSinceEpoch else None
    return Sample(float(response.data[0]), int(about.severity), int(about.status), age_s)
