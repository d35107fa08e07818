"""Averaging epochs into a baseline."""

from dataclasses import dataclass, field

import numpy as np

from ringwatch.readings import Vector
from ringwatch.results.baseline import Reference
from ringwatch.sensors.suspects.fault_or_movement import Isolator
from ringwatch.sensors.suspects.smooth_fit import Matrix
from ringwatch.state_json import Floats

_SPIKE_NOISE = 1.25  # of one epoch against the median of a few
_SPIKE_MARGIN = 9.0
_STRAY_EPOCH = 10.0  # times as far from the median as most
_THERMOMETER_SPIKE_K = 20.0


@dataclass
class Collection:
    """The epochs gathered so far for a baseline."""

    action_id: int | None = None
    passed_over: int = 0
    times_ms: list[int] = field(default_factory=list)
    rows: list[Floats] = field(default_factory=list)


def _median(rows: Matrix) -> Vector:
    seen = ~np.isnan(rows).all(axis=0)
    median = np.full(rows.shape[1], np.nan)
    median[seen] = np.nanmedian(rows[:, seen], axis=0)
    return median


def average(
    collection: Collection, previous: Reference | None, isolator: Isolator, sigma_mm: Vector
) -> Reference:
    """The mean of the collected epochs. Its errors are frozen into every later result.

    So spikes and stray epochs are left out, and a gap is bridged by what the rest of the ring did.
    """
    geometric = len(sigma_mm)
    rows = np.array(collection.rows)
    if len(rows) > 2:
        apart = np.nanmedian(abs(rows - _median(rows))[:, :geometric] / sigma_mm, axis=1)
        rows = rows[apart <= _STRAY_EPOCH * max(float(np.median(apart)), 1.0)]
    median = _median(rows)
    rough = rows - median
    smooth = np.zeros_like(rough)
    for row, smooth_row in zip(rough, smooth, strict=True):
        found = isolator.search(row[:geometric], _SPIKE_NOISE, _SPIKE_MARGIN)
        smooth_row[:geometric] = found.expected_mm
        if len(rows) > 2:
            row[[*found.isolated, *found.restless]] = np.nan
            row[geometric:][abs(row[geometric:]) > _THERMOMETER_SPIKE_K] = np.nan
    counts = np.maximum((~np.isnan(rough)).sum(axis=0), 1)
    values: Vector = median + smooth.mean(axis=0) + np.nansum(rough - smooth, axis=0) / counts
    return Reference(
        serial=previous.serial + 1 if previous else 1,
        from_ms=collection.times_ms[0],
        to_ms=collection.times_ms[-1],
        epochs=len(rows),
        values=values,
        zeros=previous.zeros if previous else np.zeros(len(values)),
        share=1.0 / counts[:geometric],
    )
