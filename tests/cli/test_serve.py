import base64
import http.client
import importlib.util
import os
import socket
import subprocess
from urllib.parse import urlsplit

import pytest

from tests.sites import write_site
from tests.support import RINGWATCH, cli


@pytest.mark.parametrize("source", ["file", "environment"])
def test_it_serves_on_loopback_behind_a_password_until_told_to_stop(tmp_path, source):
    command = [RINGWATCH, "serve", "-c", write_site(tmp_path), "--port", "0"]
    command += ["--allow-host", "ring.example"]
    environment = os.environ | {"RINGWATCH_PASSWORD": "open sesame"}
    if source == "file":  # as Notepad saves it; and the file comes first
        (tmp_path / "secret").write_text("open sesame\r\n", "utf-16")
        command += ["--password-file", tmp_path / "secret"]
        environment["RINGWATCH_PASSWORD"] = "something else"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as server:
        try:
            url = urlsplit(server.stdout.readline().split()[-1])
            assert url.hostname == "127.0.0.1"

            def status(**headers):
                connection = http.client.HTTPConnection(url.hostname, url.port, timeout=30)
                connection.request("GET", "/api/status", headers=headers)
                code = connection.getresponse().status
                connection.close()
                return code

            right = f"Basic {base64.b64encode(b':open sesame').decode()}"
            assert status() == 401
            assert status(Authorization=right) == 200
            assert status(Authorization=right, Host="ring.example") == 200
            assert status(Authorization=right, Host="other.example") == 400
        finally:
            server.terminate()
        assert server.communicate() == ("", "")
    assert server.returncode == 0


def test_beyond_loopback_it_needs_a_password(tmp_path, monkeypatch):
    monkeypatch.delenv("RINGWATCH_PASSWORD", raising=False)
    # With no such file, nothing could be served even if the guard failed.
    result = cli("serve", "-c", tmp_path / "none.toml", "--host", "0.0.0.0", code=2)
    assert "needs a password" in result.err


def test_an_empty_password_file_is_not_no_password(tmp_path):
    (tmp_path / "secret").write_text("\n")
    result = cli("serve", "-c", tmp_path / "none", "--password-file", tmp_path / "secret", code=2)
    assert "no password in it" in result.err


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("serve", "-c", write_site(tmp_path), "--port", port, code=1)
    assert f"port {port}: Address already in use" in result.err


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert "'web' extra" in cli("serve", "-c", tmp_path / "none.toml", code=1).err
