"""The `[epics]` and `[modbus_server]` tables, which `ringwatch bridge` serves."""

import re
from ipaddress import IPv4Address, IPv4Interface, ip_address
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ringwatch.config.base import Model
from ringwatch.config.ring import RingConfig

MOST_MODBUS_POINTS = 2000
_LAST_UNIT = 247
_NOT_IN_A_PV_NAME = re.compile(r"[^A-Za-z0-9_:+\-\[\]<>;{}]")

Port = Annotated[int, Field(ge=1, le=65535)]


def _prefix(text: str) -> str:
    if found := _NOT_IN_A_PV_NAME.search(text):
        raise ValueError(f'a PV\'s name cannot hold {found[0]!r}: write it like "SR:RW:"')
    return text


def _interface(text: str) -> str:
    try:
        IPv4Interface(text)
    except ValueError:
        raise ValueError(
            f'{text!r} is not an IPv4 address of this machine: write it like "10.0.4.17/24"'
        ) from None
    return text


def _ipv4(text: str) -> str:
    return str(IPv4Address(text))


def _listening_address(text: str) -> str:
    try:
        return "127.0.0.1" if text == "localhost" else str(ip_address(text))
    except ValueError:
        raise ValueError(
            f"{text!r} is not an address to listen on: give one of this machine's IP addresses, "
            "or 0.0.0.0 for all of them"
        ) from None


class Epics(Model):
    prefix: Annotated[str, Field(min_length=1, max_length=40), AfterValidator(_prefix)]
    interfaces: list[Annotated[str, AfterValidator(_interface)]] = Field([], max_length=16)
    beacons: list[Annotated[str, AfterValidator(_ipv4)]] = Field([], max_length=100)
    port: Port | None = None

    def ring_prefix(self, ring: RingConfig) -> str:
        return f"{self.prefix}{_NOT_IN_A_PV_NAME.sub('_', ring.name)}:"

    def problems(self, rings: list[RingConfig]) -> list[str]:
        prefixes = [self.ring_prefix(ring) for ring in rings]
        problems = [
            f"epics: two rings would have the PVs {prefix}…: rename one of them"
            for prefix in sorted({p for p in prefixes if prefixes.count(p) > 1})
        ]
        if self.beacons and not self.interfaces:
            problems.append("epics: beacons needs interfaces")
        return problems


class ModbusServer(Model):
    host: Annotated[str, AfterValidator(_listening_address)] = "127.0.0.1"
    port: Port = 5020
    word_order: Literal["big", "little"] = "big"
    units: dict[str, Annotated[int, Field(ge=1, le=_LAST_UNIT)]] = {}

    def unit_ids(self, rings: list[RingConfig]) -> dict[str, int]:
        """The rings that are served, by name."""
        return self.units or {ring.name: unit for unit, ring in enumerate(rings, 1)}

    def problems(self, rings: list[RingConfig]) -> list[str]:
        units, points = self.unit_ids(rings), {ring.name: ring.points for ring in rings}
        problems = [f"units: there is no ring {name!r}" for name in units if name not in points]
        if len(set(units.values())) < len(units):
            problems.append("units: two rings have the same number")
        if max(units.values()) > _LAST_UNIT:
            problems.append(f"it serves at most {_LAST_UNIT} rings: choose them with units")
        problems += [
            f"ring {name!r} has {points[name]} points, and the register map has room for "
            f"{MOST_MODBUS_POINTS}"
            for name in units
            if points.get(name, 0) > MOST_MODBUS_POINTS
        ]
        return [f"modbus_server: {problem}" for problem in problems]
