"""The messages on one connection: which goes next, and what the broker's answers mean."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ringwatch.outputs.mqtt.connection import ANSWER_TIMEOUT_S, Connection, Reason
from ringwatch.outputs.mqtt.parts import fit, size
from ringwatch.outputs.mqtt.queue import Item, Queue
from ringwatch.outputs.mqtt.size_limit import SizeLimit
from ringwatch.store.outbox import Message
from ringwatch.wording import name_some

_MOST_IN_FLIGHT = 30
# An alert has to wait for what is already on the wire, so few epochs may be.
_EPOCHS_IN_FLIGHT = 10
_EPOCH_BYTES_IN_FLIGHT = 64_000
_SKIPPED_FOR_S = 3600.0
_NEVER_TAKEN = {
    Reason.NOT_AUTHORIZED: "its access list denies the topic",
    Reason.TOPIC_NAME_INVALID: "it does not allow the topic's name",
    Reason.PAYLOAD_FORMAT_INVALID: "it does not allow the content",
    Reason.PACKET_TOO_LARGE: "its size limit is too small even for parts",
}


@dataclass(frozen=True)
class _Packet:
    message: Message
    size: int
    completes: Item | None
    skipped: bool = False
    """It is not sent, and only keeps its place in the order."""


class _Dropped(NamedTuple):
    cause: str
    at: float


@dataclass
class Lessons:
    """What the broker has refused. It outlives a connection, since a broker may hang up as well."""

    limit: SizeLimit
    largest_split: int = 0
    dropped: dict[str, _Dropped] = field(default_factory=dict)

    def skips(self, message: Message) -> bool:
        """Whether it is not even tried. An alert always is."""
        dropped = self.dropped.get(message.topic)
        return bool(message.retain and dropped and time.monotonic() - dropped.at < _SKIPPED_FOR_S)


class Delivery:
    def __init__(self, link: Connection, queue: Queue, lessons: Lessons) -> None:
        self._link, self._queue, self._lessons, self._limit = link, queue, lessons, lessons.limit
        self._heard = time.monotonic()
        self._last_size = 0
        self._carried_topics: set[str] = set()
        self._limit.connected(link.most_bytes)
        self._start_again()

    def _start_again(self) -> None:
        self._queue.rewind()
        self._waiting: dict[bool, deque[_Packet]] = {True: deque(), False: deque()}
        self._in_flight: deque[tuple[int | None, _Packet]] = deque()
        self._status: Message | None = None
        # A broker that has restarted may have forgotten its retained messages.
        self._forgotten = set(self._queue.last_retained)

    @property
    def idle(self) -> bool:
        return not self._in_flight

    @property
    def remark(self) -> str | None:
        """What the operator should know, although the connection works."""
        dropped = self._lessons.dropped
        remarks = [
            f"messages on {name_some(t for t in dropped if dropped[t].cause == cause)} "
            f"are dropped: {cause}"
            for cause in sorted({each.cause for each in dropped.values()})
        ]
        if size_remark := self._limit.remark(self._lessons.largest_split):
            remarks.append(size_remark)
        if not self._link.retains:
            remarks.append(
                "it does not allow retained messages (retain_available), "
                "so a new subscriber sees nothing until the next message"
            )
        return "; ".join(remarks) or None

    def send(self, status: Message | None) -> None:
        """Publish as much as may be in flight. Epochs go only when no alert waits."""
        if self.idle:
            self._heard = time.monotonic()
        if status and status is not self._status and not self._waiting[True]:
            self._status = status
            self._add(True, status, None)
        for urgent in (True, False):
            waiting = self._waiting[urgent]
            while waiting or self._take(urgent):
                if not self._has_room(waiting[0], urgent):
                    return
                packet = waiting.popleft()
                mid = None if packet.skipped else self._link.publish(packet.message)
                self._in_flight.append((mid, packet))
                self._last_size = packet.size

    def _take(self, urgent: bool) -> bool:
        retained = self._queue.last_retained
        if item := self._queue.take(urgent):
            self._forgotten.discard(item.message.topic)
            self._add(urgent, item.message, item)
        elif topic := next((t for t in self._forgotten if retained[t].urgent == urgent), None):
            self._forgotten.remove(topic)
            self._add(urgent, retained[topic], None)
        return bool(self._waiting[urgent])

    def _add(self, urgent: bool, whole: Message, item: Item | None) -> None:
        overhead, most = self._link.overhead_bytes, self._limit.most
        messages = [whole]
        if size(whole) + overhead > most:
            messages = fit(whole, int(most) - overhead)
            self._lessons.largest_split = max(self._lessons.largest_split, size(whole) + overhead)
        for message in messages:
            completes = item if message is messages[-1] else None
            skipped = self._lessons.skips(message)
            packet = _Packet(
                message, 0 if skipped else size(message) + overhead, completes, skipped
            )
            self._waiting[urgent].append(packet)
        if not messages:
            self._drop(whole, Reason.PACKET_TOO_LARGE)
            self._waiting[urgent].append(_Packet(whole, 0, item, skipped=True))

    def _has_room(self, packet: _Packet, urgent: bool) -> bool:
        if self.idle:
            return True
        packets = [*(sent for _, sent in self._in_flight), packet]
        sizes = [each.size for each in packets]
        if any(map(self._may_be_refused, packets)) or len(sizes) > self._link.most_in_flight:
            return False
        if urgent:
            return len(sizes) <= _MOST_IN_FLIGHT
        return len(sizes) <= _EPOCHS_IN_FLIGHT and sum(sizes) <= _EPOCH_BYTES_IN_FLIGHT

    def _may_be_refused(self, packet: _Packet) -> bool:
        """Then it travels alone: if the broker hangs up on more data, its reason is lost."""
        new_topic = packet.message.topic not in self._carried_topics
        return not packet.skipped and (new_topic or self._limit.is_trial(packet.size))

    def listen(self, timeout_s: float) -> None:
        """Take the broker's answers. Raises OSError when the connection is of no more use."""
        try:
            try:
                self._link.pump(timeout_s)
            finally:  # Mosquitto 2.0.11 gives its reason for a refusal, and then hangs up
                self._take_answers()
            if time.monotonic() - self._heard > ANSWER_TIMEOUT_S:
                raise TimeoutError("it has stopped acknowledging messages")
        except OSError as error:
            if self._in_flight and self._limit.is_trial(oldest := self._in_flight[0][1].size):
                self._limit.lost(oldest)
            if self._limit.is_trial(self._last_size):
                raise ConnectionError(
                    f"{error}, on a message with a size of {self._last_size / 1000:.0f} kB"
                ) from None
            raise

    def _take_answers(self) -> None:
        answers = self._link.answers
        while self._in_flight:
            mid, packet = self._in_flight[0]
            if mid is not None:
                if (code := answers.pop(mid, None)) is None:
                    return
                self._heard = time.monotonic()
                if code == Reason.PACKET_TOO_LARGE and self._limit.refused(packet.size):
                    self._start_again()
                    return
                if code < Reason.UNSPECIFIED_ERROR:
                    self._limit.carried(packet.size)
                    self._carried_topics.add(packet.message.topic)
                    self._lessons.dropped.pop(packet.message.topic, None)
                elif code in _NEVER_TAKEN:  # to keep it would hold up all that follow
                    self._drop(packet.message, Reason(code))
                else:
                    self._in_flight.clear()  # its size is not to blame
                    raise ConnectionError(f"it refused a message, with the reason code {code:#x}")
            self._in_flight.popleft()
            if packet.completes:
                self._queue.delivered(packet.completes)

    def _drop(self, message: Message, reason: Reason) -> None:
        self._lessons.dropped[message.topic] = _Dropped(_NEVER_TAKEN[reason], time.monotonic())
