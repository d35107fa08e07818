"""Logs on standard error: plain for a terminal, with priorities for the journal."""

import logging
import os
import sys
import time
from collections import OrderedDict

from ringwatch.wording import printable

_QUIET_S = 3600.0
_FREE_REPEATS = 3
_REMEMBERED = 500
_SYSLOG = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class Repeats(logging.Filter):
    """Lets the same line through a few times an hour, and then says how often it was held back."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: OrderedDict[str, tuple[float, int]] = OrderedDict()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno <= logging.DEBUG:
            return True
        line, now = record.getMessage(), time.monotonic()
        since, times = self._seen.pop(line, (now, 0))
        if now - since > _QUIET_S:
            if times > _FREE_REPEATS:
                record.msg, record.args = f"{line} ({times - _FREE_REPEATS} more not shown)", ()
            since, times = now, 0
        self._seen[line] = (since, times + 1)
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return times < _FREE_REPEATS


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        if "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
            prefix = f"<{_SYSLOG.get(record.levelno, 3)}>"
        else:
            prefix = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower():7} "
        return "\n".join(prefix + printable(line) for line in super().format(record).splitlines())


def log_to_stderr(level: int) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    handler.addFilter(Repeats())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("ringwatch").setLevel(level)
