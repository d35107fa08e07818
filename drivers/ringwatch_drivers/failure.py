"""The named reasons for having no value."""

from collections.abc import Mapping
from enum import StrEnum


class Status(StrEnum):
    TIMEOUT = "timeout"
    GARBLED = "garbled"
    INSTRUMENT_ERROR = "instrument_error"
    NO_VALUE = "no_value"
    PORT_ERROR = "port_error"
    NO_TIME = "no_time"
    DRIVER_ERROR = "driver_error"


class Failure(Exception):
    """A reading that could not be had. Its status and detail are stored in its place.

    `code` is the instrument's own number for the error, for a driver that has to act on it.
    """

    def __init__(self, status: Status, detail: str, *, code: int | None = None) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.code = code

    def __str__(self) -> str:
        return f"{self.status}: {self.detail}"


def coded_error(code: int, meanings: Mapping[int, str]) -> Failure:
    """An instrument's numbered error. One that is not in the table is a failure all the same."""
    return Failure(
        Status.INSTRUMENT_ERROR, f"error {code}: {meanings.get(code, 'unknown')}", code=code
    )
