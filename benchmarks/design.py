"""`ringwatch design` for 1000 points as a whole process, beside just starting its libraries."""

import statistics
import subprocess
import sys
import time

DESIGN = [sys.executable, "-m", "ringwatch", "design", "--points", "1000", "--radius-m", "100"]
DESIGN += ["--sigma-distance-mm", "0.05", "--sigma-sagitta-mm", "0.05"]
IMPORTS = [sys.executable, "-c", "import typer, scipy.sparse.csgraph, scipy.special"]


def seconds(command):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


if __name__ == "__main__":
    baseline = seconds(IMPORTS)
    print(f"importing the libraries: {baseline:.2f} s")
    for more in (["--json"], ["--target-mm", "1"]):
        taken = seconds(DESIGN + more)
        print(
            f"design {' '.join(more)}: {taken:.2f} s, {taken / baseline:.1f}× (required: under 2 s)"
        )
