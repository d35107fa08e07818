import os
import socket
import threading
import time

import pytest

from ringwatch.errors import InputError
from ringwatch.polling.bus_thread import connect_driver
from ringwatch.simulation import ports
from ringwatch.simulation.instruments import serve
from tests.drivers.bench import KINDS, Kind
from tests.support import free_port


def served(port, kind=KINDS["dimetix"]):
    return serve([kind.bus(str(port))], lambda *_: 1.0)


def refused(port, message, **keys):
    with pytest.raises(InputError, match=message), served(port, **keys):
        pass


def test_the_link_lasts_as_long_as_the_simulation(tmp_path):
    link = tmp_path / "sim" / "north"
    with served(link):
        assert link.is_char_device()
        refused(link, "already being simulated")
        assert link.is_char_device()
    assert list(link.parent.iterdir()) == []


def test_a_link_left_by_a_killed_simulation_is_replaced(tmp_path):
    (tmp_path / "north").symlink_to("/dev/pts/999999")
    with served(tmp_path / "north"):
        assert (tmp_path / "north").is_char_device()


def test_a_file_or_anothers_link_is_never_replaced(tmp_path):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "link").symlink_to(tmp_path / "unplugged")
    near, far = os.openpty()
    (tmp_path / "terminal").symlink_to(os.ttyname(far))
    for name in ("file", "link", "terminal"):
        refused(tmp_path / name, "will not be replaced")
    os.close(near)
    os.close(far)
    assert (tmp_path / "file").read_text() == "kept"
    assert (tmp_path / "link").readlink() == tmp_path / "unplugged"


def test_the_place_of_an_unplugged_device_is_left_free(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "_DEVICES", tmp_path)
    refused(tmp_path / "serial" / "by-id" / "usb-0", "place of a real device")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("remote", [False, True])
def test_a_command_started_with_the_simulator_waits_for_its_ports(tmp_path, monkeypatch, remote):
    monkeypatch.setattr(ports, "_STARTED_AT", time.monotonic() + 600)
    port = f"socket://127.0.0.1:{free_port()}" if remote else str(tmp_path / "north")
    bus = KINDS["dimetix"].bus(port)
    command = threading.Thread(target=connect_driver, args=(bus, None), daemon=True)
    command.start()
    command.join(0.2)
    assert command.is_alive()
    with served(port):
        command.join(40)
        assert not command.is_alive()


def test_a_busy_address_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(f"socket://127.0.0.1:{taken.getsockname()[1]}", "cannot listen")


def test_only_loopback_is_listened_on(monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it listened"))
    refused("socket://gateway.invalid:4001", "not a loopback address")


def test_a_text_twin_that_its_own_driver_could_not_read_is_refused(tmp_path):
    kind = Kind("text", {}, None, {"request": "?", "reply": "X(.+)"})
    refused(tmp_path / "north", "does not read back", kind=kind)
