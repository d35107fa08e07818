"""Seeded networks of many kinds, observed by trigonometry that the solver does not share."""

import itertools
import math
import random
from dataclasses import replace

from ringwatch.survey.network.model import Kind, Network, Observation, Point, Role

SIGMA_M, SIGMA_ANGLE = 0.003, 1.5e-5


class Survey:
    """Points with true positions (north + i·east), and noisy observations of them."""

    def __init__(self, seed=0, noise=1.0):
        self.rng = random.Random(seed)
        self.noise = noise
        self.truth, self.roles, self.observations = {}, {}, []

    def point(self, name, position, role=Role.NEW):
        self.truth[str(name)], self.roles[str(name)] = complex(position), role

    def fix(self, *names):
        self.roles.update((str(name), Role.FIXED) for name in names)

    def jitter(self, size_m):
        return complex(self.rng.uniform(-size_m, size_m), self.rng.uniform(-size_m, size_m))

    def scatter(self, count, size_m=1000):
        while len(self.truth) < count:
            position = self.jitter(size_m)
            if all(abs(position - other) > size_m / count for other in self.truth.values()):
                self.point(len(self.truth), position)

    def nearest(self, name, count):
        by_distance = sorted(self.truth, key=lambda other: self.length(name, other))
        return by_distance[1 : count + 1]

    def bearing(self, start, end):
        line = self.truth[str(end)] - self.truth[str(start)]
        return math.atan2(line.imag, line.real)

    def length(self, start, end):
        line = self.truth[str(end)] - self.truth[str(start)]
        return math.hypot(line.real, line.imag)

    def add(self, kind, names, value, sigma, round_=0):
        value += self.rng.gauss(0, sigma * self.noise)
        line = len(self.observations) + 1
        self.observations.append(
            Observation(kind, tuple(map(str, names)), value, sigma, line, round_)
        )

    def distance(self, start, end, sigma=SIGMA_M):
        self.add(Kind.DISTANCE, (start, end), self.length(start, end), sigma)

    def azimuth(self, start, end, sigma=SIGMA_ANGLE):
        self.add(Kind.AZIMUTH, (start, end), self.bearing(start, end) % math.tau, sigma)

    def angle(self, at, back, fore):
        value = (self.bearing(at, fore) - self.bearing(at, back)) % math.tau
        self.add(Kind.ANGLE, (at, back, fore), value, SIGMA_ANGLE)

    def directions(self, at, targets):
        zero, round_ = self.rng.uniform(0, math.tau), len(self.observations)
        for target in targets:
            value = (self.bearing(at, target) - zero) % math.tau
            self.add(Kind.DIRECTION, (at, target), value, SIGMA_ANGLE, round_)

    def sagitta(self, at, start, end, sigma=1e-4):
        to_the_left = self.bearing(start, end) - self.bearing(start, at)
        self.add(
            Kind.SAGITTA, (at, start, end), self.length(start, at) * math.sin(to_the_left), sigma
        )

    def walk(self, names):
        for start, end in itertools.pairwise(names):
            self.distance(start, end)
        for back, at, fore in zip(names, names[1:], names[2:], strict=False):
            self.angle(at, back, fore)

    def network(self, *, approximations=False, **settings):
        points = {
            name: Point(role, self.truth[name] if approximations or role is not Role.NEW else None)
            for name, role in self.roles.items()
        }
        return Network(points, tuple(self.observations), **settings)

    def spoil(self, row, by):
        spoilt = self.observations[row]
        self.observations[row] = replace(spoilt, value=spoilt.value + by)


def traverse_without_ties(survey):
    for k in range(12):
        survey.point(k, 200 * k + survey.jitter(80))
    survey.fix(0, 11)
    survey.walk(range(12))


def traverses_at_a_node(survey):
    survey.point("N", 0)
    for arm, heading in zip("abc", (1, 1j, -0.7 - 0.7j), strict=True):
        for k in range(1, 5):
            survey.point(f"{arm}{k}", 200 * k * heading + survey.jitter(60))
        survey.fix(f"{arm}4")
        survey.walk(["N", *(f"{arm}{k}" for k in range(1, 5))])
    survey.directions("N", ["a1", "b1", "c1"])


