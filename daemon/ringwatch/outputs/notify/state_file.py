"""The notifier's own small file. It lets a restart lose nothing, and `status` reads it."""

import json
import logging
import os
import threading
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ringwatch.outputs.notify.cases import Memory

log = logging.getLogger("ringwatch.notify")


@dataclass(frozen=True)
class Health:
    error: str | None = None
    failing_ms: int | None = None
    waiting: int = 0
    sent_ms: int | None = None


@dataclass
class _Record:
    memory: Memory
    health: Health


_RECORDS = TypeAdapter(dict[str, _Record])


class StateFile:
    """Shared by the destinations' threads. If it cannot be written, people are still told."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path, self._lock = path, threading.Lock()
        self._loaded: dict[str, _Record] = {}
        try:
            stored = _RECORDS.validate_json(path.read_bytes())
            self._loaded = {name: record for name, record in stored.items() if name in names}
        except FileNotFoundError:
            pass
        except ValidationError:
            log.error("%s is damaged: starting again, from the alerts that are open", path)
        self._records = _RECORDS.dump_python(self._loaded, mode="json")
        self._written: dict[str, object] = {}

    def load(self, name: str, now_ms: int) -> tuple[Memory, Health]:
        new = _Record(Memory(began_ms=now_ms, daily_ms=now_ms), Health())
        record = self._loaded.pop(name, new)
        return record.memory, record.health

    def save(self, name: str, memory: Memory, health: Health) -> None:
        with self._lock:
            self._records |= _RECORDS.dump_python({name: _Record(memory, health)}, mode="json")
            if self._records == self._written:
                return
            partial = self._path.with_suffix(".partial")
            try:
                with partial.open("w") as file:
                    file.write(json.dumps(self._records))
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(self._path)
            except OSError as error:
                log.error("%s: %s. A restart now would repeat messages", self._path, error.strerror)
            else:
                self._written = dict(self._records)
