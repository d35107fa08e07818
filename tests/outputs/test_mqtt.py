"""The publisher against brokers that have limits."""

import contextlib
import json
import random
import shutil
import ssl
import subprocess
import sys

import jsonschema
import pytest

from ringwatch.config.load import load_site
from ringwatch.outputs.mqtt import connection
from ringwatch.outputs.mqtt.messages import status_message
from ringwatch.outputs.mqtt.parts import fit
from ringwatch.outputs.mqtt.publisher import Publisher
from ringwatch.outputs.mqtt.size_limit import SizeLimit
from ringwatch.simulation.broker import embedded_broker
from ringwatch.store.daemon_notes import get_note
from ringwatch.store.database import transaction, writing
from ringwatch.store.outbox import Message, count_queued, enqueue
from tests.compatibility.surface import FIRST_RELEASE
from tests.compatibility.test_promises import released_schema
from tests.service.brokers import Subscriber, broker, needs_mosquitto
from tests.sites import add_history, write_site
from tests.support import ROOT, cli, free_port, wait_for

OPEN = "allow_anonymous true"


def message(topic, **document):
    payload = json.dumps({"schema": 1, **document}, separators=(",", ":")).encode()
    return Message(f"main/{topic}", payload, retain=topic != "alert", urgent=topic != "epoch")


def alert(number, level="warning", points=(7,)):
    return {"id": number, "level": level, "points": list(points), "message": "Silent. " * 50}


def epoch(number, points=720):
    rows = [{"point": k, "dr_mm": k / 1000, "pad": "x" * 170} for k in range(1, points + 1)]
    return message("epoch", id=f"e{number}", epoch=number, status="ok", dof=3, points=rows)


def alarm():
    return message("alert", id="a", event="raised", alert=alert(999, "alarm"))


def backlog():
    """About 140 kB each, and an alarm behind them."""
    active = message("active", alerts=[*map(alert, range(300)), alert(999, "alarm")])
    return [epoch(1), active, epoch(2), alarm(), epoch(3, points=4)]


@contextlib.contextmanager
def publishing(folder, port, messages, **keys):
    site = load_site(write_site(folder, mqtt={"host": "127.0.0.1", "port": port} | keys))
    with writing(site.database) as db:
        with transaction(db):
            enqueue(db, messages)
        publisher = Publisher(site, site.mqtt)
        publisher.set_status(status_message("test", 600, 0))
        try:
            yield db
        finally:
            publisher.close(0, 0, lambda: True)


def delivered(db):
    wait_for(lambda: count_queued(db) == 0, "an empty outbox")
    return wait_for(lambda: get_note(db, "mqtt"))


def joined(payloads, head, name):
    parts = {p["part"]: p for p in payloads if "part" in p and p["parts_id"] == head["parts_id"]}
    return [item for n in range(1, head["parts"] + 1) for item in parts[n].get(name, [])]


def require_whole_backlog(heard):
    wait_for(lambda: heard.last("epoch").get("epoch") == 3)
    payloads = [payload for _, payload in heard.received]
    assert [m["epoch"] for m in heard.on("epoch")] == [1, 2, 3]
    for head in heard.on("epoch")[:2]:
        assert [p["point"] for p in joined(payloads, head, "points")] == list(range(1, 721))
    assert len(joined(payloads, heard.last("active"), "alerts")) == 301
    assert heard.last("active")["alerts"][0]["level"] == "alarm"
    topics = [topic for topic, _ in heard.received]
    assert topics.index("alert") < topics.index("epoch")


@needs_mosquitto
@pytest.mark.parametrize("setting", ["max_packet_size", "message_size_limit"])
@pytest.mark.parametrize("configured", [{}, {"max_message_kb": 50}], ids=["unset", "set"])
def test_large_messages_go_in_parts_and_the_connection_stays(tmp_path, setting, configured):
    with (
        broker(tmp_path, settings=[OPEN, f"{setting} 50000"]) as port,
        Subscriber(port) as heard,
        publishing(tmp_path, port, backlog(), **configured) as db,
    ):
        delivered(db)
        require_whole_backlog(heard)
        # Mosquitto 2.0.11 hangs up on each refusal, here of 140 kB and of 70 kB.
        refusals = 2 if setting == "message_size_limit" and not configured else 0
        states = [m["state"] for m in heard.on("status")]
        assert states.count("offline") <= refusals
        assert states[-1] == "online"
        if configured:
            assert get_note(db, "mqtt")["error"] is None
        else:
            assert "size" in wait_for(lambda: get_note(db, "mqtt")["error"])
        assert get_note(db, "mqtt")["connected"]


