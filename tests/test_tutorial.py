"""The tutorial, followed block by block.

An `sh` block is run, a `toml` block is added to the configuration, and each line of a `text` block
must be in what the last `sh` block printed, or be the subject of an e-mail. `…` is any text.
"""

import contextlib
import email
import email.policy
import re
import shlex
import shutil
import subprocess

from aiosmtpd.controller import Controller

from tests.support import RINGWATCH, ROOT, cli, free_port, wait_for

LEFT_RUNNING = (["simulate", "--past", "14d"], ["notify"])


class Reader(contextlib.ExitStack):
    def __init__(self, port):
        super().__init__()
        self.port, self.terminals, self.subjects = port, {}, []

    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.subjects.append(message["Subject"])
        return "250 OK"

    def type(self, line):
        program, *arguments = shlex.split(line)
        if program == "python":
            assert arguments == ["-m", "aiosmtpd", "-n", "-l", f"127.0.0.1:{self.port}"]
            server = Controller(
                self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=40
            )
            server.start()
            self.callback(server.stop)
        elif arguments in LEFT_RUNNING:
            self.start(arguments)
        else:
            return cli(*arguments).out
        return ""

    def start(self, arguments):
        if earlier := self.terminals.get(arguments[0]):
            earlier.terminate()
            earlier.wait(20)
        command = [RINGWATCH, *arguments, "--json"]
        process = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        self.callback(process.terminate)
        self.terminals[arguments[0]] = process
        assert process.stdout.readline(), "it ended before it was ready"

    def see(self, line, printed):
        if line.startswith("ALARM at"):
            wait_for(lambda: any(line in subject for subject in self.subjects), line)
        else:
            assert re.search(".*".join(map(re.escape, line.split("…"))), printed), printed


def test_the_tutorial_ends_with_an_acknowledged_alarm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ringwatch.service.schedule._LEAST_SWEEP_S", 60)  # for a busy machine
    monkeypatch.setattr("ringwatch.cli.commands.run.log_to_stderr", lambda _: None)
    shutil.copy(ROOT / "config/tutorial-wiring.csv", "wiring.csv")
    port = free_port()
    page = (ROOT / "docs/tutorial.md").read_text().replace(":8025", f":{port}")
    with Reader(port) as reader:
        for kind, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            lines = block.replace("\\\n", "").splitlines()
            if kind == "sh":
                printed = "".join(map(reader.type, lines))
            elif kind == "toml":
                with (tmp_path / "ringwatch.toml").open("a") as file:
                    file.write(f"\n{block}")
            elif kind == "text":
                for line in lines:
                    reader.see(line, printed)
    [alert] = cli("alerts", "--json").json
    assert (alert["kind"], alert["level"], alert["points"][0]) == ("radial", "alarm", 7)
    assert alert["acknowledged_reason"] == "crew on the way"
