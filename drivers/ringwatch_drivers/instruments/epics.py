"""Process variables of an EPICS control system, read over Channel Access."""

import contextlib
import socket
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from ringwatch_drivers.age import require_recent
from ringwatch_drivers.driver import Driver, Outcome
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line, LineSettings
from ringwatch_drivers.sensor import Options, Sensor

if TYPE_CHECKING:
    from ringwatch_drivers.instruments.epics_client import Address, Sample

_USUAL_PORT = 5064
_LONGEST_RECORD_NAME = 59  # caproto's limit
_INVALID = 3
_ALARMS = (
    *("NO_ALARM", "READ", "WRITE", "HIHI", "HIGH", "LOLO", "LOW", "STATE", "COS", "COMM"),
    *("TIMEOUT", "HWLIMIT", "CALC", "SCAN", "LINK", "SOFT", "BAD_SUB", "UDF", "DISABLE", "SIMM"),
    *("READ_ACCESS", "WRITE_ACCESS"),
)
# These say that the value is not a measurement, whatever severity the record gives them.
_NOT_MEASURED = ("READ", "COMM", "TIMEOUT", "HWLIMIT", "UDF", "DISABLE", "SIMM", "READ_ACCESS")


def _pv_name(name: str) -> str:
    if "://" in name or not all("!" <= character <= "~" for character in name):
        raise ValueError("should be a PV's name alone, without spaces, ca:// or pva://")
    if len(name.partition(".")[0]) > _LONGEST_RECORD_NAME:
        raise ValueError(f"a record's name may have at most {_LONGEST_RECORD_NAME} characters")
    return name


def _host_and_port(text: str) -> "Address":
    with contextlib.suppress(ValueError):
        url = urlsplit(text if "://" in text else f"ca://{text}")
        plain = url.scheme == "ca" and url.path in ("", "/") and " " not in text
        if plain and url.hostname and ":" not in url.hostname and url.port != 0:
            return url.hostname, url.port or _USUAL_PORT
    raise ValueError(f"{text!r} should be one name or IPv4 address, with :port unless it is 5064")


def _search_address(text: str) -> str:
    _host_and_port(text)
    return text


class EpicsSensor(Sensor):
    pv: Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_pv_name)]


class EpicsOptions(Options):
    search: list[Annotated[str, AfterValidator(_search_address)]] = Field([], max_length=200)


def judge(sample: "Sample", max_age_s: float) -> float:
    """A limit alarm leaves the value a reading: that is when it matters most."""
    alarm = _ALARMS[sample.status] if 0 <= sample.status < len(_ALARMS) else str(sample.status)
    if sample.severity >= _INVALID:
        raise Failure(Status.NO_VALUE, f"the PV is INVALID, with alarm status {alarm}")
    if alarm in _NOT_MEASURED:
        raise Failure(Status.NO_VALUE, f"the PV has alarm status {alarm}")
    if sample.age_s is None:
        raise Failure(Status.NO_VALUE, "the PV has no time stamp: its record was never processed")
    require_recent(sample.age_s, max_age_s)
    return sample.value


class Epics(Driver[EpicsSensor, EpicsOptions]):
    sensor_model = EpicsSensor
    options_model = EpicsOptions
    line_defaults = LineSettings(timeout_s=3.0)
    schemes = ("ca",)
    sensors_per_port = 100_000

    def __init__(self, options: EpicsOptions, settings: LineSettings) -> None:
        super().__init__(options, settings)
        self._search_at = [_host_and_port(text) for text in (settings.port, *options.search)]

    def _warm_up(self, sensors: Sequence[EpicsSensor]) -> None:
        import ringwatch_drivers.instruments.epics_client  # noqa: F401

    def measure(self, line: Line, sensor: EpicsSensor) -> float:
        (outcome,) = self.measure_batch(line, [sensor])
        if isinstance(outcome, Failure):
            raise outcome
        return outcome

    def batches(self, sensors: Sequence[EpicsSensor]) -> list[list[int]]:
        """All at once, so that any number of missing PVs costs one timeout."""
        return [list(range(len(sensors)))]

    def measure_batch(self, line: Line, sensors: Sequence[EpicsSensor]) -> list[Outcome]:
        from ringwatch_drivers.instruments.epics_client import Round

        try:
            with line.opening():
                addresses = self._resolve()
            with contextlib.closing(Round([s.pv for s in sensors], addresses)) as reading:
                line.wait(reading.poll)
        except OSError as error:
            raise Failure(Status.PORT_ERROR, f"{self.settings.port}: {error.strerror}") from None
        return [self._judged(reading.outcome(sensor.pv)) for sensor in sensors]

    def _resolve(self) -> list["Address"]:
        """One name that is not found must not cost the other IOCs' PVs."""
        found, errors = [], []
        for host, port in self._search_at:
            try:
                found.append((socket.gethostbyname(host), port))
            except OSError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        return found

    def _judged(self, found: "Sample | Failure") -> Outcome:
        if isinstance(found, Failure):
            return found
        try:
            return judge(found, self.settings.max_age_s)
        except Failure as failure:
            return Failure(failure.status, failure.detail)  # without the frames it would keep alive

    def places(self, sensor: EpicsSensor) -> list[str]:
        if find_spec("caproto") is None:
            raise ValueError("the epics driver needs caproto: install ringwatch[epics]")
        return [f"PV {sensor.pv.removesuffix('.VAL')}"]

    def least_time_s(self, sensors: Sequence[EpicsSensor]) -> float:
        return 0.0

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"pv": f"RING:SENSOR{position + 1}"}
