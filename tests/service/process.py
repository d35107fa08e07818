"""The installed `ringwatch run`, as a process."""

import contextlib
import os
import sqlite3
import subprocess
import sys
from pathlib import Path

from tests.support import RINGWATCH, wait_for


def query(config, sql, *values):
    uri = (config.parent / "site.db").as_uri() + "?mode=ro"
    with contextlib.closing(sqlite3.connect(uri, uri=True, timeout=20)) as db:
        return db.execute(sql, values).fetchall()


def epochs_stored(config):
    try:
        return query(config, "SELECT coalesce(max(number), 0) FROM _epochs")[0][0]
    except sqlite3.OperationalError:  # not made yet
        return 0


def patched(setup):
    """The command, after some Python has been run in its process."""
    return sys.executable, "-c", f"{setup}\nfrom ringwatch.cli.main import main\nmain()"


class Daemon(contextlib.AbstractContextManager):
    def __init__(self, config, *flags, env=(), program=(RINGWATCH,)):
        self.config = config
        self._log = bytearray()
        # A pipe, not a file, so that it can still log when it may not write files.
        self.process = subprocess.Popen(
            [*program, "run", "-c", config, *map(str, flags)],
            stderr=subprocess.PIPE,
            env=os.environ | dict(env),
        )
        os.set_blocking(self.process.stderr.fileno(), False)

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.log)
        self.process.stderr.close()

    @property
    def log(self):
        if not self.process.stderr.closed:
            self._log += self.process.stderr.read() or b""
        return self._log.decode()

    def wait_for(self, condition, what="the condition", timeout_s=60):
        def holds():
            running, log = self.process.poll() is None, self.log
            value = condition()
            assert value or running, f"the daemon has ended:\n{log}"
            return value

        return wait_for(holds, what, timeout_s)

    def wait_for_epochs(self, more, timeout_s=60):
        wanted = epochs_stored(self.config) + more
        self.wait_for(lambda: epochs_stored(self.config) >= wanted, f"epoch {wanted}", timeout_s)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, repr(text))

    def finish(self):
        self.wait_for(lambda: self.process.poll() is not None, "the daemon to end")
        assert self.process.returncode == 0, self.log

    def stop(self):
        self.process.terminate()
        assert self.process.wait(5) == 0, self.log

    def usage(self):
        """Resident megabytes, threads and open files."""
        folder = Path(f"/proc/{self.process.pid}")
        status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
        resident_mb = int(status["VmRSS"].split()[0]) * 1024 / 1e6
        return resident_mb, int(status["Threads"]), len(list((folder / "fd").iterdir()))
