"""The instrument's end of a line, simulated: request bytes in, reply bytes out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, Literal, TypeVar

from ringwatch_drivers.line import MOST_BYTES, LineSettings
from ringwatch_drivers.sensor import Options, Sensor

SensorT = TypeVar("SensorT", bound=Sensor)
OptionsT = TypeVar("OptionsT", bound=Options)

Fault = Literal["silent", "garbage", "error"]
Truth = Callable[[], float | Fault]

_GARBAGE = b"\xf8\x00\xfe~\x80\xe6\r\n"


class Disturbed(Exception):
    """A scripted fault: these bytes go out instead of the reply."""

    def __init__(self, sent: bytes) -> None:
        self.sent = sent


class Twin(ABC, Generic[SensorT, OptionsT]):
    """All the instruments of one bus. Only `answer` is required."""

    terminator = b"\r"

    def __init__(
        self, options: OptionsT, settings: LineSettings, wired: Sequence[tuple[SensorT, Truth]]
    ) -> None:
        self.options = options
        self.settings = settings
        self.sensors = [sensor for sensor, _ in wired]
        self._truth = {id(sensor): truth for sensor, truth in wired}
        self._zero: dict[int, float] = {}
        self._received = b""
        self.check()

    def check(self) -> None:
        """Raise ValueError if this bus cannot be simulated as it is configured."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """The reply to one request, with its terminator; nothing for silence."""

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        """The first whole request (None if there is none yet) and what follows it."""
        request, found, rest = received.partition(self.terminator)
        return (request.strip(b"\r\n"), rest.removeprefix(b"\n")) if found else (None, received)

    def feed(self, data: bytes) -> bytes:
        """The replies to whatever requests these bytes complete."""
        self._received = (self._received + data)[-MOST_BYTES:]
        replies = b""
        while True:
            request, self._received = self.split(self._received)
            if request is None:
                return replies
            replies += self._reply(request)

    def dtr_dropped(self) -> bytes:
        """A pulse on DTR arrives as an empty request."""
        return self._reply(b"")

    def _reply(self, request: bytes) -> bytes:
        try:
            return self.answer(request)
        except Disturbed as fault:
            return fault.sent

    def raw(self, sensor: SensorT, low: float, high: float) -> float | None:
        """The number that the sensor shows now, or None when it should report an error.

        A gauge with a short range cannot show a side of several metres. Like a real one, it is
        then mounted with a zero of its own, which the baseline cancels.
        """
        value = self._truth[id(sensor)]()
        if value == "error":
            return None
        if isinstance(value, str):
            raise Disturbed(_GARBAGE if value == "garbage" else b"")
        if sensor.convert(low) > sensor.convert(high):
            low, high = high, low
        least, most = sensor.convert(low), sensor.convert(high)
        if id(sensor) not in self._zero:
            step, off_centre = (most - least) / 4, value - (least + most) / 2
            fits = least <= value <= most or not step
            self._zero[id(sensor)] = 0.0 if fits else step * round(off_centre / step)
        value -= self._zero[id(sensor)]
        if not least <= value <= most:
            return None
        # Bisection undoes any calibration that is monotonic over the range.
        for _ in range(90):
            middle = (low + high) / 2
            low, high = (middle, high) if sensor.convert(middle) < value else (low, middle)
        return high
