"""A test bench: one bus of each kind, and an instrument on a real port that does as it is told."""

import contextlib
import os
import select
import socket
import threading
import tty
from dataclasses import dataclass, field
from pathlib import Path

from ringwatch.config.bus import Bus
from ringwatch.polling.bus_thread import measure
from ringwatch.simulation.instruments import make_twin
from ringwatch_drivers import Failure, Line
from tests.support import free_port

TRUTH = {"d1": 12.5, "d2": 37.5}


@dataclass
class Kind:
    """`d1` and `d2` are as alike as the protocol lets two sensors be."""

    driver: str
    d1: dict
    d2: dict | None
    options: dict = field(default_factory=dict)
    scheme: str = ""
    banner: bytes = b"READY V1.0\r\n"
    names_sensor: bool = True
    checksummed: bool = False

    def bus(self, port="unused", **keys):
        if self.scheme and "://" not in port:
            port = f"{self.scheme}://127.0.0.1:1"
        sensors = {"d1": self.d1} | ({} if self.d2 is None else {"d2": self.d2})
        table = {"name": "bus", "driver": self.driver, "port": port, "sensors": {"main": sensors}}
        return Bus.model_validate(table | self.options | keys)


def register(address, at=0, **keys):
    return {"address": address, "register": at, "type": "float32"} | keys


def target(hz_deg):
    return {"hz_deg": hz_deg, "v_deg": 80.0, "offset": -5000.0}


TEXT = {"request": "R{address}", "reply": r"([-+]\d+\.\d{4})", "error": "ERROR"}
BAUMER = {"preset": "baumer-om20"}
GT70A = {"series": "gt-70a"}
ADAM = {"address": 1, "channel": 0}, {"address": 1, "channel": 1}
KINDS = {
    "modbus-rtu": Kind("modbus", register(1), register(1, 8), names_sensor=False, checksummed=True),
    "modbus-tcp": Kind("modbus", register(1), register(2), scheme="tcp"),
    # Each request is a valid reply to itself: the first as it is, the second once a NUL follows.
    "modbus-mirror": Kind(
        "modbus", register(4, 0x2B0, type="uint16", scale=0.5), register(5, 0x400), checksummed=True
    ),
    "baumer": Kind(
        "modbus",
        {"address": 1} | BAUMER,
        {"address": 2} | BAUMER,
        {"baud": 57600},
        checksummed=True,
    ),
    "dimetix": Kind("dimetix", {"address": 1}, {"address": 11}, banner=b"g1?\r\n"),
    "geocom": Kind("geocom", target(10.0), target(20.0)),
    "geocom-checksum": Kind(
        "geocom",
        target(10.0),
        target(20.0) | {"prism_mm": 17.5},
        {"checksum": True, "both_faces": True},
        checksummed=True,
    ),
    "keyence-gt": Kind("keyence", GT70A | {"address": 0}, GT70A | {"address": 1}),
    "keyence": Kind("keyence", {"address": 0}, {"address": 1}, banner=b"DR,00,+01.000\r\n"),
    "sylvac": Kind("sylvac", {}, None, banner=b"SY233.12.1\r", names_sensor=False),
    "adam": Kind("adam", *ADAM, banner=b"READY\r", names_sensor=False),
    "adam-checksum": Kind(
        "adam", *ADAM, {"checksum": True}, banner=b"READY\r", names_sensor=False, checksummed=True
    ),
    "text": Kind("text", {"address": 1}, {"address": 2}, TEXT, names_sensor=False),
}


class Instrument:
    """Calls `script(request)` for each request, and sends the pieces that it yields."""

    def __init__(self, folder, scheme=""):
        self.port = f"{scheme}://127.0.0.1:{free_port()}" if scheme else str(folder / "port")
        self.script = lambda request: []
        self.split = lambda received: (received or None, b"")
        self.requests = []
        self.plug_in()

    def plug_in(self):
        self.gone = threading.Event()
        self._open = contextlib.ExitStack()
        self._listener = self._end = None
        if "://" in self.port:
            address = ("127.0.0.1", int(self.port.rpartition(":")[2]))
            self._listener = self._open.enter_context(socket.create_server(address))
        else:
            self._end, far = os.openpty()
            tty.setraw(far)
            os.set_blocking(self._end, False)
            Path(self.port).symlink_to(os.ttyname(far))
            self._open.callback(os.close, self._end)
            self._open.callback(os.close, far)
            self._open.callback(os.unlink, self.port)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def unplug(self):
        self.gone.set()
        self._thread.join()
        self._open.close()

    def forget_connection(self):
        """As a firewall does: the connection stays open, and nothing passes any more."""
        self._end = None

    def asked_within(self, seconds):
        return bool(select.select([self._end], [], [], seconds)[0])

    def _run(self):
        received = b""
        while not self.gone.is_set():
            ready = select.select(filter(None, (self._listener, self._end)), [], [], 0.005)[0]
            if self._listener in ready:
                client = self._open.enter_context(self._listener.accept()[0])
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.setblocking(False)
                self._end = client.fileno()
            elif self._end in ready:
                with contextlib.suppress(ConnectionError):
                    received = self._answer(received + os.read(self._end, 4096))

    def _answer(self, received):
        while True:
            request, rest = self.split(received)
            if request is None:
                return received
            sent, received = received[: len(received) - len(rest)], rest
            self.requests.append(sent)
            for piece in self.script(sent):
                if self.gone.is_set():
                    break
                with contextlib.suppress(BlockingIOError):
                    os.write(self._end, piece)


class Bench:
    """A driver on a line to an instrument, which answers as its twin until told otherwise."""

    def __init__(self, folder, kind, **keys):
        self.instrument = Instrument(folder, kind.scheme)
        self.bus = kind.bus(self.instrument.port, **{"timeout": "20s"} | keys)
        self.truth = dict(TRUTH)
        twin = make_twin(self.bus, lambda ring, channel: self.truth[channel])
        self.honest = twin.feed
        self.instrument.split = twin.split
        self.instrument.script = lambda request: [self.honest(request)]
        self.driver = self.bus.make_driver()
        self.line = Line(self.driver.settings)

    def read(self, channel="d1"):
        return read(self.driver, self.line, self.bus.wiring["main", channel])

    def close(self):
        threading.Thread(target=self.line.close).start()  # pyserial sleeps after closing a socket
        self.instrument.unplug()


def read(driver, line, sensor):
    """The value, or the Failure."""
    result = measure(driver, line, [sensor])
    return result if isinstance(result, Failure) else result[0]
