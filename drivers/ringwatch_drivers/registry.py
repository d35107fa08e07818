"""Finds a driver by name. Only the drivers that a site uses are ever imported."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ringwatch_drivers.driver import Driver

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

GROUP = "ringwatch.drivers"
_BUILT_IN = (
    "modbus",
    "dimetix",
    "geocom",
    "keyence",
    "sylvac",
    "adam",
    "text",
    "mqtt",
    "epics",
    "simulated",
)


def _added() -> "EntryPoints":
    from importlib.metadata import entry_points  # slow to load, and most sites have no need

    return entry_points(group=GROUP)


def driver_names() -> list[str]:
    return [*_BUILT_IN, *sorted(_added().names.difference(_BUILT_IN))]


def find_driver(name: str) -> type[Driver[Any, Any]]:
    """Raises KeyError for an unknown name, and ValueError for a package that is broken."""
    if name in _BUILT_IN:
        own: type[Driver[Any, Any]] = getattr(
            import_module(f"ringwatch_drivers.instruments.{name}"), name.title()
        )
        return own
    entry = _added()[name]
    try:
        driver = entry.load()
    except Exception as error:
        raise ValueError(f"driver {name!r} ({entry.value}) does not load: {error!r}") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise ValueError(f"driver {name!r} ({entry.value}) is not a ringwatch_drivers.Driver")
    if driver.__abstractmethods__:
        raise ValueError(f"driver {name!r} ({entry.value}) has no measure method")
    return driver
