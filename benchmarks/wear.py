"""Bytes that the daemon writes for each epoch of 96 points, as Linux counts them.

Two runs of different lengths are compared, which leaves out the start and the baseline.
"""

import argparse
import contextlib
import os
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

from history import SITE

FIRST_EPOCHS = 20


def written(epochs: int, page_bytes: int | None) -> dict[str, int]:
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as folder:
        config = Path(folder, "site.toml")
        config.write_text('interval = "0.06s"\n' + SITE)
        if page_bytes:
            with contextlib.closing(sqlite3.connect(config.with_name("site.db"))) as db:
                db.executescript(f"PRAGMA page_size = {page_bytes}; PRAGMA journal_mode = WAL")
        command = ["ringwatch", "run", "-c", str(config), "--epochs", str(epochs)]
        with subprocess.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL) as run:
            os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOWAIT)
            lines = Path(f"/proc/{run.pid}/io").read_text().splitlines()
        if run.returncode:
            sys.exit(f"{' '.join(command)} failed")
    return {name: int(count) for name, count in (line.split(": ") for line in lines)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=500)
    epochs = parser.parse_args().epochs
    for file, page_bytes in (("a new file", None), ("a file with format 1's 4 kB pages", 4096)):
        short, long = (written(FIRST_EPOCHS + more, page_bytes) for more in (0, epochs))
        for name, what in (("wchar", "passed to write()"), ("write_bytes", "sent to the disk")):
            print(f"{file}, {what}: {(long[name] - short[name]) / epochs / 1000:.0f} kB an epoch")


if __name__ == "__main__":
    main()