def compass_traverse(survey):
    survey.scatter(8)
    survey.fix(0)
    for k in range(8):
        survey.distance(k, (k + 1) % 8)
        survey.azimuth(*survey.rng.sample([k, (k + 1) % 8], 2))


def far_azimuth(survey):
    survey.scatter(7)
    survey.fix(0)
    survey.walk(range(7))
    survey.azimuth(5, 6)


def resections(survey):
    survey.scatter(9)
    survey.fix(*range(5))
    for name in range(5, 9):
        survey.directions(name, survey.rng.sample(range(5), 4))


def hansen(survey):
    """Two stations that see each other and the same two known points."""
    for name, position in zip("ABPQ", (800, 800 + 800j, 0, 800j), strict=True):
        survey.point(name, position + survey.jitter(200))
    survey.fix("A", "B")
    survey.directions("P", "ABQ")
    survey.directions("Q", "ABP")


def marek(survey):
    """Two stations that see each other, and two known points each."""
    corners = (-600 + 700j, -600 - 700j, 1400 + 700j, 1400 - 700j, 0, 800)
    for name, position in zip("ABCDPQ", corners, strict=True):
        survey.point(name, position + survey.jitter(150))
    survey.fix(*"ABCD")
    survey.directions("P", "ABQ")
    survey.directions("Q", "CDP")


def _grid(survey, size):
    """Yields each point with its eight neighbours."""
    cells = list(itertools.product(range(size), repeat=2))
    for i, j in cells:
        survey.point(f"{i}.{j}", 300 * complex(i, j) + survey.jitter(70))
    survey.fix("0.0", f"0.{size - 1}", f"{size - 1}.{size - 1}")
    for i, j in cells:
        around = (f"{i + a}.{j + b}" for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b)
        yield f"{i}.{j}", [name for name in around if name in survey.truth]


def triangulation(survey, size=5):
    for name, around in _grid(survey, size):
        survey.directions(name, around)


def trilateration(survey, size=5):
    for name, around in _grid(survey, size):
        for other in around:
            if name < other:
                survey.distance(name, other)


def wheel(survey):
    """No point has three placed neighbours until the rim closes."""
    count = survey.rng.randint(5, 8)
    survey.point("hub", survey.jitter(60), Role.FIXED)
    for k in range(count):
        turn = math.tau * k / count
        survey.point(k, 500 * complex(math.cos(turn), math.sin(turn)) + survey.jitter(80))
    survey.fix(0, 1)
    for k in range(count):
        survey.distance("hub", k)
        survey.distance(k, (k + 1) % count)


def ring_of_sagittas(survey, count=24):
    sense = survey.rng.choice((1, -1))
    for k in range(count):
        turn = sense * math.tau * k / count
        survey.point(k, count * complex(math.cos(turn), math.sin(turn)) + survey.jitter(0.03))
    survey.fix(0, count // 2)
    for k in range(count):
        survey.distance(k, (k + 1) % count, 1e-4)
        survey.sagitta(k, (k - 1) % count, (k + 1) % count)


def free_stations(survey):
    """Stations that share targets, but never see each other."""
    for k in range(16):
        survey.point(k, 50 * k + 20j * (-1) ** k + survey.jitter(10))
    survey.fix(0, 15)
    for k in range(0, 13, 2):
        survey.point(f"S{k}", 50 * k + 75 + survey.jitter(5))
        survey.directions(f"S{k}", range(k, k + 4))
        for target in range(k, k + 4):
            survey.distance(f"S{k}", target)


def mixture(survey, count=15, reach=6, share=0.45):
    survey.scatter(count)
    survey.fix(0, 1, 2)
    for name in survey.truth:
        near = survey.nearest(name, reach)
        if survey.rng.random() < 1.5 * share:
            survey.directions(name, survey.rng.sample(near, survey.rng.randint(3, reach)))
        for other in near:
            if survey.rng.random() < share:
                survey.distance(name, other)


KINDS = (
    traverse_without_ties,
    traverses_at_a_node,
    compass_traverse,
    far_azimuth,
    resections,
    hansen,
    marek,
    triangulation,
    trilateration,
    wheel,
    ring_of_sagittas,
    free_stations,
    mixture,
)


def surveyed(kind, seed=0, noise=1.0, **options):
    survey = Survey(seed, noise)
    kind(survey, **options)
    return survey
