"""Modbus RTU and TCP. pymodbus builds and checks the frames; the shared line carries them."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from ringwatch_drivers.driver import Driver, Outcome
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.instruments.modbus_sensor import ModbusSensor
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options
from ringwatch_drivers.twin import Disturbed, Twin

if TYPE_CHECKING:
    from pymodbus.framer import FramerBase

_MOST_REGISTERS = 125
_EXCEPTION = 0x80
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 2, 3, 4
_NO_GATEWAY_TARGET = 11
_BAUMER_BAUDS = (38400, 57600, 115200, 230400)
_MEANINGS = {
    1: "the device does not have this table",
    2: "no such register",
    3: "illegal value in the request",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the device",
    11: "the device does not answer the gateway",
}


@cache
def _framer(tcp: bool) -> "FramerBase":
    # Imported late: pymodbus brings in asyncio, and commands that only read the config do without.
    from pymodbus.framer import FramerRTU, FramerSocket
    from pymodbus.pdu import DecodePDU

    return (FramerSocket if tcp else FramerRTU)(DecodePDU(is_server=False))


def _is_tcp(settings: LineSettings) -> bool:
    return settings.port.startswith("tcp://")


def find_reply(
    received: bytes, address: int, function: int, count: int, transaction: int | None
) -> list[int] | Failure | None:
    """The registers in the one frame that answers this request, wherever it lies in the input.

    pymodbus's own search drops everything at the first bad CRC.
    """
    framer = _framer(transaction is not None)
    for start, size in (
        (bytes([address, function, 2 * count]), 3 + 2 * count),
        (bytes([address, function | _EXCEPTION]), 3),
    ):
        if transaction is None:
            size += 2
        else:
            start, size = struct.pack(">HHH", transaction, 0, size) + start, size + 6
        at = -1
        while 0 <= (at := received.find(start, at + 1)) <= len(received) - size:
            pdu = framer.decode(received[at : at + size])[3]
            if pdu[:1] == bytes([function]) and len(pdu) == 2 + 2 * count:
                return list(framer.decoder.decode(pdu).registers)
            if pdu[:1] == bytes([function | _EXCEPTION]) and len(pdu) == 2:
                status = Status.TIMEOUT if pdu[1] == _NO_GATEWAY_TARGET else Status.INSTRUMENT_ERROR
                return Failure(status, f"exception {pdu[1]}: {_MEANINGS.get(pdu[1], 'unknown')}")
    return None


class ModbusTwin(Twin[ModbusSensor, Options]):
    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        tcp = _is_tcp(self.settings)
        while len(received) >= 8:
            size = 6 + int.from_bytes(received[4:6]) if tcp else 8
            if len(received) < size <= 260:
                break
            if 8 <= size <= 260 and self._unframe(received[:size]):
                return received[:size], received[size:]
            received = received[1:]
        return None, received

    def _unframe(self, frame: bytes) -> bytes:
        """The address and PDU of a valid frame."""
        if _is_tcp(self.settings):
            return frame[6:] if frame[2:4] == b"\0\0" else b""
        return frame[:-2] if _framer(False).encode(frame[1:-2], frame[0], 0) == frame else b""

    def answer(self, request: bytes) -> bytes:
        if not request:
            return b""
        address, function, *arguments = self._unframe(request)
        device = [sensor for sensor in self.sensors if sensor.address == address]
        if not device:
            return b""
        result = self._registers(device, function, bytes(arguments))
        if isinstance(result, int):
            pdu = bytes([function | _EXCEPTION, result])
        else:
            pdu = struct.pack(f">BB{len(result)}H", function, 2 * len(result), *result)
        return _framer(_is_tcp(self.settings)).encode(pdu, address, int.from_bytes(request[:2]))

    def _registers(
        self, device: list[ModbusSensor], function: int, arguments: bytes
    ) -> list[int] | int:
        """The registers asked for, or an exception code."""
        if function not in (3, 4) or len(arguments) != 4:
            return _ILLEGAL_FUNCTION
        start, count = struct.unpack(">HH", arguments)
        if not 1 <= count <= _MOST_REGISTERS:
            return _ILLEGAL_VALUE
        table = [sensor for sensor in device if sensor.function == function]
        touched = [s for s in table if s.start < start + count and start < s.end]
        memory: dict[int, int] = {}
        for sensor in touched:
            try:
                raw = self.raw(sensor, *sensor.span)
            except Disturbed:
                if len(touched) == 1:
                    raise
                raw = None  # one scripted sensor must not silence its neighbours
            if raw is None:
                return _DEVICE_FAILURE
            memory.update(enumerate(sensor.encode(raw), sensor.start))
        wanted = range(start, start + count)
        return [memory[r] for r in wanted] if memory.keys() >= set(wanted) else _ILLEGAL_ADDRESS


class Modbus(Driver[ModbusSensor, Options]):
    sensor_model = ModbusSensor
    line_defaults = LineSettings(baud=19200, parity="E")
    twin = ModbusTwin
    sensors_per_port = 247
    _transaction = 0

    def measure(self, line: Line, sensor: ModbusSensor) -> float:
        outcome = sensor.decode(self._read(line, sensor, sensor.end - sensor.start))
        if isinstance(outcome, Failure):
            raise outcome
        return outcome

    def _warm_up(self, sensors: Sequence[ModbusSensor]) -> None:
        _framer(_is_tcp(self.settings))

    def batches(self, sensors: Sequence[ModbusSensor]) -> list[list[int]]:
        """Only registers that touch are joined: a device may refuse those in a gap."""
        keys = [(sensor.address, sensor.function, sensor.start) for sensor in sensors]
        batches: list[list[int]] = []
        for i in sorted(range(len(sensors)), key=keys.__getitem__):
            if batches:
                first, last = sensors[batches[-1][0]], sensors[batches[-1][-1]]
                adjacent = keys[i] == (last.address, last.function, last.end)
                if adjacent and sensors[i].end - first.start <= _MOST_REGISTERS:
                    batches[-1].append(i)
                    continue
            batches.append([i])
        return batches

    def measure_batch(self, line: Line, sensors: Sequence[ModbusSensor]) -> list[Outcome]:
        first = sensors[0]
        registers = self._read(line, first, sensors[-1].end - first.start)
        return [s.decode(registers[s.start - first.start : s.end - first.start]) for s in sensors]

    def _read(self, line: Line, first: ModbusSensor, count: int) -> list[int]:
        address, function, tcp = first.address, first.function, _is_tcp(self.settings)
        self._transaction = self._transaction % 0xFFFF + 1
        transaction = self._transaction if tcp else None
        pdu = struct.pack(">BHH", function, first.start, count)
        return line.ask(
            _framer(tcp).encode(pdu, address, self._transaction),
            lambda received: find_reply(received, address, function, count, transaction),
            # An RTU reply does not say which registers it holds.
            identity=transaction or (address, function, count),
            gap_s=self._gap_s,
        )

    @property
    def _gap_s(self) -> float:
        """Between RTU frames: 3.5 characters, and at least 1.75 ms."""
        return 0.0 if _is_tcp(self.settings) else max(3.5 * self.settings.character_s, 0.00175)

    def places(self, sensor: ModbusSensor) -> list[str]:
        if not _is_tcp(self.settings) and not 1 <= sensor.address <= 247:
            raise ValueError(f"address {sensor.address}: Modbus RTU has addresses 1 to 247")
        line = self.settings
        if line.is_ours_to_set and line.data_bits != 8:
            raise ValueError("Modbus RTU needs data_bits = 8")
        if line.is_ours_to_set and sensor.preset and line.baud not in _BAUMER_BAUDS:
            raise ValueError(
                f"a Baumer sensor cannot run at {line.baud} baud: set baud = 57600 as it leaves "
                "the factory, or 38400, 115200 or 230400"
            )
        registers = range(sensor.start, sensor.end)
        return [f"address {sensor.address}, {sensor.table} register {r}" for r in registers]

    def cautions(self, sensors: Sequence[ModbusSensor]) -> list[str]:
        line = self.settings
        if line.is_ours_to_set and line.parity != "E" and any(s.preset for s in sensors):
            return ['Baumer sensors use parity = "E"']
        return []

    def least_time_s(self, sensors: Sequence[ModbusSensor]) -> float:
        characters = 8 + 5 + 2 * (sensors[-1].end - sensors[0].start)
        return characters * self.settings.character_s + 2 * self._gap_s

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": position + 1, "register": 0, "type": "float32"}