@needs_mosquitto
def test_a_broker_that_only_hangs_up_teaches_its_limit(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(connection.Dialler, "_answers_version_5", lambda _: False)
    monkeypatch.setattr("ringwatch.outputs.mqtt.publisher._RETRY_S", (0.01, 0.02))
    with (
        broker(tmp_path, settings=[OPEN, "max_packet_size 50000"]) as port,
        Subscriber(port) as heard,
        publishing(tmp_path, port, backlog()) as db,
    ):
        delivered(db)
        require_whole_backlog(heard)
        wait_for(lambda: "size" in (get_note(db, "mqtt")["error"] or ""))
    assert "on a message with a size of 1" in caplog.text


def test_connections_that_break_by_chance_set_no_limit():
    limit = SizeLimit(None)
    for _ in range(10):
        limit.connected(None)
        limit.lost(150_000)
        limit.connected(None)
        limit.carried(150_000)
    assert limit.most == float("inf")


def test_a_limit_that_has_been_raised_is_no_longer_named():
    limit = SizeLimit(None)
    limit.connected(128_000)
    assert "128 kB" in limit.remark(150_000)
    limit.connected(256_000)
    assert limit.remark(150_000) is None


def test_a_broker_without_mqtt_5_gets_3_1_1(tmp_path):
    port = free_port()
    with (
        embedded_broker(port),
        Subscriber(port) as heard,
        publishing(tmp_path, port, [alarm()]) as db,
    ):
        wait_for(lambda: heard.on("alert"), timeout_s=connection.ANSWER_TIMEOUT_S - 1)
        assert delivered(db)["error"] is None


@needs_mosquitto
def test_a_broker_that_retains_nothing_is_named_and_still_served(tmp_path):
    with (
        broker(tmp_path, settings=[OPEN, "retain_available false"]) as port,
        Subscriber(port) as heard,
        publishing(tmp_path, port, [epoch(1, 4), alarm()]) as db,
    ):
        note = delivered(db)
        wait_for(lambda: heard.on("alert") and heard.on("epoch"))
    assert note["connected"]
    assert "retained" in note["error"]
    assert "TLS" not in note["error"]


@needs_mosquitto
def test_a_denied_topic_is_named_and_holds_up_no_alarm(tmp_path):
    (tmp_path / "acl").write_text("topic ringwatch/test/status\ntopic ringwatch/test/main/alert\n")
    with (
        broker(tmp_path, settings=[OPEN, f"acl_file {tmp_path}/acl"]) as port,
        Subscriber(port) as heard,
        publishing(tmp_path, port, [*5 * [message("active", alerts=[])], alarm()]) as db,
    ):
        wait_for(lambda: heard.on("alert"))
        assert "main/active are dropped" in wait_for(lambda: delivered(db)["error"])
        assert [m["state"] for m in heard.on("status")].count("offline") <= 1


@pytest.mark.parametrize("seed", range(20))
def test_parts_fit_and_hold_everything(seed):
    chance = random.Random(seed)
    whole, most = epoch(1, chance.randrange(100, 400)), chance.randrange(1900, 20_000)
    messages = fit(whole, most)
    *parts, head = payloads = [json.loads(m.payload) for m in messages]
    assert max(len(m.topic) + len(m.payload) for m in messages) <= most
    assert joined(payloads, head, "points") == json.loads(whole.payload)["points"]
    assert [m.topic for m in messages[:-1]] == [f"main/epoch/{p['part']}" for p in parts]


def test_an_alert_on_thousands_of_points_keeps_the_worst():
    wide = alert(1, "alarm", range(5000, 0, -1))
    [short] = fit(message("alert", alert=wide), 1900)
    *_, head = fit(message("active", alerts=[wide]), 1900)
    for each in (json.loads(short.payload)["alert"], json.loads(head.payload)["alerts"][0]):
        assert (each["points"][:2], each["shortened"]) == ([5000, 4999], True)


def test_a_real_epoch_in_parts_passes_the_schemas(tmp_path):
    config = write_site(tmp_path)
    add_history(config, 1, 13)
    document = cli("solve", "-c", config, "--json").json
    *parts, head = (json.loads(m.payload) for m in fit(message("epoch", id="1", **document), 1900))
    released_schema(FIRST_RELEASE, "epoch").validate(head)
    schema = json.loads((ROOT / "docs/schemas/large/part.json").read_text())
    for part in parts:
        jsonschema.validate(part, schema)
    assert joined(parts, head, "points") == document["points"]


@needs_mosquitto
def test_the_example_subscriber_misses_nothing_while_it_is_away(tmp_path):
    settings = [OPEN, "persistence true", f"persistence_location {tmp_path}/"]
    port, out = free_port(), tmp_path / "out"
    example = [sys.executable, ROOT / "docs/examples/subscriber.py", "127.0.0.1", str(port)]

    def listen_until(*lines):
        with out.open("w") as file, subprocess.Popen(example, stdout=file) as process:
            try:
                wait_for(lambda: all(line in out.read_text() for line in lines), lines)
            finally:
                process.kill()

    with broker(tmp_path, port, settings, orderly=True), publishing(tmp_path, port, []):
        listen_until("test is online")
    with (
        broker(tmp_path, port, settings),
        publishing(tmp_path, port, backlog(), max_message_kb=50) as db,
    ):
        delivered(db)
        listen_until("alarm raised", "301 open", "epoch 1 ok 720 0.72", "epoch 2 ok 720 0.72")


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_certificates_without_key_usage_are_explained_and_the_manual_fixes_them(
    tmp_path, monkeypatch
):
    default = ssl.create_default_context

    def as_in_python_3_13(**keys):
        context = default(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def shell(commands):
        subprocess.run(["sh", "-ec", commands], cwd=tmp_path, check=True, capture_output=True)

    def error():
        tls = [OPEN, f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key"]
        with broker(tmp_path, settings=tls) as port:
            site = load_site(
                write_site(tmp_path, mqtt={"host": "127.0.0.1", "port": port, "ca_file": "ca.crt"})
            )
            try:
                connection.Dialler(site.mqtt, "test", alarm()).connect().close()
            except OSError as refusal:
                return str(refusal)

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    shell(f"""
        openssl req -new -x509 {key} -extensions v3_ca -keyout ca.key -out ca.crt -subj /CN=ca
        openssl req -new {key} -keyout server.key -out server.csr -subj /CN=broker
        echo subjectAltName=IP:127.0.0.1 > names
        openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -out server.crt -extfile names
    """)
    assert "keyUsage=critical,keyCertSign" in error()
    manual = (ROOT / "docs/mqtt.md").read_text().partition("## Certificates")[2]
    shell(manual.split("```")[1].removeprefix("sh").replace("DNS:broker.example", "IP:127.0.0.1"))
    assert error() is None
