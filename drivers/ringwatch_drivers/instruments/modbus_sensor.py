"""Where a value lies in a Modbus device's registers, and how it is coded there."""

import math
import struct
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.sensor import Sensor

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_LARGEST_FLOAT = 3.4028235e38

# Baumer OM20/OM30, "all measurements": quality, flags, the distance, then nine we do not use.
_BAUMER = {"table": "input", "register": 200, "type": "float32", "byte_order": "CDAB"}
_BAUMER_REGISTERS = 13
_BAUMER_ALARM = 0b10
_BAUMER_QUALITY = {1: "weak signal", 2: "critical signal"}


class ModbusSensor(Sensor):
    address: int = Field(ge=0, le=255)
    # Every pydantic model inherits ABCMeta.register, so the field needs another name.
    start: int = Field(alias="register", ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32"]
    table: Literal["holding", "input"] = "holding"
    byte_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    no_value: list[int | float] = Field(default=[], max_length=100)
    preset: Literal["baumer-om20", "baumer-om30"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "preset" not in data:
            return data
        if fixed := [key for key, value in _BAUMER.items() if data.get(key, value) != value]:
            raise ValueError(f"the preset fixes {' and '.join(fixed)}: leave that out")
        return data | _BAUMER

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.end > 65536:
            raise ValueError(f"a {self.type} at register {self.start} runs past the last register")
        for sentinel in self.no_value:
            self._sentinel_bytes(sentinel)
        return self

    @property
    def function(self) -> int:
        return 3 if self.table == "holding" else 4

    @property
    def end(self) -> int:
        """One past its last register."""
        return self.start + (_BAUMER_REGISTERS if self.preset else self._size // 2)

    @property
    def span(self) -> tuple[float, float]:
        """The numbers that the type can hold, less the extremes that devices keep as sentinels."""
        if self.type == "float32":
            return -1e12, 1e12
        count = 256**self._size
        return (1, count - 3) if self.type[0] == "u" else (2 - count // 2, count // 2 - 3)

    @property
    def _size(self) -> int:
        return struct.calcsize(_FORMATS[self.type])

    def decode(self, registers: Sequence[int]) -> float | Failure:
        """The number in this sensor's own registers."""
        if self.preset:
            # The distance register repeats its last good value for a while after the signal goes.
            quality, flags, *registers = registers[:4]
            if quality:
                meaning = _BAUMER_QUALITY.get(quality, "unknown")
                return Failure(Status.NO_VALUE, f"quality {quality}: {meaning}")
            if flags & _BAUMER_ALARM:
                return Failure(Status.INSTRUMENT_ERROR, "the alarm output is set")
        data = self._reorder(struct.pack(f">{len(registers)}H", *registers))
        (value,) = struct.unpack(_FORMATS[self.type], data)
        if not math.isfinite(value) or any(data == self._sentinel_bytes(s) for s in self.no_value):
            return Failure(Status.NO_VALUE, f"the register holds {value:.10g}")
        return float(value)

    def encode(self, raw: float) -> list[int]:
        """The registers of a healthy device that shows `raw`."""
        number = raw if self.type == "float32" else round(raw)
        data = self._reorder(struct.pack(_FORMATS[self.type], number))
        registers = list(struct.unpack(f">{len(data) // 2}H", data))
        return [0, 0, *registers, *[0] * (_BAUMER_REGISTERS - 4)] if self.preset else registers

    def _reorder(self, data: bytes) -> bytes:
        """Between wire order and big-endian: each of the four orders is its own inverse."""
        if len(data) == 2:
            return data[::-1] if self.byte_order in ("BADC", "DCBA") else data
        return bytes(data["ABCD".index(letter)] for letter in self.byte_order)

    def _sentinel_bytes(self, sentinel: float) -> bytes:
        """Manuals write an int16's sentinel as -32768 or as 0x8000; both mean the same bits."""
        if self.type == "float32":
            if abs(sentinel) <= _LARGEST_FLOAT:
                return struct.pack(">f", sentinel)
        elif sentinel == int(sentinel) and -(256**self._size) // 2 <= sentinel < 256**self._size:
            return int(sentinel).to_bytes(self._size, signed=sentinel < 0)
        raise ValueError(f"no_value {sentinel} cannot occur in a {self.type}: give it unscaled")
