"""While the database takes nothing, and just after: what else goes wrong at the same time."""

import contextlib
import resource
import shutil
import signal
import socket
import sqlite3

from tests.service.brokers import Subscriber, broker
from tests.service.process import Daemon, patched, query, run_epochs
from tests.sites import LOCAL, add_history, write_site
from tests.support import cli, free_port, wait_for


@contextlib.contextmanager
def full_disk(daemon):
    """For this process alone, so that an operator's command can still write."""
    usual = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    daemon.wait_for_log("Epochs cannot be stored")
    yield
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, usual)


def site(folder, port, **keys):
    mqtt = {"host": "127.0.0.1", "port": port}
    return write_site(folder, bus="simulated", interval="0.05s", mqtt=mqtt, **keys)


def test_alerts_raised_in_memory_without_a_broker_outlive_a_restart_once_stored(tmp_path):
    port = free_port()
    config = site(tmp_path, port)
    with Daemon(config) as daemon:
        daemon.wait_for_epochs(2)
        with full_disk(daemon):
            pass
        daemon.wait_for_log("cleared")
    with broker(tmp_path, port), Subscriber(port) as heard:
        run_epochs(config, 1)
        wait_for(lambda: heard.last("status").get("state") == "offline")
    logged = query(config, "SELECT event, level FROM alert_events")
    assert [(event, alert["level"]) for event, alert in heard.alerts("disk")] == logged
    assert (logged[0], heard.last("active")["alerts"]) == (("raised", "alarm"), [])


def test_an_acknowledgement_meanwhile_is_kept_and_hides_no_alarm(tmp_path):
    def active():
        return {a["kind"]: a["acknowledged_by"] for a in heard.last("active")["alerts"]}

    # A growing count of held epochs would publish the open alerts again by itself.
    steady = patched("import ringwatch.alerts.lifecycle as a\na._NEWS_SHARE = 1e9")
    add_history(write_site(tmp_path), 1, 14)
    moved = [{"kind": "move", "point": 3, "dr_mm": 1.5}]
    with broker(tmp_path) as port, Subscriber(port) as heard:
        config = site(tmp_path, port, rules=[LOCAL], events=moved)
        with Daemon(config, program=steady) as daemon:
            daemon.wait_for_log("raised: Point 3")
            with full_disk(daemon):
                site(tmp_path, port, rules=[LOCAL | {"warning": 0.9}], events=moved)
                daemon.process.send_signal(signal.SIGHUP)
                daemon.wait_for_log("limit of 0.9 mm")
                cli("ack", 1, "--by", "night shift", "--reason", "seen", "-c", config)
                both = {"local": "night shift", "disk": None}
                daemon.wait_for(lambda: active() == both, "both alerts", 10)
            daemon.wait_for(lambda: "disk" not in active())
            daemon.stop()
    assert active() == {"local": "night shift"}
    stored = query(config, 'SELECT "limit", acknowledged_by FROM alerts WHERE id = 1')
    assert stored == [(0.9, "night shift")]


def test_a_stop_that_loses_epochs_is_a_failure_and_still_prompt(tmp_path):
    """The slowest stop there is: the write lock is taken, and the broker does not answer."""
    with socket.create_server(("127.0.0.1", 0)) as mute:
        config = site(tmp_path, mute.getsockname()[1])
        with Daemon(config) as daemon:
            daemon.wait_for_epochs(2)
            with contextlib.closing(sqlite3.connect(tmp_path / "site.db", timeout=30)) as other:
                other.execute("BEGIN IMMEDIATE")
                daemon.wait_for_log("Epochs cannot be stored")
                daemon.process.terminate()
                assert daemon.process.wait(5) == 1
    assert "could not be stored (database is locked). Those readings are lost" in daemon.log


def test_status_names_a_full_disk_which_the_daemon_cannot_record(tmp_path, monkeypatch):
    config = write_site(tmp_path)
    add_history(config, 1, 2)
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=4096))
    assert "the database's disk has 0 MB left" in cli("status", "-c", config, code=1).out
