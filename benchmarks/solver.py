"""One epoch's complete solution beside a dense numpy.linalg.lstsq of the same epoch."""

import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the ringwatch command does

import numpy as np

from ringwatch import Ring


def cpu_ms(work, epochs):
    times = []
    for changes in epochs:
        start = time.process_time()
        work(changes)
        times.append(time.process_time() - start)
    return 1000 * np.median(times)


def measure(points, radius_m, required):
    rng = np.random.default_rng(points)
    ring = Ring(points, radius_m, sigma_distance_mm=0.05, sigma_sagitta_mm=0.05)
    oval = ring.changes_mm(5 * np.cos(np.arange(points) * 4 * np.pi / points), np.zeros(points))
    epochs = oval + rng.normal(0, 0.05 * 2**0.5, (300, 2 * points))
    dense = ring.design_matrix.toarray()

    def complete(changes):
        s = ring.solve(changes)
        return s.significant, s.harmonics, s.ovality_mm, s.mean_radius_mm, s.sigma_mean_radius_mm

    first = cpu_ms(complete, epochs[:1])
    ours = cpu_ms(complete, epochs)
    lstsq = cpu_ms(lambda changes: np.linalg.lstsq(dense, changes), epochs[: 3000 // points])
    print(
        f"n = {points}: {ours:.3f} ms an epoch ({first:.0f} ms for the first, which factorises); "
        f"lstsq {lstsq:.1f} ms; {lstsq / ours:.0f}× faster (required: {required}×)"
    )


if __name__ == "__main__":
    measure(96, 20.0, required=5)
    measure(1000, 100.0, required=300)
