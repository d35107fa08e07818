"""Which sensors have been tested for their place and sign, kept in a JSON file."""

import hashlib
import json
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ringwatch.config.bus import Key
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.textfiles.plain_text import read_text, write_atomically
from ringwatch.times import format_time, now_ms

_MAX_BYTES = 20_000_000

Verdict = Literal["confirmed", "reversed", "wrong_size", "misplaced"]


class Entry(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    ring: str
    channel: str
    verdict: Verdict
    change: float
    answered: str
    """The channel that moved when this one's sensor was pushed."""
    time: str
    wiring: str
    """A checksum of the channel's keys. The entry holds only while they stay the same."""


class Checklist:
    def __init__(self, path: Path, site: Site) -> None:
        self.path = path
        self._wiring = _checksums(site)
        self._entries = {(entry.ring, entry.channel): entry for entry in _read(path)}

    def entry(self, key: Key) -> Entry | None:
        entry = self._entries.get(key)
        return entry if entry and entry.wiring == self._wiring[key] else None

    def verdict(self, key: Key) -> Verdict | Literal["untested"]:
        return entry.verdict if (entry := self.entry(key)) else "untested"

    def record(self, key: Key, verdict: Verdict, change: float, answered: Key) -> Entry:
        self._entries[key] = entry = Entry(
            ring=key[0],
            channel=key[1],
            verdict=verdict,
            change=round(change, 4),
            answered=".".join(answered),
            time=format_time(now_ms()),
            wiring=self._wiring[key],
        )
        if answered != key and self.verdict(answered) == "confirmed":
            del self._entries[answered]  # two places cannot both be that channel
        self.save()
        return entry

    def save(self) -> None:
        rows = ",\n".join(entry.model_dump_json() for entry in self._entries.values())
        with write_atomically(self.path) as file:
            file.write(f"[\n{rows}\n]\n")


def _read(path: Path) -> list[Entry]:
    if not path.exists():
        return []
    try:
        return TypeAdapter(list[Entry]).validate_json(read_text(path, max_bytes=_MAX_BYTES))
    except ValidationError as error:
        raise InputError(
            f"{path} is not a checklist ({error.errors()[0]['msg']}): "
            "move it aside, or name another file with --checklist"
        ) from None


def _checksums(site: Site) -> dict[Key, str]:
    """Of what decides which sensor is read, and its sign and scale. A port may be renamed."""
    checksums = {}
    for bus in site.buses:
        for key, sensor in bus.wiring.items():
            keys = sensor.model_dump(
                mode="json", by_alias=True, exclude_defaults=True, exclude={"samples", "offset"}
            )
            text = json.dumps([bus.name, bus.driver, keys, mount_sign(site, key)], sort_keys=True)
            checksums[key] = hashlib.sha256(text.encode()).hexdigest()[:12]
    return checksums


def mount_sign(site: Site, key: Key) -> int:
    mount = site.ring(key[0]).channels.get(key[1])
    return mount.sign if mount else 1
