"""What systemd sees: the units, the notify protocol, signals and the journal."""

import logging
import re
import shutil
import signal
import socket
import subprocess
import uuid

import pytest

from ringwatch.cli import log_setup
from tests.service.process import Daemon, epochs_stored, query
from tests.sites import LOCAL, add_history, write_site
from tests.support import RINGWATCH, ROOT, cli

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd here")


@needs_systemd
def test_the_units_verify_and_are_sandboxed(tmp_path):
    for unit in ROOT.glob("systemd/ringwatch*"):
        text = unit.read_text().replace("/opt/ringwatch/bin/ringwatch", f'"{RINGWATCH}"')
        (tmp_path / unit.name).write_text(text)
    services = sorted(tmp_path.glob("*.service"))
    verify = ["systemd-analyze", "verify", *services, *tmp_path.glob("*.timer")]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert (len(services), done.returncode, "ringwatch" in done.stderr) == (5, 0, False), (
        done.stderr
    )
    for service in services:
        security = ["systemd-analyze", "security", "--offline=true", service]
        report = subprocess.run(security, capture_output=True, text=True, check=True).stdout
        assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


@pytest.mark.parametrize("abstract", [False, True])
def test_notify_and_the_journal(tmp_path, abstract):
    name = f"@{uuid.uuid4()}" if abstract else str(tmp_path / "n")
    config = write_site(tmp_path, bus="simulated", interval="1h")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(40)
        env = {"NOTIFY_SOCKET": name, "JOURNAL_STREAM": "8:1"}
        with Daemon(config, env=env, program=[RINGWATCH]) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *2 * [b"WATCHDOG=1"]]
            daemon.stop()
            assert b"STOPPING=1" in iter(lambda: systemd.recv(99), None)
    assert re.fullmatch(r"(<6>.*\n)+", daemon.log)


def test_a_read_that_hangs_starves_the_watchdog_and_does_not_delay_a_stop(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as instrument,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(str(tmp_path / "n"))
        instrument.settimeout(40)
        config = write_site(tmp_path, bus="modbus", interval="1h")
        port = f'"socket://127.0.0.1:{instrument.getsockname()[1]}"'
        config.write_text(config.read_text().replace('"line"', port).replace('"2s"', '"100s"'))
        with Daemon(config, env={"NOTIFY_SOCKET": str(tmp_path / "n")}) as daemon:
            line, _ = instrument.accept()
            with line:
                assert line.recv(8)
                systemd.settimeout(1)
                assert systemd.recv(99) == b"READY=1"
                with pytest.raises(TimeoutError):
                    systemd.recv(99)
                daemon.stop()
    assert epochs_stored(config) == 0


def test_sighup_reloads_limits_and_a_bad_file_leaves_the_old_ones(tmp_path):
    add_history(write_site(tmp_path), 1, 14)
    site = {"bus": "simulated", "interval": "0.05s"}
    site["events"] = [{"kind": "move", "point": 3, "dr_mm": 0.8}]
    config = write_site(tmp_path, rules=[LOCAL], **site)
    with Daemon(config) as daemon:
        daemon.wait_for_epochs(4)
        assert query(config, "SELECT * FROM alerts") == []
        write_site(tmp_path, rules=[LOCAL | {"warning": 0.6}], **site)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("past the warning limit of 0.6 mm")
        assert "restart" not in daemon.log

        write_site(tmp_path, rules=[LOCAL | {"warning": "5"}], **site)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("the old limits stay in force")
        daemon.wait_for_epochs(4)
        write_site(tmp_path, rules=[LOCAL], **site)
        assert "the last reload failed" in cli("status", "-c", config, code=None).out
        daemon.stop()
    assert query(config, 'SELECT "limit", cleared_at FROM alerts') == [(0.6, None)]


def test_a_bad_configuration_exits_2_so_that_systemd_does_not_retry(tmp_path):
    assert "no [[bus]]" in cli("run", "-c", write_site(tmp_path), code=2).err
    assert "RestartPreventExitStatus=2" in (ROOT / "systemd/ringwatch.service").read_text()


@pytest.mark.parametrize("host", ["mqtt://127.0.0.1", "127.0.0.1:1883", "[::1]", "localhost "])
def test_a_broker_host_that_could_never_be_reached_is_a_bad_configuration(tmp_path, host):
    cli("check", "-c", write_site(tmp_path, mqtt={"host": "::1"}))
    assert "mqtt.host" in cli("check", "-c", write_site(tmp_path, mqtt={"host": host}), code=2).err


def test_a_repeating_line_is_held_back_and_counted(monkeypatch):
    repeats, now = log_setup.Repeats(), [0.0]
    monkeypatch.setattr(log_setup.time, "monotonic", lambda: now[0])

    def record():
        return logging.makeLogRecord({"msg": "broker: %s", "args": ("down",), "levelno": 40})

    assert sum(repeats.filter(record()) for _ in range(100)) == 3
    now[0], later = 4000.0, record()
    assert repeats.filter(later)
    assert later.getMessage() == "broker: down (97 more not shown)"
