"""The configuration file's top level."""

import re
from datetime import UTC, tzinfo
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, model_validator

from ringwatch.config.base import Duration, FilePath, Model, Name
from ringwatch.config.bridge import Epics, ModbusServer
from ringwatch.config.bus import Bus
from ringwatch.config.channel import THERMOMETER
from ringwatch.config.mqtt import Mqtt
from ringwatch.config.notify import Destination
from ringwatch.config.retention import Retention
from ringwatch.config.ring import RingConfig
from ringwatch.config.simulation import Bulge, Load, Move, Offset, Outage, Simulation
from ringwatch.errors import InputError
from ringwatch.wording import suggest


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: name one like Europe/Warsaw") from None


def _zone_name(name: str) -> str:
    _zone(name)
    return name


def _password_hash(text: str) -> str:
    if not re.fullmatch(r"scrypt:32768:8:1\$[A-Za-z0-9]{16}\$[0-9a-f]{128}", text):
        raise ValueError("should be the hash that ringwatch password prints, not a password")
    return text


def _tables(value: object) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


class Site(Model):
    site: Name
    database: FilePath
    interval_s: Annotated[Duration, Field(gt=0)] = Field(600.0, alias="interval")
    timezone: Annotated[str, AfterValidator(_zone_name)] = "UTC"
    disk_warning_mb: int = Field(200, ge=0)
    backup_overdue_s: Duration = Field(2 * 86400.0, alias="backup_overdue")
    retention: Retention | None = None
    mqtt: Mqtt | None = None
    notify: list[Destination] = Field([], max_length=50)
    operators: dict[Name, Annotated[str, AfterValidator(_password_hash)]] = Field({}, repr=False)
    epics: Epics | None = None
    modbus_server: ModbusServer | None = None
    rings: list[RingConfig] = Field(alias="ring", min_length=1, max_length=1000)
    buses: list[Bus] = Field([], alias="bus", max_length=1000)
    simulation: Simulation = Field(default_factory=Simulation.model_construct)

    @model_validator(mode="before")
    @classmethod
    def _adopt_wired_thermometers(cls, data: Any) -> Any:
        """A `t…` channel wired on a bus belongs to its ring without being listed twice."""
        if not isinstance(data, dict):
            return data
        for ring in _tables(data.get("ring")):
            for bus in _tables(data.get("bus")):
                sensors, listed = bus.get("sensors"), ring.get("temperatures", [])
                wired = sensors.get(str(ring.get("name"))) if isinstance(sensors, dict) else None
                if isinstance(wired, dict) and isinstance(listed, list):
                    ring["temperatures"] = listed + list(filter(THERMOMETER.fullmatch, wired))
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = self._event_problems()
        for what, names in (
            ("rings", [ring.name for ring in self.rings]),
            ("buses", [bus.name for bus in self.buses]),
            ("notify tables", [destination.name for destination in self.notify]),
        ):
            repeated = sorted({name for name in names if names.count(name) > 1})
            problems += [f"two {what} are named {name!r}" for name in repeated]
        for server in (self.epics, self.modbus_server):
            problems += server.problems(self.rings) if server else []
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _event_problems(self) -> list[str]:
        problems = []
        for number, event in enumerate(self.simulation.events, 1):
            place = f"simulation.event {number}"
            rings = [ring for ring in self.rings if event.ring in (None, ring.name)]
            if not rings:
                problems.append(f"{place}: there is no ring {event.ring!r}")
            for ring in rings:
                if isinstance(event, Bulge | Move) and not 1 <= event.point <= ring.points:
                    problems.append(f"{place}: ring {ring.name!r} has no point {event.point}")
                if isinstance(event, Load) and event.channel not in ring.influences:
                    problems.append(
                        f"{place}: ring {ring.name!r} has no influence {event.channel!r}"
                    )
                if isinstance(event, Offset | Outage) and event.channel not in ring.channel_names:
                    problems.append(f"{place}: ring {ring.name!r} has no {event.channel!r}")
        return problems

    @property
    def zone(self) -> tzinfo:
        return _zone(self.timezone)

    def ring(self, name: str | None) -> RingConfig:
        """The named ring, or the only one."""
        names = [ring.name for ring in self.rings]
        if name is None:
            if len(names) > 1:
                raise InputError(f"the site has several rings: add --ring ({', '.join(names)})")
            return self.rings[0]
        if name not in names:
            raise InputError(f"--ring: there is no ring {name!r}: {suggest(name, names)}")
        return self.rings[names.index(name)]

    def rings_named(self, name: str | None) -> list[RingConfig]:
        """The named ring, or all of them."""
        return self.rings if name is None else [self.ring(name)]
