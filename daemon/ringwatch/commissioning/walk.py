"""One person's walk round the ring: which sensor is next, and what its push showed.

Readings cannot tell where the person stands. So the walk names a sensor, and a push counts for that
one. If another channel answers, the person says why.
"""

import math
from collections.abc import Collection, Sequence

from ringwatch.commissioning.checklist import Checklist, Verdict, mount_sign
from ringwatch.commissioning.pushes import Push, Pushes
from ringwatch.config.bus import Key
from ringwatch.config.channel import INFLUENCE, THERMOMETER
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import sample_sigmas
from ringwatch.wording import name_some
from ringwatch_drivers.driver import Outcome
from ringwatch_drivers.failure import Failure

_SIZE_TOLERANCE = 0.2  # a wrong unit is out by a factor of 10 or more, a lever by about 2


def walking_order(site: Site, keys: Collection[Key]) -> list[Key]:
    """h1, d1, h2, d2 and so on, each tie at its first point, and then the rest."""
    rings = [ring.name for ring in site.rings]

    def place(key: Key) -> tuple[object, ...]:
        ring, channel = key
        kind, first = channel[0], int(channel[1:].partition("-")[0])
        return rings.index(ring), "" if kind in "dh" else kind, first, "-" in channel, kind == "d"

    return sorted(keys, key=lambda key: (place(key), key))


class Walk:
    def __init__(
        self,
        site: Site,
        keys: Collection[Key],
        checklist: Checklist,
        *,
        falling: Collection[Key] = (),
        shim_mm: float | None = None,
        can_ask: bool = True,
    ) -> None:
        """The test movement makes the `falling` channels fall, and all others grow."""
        self.shown = walking_order(site, keys)
        self.route = [key for key in self.shown if not INFLUENCE.fullmatch(key[1])]
        self.checklist = checklist
        sigmas = sample_sigmas(site)
        self.pushes = Pushes(
            dict.fromkeys(self.shown, math.inf) | {k: sigmas[k] for k in self.route}
        )
        self.question: Push | None = None
        """A push on another channel than `next`, which the person has to explain."""
        self.log: list[str] = []
        self._signs = {key: mount_sign(site, key) for key in keys}
        self._one_ring = len({ring for ring, _ in keys}) == 1
        self._falling, self._shim_mm, self._can_ask = falling, shim_mm, can_ask
        self._tested: set[Key] = set()
        self.next = self._first_open(self.route)

    def name(self, key: Key) -> str:
        return key[1] if self._one_ring else ".".join(key)

    def describe(self, push: Push) -> str:
        unit = "K" if THERMOMETER.fullmatch(push.key[1]) else "mm"
        also = f" (and {name_some(map(self.name, push.also), 4)}, by less)" if push.also else ""
        return f"{self.name(push.key)} moved {push.change:+.2f} {unit}{also}"

    @property
    def instruction(self) -> str:
        if self.next is None:
            return "No sensor is left to test."
        track, name = self.pushes.tracks[self.next], self.name(self.next)
        if track.failure:
            return f"Next: {name}, which gives no value: {track.failure}"
        if track.rest is None:
            return f"Next: {name}. Wait for it to give a steady value."
        if THERMOMETER.fullmatch(self.next[1]):
            return f"Next: warm {name} by more than {track.limit:.2g} K, then let it cool."
        way = "fall" if self.next in self._falling else "grow"
        size = f"{self._shim_mm:g}" if self._shim_mm else f"more than {track.limit:.2g}"
        return f"Next: make {name} {way} by {size} mm, then let go."

    @property
    def urgent(self) -> frozenset[Key]:
        """The channels to read between all others, so that a slow bus answers promptly."""
        stirring = (key for key, track in self.pushes.tracks.items() if track.stirring)
        return frozenset([*stirring, *([self.next] if self.next else [])])

    def add(self, key: Key, outcome: Outcome, time_s: float) -> None:
        if isinstance(outcome, Failure):
            self.pushes.tracks[key].failure = str(outcome)
        elif push := self.pushes.add(key, self._signs[key] * outcome, time_s):
            self._pushed(push)

    def accept(self) -> None:
        """The person did push the channel that moved. A push that is still held ends now."""
        if push := self.question:
            self.question = None
            self._record(push.key, push)
        elif push := self.pushes.finish():
            self._pushed(push)

    def report_misplaced(self) -> None:
        """The person pushed `next`, and another channel answered."""
        if (push := self.question) and self.next:
            self.question = None
            self._record(self.next, push)

    def ignore(self) -> None:
        self.question = None

    def step(self, steps: int) -> None:
        if self.route:
            at = self.route.index(self.next) if self.next else -1 if steps > 0 else 0
            self.next, self.question = self.route[(at + steps) % len(self.route)], None

    def _pushed(self, push: Push) -> None:
        if self.question or self.next is None:
            self.log.append(f"{self.describe(push)}: not recorded")
        elif push.key == self.next:
            self._record(push.key, push)
        else:
            self.log.append(f"{self.describe(push)}, but {self.name(self.next)} is next")
            self.question = push if self._can_ask else None

    def _record(self, key: Key, push: Push) -> None:
        verdict = self._verdict(key, push)
        self.checklist.record(key, verdict, push.change, push.key)
        words = {
            "confirmed": "confirmed",
            "reversed": "REVERSED: negate its scale",
            "wrong_size": "WRONG SIZE: correct its scale",
            "misplaced": f"MISPLACED: it reads the sensor at {self.name(key)}",
        }
        self.log.append(f"{self.describe(push)}: {words[verdict]}")
        self._tested.add(key)
        at = self.route.index(key)
        self.next = self._first_open(self.route[at:] + self.route[:at])

    def _verdict(self, key: Key, push: Push) -> Verdict:
        if push.key != key:
            return "misplaced"
        if THERMOMETER.fullmatch(key[1]):
            return "confirmed" if push.change > 0 else "reversed"
        if (push.change < 0) != (key in self._falling):
            return "reversed"
        if self._shim_mm:
            allowed_mm = max(_SIZE_TOLERANCE * self._shim_mm, self.pushes.tracks[key].limit / 2)
            if abs(abs(push.change) - self._shim_mm) > allowed_mm:
                return "wrong_size"
        return "confirmed"

    def _first_open(self, keys: Sequence[Key]) -> Key | None:
        done = self.checklist.verdict
        return next((k for k in keys if k not in self._tested and done(k) != "confirmed"), None)
