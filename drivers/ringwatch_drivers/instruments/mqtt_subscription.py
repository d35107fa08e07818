"""A standing subscription that keeps each topic's last message, and reconnects by itself.

paho's own thread can die while it still claims to be connected, so it is not used.
"""

import ssl
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

MOST_BYTES = 262_144
_KEEPALIVE_S = 15
_RETRY_S = 1.0
_ANSWER_S = 10.0


@dataclass(frozen=True, slots=True)
class Message:
    payload: bytes
    """Cut off after MOST_BYTES + 1."""
    arrived_at: float
    """On the monotonic clock."""
    retained: bool
    """It came from the broker's store, so its arrival says nothing about its age."""


@dataclass(frozen=True, slots=True)
class Access:
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None


class Subscription:
    """Its thread writes the attributes; any other may read them."""

    def __init__(
        self, host: str, port: int, topics: Collection[str], access: Callable[[], Access]
    ) -> None:
        self.latest: dict[str, Message] = {}
        self.refused: set[str] = set()
        self.subscribed_at: float | None = None
        """None while there is no connection."""
        self.trouble = "the broker does not answer"
        self._address = host, port
        self._topics = list(dict.fromkeys(topics))
        self._access = access
        self._stop = threading.Event()
        threading.Thread(target=self._run, name=f"mqtt {host}", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        while not self._stop.is_set():
            # With no client id the broker gives one, so probe cannot displace the daemon.
            client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
            try:
                self._listen(client)
            except Exception as error:  # noqa: BLE001 (whatever it was, connect again)
                self.trouble = getattr(error, "strerror", None) or str(error) or repr(error)
            self.subscribed_at = None
            if connection := client.socket():
                connection.close()
            self._stop.wait(_RETRY_S)

    def _listen(self, client: Client) -> None:
        access = self._access()
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)
        client.on_connect = lambda _c, _d, _f, verdict, _p: self._connected(client, verdict)
        client.on_subscribe = lambda _c, _d, _m, verdicts, _p: self._subscribed(verdicts)
        client.on_message = lambda _c, _d, message: self._keep(message)
        client.connect(*self._address, _KEEPALIVE_S)
        give_up_at = time.monotonic() + _ANSWER_S
        while not self._stop.is_set():
            if client.loop(0.2) != MQTT_ERR_SUCCESS:
                if self.subscribed_at is None:
                    raise ConnectionError("the broker hung up: it may want TLS or a certificate")
                raise ConnectionError("the connection to the broker was lost")
            if self.subscribed_at is None and time.monotonic() > give_up_at:
                raise TimeoutError("the broker accepts the connection but does not answer")
        client.disconnect()

    def _connected(self, client: Client, verdict: ReasonCode) -> None:
        if verdict.is_failure:
            raise ConnectionError(f"refused: {verdict}; check the username and password")
        client.subscribe([(topic, 0) for topic in self._topics])

    def _subscribed(self, verdicts: list[ReasonCode]) -> None:
        self.refused = {t for t, v in zip(self._topics, verdicts, strict=True) if v.is_failure}
        self.subscribed_at = time.monotonic()

    def _keep(self, message: MQTTMessage) -> None:
        payload, known = bytes(message.payload[: MOST_BYTES + 1]), self.latest.get(message.topic)
        # After a reconnection the broker repeats a message whose true arrival we already know.
        if not (message.retain and known and known.payload == payload):
            self.latest[message.topic] = Message(payload, time.monotonic(), message.retain)
