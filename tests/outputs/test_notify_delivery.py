"""The notifier against a real SMTP server and a webhook, both on loopback."""

import email
import email.policy
import socket
import subprocess
import sys

import pytest
from aiosmtpd.controller import Controller

from ringwatch.config.load import load_site
from ringwatch.outputs.checks import check_outputs
from ringwatch.outputs.notify import sender
from ringwatch.outputs.notify.health import notify_status, state_path
from ringwatch.outputs.notify.wording import Note
from tests.outputs.sites import append
from tests.outputs.webhook import SECRET, webhook
from tests.service.process import Daemon
from tests.sites import LOCAL, write_site
from tests.support import RINGWATCH, cli, free_port, wait_for


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, _server, _session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box, port = Mailbox(), free_port()
    box.url = f"mailto://127.0.0.1:{port}?from=ring@site.test&to=shift@site.test"
    server = Controller(box, "127.0.0.1", port, server_hostname="localhost", ready_timeout=40)
    server.start()
    yield box
    server.stop()


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


def with_destinations(config, **urls):
    for name, url in urls.items():
        (config.parent / f"{name}.url").write_text(f"# for {name}\r\n{url}\r\n", "utf-8-sig")
        append(config, f'[[notify]]\nname = "{name}"\nurl_file = "{name}.url"')
    return config


def test_the_test_tries_every_destination(tmp_path, mailbox, hook):
    config = with_destinations(write_site(tmp_path), hook=hook.url, mail=mailbox.url)
    assert cli("notify", "--test", "-c", config).out == "hook: sent\nmail: sent\n"
    assert hook.taken[0]["title"] == mailbox[0]["Subject"] == "Test from ringwatch at test"
    hook.code = 500
    result = cli("notify", "--test", "-c", config, "--json", code=1)
    assert [each["ok"] for each in result.json["destinations"]] == [False, True]
    assert "500" in result.json["destinations"][0]["error"]
    assert SECRET not in result.out + result.err


def test_users_text_stays_text_in_an_e_mail(tmp_path, mailbox):
    [destination] = load_site(
        with_destinations(write_site(tmp_path), mail=mailbox.url + "&format=html")
    ).notify
    assert sender.Sender(destination).send(Note("ż", "<b>1 ± 2</b>", "info")) is None
    html = mailbox[0].get_body(("html",))
    assert "&lt;b&gt;" in html.get_content()


def test_a_server_that_never_answers_is_given_up_on(tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "_LONGEST_SEND_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"json://127.0.0.1:{mute.getsockname()[1]}/?rto=30"
        [destination] = load_site(with_destinations(write_site(tmp_path), mute=url)).notify
        assert "no answer" in sender.Sender(destination).send(Note("a", "b", "info"))


def test_check_tells_a_bad_url_from_a_secret_that_it_is_not_given(tmp_path):
    config = with_destinations(write_site(tmp_path), good="json://127.0.0.1", bad="nosuch://x")
    append(config, '[[notify]]\nname = "hidden"\nurl_env = "NOT_SET_ANYWHERE"')
    [problem], [warning] = check_outputs(load_site(config))
    assert ("'bad'" in problem, "'hidden'" in warning) == (True, True)


def test_the_status_needs_neither_numpy_nor_apprise():
    code = (
        "import sys, ringwatch.outputs.notify.health; print({'numpy', 'apprise'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_from_a_movement_to_a_mailbox_and_then_the_daemon_dies(tmp_path, mailbox, hook):
    config = write_site(
        tmp_path,
        bus="simulated",
        interval="0.3s",
        ring={"points": 8, "baseline_epochs": 2},
        rules=[LOCAL | {"points": [7], "guidance": "Call 4711."}],
        events=[{"kind": "move", "point": 7, "dr_mm": 5.0, "start": "3s"}],
    )
    site = load_site(with_destinations(config, hook=hook.url, mail=mailbox.url))
    hook.code = 503

    def mailed(words):
        return any(words in mail.get_body(("plain",)).get_content() for mail in mailbox)

    command = [RINGWATCH, "notify", "-c", config]
    with Daemon(config) as daemon, subprocess.Popen(command, stderr=subprocess.PIPE) as notifier:
        try:
            daemon.wait_for(lambda: mailed("Call 4711.") and notify_status(site).warnings)
            assert "'hook' has been failing" in notify_status(site).warnings[0]
            assert "already running" in cli("notify", "-c", config, code=1).err
            daemon.process.kill()
            hook.code = 200
            wait_for(lambda: mailed("The daemon is not running"))
            wait_for(lambda: any("Call 4711." in body["message"] for body in hook.taken))
            wait_for(lambda: notify_status(site).warnings == [])
        finally:
            notifier.terminate()
        log = notifier.stderr.read().decode()
    assert notifier.returncode == 0, log
    assert "503" in log
    assert SECRET not in log + state_path(site).read_text()
