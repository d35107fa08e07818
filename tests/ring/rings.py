"""Rings in plain x and y, measured by schoolbook geometry that shares no code with the solver."""

import math

import numpy as np

from ringwatch import Ring


def make_ring(points, radius_m=20.0, sigma=0.05, **options):
    return Ring(points, radius_m, sigma_distance_mm=sigma, sigma_sagitta_mm=sigma, **options)


def circle(points, radius_m=20.0, unevenness=0.0, seed=0):
    """Metres, anticlockwise; `unevenness` shifts points along by up to that share of a side."""
    steps = np.arange(points) + np.random.default_rng(seed).uniform(-1, 1, points) * unevenness
    angles = steps * 2 * np.pi / points
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def racetrack(points):
    """Two straights of 40 m and two half circles of radius 12 m, symmetric about the origin."""
    straight, radius = 40, 12
    half = []
    for along in np.arange(points // 2) * (straight + math.pi * radius) / (points // 2):
        turned = max(0, along - straight) / radius
        x = min(along, straight) - straight / 2 + radius * math.sin(turned)
        half.append((x, -radius * math.cos(turned)))
    return np.vstack([half, -np.array(half)])


def quarter_turn(vectors):
    return vectors[..., ::-1] * [-1, 1]


def moved(xy, dr_mm, ds_mm):
    """For an anticlockwise ring round the origin."""
    outward = xy / np.linalg.norm(xy, axis=1, keepdims=True)
    return xy + (outward * np.c_[dr_mm] + quarter_turn(outward) * np.c_[ds_mm]) / 1000


def polar_mm(xy, later):
    outward = xy / np.linalg.norm(xy, axis=1, keepdims=True)
    change = 1000 * (later - xy)
    return (change * outward).sum(axis=1), (change * quarter_turn(outward)).sum(axis=1)


def measure(xy, channels):
    """Millimetres, on an anticlockwise ring; for `a7`, the inner angle in degrees."""
    values = []
    for name in channels:
        at, *rest = (int(number) - 1 for number in name[1:].split("-"))
        if name[0] == "d":
            values.append(1000 * math.dist(xy[at], xy[rest[0] if rest else (at + 1) % len(xy)]))
            continue
        before, after = rest or (at - 1, (at + 1) % len(xy))
        (ax, ay), (bx, by) = xy[before] - xy[at], xy[after] - xy[at]
        twice_area = bx * ay - by * ax
        if name[0] == "h":
            values.append(1000 * twice_area / math.dist(xy[before], xy[after]))
        else:
            values.append(math.degrees(math.atan2(twice_area, ax * bx + ay * by)) % 360)
    return np.array(values)


def changes(xy, later, channels):
    return measure(later, channels) - measure(xy, channels)


def in_datum(xy, later, datum="free"):
    """`later`, moved rigidly to meet the datum's definition (Kabsch's method for the turn)."""
    kind, _, numbers = datum.partition(":")
    chosen = [int(k) - 1 for k in numbers.split(",")] if numbers else slice(None)
    was, now = xy[chosen], later[chosen]
    u, _, vt = np.linalg.svd((now - now.mean(axis=0)).T @ (was - was.mean(axis=0)))
    turn = u @ np.diag([1, np.linalg.det(u @ vt)]) @ vt
    if kind == "point":
        return (later - now[0]) @ turn + was[0]
    return (later - now.mean(axis=0)) @ turn + was.mean(axis=0)


def shaken(xy, size_mm, seed=0):
    """Every point moved by `size_mm`, each in its own direction."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(xy))
    return xy + size_mm / 1000 * np.column_stack([np.cos(angles), np.sin(angles)])


def error_mm(solution, xy, later, datum="free"):
    dr, ds = polar_mm(xy, in_datum(xy, later, datum))
    return np.hypot(solution.dr_mm - dr, solution.ds_mm - ds).max()
