"""The CPU time of importing a year on 96 points, over that of a bare `executemany`, in each layout.

On a shared machine, the processor's speed changes from one minute to the next. So the import, a
whole process, is stopped twice a second, and the baseline takes a turn. The baseline is that of
`history.py`, but it cannot wait for the import's rows. It repeats those of a short import under
rising epoch ids.
"""

import argparse
import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from history import BARE_COLUMNS, LONG_LAYOUTS, bare_table, imported_site, write_readings

SAMPLE_EPOCHS = 100  # for one call of executemany
IMPORT_TURN_S, BARE_TURN_S = 0.5, 0.3  # the latter includes fetching the rows, which is not timed


def bare_steps(sample: Path, scratch: Path, epochs: int) -> Iterator[float]:
    """The CPU time of each call. Only the inserts and the commit are timed."""

    def timed(call, *arguments) -> float:
        began = time.process_time()
        call(*arguments)
        return time.process_time() - began

    with (
        contextlib.closing(sqlite3.connect(sample)) as source,
        contextlib.closing(sqlite3.connect(scratch)) as db,
    ):
        for table, columns in BARE_COLUMNS.items():
            insert = bare_table(source, db, table)
            sql = f"SELECT min(epoch_id) - 1, max(epoch_id) FROM {table}"
            without_rows, last = source.execute(sql).fetchone()
            sql = f"SELECT ? + {columns} FROM {table} WHERE epoch_id BETWEEN ? AND ?"
            start = last - SAMPLE_EPOCHS + 1
            for first in range(without_rows + 1, epochs + 1, SAMPLE_EPOCHS):
                rows = source.execute(sql, (first - start, start, start + epochs - first))
                yield timed(db.executemany, insert, rows.fetchall())
        yield timed(db.commit)


def in_turns(command: list[str], bare: Iterator[float]) -> tuple[float, float]:
    """The CPU time of the command, and that of the baseline."""
    bare_s, before = 0.0, os.times()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                process.send_signal(signal.SIGSTOP)
                until_s = time.monotonic() + BARE_TURN_S
                while time.monotonic() < until_s and (step_s := next(bare, None)) is not None:
                    bare_s += step_s
                process.send_signal(signal.SIGCONT)
                time.sleep(IMPORT_TURN_S)
        finally:
            process.kill()
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    after = os.times()
    user_s = after.children_user - before.children_user
    return user_s + after.children_system - before.children_system, bare_s + sum(bare)


def main() -> None:
    layouts = ["wide", *LONG_LAYOUTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="length of the history")
    parser.add_argument("--layout", choices=layouts, help="only this one")
    options = parser.parse_args()
    epochs = options.days * 144
    for layout in [options.layout] if options.layout else layouts:
        with tempfile.TemporaryDirectory() as folder:
            sample, _ = imported_site(Path(folder, "sample"), 5 * SAMPLE_EPOCHS, layout)
            config, path = Path(folder, "site.toml"), Path(folder, "readings.csv")
            config.write_text(sample.read_text())
            write_readings(config, path, epochs, layout)
            ours_s, bare_s = in_turns(
                [sys.executable, "-m", "ringwatch", "import", str(path), "-c", str(config)],
                bare_steps(sample.with_name("site.db"), Path(folder, "bare.db"), epochs),
            )
        figure = f"{ours_s / bare_s:.2f}× ({ours_s:.1f} s; bare executemany {bare_s:.1f} s)"
        print(f"{layout}: {figure}; required: at most 3×", flush=True)


if __name__ == "__main__":
    main()
