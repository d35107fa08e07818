"""Forecasts from the field's sensor errors, put through a linear solver in place of a database."""

from functools import cache

import numpy as np

from ringwatch.config.ring import RingConfig
from ringwatch.history.forecast import project, series_of
from ringwatch.history.rates import FEWEST_EPOCHS, sample_times
from ringwatch.results.movement import Movement
from tests.field import HOUR_MS, RULES, SIGMA_MM, sensor_errors, wander

BASELINE, CREEPING = 12, 5


@cache
def ring_of(points):
    sigmas = {"sigma_distance_mm": SIGMA_MM, "sigma_sagitta_mm": SIGMA_MM}
    ring = RingConfig.model_validate(
        {"name": "main", "points": points, "radius_m": 20.0, "alert": RULES} | sigmas
    )
    model = ring.model()
    units = [model.solve(1e-3 * row) for row in np.eye(2 * points)]
    response = [[*s.dr_mm, *s.ds_mm, s.mean_radius_mm, *s.ovality_components_mm] for s in units]
    return ring, model, 1e3 * np.array(response)


def forecast_of(points, days, seed, true_dr=None):
    """`true_dr` gives point 5's real movement at each day. The stated σ is the true spread."""
    ring, model, response = ring_of(points)
    random, hours = np.random.default_rng([seed, points, days]), 24 * days
    warming = (
        2 + 0.5 * np.sin(np.arange(hours) / 8760 * 2 * np.pi) + 0.3 * wander(random, hours, 24)
    )
    errors = np.nan_to_num(sensor_errors(random, np.outer(warming, np.ones(2 * points))))
    errors -= errors[:BASELINE].mean(axis=0)
    sigma_mm = np.full(2 * points, 1.4826 * np.median(abs(errors[-24:])))
    windows = []
    for times in sample_times(BASELINE * HOUR_MS, (hours - 1) * HOUR_MS):
        at = np.unique(np.array(times) // HOUR_MS)
        if len(at) >= FEWEST_EPOCHS:
            dr, ds, radius, oval = np.hsplit(errors[at] @ response, [points, -3, -2])
            dr[:, 4] += true_dr(at / 24) if true_dr else 0
            series = np.hstack([series_of(model, dr, ds), radius, np.hypot(*oval.T)[:, None]])
            windows.append((at * float(HOUR_MS), series))
    return project(ring, windows, Movement(model.solve(np.zeros(2 * points), sigma_mm)))


def course(found, quantity):
    return next(c for c in found.of(5) if c.quantity == quantity)


def forecasts(where, run, days, mm_per_day=0.0):
    """After each number of days on a branch of the run, with the pipeline's own errors."""
    run, first, model, seen = run.branch(), run.hour, where.ring.model(), {}
    windows = [sample_times(first * HOUR_MS, (first + 24 * d - 1) * HOUR_MS) for d in days]
    windows = [[np.unique(np.array(times) // HOUR_MS) for times in each] for each in windows]
    wanted = {hour for each in windows for hours in each for hour in hours.tolist()}
    moved_mm = np.zeros((24 * max(days), where.ring.points))
    moved_mm[:, CREEPING - 1] = mm_per_day * np.arange(len(moved_mm)) / 24
    for hour, row in enumerate(where.readings(first, first + len(moved_mm), moved_mm), first):
        if (left := run.take([row]).result.unexplained) and hour in wanted:
            seen[hour] = left

    def window(hours):
        solutions = [seen[hour].solution for hour in hours]
        dr, ds = np.array([(s.dr_mm, s.ds_mm) for s in solutions]).transpose(1, 0, 2)
        shape = [(s.mean_radius_mm, s.ovality_mm) for s in solutions]
        return np.array(hours, float) * HOUR_MS, np.hstack([series_of(model, dr, ds), shape])

    for each in windows:
        solved = [[hour for hour in hours.tolist() if hour in seen] for hours in each]
        enough = [hours for hours in solved if len(hours) >= FEWEST_EPOCHS]
        yield project(where.ring, [*map(window, enough)], seen[enough[0][-1]])
