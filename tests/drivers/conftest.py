from types import SimpleNamespace

import pytest
from serial.urlhandler import protocol_socket

from tests.drivers.bench import Bench


@pytest.fixture
def bench(tmp_path):
    made = []

    def make(kind, **keys):
        folder = tmp_path / str(len(made))
        folder.mkdir()
        made.append(Bench(folder, kind, **keys))
        return made[-1]

    yield make
    for one in made:
        one.close()


@pytest.fixture
def no_pause_after_closing(monkeypatch):
    """pyserial gives a server 0.3 s to free its port, which ours do not need."""
    monkeypatch.setattr(protocol_socket, "time", SimpleNamespace(sleep=lambda seconds: None))
