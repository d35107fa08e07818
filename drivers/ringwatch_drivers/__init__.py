"""Instrument protocols and their simulated twins. These names are what a new driver needs."""

from ringwatch_drivers._driver import Driver
from ringwatch_drivers._failure import Failure, Status
from ringwatch_drivers._line import Line, LineSettings
from ringwatch_drivers._sensor import Options, Sensor
from ringwatch_drivers._twin import Twin

__all__ = ["Driver", "Failure", "Line", "LineSettings", "Options", "Sensor", "Status", "Twin"]
