"""One destination, through Apprise. No part of its URL gets into a log or an error."""

import logging
import os
import re
import threading
from urllib.parse import unquote

from ringwatch.config.notify import Destination
from ringwatch.errors import InputError
from ringwatch.outputs.notify.wording import Note
from ringwatch.textfiles.plain_text import read_text
from ringwatch.wording import printable

_LONGEST_URL = 16_384
_LONGEST_SEND_S = 40.0
_SHORTEST_SECRET = 4
_LEAST_ROOM = 600  # SMS gateways state 160 characters, but join several


def read_url(destination: Destination) -> str:
    place = f"notify {destination.name!r}"
    if destination.url_file:
        try:
            text = read_text(destination.url_file, max_bytes=_LONGEST_URL)
        except (InputError, OSError) as error:
            raise InputError(f"{place}: {error}") from None
    elif destination.url_env and destination.url_env not in os.environ:
        raise InputError(f"{place}: the environment variable that url_env names is not set")
    else:
        text = os.environ[destination.url_env] if destination.url_env else destination.url or ""
    lines = [line.strip() for line in text.splitlines()]
    urls = [line for line in lines if line and not line.startswith("#")]
    if len(urls) != 1:
        raise InputError(f"{place}: it needs one URL, on one line, and has {len(urls)}")
    return urls[0]


class _Complaints(logging.Handler):
    """Apprise gives the cause of a failure only to its log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.last: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


class Sender:
    """Raises InputError for a URL that cannot be used."""

    def __init__(self, destination: Destination) -> None:
        import apprise

        url = read_url(destination)
        logging.getLogger("apprise").disabled = True  # it quotes URLs
        self._apprise = apprise.Apprise(
            asset=apprise.AppriseAsset(app_id="ringwatch", app_desc="ringwatch", async_mode=False)
        )
        if not self._apprise.add(url) or len(self._apprise) != 1:
            raise InputError(
                f"notify {destination.name!r}: Apprise does not take this as one URL. Write it "
                "like mailtos://user:password@mail.example?to=shift@example.org; "
                "see docs/notify.md"
            )
        [service] = self._apprise
        self._room = max(service.body_maxlen, _LEAST_ROOM)
        self._complaints = _Complaints()
        service.logger = type(service.logger)("apprise", logging.WARNING)
        service.logger.addHandler(self._complaints)
        rest = url.partition("://")[2]
        pieces = re.split(r"[/:@?&=,]", rest)
        words = {*pieces, *map(unquote, pieces), *re.findall(r"\w+", unquote(rest))}
        self._secrets = sorted((w for w in words if len(w) >= _SHORTEST_SECRET), key=len)[::-1]

    def send(self, note: Note) -> str | None:
        """Gives the cause if it fails. A server that trickles its answer is given up on."""
        outcome: list[str | None] = []
        thread = threading.Thread(target=lambda: outcome.append(self._send(note)), daemon=True)
        thread.start()
        thread.join(_LONGEST_SEND_S)
        return outcome[0] if outcome else f"no answer within {_LONGEST_SEND_S:g} s"

    def _send(self, note: Note) -> str | None:
        body = note.body if len(note.body) <= self._room else note.body[: self._room - 1] + "…"
        self._complaints.last = None
        try:
            if self._apprise.notify(body, note.title, note.tone, body_format="text"):
                return None
        except Exception as error:  # noqa: BLE001 - whatever a plugin raises, it is tried again
            return f"Apprise raised {type(error).__name__}"
        cause = self._complaints.last or "the service did not take the message"
        for secret in self._secrets:
            cause = re.sub(re.escape(secret), "…", cause, flags=re.IGNORECASE)
        return printable(cause)[:300].rstrip(".")
