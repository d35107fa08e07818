"""A Modbus TCP server that knows only the two functions which read registers.

pymodbus's server is built round a table that can be written. Here no code could write.
"""

import asyncio
import contextlib
import os
import struct
from collections.abc import AsyncIterator

from ringwatch.config.bridge import ModbusServer
from ringwatch.errors import JobError
from ringwatch.outputs.bridge.registers import RegisterMap
from ringwatch.outputs.present import SiteNow

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit on, unit
_READ_HOLDING, _READ_INPUT = 3, 4
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _NO_SUCH_UNIT = 1, 2, 3, 11
_MOST_REGISTERS = 125
_LONGEST_FRAME = 254
_DIRECT_UNITS = (0, 255)  # what masters send to a device that is no gateway
_MOST_MASTERS = 64


class Modbus:
    def __init__(self, config: ModbusServer, now: SiteNow) -> None:
        self._config = config
        self._units = config.unit_ids([ring.config for ring in now.rings])
        self._masters: list[asyncio.StreamWriter] = []
        """The one that has been quiet longest is first."""
        self._set(now, 0)

    async def update(self, now: SiteNow, heartbeat: int) -> None:
        self._set(now, heartbeat)

    def _set(self, now: SiteNow, heartbeat: int) -> None:
        self._maps = {
            unit: RegisterMap(ring, now.running, heartbeat, self._config.word_order)
            for ring in now.rings
            if (unit := self._units.get(ring.config.name))
        }

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[dict[str, object]]:
        host, port = self._config.host, self._config.port
        try:
            server = await asyncio.start_server(self._talk, host, port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise JobError(
                f"modbus_server: cannot listen on {host}, port {port}: {cause}"
            ) from None
        try:
            yield {"addresses": [host], "port": port, "units": self._units}
        finally:
            server.close()
            for master in self._masters:
                master.transport.abort()
            while self._masters:
                await asyncio.sleep(0)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._masters.append(writer)
        # A master that restarts leaves its old connection open. That must not lock out new ones.
        for master in self._masters[:-_MOST_MASTERS]:
            master.transport.abort()
        try:
            while True:
                header = await reader.readexactly(_HEADER.size)
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if protocol != 0 or not 2 <= length <= _LONGEST_FRAME:
                    return
                reply = self._answer(unit, await reader.readexactly(length - 1))
                self._masters.remove(writer)
                self._masters.append(writer)
                writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                await writer.drain()
                await asyncio.sleep(0)  # a master that never pauses must not starve the others
        except (OSError, EOFError):
            return
        finally:
            self._masters.remove(writer)
            writer.close()

    def _answer(self, unit: int, request: bytes) -> bytes:
        function = request[0]

        def refusal(code: int) -> bytes:
            return bytes([function | 0x80, code])

        if unit in _DIRECT_UNITS and len(self._maps) == 1:
            [unit] = self._maps
        if unit not in self._maps:
            return refusal(_NO_SUCH_UNIT)
        if function not in (_READ_HOLDING, _READ_INPUT):
            return refusal(_ILLEGAL_FUNCTION)
        address, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= _MOST_REGISTERS:
            return refusal(_ILLEGAL_VALUE)
        data = self._maps[unit].read(address, count)
        return refusal(_ILLEGAL_ADDRESS) if data is None else bytes([function, len(data)]) + data
