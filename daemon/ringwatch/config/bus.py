"""A `[[bus]]` table. Its driver adds keys of its own, to the table and to each sensor."""

import re
from dataclasses import fields, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from ringwatch.config.base import Duration, Model, Name
from ringwatch.wording import suggest
from ringwatch_drivers.driver import Driver
from ringwatch_drivers.line import LineSettings
from ringwatch_drivers.registry import driver_names, find_driver
from ringwatch_drivers.sensor import MOST_SAMPLES, Sensor

Key = tuple[str, str]
"""A ring's name and one of its channels."""

SIMULATED = "simulated"
_SERIAL_SCHEMES = ("socket", "rfc2217", "tcp")
_LINE_KEYS = tuple(field.name for field in fields(LineSettings))
_Rs485Delay = Annotated[Duration, Field(le=0.1)]  # the kernel's own limit


def driver_named(name: object) -> type[Driver[Any, Any]]:
    if not isinstance(name, str):
        raise ValueError(f"needs a driver, in quotes: {suggest('', driver_names())}")
    try:
        return find_driver(name)
    except KeyError:
        raise ValueError(f"there is no driver {name!r}: {suggest(name, driver_names())}") from None


def _port(text: str, info: ValidationInfo) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("should be a device's path, or an address like socket://host:4001")
    scheme = text.partition("://")[0]
    if "driver" in info.data and (own := find_driver(info.data["driver"]).schemes):
        if scheme not in own or not _is_address(text, needs_port=False) or "?" in text:
            forms = " or ".join(f"{scheme}://host" for scheme in own)
            raise ValueError(f"should be {forms}, with :port unless it is the usual one")
        return text
    if re.fullmatch(r"[\w.-]+:\d+", text):
        raise ValueError(f"write socket://{text} for a device server, tcp://{text} for Modbus TCP")
    if "://" not in text:
        return str(Path((info.context or {}).get("folder", "."), text))
    if scheme not in _SERIAL_SCHEMES:
        raise ValueError(f"{scheme}:// is not a kind of port: {suggest(scheme, _SERIAL_SCHEMES)}")
    if not _is_address(text, needs_port=True):
        raise ValueError(f"should be {scheme}://host:port, with a port from 1 to 65535")
    return text


def _is_address(text: str, *, needs_port: bool) -> bool:
    try:
        url = urlsplit(text)
        port_fits = not needs_port if url.port is None else url.port > 0
    except ValueError:
        return False
    return bool(url.hostname) and port_fits and url.path in ("", "/") and "@" not in url.netloc


class Bus(Model):
    name: Name
    driver: str
    port: Annotated[str, AfterValidator(_port)] | None = None
    baud: int | None = Field(None, ge=50, le=12_000_000)
    data_bits: int | None = Field(None, ge=7, le=8)
    parity: Literal["N", "E", "O"] | None = None
    stop_bits: int | None = Field(None, ge=1, le=2)
    dtr: bool | None = None
    rts: bool | None = None
    rs485: Literal["rts-high", "rts-low"] | None = None
    rs485_before_s: _Rs485Delay | None = Field(None, alias="rs485_before")
    rs485_after_s: _Rs485Delay | None = Field(None, alias="rs485_after")
    max_age_s: Annotated[Duration, Field(gt=0)] | None = Field(None, alias="max_age")
    timeout_s: Annotated[Duration, Field(gt=0, le=120)] | None = Field(None, alias="timeout")
    retries: int = Field(1, ge=0, le=10)
    samples: int = Field(1, ge=1, le=MOST_SAMPLES)
    sensors: dict[str, dict[str, Sensor]] = Field({})

    @field_validator("sensors", mode="before")
    @classmethod
    def _split_quoted_keys(cls, given: Any) -> Any:
        """TOML reads `"main.d1"` as one key, where `main.d1` is two."""
        if not isinstance(given, dict):
            return given
        rings: dict[str, Any] = {}
        for key, table in given.items():
            if not isinstance(table, dict):
                raise ValueError(f"{key}: write each sensor as ring.channel = {{ … }}")
            if not table or not any(isinstance(value, dict) for value in table.values()):
                ring, dot, channel = key.rpartition(".")
                if dot and channel[:1] in ("d", "h", "t", "x") and channel[1:2].isdigit():
                    key, table = ring, {channel: table}
                elif table:
                    raise ValueError(f"{key}: write each sensor as ring.channel = {{ … }}")
            if twice := rings.setdefault(key, {}).keys() & table.keys():
                raise ValueError(f"{key}.{min(twice)} is given twice")
            rings[key].update(table)
        return rings

    @model_validator(mode="after")
    def _suits_driver(self) -> Self:
        if self.port is None and self.driver != SIMULATED:
            raise ValueError("port is missing")
        if (self.port or "").startswith("tcp://") and self.driver != "modbus":
            raise ValueError("tcp:// is Modbus TCP: a serial device server is socket://host:port")
        if self.max_age_s is not None and not find_driver(self.driver).schemes:
            raise ValueError(f"max_age does not apply: a {self.driver} sensor measures when asked")
        self.make_driver()
        return self

    @model_validator(mode="after")
    def _direction_can_be_controlled(self) -> Self:
        if self.rs485 is None:
            if self.rs485_before_s is not None or self.rs485_after_s is not None:
                raise ValueError('a delay needs rs485 = "rts-high" or "rts-low"')
        elif "://" in (self.port or ""):
            raise ValueError("rs485 is for a local port: set RS-485 in the device server")
        elif self.rts is not None:
            raise ValueError("rs485 switches RTS: remove rts")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _with_driver_keys(
        cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Any:
        if cls is not Bus or not isinstance(data, dict):
            return handler(data)
        model = _bus_model(driver_named(data.get("driver")))
        return model.model_validate(data, context=info.context)

    @cached_property
    def wiring(self) -> dict[Key, Sensor]:
        rings = self.sensors.items()
        return {(ring, channel): s for ring, table in rings for channel, s in table.items()}

    @property
    def wired(self) -> list[Key]:
        return list(self.wiring)

    def make_driver(self) -> Driver[Any, Any]:
        """A new driver for this bus; its `settings` are the line's, with defaults filled in."""
        driver = find_driver(self.driver)
        given = {key: value for key in _LINE_KEYS if (value := getattr(self, key)) is not None}
        settings: LineSettings = replace(driver.line_defaults, **given)
        keys = driver.options_model.model_fields
        options = driver.options_model.model_construct(**{key: getattr(self, key) for key in keys})
        return driver(options, settings)


@cache
def _bus_model(driver: type[Driver[Any, Any]]) -> type[Bus]:
    sensor: Any = create_model("Sensor", __base__=(driver.sensor_model, Model))
    bases: tuple[type[Bus], Any] = (Bus, driver.options_model)
    return create_model("DriverBus", __base__=bases, sensors=(dict[str, dict[str, sensor]], {}))
