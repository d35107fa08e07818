"""The two promises: users' programs keep working, and their databases open and carry on."""

import json
import zlib

import jsonschema
import numpy as np
import pytest
import referencing

from tests.compatibility.busy_site import LAST_EPOCH, add_noisy_history
from tests.compatibility.surface import FIRST_RELEASE, RELEASED, SECOND_RELEASE, surface, unpack
from tests.service.process import query
from tests.sites import add_history
from tests.support import cli

RELEASES = sorted(RELEASED.iterdir())


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request):
    return set((request.param / "surface.txt").read_text().splitlines())


def test_all_that_was_offered_is_still_there(released, offered):
    gone = {line for line in released - offered if not line.startswith("required ")}
    assert sorted(gone) == []


def test_nothing_released_needs_a_new_flag_key_or_argument(released, offered):
    def owner_was_released(line):
        owner = line.removeprefix("required ").split(" argument ")[0].rsplit(" ", 1)[0]
        owners = [f"command {owner} ", f"key {owner}.", f"python {owner}("]
        return any(old.startswith(tuple(owners)) for old in released)

    required = (line for line in offered - released if line.startswith("required "))
    assert sorted(filter(owner_was_released, required)) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_documents_pass_the_released_schemas(release, tmp_path):
    config = unpack(release, tmp_path)
    cli("ack", 1, "--reason", "seen", "-c", config)

    rows = query(config, "SELECT topic, payload FROM _outbox")
    messages = [(topic.split("/")[-1], json.loads(zlib.decompress(data))) for topic, data in rows]
    epoch = cli("solve", "--from", "baseline", "-c", config, "--json").json
    messages.append(("epoch", epoch | {"schema": 1, "id": "0"}))
    assert {name for name, _ in messages} == {"alert", "active", "epoch"}
    for name, message in messages:
        released_schema(release, name).validate(message)


def released_schema(release, name):
    def read(file):
        return json.loads((release / "schemas" / file).read_text())

    alert = referencing.Resource.from_contents(read("alert.json"))
    registry = referencing.Registry().with_resource("alert.json", alert)
    return jsonschema.Draft202012Validator(read(f"{name}.json"), registry=registry)


def test_a_format_1_site_carries_on_where_it_stopped(tmp_path):
    """It stopped at epoch 60, with d14 off by 4 mm and point 5 moved by 3 mm."""
    config = unpack(FIRST_RELEASE, tmp_path)
    views = ("epochs", "readings", "displacements", "actions")
    before = {view: query(config, f"SELECT * FROM {view}") for view in views}
    alerts = "SELECT id, kind, channel, raised_at, cleared_at, acknowledged_by FROM alerts"
    were = query(config, alerts)
    assert [(kind, by) for _, kind, _, _, _, by in were] == [
        ("sensor_suspect", None),
        ("local", "shift"),
        ("radial", None),
    ]

    add_history(config, 61, 260)

    assert query(config, alerts) == were
    for view, rows in before.items():
        kept = {row[: len(rows[0])] for row in query(config, f"SELECT * FROM {view}")}
        assert kept >= set(rows), view
    latest = cli("solve", "--from", "baseline", "-c", config, "--json").json
    assert latest["epoch"] == 260
    assert latest["points"][4]["local_dr_mm"] == pytest.approx(3.0, abs=0.25)
    [suspect] = latest["doubtful_channels"]
    assert (suspect["channel"], suspect["offset"]) == ("d14", pytest.approx(4.0, abs=0.2))


def test_a_format_2_site_carries_on_where_it_stopped(tmp_path):
    """It has a learnt model. d14 is off by 4 mm, h20 is noisy, and point 5 has moved by 3.5 mm."""
    config = unpack(SECOND_RELEASE, tmp_path)
    views = ("epochs", "readings", "displacements", "actions")
    before = {view: query(config, f"SELECT * FROM {view}") for view in views}
    alerts = "SELECT id, kind, channel, cleared_at, acknowledged_by, shelved_by FROM alerts"
    were = [
        (1, "sensor_suspect", "d14", None, None, None),
        (2, "sensor_noisy", "h20", None, None, None),
        (3, "local", None, None, "shift", None),
        (4, "radial", None, None, None, "shift"),
    ]
    assert query(config, alerts) == were

    add_noisy_history(config, LAST_EPOCH + 1, 200)

    assert query(config, alerts) == were
    for view, rows in before.items():
        kept = {row[: len(rows[0])] for row in query(config, f"SELECT * FROM {view}")}
        assert kept >= set(rows), view
    latest = cli("solve", "--from", "baseline", "-c", config, "--json").json
    assert latest["epoch"] == 200
    assert latest["points"][4]["local_dr_mm"] == pytest.approx(3.5, abs=0.25)
    offsets = {doubt["channel"]: doubt["offset"] for doubt in latest["doubtful_channels"]}
    assert offsets == {"d14": pytest.approx(4.0, abs=0.2), "h20": None}
    # The level swings the radius by 0.4 mm (σ = 0.28 mm), and only the model takes that off.
    unexplained = query(
        config,
        "SELECT avg(dr_compensated_mm) FROM displacements WHERE epoch > ? GROUP BY epoch",
        LAST_EPOCH,
    )
    assert np.std(unexplained) < 0.2
