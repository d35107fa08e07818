"""One bus's part of one sweep: what to ask next, for how long, and what has come of it."""

import statistics
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ringwatch.config.bus import Key
from ringwatch.readings import Reading
from ringwatch_drivers.driver import Outcome
from ringwatch_drivers.failure import Failure, Status

_MAD_TO_SIGMA = 1.4826
_OUTLIER_SIGMAS = 4.0
_MOST_PORT_FAILURES = 2
_SHORTEST_WAIT_S = 0.05
_NOT_REACHED = Failure(Status.NO_TIME, "the sweep's time ran out")


@dataclass(eq=False)
class Request:
    """Channels that are read together, and what earlier sweeps have shown of them."""

    keys: tuple[Key, ...]
    samples: int
    usual_s: float
    """How long a good reply takes."""
    unanswered: Failure | None = None
    """Why the last attempt had no reply, if it had none."""
    tried_at: float = 0.0
    parts: list["Request"] = field(default_factory=list)
    """Its channels one by one, for when the instrument refuses them as a whole."""


def robust_mean(samples: Sequence[float], sigma: float = 0.0) -> float:
    """The mean of the samples within four standard deviations of their median.

    `sigma` is that of one sample, as configured. Without that floor, a coarse instrument whose
    samples mostly agree to the last digit would have all its others thrown out.
    """
    median = statistics.median(samples)
    deviation = statistics.median(abs(x - median) for x in samples)
    reach = _OUTLIER_SIGMAS * max(_MAD_TO_SIGMA * deviation, sigma)
    return statistics.fmean(x for x in samples if abs(x - median) <= reach)


class Sweep:
    """Sensors that answer go first, one sample each in turn. Retries and the dead come after."""

    def __init__(
        self, requests: Sequence[Request], retries: int, deadline: float, *, ask_dead: bool = True
    ) -> None:
        self.deadline = deadline
        self.answered = False
        self._requests = requests
        self._retries = retries
        self._ask_dead = ask_dead
        self._failed: Counter[Request] = Counter()
        self._port_failures = 0
        self._held_back: set[Request] = set()
        self._samples: dict[Key, list[float]] = {key: [] for r in requests for key in r.keys}
        self._failures: dict[Key, Failure] = {}
        self._healthy = deque(r for r in requests if not r.unanswered)
        self._healthy_s = sum(r.usual_s for r in self._healthy)
        # Longest untried first, so that each is tried in the end however short the sweeps are.
        self._doubtful = deque(
            sorted((r for r in requests if r.unanswered and ask_dead), key=lambda r: r.tried_at)
        )

    def next_request(self, now: float) -> tuple[Request, float] | None:
        """What to read now, and when to give up on it."""
        if now >= self.deadline or not (self._healthy or self._doubtful):
            return None
        if not self._healthy:
            return self._doubtful.popleft(), self.deadline
        request = self._healthy.popleft()
        self._healthy_s -= request.usual_s
        if not self._healthy:
            return request, self.deadline
        # Should it have died since the last sweep, it may use up only half of the spare time.
        spare_s = self.deadline - now - self._healthy_s
        wait_s = max(spare_s / 2, 3 * request.usual_s, _SHORTEST_WAIT_S)
        return request, min(self.deadline, now + wait_s)

    def record(
        self, request: Request, result: Sequence[Outcome] | Failure, now: float, took_s: float
    ) -> None:
        status = result.status if isinstance(result, Failure) else None
        outcomes = [result] * len(request.keys) if isinstance(result, Failure) else result
        if status == Status.NO_TIME:
            if now < self.deadline:
                self._held_back.add(request)
                if self._healthy:  # its share was too short, but what the others leave may not be
                    self._doubtful.appendleft(request)
            return
        for key, outcome in zip(request.keys, outcomes, strict=True):
            if isinstance(outcome, Failure):
                self._failures[key] = outcome
            elif len(self._samples[key]) < request.samples:
                self._samples[key].append(outcome)
        request.tried_at = now
        self._port_failures = self._port_failures + 1 if status == Status.PORT_ERROR else 0
        if status in (None, Status.INSTRUMENT_ERROR, Status.NO_VALUE):
            self.answered, request.unanswered = True, None
            # Slow to fall, so that one quick reply doesn't shorten the next one's wait.
            request.usual_s = max(took_s, 0.8 * request.usual_s)
        elif isinstance(result, Failure) and status != Status.PORT_ERROR:
            request.unanswered = result
        if isinstance(result, Failure) and self._port_failures >= _MOST_PORT_FAILURES:
            self.abandon(result)
        elif status == Status.INSTRUMENT_ERROR and request.parts:
            for part in request.parts:
                self._queue(part, doubtful=part.unanswered is not None)
        else:
            self._repeat_if_short(request, outcomes)

    def _repeat_if_short(self, request: Request, outcomes: Sequence[Outcome]) -> None:
        short = [
            outcome
            for key, outcome in zip(request.keys, outcomes, strict=True)
            if len(self._samples[key]) < request.samples
        ]
        if not all(isinstance(outcome, Failure) for outcome in short):
            self._queue(request, doubtful=False)
        elif short:
            self._failed[request] += 1
            if self._failed[request] <= self._retries:
                self._queue(request, doubtful=True)

    def _queue(self, request: Request, *, doubtful: bool) -> None:
        if not doubtful:
            self._healthy.append(request)
            self._healthy_s += request.usual_s
        elif self._ask_dead or not request.unanswered:
            self._doubtful.append(request)

    @property
    def starved(self) -> bool:
        """Whether a sensor that was answering lost its turn to the quiet after a dead one."""
        unread = any(not r.unanswered and not self._samples[r.keys[0]] for r in self._held_back)
        return unread and any(r.unanswered for r in self._requests)

    def abandon(self, failure: Failure) -> None:
        """End the sweep, giving this reason to every channel that has no other."""
        self._healthy.clear()
        self._doubtful.clear()
        for key in self._samples:
            self._failures.setdefault(key, failure)

    def readings(self, sigmas: Mapping[Key, float]) -> dict[Key, Reading]:
        return {
            key: self._reading(key, r, sigmas.get(key, 0.0))
            for r in self._requests
            for key in r.keys
        }

    def _reading(self, key: Key, request: Request, sigma: float) -> Reading:
        samples = self._samples[key]
        if not samples:
            if failure := self._failures.get(key):
                return Reading(None, failure.status.value, failure.detail)
            before = f"; when last tried, {request.unanswered}" if request.unanswered else ""
            return Reading(None, _NOT_REACHED.status.value, _NOT_REACHED.detail + before)
        short = len(samples) < request.samples
        detail = f"only {len(samples)} of {request.samples} samples" if short else ""
        if len(samples) == 1:
            return Reading(samples[0], detail=detail)
        return Reading(robust_mean(samples, sigma), detail=detail, spread=statistics.stdev(samples))
