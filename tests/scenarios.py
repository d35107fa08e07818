"""Seeded stories for the alerts, from exact geometry through the real pipeline, in memory.

Default settings, σ = 0.05 mm, 10-minute epochs, `radial` and `local` warnings at 1 mm. Each story
says whether ringwatch did as required, and whether a bare threshold on the same readings did.
"""

import cmath
import math
from itertools import count

import numpy as np

from ringwatch.alerts.lifecycle import judge_alerts, still_open
from ringwatch.config.ring import RingConfig
from ringwatch.config.simulation import Simulation
from ringwatch.pipeline.epoch import Pipeline
from ringwatch.readings import RawEpoch
from ringwatch.simulation.world import SimulatedRing

EPOCH_S = 600
LIMIT_MM = 1.0
RULES = [{"quantity": "radial", "warning": LIMIT_MM}, {"quantity": "local", "warning": LIMIT_MM}]
STEEL = {"temperatures": ["t1", "t2"], "expansion_ppm_per_k": 12.0}
SEASONS = [
    {"kind": "temperature", "celsius": 5.0, "period": "1d"},
    {"kind": "temperature", "celsius": 15.0, "period": "365d"},
]


def at(epoch):
    """The `start` or `until` of an event that begins with that epoch, counted from 1."""
    return f"{(epoch - 1) * EPOCH_S}s"


class Story:
    """A ring under scripted events. `log` holds (epoch, event name, finding)."""

    def __init__(self, points=24, events=(), seed=0, noise=1.0, **ring):
        keys = {"name": "main", "points": points, "radius_m": 20.0, "alert": RULES}
        keys |= {"sigma_distance_mm": 0.05, "sigma_sagitta_mm": 0.05}
        self.ring = RingConfig.model_validate(keys | ring)
        script = Simulation.model_validate({"seed": seed, "noise": noise, "event": list(events)})
        self.world = SimulatedRing(self.ring, script)
        self.pipeline = Pipeline(self.ring)
        self.epoch, self.log, self.open, self._ids = 0, [], {}, count(1)
        self.bare = None

    def with_bare_threshold(self):
        self.bare = BareThreshold(self.ring)
        return self

    def run(self, until, alter=lambda values: values, actions=(), trusted=True):
        while self.epoch < until:
            time_ms = 1000 * EPOCH_S * self.epoch
            values = alter(self.world.readings(EPOCH_S * self.epoch))
            self.epoch += 1
            raw = RawEpoch(time_ms, values, time_trusted=trusted)
            self.outcome, actions = self.pipeline.process(raw, actions), ()
            self.result = self.outcome.result
            events = judge_alerts(
                self.open,
                self.outcome.findings,
                ring="main",
                time_ms=time_ms,
                source="live",
                new_ids=self._ids,
            )
            self.open = still_open(self.open, events)
            self.log += [(self.epoch, event.name, event.alert.finding) for event in events]
            if self.bare:
                self.bare.take(self.epoch, values)
        return self

    def events(self, name):
        return [(epoch, finding) for epoch, event, finding in self.log if event == name]

    @property
    def raised(self):
        """Each alert raised, as its kind and, if it has one, its channel."""
        return [
            f"{f.kind} {f.channel}" if f.kind.startswith("sensor") else f.kind
            for _, f in self.events("raised")
        ]


class BareThreshold:
    """Same baseline and solver; an alert whenever the largest |dr| or local move passes 1 mm."""

    def __init__(self, ring):
        self._model, self._wanted = ring.model(), ring.baseline_epochs
        self._rows, self._baseline, self._on = [], None, {}
        self.raised = []

    def take(self, epoch, values):
        values = values[: len(self._model.channels)]
        if self._baseline is None:
            self._rows.append(values)
            if len(self._rows) == self._wanted:
                self._baseline = np.mean(self._rows, axis=0)
            return
        s = self._model.solve(values - self._baseline)
        sizes = {"radial": abs(s.dr_mm), "local": np.hypot(s.local_dr_mm, s.local_ds_mm)}
        for kind, size in sizes.items():
            if size.max() > LIMIT_MM and not self._on.get(kind):
                self.raised.append((epoch, int(size.argmax()) + 1))
            self._on[kind] = size.max() > LIMIT_MM


def quiet(points, seed, epochs, *, weather=False):
    """Returns how many alerts were raised: by ringwatch, and by the bare threshold."""
    story = Story(points, SEASONS, seed, **STEEL) if weather else Story(points, (), seed)
    story.with_bare_threshold().run(epochs)
    return len(story.raised), len(story.bare.raised)


def _move(random, points, epoch, avoiding=None):
    point = int(random.integers(1, points + 1))
    while avoiding and min((point - avoiding) % points, (avoiding - point) % points) < 4:
        point = int(random.integers(1, points + 1))
    step = cmath.rect(1.5, random.uniform(0, math.tau))
    move = {"kind": "move", "point": point, "dr_mm": step.real, "ds_mm": step.imag}
    return move | {"start": at(epoch)}


def _jump(random, points, epoch):
    channel = f"{random.choice(['d', 'h'])}{random.integers(1, points + 1)}"
    size = float(random.uniform(1, 10) * random.choice([-1, 1]))
    return {"kind": "offset", "channel": channel, "mm": size, "start": at(epoch)}


def _caught(story, move, epoch):
    """The first movement alert came with the epoch after the move, and all put its point first."""
    moves = [(e, f) for e, f in story.events("raised") if f.kind in ("radial", "local")]
    return {f.points[0] for _, f in moves} == {move["point"]} and moves[0][0] == epoch + 1


def point_moves(points, seed):
    move = _move(np.random.default_rng(seed), points, 20)
    story = Story(points, [move], seed).with_bare_threshold().run(24)
    bare = {point if epoch >= 20 else None for epoch, point in story.bare.raised}
    caught = _caught(story, move, 20) and set(story.raised) <= {"radial", "local"}
    return caught, bare == {move["point"]}


def sensor_jumps(points, seed):
    jump = _jump(np.random.default_rng(seed), points, 20)
    story = Story(points, [jump], seed).with_bare_threshold().run(32)
    # A bare threshold names no sensor: the most it can do is to report no movement.
    return story.raised == [f"sensor_suspect {jump['channel']}"], not story.bare.raised


def ovality_grows(points, seed, epochs):
    """To twice what the ring resolves, with an `ovality` warning at 1 mm as well."""
    size_mm, direction = 2.0 if points <= 24 else 12.0, np.random.default_rng(seed).uniform(0, 180)
    grows = {"kind": "ovalisation", "mm": size_mm, "direction_deg": float(direction)}
    grows |= {"start": at(20), "duration": at(epochs - 40)}
    rules = [*RULES, {"quantity": "ovality", "warning": LIMIT_MM}]
    story = Story(points, [grows], seed, alert=rules).with_bare_threshold().run(epochs)
    once = sorted(story.raised) == ["ovality", "radial"] and not story.events("cleared")
    # On 96 points it goes off in the first epoch and stays on: once, but before anything moved.
    return once, len(story.bare.raised) == 1 and story.bare.raised[0][0] > 20


def jump_then_move(points, seed):
    random = np.random.default_rng(seed)
    jump = _jump(random, points, 20)
    move = _move(random, points, 30, avoiding=int(jump["channel"][1:]))
    story = Story(points, [jump, move], seed).run(32)
    others = set(story.raised) - {"radial", "local"}
    both = others == {f"sensor_suspect {jump['channel']}"}
    return both and _caught(story, move, 30), False
