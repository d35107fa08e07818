"""The Modbus server, read by mbpoll. The addresses are those printed in docs/bridge.md."""

import asyncio
import contextlib
import math
import random
import re
import shutil
import socket
import struct
import subprocess
import threading
import time

import pytest

from ringwatch.config.load import load_site
from ringwatch.outputs.bridge import loop
from ringwatch.outputs.present import Observer, Severity
from ringwatch.times import now_ms
from tests.outputs.sites import MOVED_MM, append, make_older, new_alert, record
from tests.sites import write_site
from tests.support import cli, free_port, wait_for
from tests.web.sites import add_recent

needs_mbpoll = pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
VALID, WARNING, ALARM, STALE, BLIND, UNWATCHED = 1, 2, 4, 8, 16, 32
LOCAL_DR_OF_7 = 20000 + 2 * 6


@contextlib.contextmanager
def bridge(config, keys=""):
    port, stop, ready = free_port(), threading.Event(), threading.Event()
    site = load_site(append(config, f"[modbus_server]\nport = {port}\n{keys}"))
    running = loop.run_bridge(site, stop, lambda _: ready.set(), lambda: None)
    thread = threading.Thread(target=asyncio.run, args=(running,))
    thread.start()
    try:
        assert ready.wait(40)
        yield port
    finally:
        stop.set()
        thread.join()


def mbpoll(port, *options, values=()):
    command = ["mbpoll", "-1", "-0", "-o", 10, "-p", port, *options, "127.0.0.1", *values]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def read(port, address, count=1, kind="3", order=("-B",)):
    done = mbpoll(port, "-r", address, "-c", count, "-t", kind, *order)
    assert done.returncode == 0, done.stderr
    numbers = re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)
    return [float(n) if "float" in kind else int(n) for n in numbers]


@needs_mbpoll
def test_the_map_and_that_stale_values_cannot_pass_for_good_ones(moved):
    solved = cli("solve", "-c", moved, "--json").json
    with bridge(moved) as port:
        status, state, heartbeat, points = read(port, 0, 4)
        assert (status & 63, state, points) == (VALID | ALARM, 5, 24)
        age_s, number, time_s = read(port, 4, 3, "3:int")
        assert (number, time_s + age_s) == (10, pytest.approx(time.time(), abs=30))
        assert read(port, 1005, 3) == [VALID, VALID | ALARM, VALID]
        assert read(port, LOCAL_DR_OF_7, 1, "4:float") == [pytest.approx(MOVED_MM, abs=0.1)]
        for address, name in ((4000, "dr_mm"), (8000, "ds_mm"), (12000, "sigma_dr_mm")):
            expected = [point[name] for point in solved["points"]]
            assert read(port, address, 24, "3:float") == pytest.approx(expected, abs=1e-4)
        assert read(port, 108, 1, "3:float") == [pytest.approx(solved["ovality_mm"], abs=1e-4)]

        record(moved, "raised", 1, new_alert(1, "unwatched", points=(3,)))
        wait_for(lambda: read(port, 1001, 2) == [VALID, UNWATCHED])
        assert list(map(math.isnan, read(port, 4002, 2, "3:float"))) == [False, True]

        shutil.copy(moved.parent / "site.db", moved.parent / "backup")
        make_older(moved, hours=1)
        wait_for(lambda: read(port, 0)[0] & (VALID | STALE | ALARM) == STALE | ALARM)
        assert read(port, 1006) == [STALE | ALARM]
        assert all(map(math.isnan, read(port, 4000, 24, "3:float") + read(port, 100, 8, "3:float")))

        for file in moved.parent.glob("site.db*"):
            file.unlink()
        wait_for(lambda: read(port, 0, 2) == [STALE, 0])
        (moved.parent / "backup").rename(moved.parent / "site.db")
        wait_for(lambda: read(port, 0)[0] & VALID and read(port, 2) != [heartbeat])


