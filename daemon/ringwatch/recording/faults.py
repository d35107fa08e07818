"""A fault in ringwatch itself costs one epoch's result. If it repeats, the ring is blind."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec

from ringwatch.alerts.lifecycle import ALARM, Finding, Findings
from ringwatch.pipeline.outcome import Outcome
from ringwatch.results.result import UNSOLVED, Result
from ringwatch.store.epochs import Epoch

log = logging.getLogger("ringwatch")

_P = ParamSpec("_P")
_KEY = "fault"
_RECENT_EPOCHS = 4
_FAULTS_TO_ALARM = 2


@dataclass
class Unjudged(Outcome):
    """It says nothing about the alerts that are open, so they stay as they are."""


class FaultWatch:
    """Counts faults apart from the pipeline, whose own state cannot be trusted after one."""

    def __init__(self, ring: str, previous: Epoch | None = None) -> None:
        """`previous` carries the count over a restart, and from one import to the next."""
        self._ring = ring
        unsolved = previous is not None and previous.status == UNSOLVED
        self._recent = deque([unsolved], _RECENT_EPOCHS)
        self._logged = False

    def run(self, process: Callable[_P, Outcome], *args: _P.args, **kwargs: _P.kwargs) -> Outcome:
        self._recent.append(False)
        try:
            outcome = process(*args, **kwargs)
        except Exception as error:  # noqa: BLE001 - dying would repeat at every start
            return self.failed(error)
        if any(self._recent):
            outcome.findings[_KEY] = None
        else:
            self._logged = False
        return outcome

    def failed(self, error: Exception) -> Unjudged:
        """What stands in for the outcome of the epoch that was run last."""
        self._recent[-1] = True
        if not self._logged:
            log.error("%s: an epoch could not be judged", self._ring, exc_info=error)
            self._logged = True
        why = f"a fault in ringwatch ({error!r:.200})"
        findings: Findings = {}
        if sum(self._recent) >= _FAULTS_TO_ALARM:
            message = f"The ring cannot be judged, so its movement is not being watched: {why}."
            findings[_KEY] = Finding("unsolved", ALARM, message)
        return Unjudged(Result(UNSOLVED, why), findings)
