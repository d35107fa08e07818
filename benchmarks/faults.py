"""The long forms of the fault tests, against the real process and Mosquitto."""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.service import drills

DRILLS = {
    "kill": lambda folder: drills.kill_repeatedly(folder, 200),
    "broker": lambda folder: drills.outlast_the_broker(folder, 10_000),
    "soak": lambda folder: drills.run_flat_out(folder, 100_000, points=24),
    "memory": lambda folder: drills.run_flat_out(folder, 2000, points=96),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drills", nargs="*", help=f"any of {', '.join(DRILLS)}; by default, all")
    for name in parser.parse_args().drills or DRILLS:
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            figures = DRILLS[name](Path(folder))
        print(f"{name}: passed in {time.monotonic() - began:.0f} s: {figures}", flush=True)


if __name__ == "__main__":
    main()
