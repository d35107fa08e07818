"""Any instrument that answers a request with a line of text, described in the configuration."""

import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from ringwatch_drivers.driver import Driver
from ringwatch_drivers.failure import Failure, Status
from ringwatch_drivers.line import Line
from ringwatch_drivers.sensor import Options, Sensor
from ringwatch_drivers.twin import Twin

_ADDRESS = "{address}"
_NUMBER = re.compile(r" *([+-]?) *((?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?) *")
_LONGEST_LINE = 256


def _bytes(text: str) -> str:
    if max(text, default="") > "\xff":
        raise ValueError("each character is sent as one byte, so none may lie above \\u00FF")
    if re.search(r"\\[rn]|\\x[0-9a-fA-F]{2}", text):
        raise ValueError('write control characters in double quotes, like "\\r\\n" or "\\u0002"')
    return text


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern.replace(_ADDRESS, "0"))
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"not a regular expression: {error}") from None


def _error_pattern(pattern: str) -> str:
    if _compiled(pattern).search(""):
        raise ValueError("this pattern matches every reply")
    return pattern


def _reply_pattern(pattern: str) -> str:
    compiled = _compiled(pattern)
    if "value" not in compiled.groupindex and compiled.groups != 1:
        raise ValueError("put the number in the only brackets, or in (?P<value>…)")
    return pattern


Sent = Annotated[str, Field(max_length=_LONGEST_LINE), AfterValidator(_bytes)]
Request = Annotated[Sent, Field(min_length=1)]
ReplyPattern = Annotated[str, Field(max_length=1000), AfterValidator(_reply_pattern)]


class TextSensor(Sensor):
    address: Annotated[str | int, AfterValidator(lambda given: _bytes(str(given)))] = ""
    request: Request | None = None
    reply: ReplyPattern | None = None
    simulated_reply: Request | None = None


class TextOptions(Options):
    request: Request | None = None
    terminator: Request = "\r\n"
    request_terminator: Sent | None = None
    reply: ReplyPattern | None = None
    error: Annotated[str, Field(max_length=1000), AfterValidator(_error_pattern)] | None = None
    no_value: list[float] = Field(default=[], max_length=100)
    simulated_reply: Request = "{value:+.4f}"
    simulated_error: Request = "ERROR"

    def request_for(self, sensor: TextSensor) -> bytes:
        end = self.terminator if self.request_terminator is None else self.request_terminator
        request = (sensor.request or self.request or "").replace(_ADDRESS, str(sensor.address))
        return (request + end).encode("latin-1")

    def reply_for(self, sensor: TextSensor) -> str:
        return _with_address(sensor.reply or self.reply or "", sensor)


def _with_address(pattern: str, sensor: TextSensor) -> str:
    return pattern.replace(_ADDRESS, f"(?:{re.escape(str(sensor.address))})")


def parse(text: str, options: TextOptions, sensor: TextSensor) -> float | Failure | None:
    # NUL is a character that failed its parity check.
    if len(text) > _LONGEST_LINE or "\0" in text:
        return None
    if options.error and re.search(_with_address(options.error, sensor), text):
        return Failure(Status.INSTRUMENT_ERROR, f"the instrument says {text[:60]!r}")
    if not (match := re.fullmatch(options.reply_for(sensor), text)):
        return None
    number = _NUMBER.fullmatch(match["value" if "value" in match.re.groupindex else 1] or "")
    if not number:
        return None
    value = float(number[1] + number[2].replace(",", "."))
    if value in options.no_value or abs(value) == float("inf"):
        return Failure(Status.NO_VALUE, f"the instrument says {text[:60]!r}")
    return value


class TextTwin(Twin[TextSensor, TextOptions]):
    def check(self) -> None:
        for sensor in self.sensors:
            sharing = self._asked_by(self.options.request_for(sensor))
            values = [float(i + 1) for i in range(len(sharing))]
            try:
                reply = self._format(sharing[0], values)
            except (ValueError, LookupError, AttributeError, TypeError) as error:
                raise ValueError(f"simulated_reply is not a valid format: {error!r}") from None
            if parse(reply, self.options, sensor) != values[sharing.index(sensor)]:
                raise ValueError(
                    f"simulated_reply gives {reply!r}, which the reply pattern does not read back: "
                    'write the reply as the instrument does, like "A{address} {value:+09.3f}"'
                )

    def split(self, received: bytes) -> tuple[bytes | None, bytes]:
        requests = {self.options.request_for(sensor) for sensor in self.sensors}
        found = [(received.find(r), -len(r), r) for r in requests if r in received]
        if not found:
            return None, received
        start, _, request = min(found)
        return request, received[start + len(request) :]

    def answer(self, request: bytes) -> bytes:
        if not (sharing := self._asked_by(request)):
            return b""
        values = [self.raw(sensor, -1e7, 1e7) for sensor in sharing]
        if None in values:
            reply = self.options.simulated_error.replace(_ADDRESS, str(sharing[0].address))
        else:
            reply = self._format(sharing[0], values)
        return (reply + self.options.terminator).encode("latin-1", "replace")

    def _asked_by(self, request: bytes) -> list[TextSensor]:
        return [sensor for sensor in self.sensors if self.options.request_for(sensor) == request]

    def _format(self, sensor: TextSensor, values: Sequence[float | None]) -> str:
        template = sensor.simulated_reply or self.options.simulated_reply
        return template.format(address=sensor.address, value=values[0], values=values)


class Text(Driver[TextSensor, TextOptions]):
    sensor_model = TextSensor
    options_model = TextOptions
    twin = TextTwin
    sensors_per_port = 1000

    def measure(self, line: Line, sensor: TextSensor) -> float:
        options = self.options
        addressed = _ADDRESS in (options.reply or "")
        return line.ask_line(
            options.request_for(sensor),
            lambda text: parse(text, options, sensor),
            terminator=options.terminator.encode("latin-1"),
            identity=sensor.address if addressed else None,
        )

    def places(self, sensor: TextSensor) -> list[str]:
        request, reply = sensor.request or self.options.request, sensor.reply or self.options.reply
        if request is None or reply is None:
            raise ValueError("needs a request and a reply pattern, its own or its bus's")
        if _ADDRESS in request + reply and sensor.address == "":
            raise ValueError("needs an address, to fill in {address}")
        if _ADDRESS in (self.options.reply or "") and _ADDRESS not in reply:
            raise ValueError("its reply pattern needs {address}, as its bus's has")
        sent = self.options.request_for(sensor)
        if re.fullmatch(rb"[-+0-9., ]+", sent):
            raise ValueError(
                "a request of digits alone needs a terminator, to tell echo from value"
            )
        return [f"{reply} in the reply to {sent.decode('latin-1')!r}"]

    @classmethod
    def example_sensor(cls, position: int) -> dict[str, object]:
        return {"address": position + 1}

    @classmethod
    def example_options(cls) -> dict[str, object]:
        return {
            "request": "M{address}?",
            "terminator": "\r\n",
            "reply": r"M{address} ([-+]\d+\.\d{4})",
            "error": "ERROR",
            "simulated_reply": "M{address} {value:+.4f}",
        }
