"""`survey adjust` on a free ring of 1,000 points and on one of 10,000, with every point's errors.

    python benchmarks/survey.py [RING.gkf]

A given file replaces the generated ring of 1,000: distances and angles, every point in the datum.
The baseline solves the same equations with a dense normal matrix. Both use one BLAS thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ringwatch.survey.network.adjustment import adjust
from ringwatch.survey.network.equations import Equations
from ringwatch.survey.network.read import read_network


def write_ring(path, points, radius_m):
    """Sides good to 0.1 mm and angles to 3 cc, with approximate coordinates 1 mm off."""
    rng = np.random.default_rng(points)
    z = radius_m * np.exp(2j * np.pi * np.arange(points) / points)
    given = z + rng.normal(0, 1e-3, 2 * points).view(complex)
    sides = abs(z[1] - z[0]) + rng.normal(0, 1e-4, points)
    angles = 200 + 400 / points + rng.normal(0, 3e-4, points)
    lines = [
        f'<point id="{k}" x="{given[k].real:.6f}" y="{given[k].imag:.6f}" adj="XY"/>'
        f'<obs from="{k}"><distance to="{(k + 1) % points}" val="{sides[k]:.7f}" stdev="0.1"/>'
        f'<angle bs="{(k - 1) % points}" fs="{(k + 1) % points}" val="{angles[k]:.8f}" stdev="3"/>'
        "</obs>"
        for k in range(points)
    ]
    head = '<gama-local><network><parameters sigma-act="apriori"/><points-observations>'
    path.write_text("\n".join([head, *lines, "</points-observations></network></gama-local>"]))
    return path


def whole_process(path):
    """Wall seconds, CPU seconds and peak megabytes of the command."""
    command = [sys.executable, "-m", "ringwatch", "survey", "adjust", str(path), "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"{command} failed"
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def sparse(network):
    result = adjust(network)
    return np.array(list(result.positions.values())), result.errors_mm.sigma / (
        result.error_scale or 1
    )


def dense(network):
    """Gauss-Newton on the bordered normal equations, which are inverted once for the errors."""
    positions = {name: point.position for name, point in network.points.items()}
    equations = Equations(network.observations, positions, positions)
    z = equations.start
    for _ in range(20):
        design = equations.jacobian(z).toarray() / equations.sigma[:, None]
        normal = design.T @ design
        motions = equations.similarities(z)[:, :3] * normal.diagonal().mean()
        bordered = np.block([[normal, motions], [motions.T, np.zeros((3, 3))]])
        right = np.append(design.T @ (equations.misfit(z) / equations.sigma), np.zeros(3))
        moves = equations.moves(np.linalg.solve(bordered, right))
        z = z + moves
        if np.abs(moves).max() < 1e-6:
            break
    variances = np.linalg.inv(bordered).diagonal()[:-3]
    return z + equations.origin, 1000 * np.sqrt(variances[::2] + variances[1::2])


def timed(solve, network):
    start = time.process_time()
    return solve(network), time.process_time() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        ring = Path(sys.argv[1]) if sys.argv[1:] else write_ring(Path(folder, "1.gkf"), 1000, 100)
        # Before anything large is allocated here: a child starts with its parent's peak memory.
        wall_s, cpu_s, megabytes = sorted(whole_process(ring) for _ in range(5))[2]
        large = whole_process(write_ring(Path(folder, "10.gkf"), 10_000, 1000))
        network = read_network(ring)
    (ours, our_errors), sparse_s = min(
        (timed(sparse, network) for _ in range(3)), key=lambda run: run[1]
    )
    (theirs, their_errors), dense_s = timed(dense, network)
    print(f"{len(network.points):,} points, the whole process, median of 5")
    print(f"  {wall_s:.2f} s, of which CPU {cpu_s:.2f} s (required: under 1.5 s)")
    print(f"  {megabytes:.0f} MB (required: under 250 MB)")
    print("The solution and every point's errors, in CPU time")
    print(f"  {sparse_s:.3f} s, dense {dense_s:.2f} s: {dense_s / sparse_s:.0f}× (required: 5×)")
    print(
        f"  they differ by {1000 * np.abs(ours - theirs).max():.1g} mm, "
        f"and by {100 * np.abs(our_errors / their_errors - 1).max():.1g}% in the errors"
    )
    print("10,000 points, the whole process (a dense normal matrix alone would take 3,200 MB)")
    print(f"  {large[0]:.1f} s, of which CPU {large[1]:.1f} s, and {large[2]:.0f} MB")


if __name__ == "__main__":
    main()
