"""Instrument protocols and their simulated twins. These names are what a new driver needs."""

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

__all__ = ["Driver", "Failure", "Line", "LineSettings", "Options", "Sensor", "Status", "Twin"]