@needs_mbpoll
def test_it_refuses_writes_and_what_is_not_in_the_map(moved):
    with bridge(moved, 'word_order = "little"\nunits = { main = 9 }') as port:
        assert read(port, LOCAL_DR_OF_7, 1, "3:float", ("-a", 9)) == [pytest.approx(3, abs=0.1)]
        assert "Illegal function" in mbpoll(port, "-a", 9, "-r", 0, values=[5]).stderr
        assert "Illegal data address" in mbpoll(port, "-a", 9, "-r", 4047, "-c", 2).stderr
        assert "Illegal data address" in mbpoll(port, "-a", 9, "-r", 52000).stderr
        assert "Target device" in mbpoll(port, "-a", 1, "-r", 0).stderr
        with socket.socket() as other:
            assert other.connect_ex(("127.0.0.2", port)) != 0


def test_bad_frames_and_forgotten_connections_lock_nobody_out(moved):
    chance = random.Random(1)
    with bridge(moved) as port, contextlib.ExitStack() as stack:
        for number in range(100):
            master = stack.enter_context(socket.create_connection(("127.0.0.1", port), 20))
            body = chance.randbytes(chance.randrange(1, 9))
            frame = struct.pack(">HHHB", 1, 0, len(body) + 1, 1) + body
            master.sendall([b"", frame, chance.randbytes(20)][number % 3])
        master = stack.enter_context(socket.create_connection(("127.0.0.1", port), 20))
        master.sendall(bytes.fromhex("1234 0000 0006 ff 04 0003 0001"))
        assert master.recv(99) == bytes.fromhex("1234 0000 0005 ff 04 02 0018")


@needs_mbpoll
def test_a_disk_that_hangs_reads_as_no_data(moved, monkeypatch):
    with bridge(moved) as port:
        free = threading.Event()
        look = Observer.look
        monkeypatch.setattr(loop, "_LONGEST_LOOK_S", 0.3)
        monkeypatch.setattr(Observer, "look", lambda *given: free.wait(60) and look(*given))
        wait_for(lambda: not read(port, 0)[0] & VALID)
        monkeypatch.setattr(loop, "_LONGEST_LOOK_S", 20)
        free.set()
        wait_for(lambda: read(port, 0)[0] & VALID)


def test_an_alarm_s_lesser_points_are_warnings(moved):
    alarm = new_alert(1, level="alarm", points=(2, 3, 4), sizes=(2.5, 2.1, 1.2), limit=2.0)
    record(moved, "raised", 1, alarm)
    [ring] = Observer().look(load_site(moved), now_ms()).rings
    assert ring.point_severities[:5] == [0, Severity.ALARM, Severity.ALARM, Severity.WARNING, 0]


def test_a_ring_without_rules_is_not_shown_as_fine(tmp_path):
    config = add_recent(write_site(tmp_path, rules=[], ring={"baseline_epochs": 1}), 2)
    [ring] = Observer().look(load_site(config), now_ms()).rings
    assert (ring.valid, ring.severity) == (True, Severity.WARNING)


def test_a_configuration_that_is_not_the_database_s_gives_no_values(moved):
    moved.write_text(moved.read_text().replace("radius_m = 20.0", "radius_m = 30.0"))
    now = Observer().look(load_site(moved), now_ms())
    assert "radius_m" in now.problem
    assert set(now.rings[0].good_values("dr_mm")) == {None}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "nothing to serve"),
        ('[epics]\nprefix = "SR RW"', "cannot hold ' '"),
        ('[epics]\nprefix = "A:"\ninterfaces = ["eth0"]', "not an IPv4 address"),
        ("[modbus_server]\nunits = { mian = 1 }", "no ring 'mian'"),
        ('[modbus_server]\nhost = "plc"', "not an address to listen on"),
    ],
)
def test_bad_configurations(tmp_path, table, words):
    assert words in cli("bridge", "-c", append(write_site(tmp_path), table), code=2).err


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = append(write_site(tmp_path), f"[modbus_server]\nport = {taken.getsockname()[1]}")
        assert "Address already in use" in cli("bridge", "-c", config, code=1).err
