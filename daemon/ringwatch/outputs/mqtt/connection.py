"""One connection to the broker, driven from a single thread and thrown away at any fault.

paho's own thread can die while it still claims to be connected, so it is not used.
"""

import os
import ssl
import time

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, error_string
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ringwatch.config.mqtt import Mqtt
from ringwatch.errors import InputError
from ringwatch.store.outbox import Message
from ringwatch.textfiles.plain_text import read_text

ANSWER_TIMEOUT_S = 10.0
_KEEPALIVE_S = 30
_LONGEST_PASSWORD = 65_535


def password(mqtt: Mqtt) -> str | None:
    if mqtt.password_file:
        return read_text(mqtt.password_file, max_bytes=_LONGEST_PASSWORD).rstrip("\r\n")
    if mqtt.password_env and mqtt.password_env not in os.environ:
        raise InputError("the environment variable that password_env names is not set")
    return os.environ[mqtt.password_env] if mqtt.password_env else None


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    if not mqtt.encrypted:
        return None
    place = f"ca_file {mqtt.ca_file}"
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
        if mqtt.cert_file:
            place = f"cert_file {mqtt.cert_file} with its key"
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except OSError as error:
        raise InputError(f"{place} cannot be used: {error.strerror}") from None
    return context


class Connection:
    """Raises OSError or InputError, with words fit for the log, whenever it is of no more use."""

    def __init__(self, mqtt: Mqtt, site: str, will: Message) -> None:
        self._prefix = f"ringwatch/{site}/"
        self._verdict: ReasonCode | None = None
        self.acknowledged: set[int] = set()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"ringwatch-{site}", reconnect_on_failure=False
        )
        client.max_inflight_messages = 0  # the publisher bounds them
        client.will_set(self._prefix + will.topic, will.payload, qos=1, retain=True)
        client.on_connect = lambda _c, _d, _flags, code, _p: setattr(self, "_verdict", code)
        client.on_publish = lambda _c, _d, mid, _code, _p: self.acknowledged.add(mid)
        if mqtt.username:
            client.username_pw_set(mqtt.username, password(mqtt))
        if context := tls_context(mqtt):
            client.tls_set_context(context)
        self._mqtt = mqtt

    def open(self) -> None:
        self._client.connect(self._mqtt.host, self._mqtt.port, _KEEPALIVE_S)
        deadline = time.monotonic() + ANSWER_TIMEOUT_S
        while not self._client.is_connected():
            self.pump(0.1)
            if time.monotonic() > deadline:
                raise TimeoutError("it accepts the connection but does not answer")

    def publish(self, message: Message) -> int:
        topic = self._prefix + message.topic
        return self._client.publish(topic, message.payload, qos=1, retain=message.retain).mid

    def pump(self, timeout_s: float) -> None:
        code = self._client.loop(timeout_s)
        if self._verdict is not None and self._verdict.is_failure:
            raise ConnectionError(f"refused: {self._verdict}; check the username and password")
        if code != MQTT_ERR_SUCCESS and self._verdict is None:
            wants = "another client certificate" if self._mqtt.encrypted else "TLS"
            raise ConnectionError(f"it hung up before answering; it may want {wants}")
        if code != MQTT_ERR_SUCCESS:
            raise ConnectionError(error_string(code).rstrip("."))

    def say_goodbye(self) -> None:
        """Without this, the broker publishes the last will."""
        self._client.disconnect()

    def close(self) -> None:
        if socket := self._client.socket():
            socket.close()
