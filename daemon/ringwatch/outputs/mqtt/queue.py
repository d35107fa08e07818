"""What is to be sent next, from the outbox and from memory, and what has arrived."""

import contextlib
import sqlite3
import threading
from dataclasses import dataclass

from ringwatch.store.database import transaction
from ringwatch.store.outbox import Message, delete_delivered, next_queued

_MOST_IN_MEMORY = 5000


@dataclass(frozen=True, eq=False)
class Item:
    message: Message
    row_id: int | None = None
    after_id: int = 0
    """For one that is only in memory: the outbox's last row when it was handed over."""


class MemoryLane:
    """Urgent messages that bypass the database. Shared between the daemon and the publisher."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._items: list[Item] = []

    def add(self, messages: list[Message], after_id: int) -> None:
        """They go behind the outbox's rows up to `after_id`."""
        replaced = {message.topic for message in messages if message.retain}
        with self._lock:
            kept = [item for item in self._items if item.message.topic not in replaced]
            self._items = [*kept, *(Item(m, None, after_id) for m in messages)][-_MOST_IN_MEMORY:]

    def remove(self, item: Item) -> None:
        with self._lock, contextlib.suppress(ValueError):
            self._items.remove(item)

    def items(self) -> list[Item]:
        with self._lock:
            return list(self._items)


class Queue:
    """Two lanes, urgent and not, each in order. Progress is kept here too, for a full disk."""

    def __init__(self, db: sqlite3.Connection, memory: MemoryLane) -> None:
        self._db, self._memory = db, memory
        self._delivered = {True: 0, False: 0}
        self._deleted = dict(self._delivered)
        self.last_retained: dict[str, Message] = {}
        self.rewind()

    def rewind(self) -> None:
        """Whatever was sent and not acknowledged is to be sent again."""
        self._sent = dict(self._delivered)
        self._sent_from_memory: set[Item] = set()

    def take(self, urgent: bool) -> Item | None:
        """The lane's next message, if it has one."""
        row = next_queued(self._db, urgent, self._sent[urgent])
        items = [Item(row[1], row[0])] if row else []
        if urgent:
            items += [item for item in self._memory.items() if item not in self._sent_from_memory]
        item = min(items, key=lambda item: item.row_id or item.after_id + 0.5, default=None)
        if item and item.row_id:
            self._sent[urgent] = item.row_id
        elif item:
            self._sent_from_memory.add(item)
        return item

    def delivered(self, item: Item) -> None:
        """To be called in the order they were taken."""
        if item.message.retain:
            self.last_retained[item.message.topic] = item.message
        if item.row_id:
            self._delivered[item.message.urgent] = item.row_id
        else:
            self._memory.remove(item)
            self._sent_from_memory.discard(item)

    def tidy(self) -> None:
        """Delete what has arrived. If the database is busy or full, another time will do."""
        if self._deleted != self._delivered:
            with contextlib.suppress(sqlite3.OperationalError):
                with transaction(self._db):
                    for urgent, row_id in self._delivered.items():
                        delete_delivered(self._db, urgent, row_id)
                self._deleted = dict(self._delivered)
