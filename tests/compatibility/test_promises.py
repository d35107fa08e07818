"""The two promises: users' programs keep working, and their databases open and carry on."""

import json
import zlib
from collections.abc import Callable
from typing import NamedTuple

import jsonschema
import numpy as np
import pytest
import referencing

from tests.compatibility.busy_site import LAST_EPOCH, add_noisy_history
from tests.compatibility.lagging_site import NEXT_HOUR, add_hours
from tests.compatibility.surface import FIRST_RELEASE, RELEASED, surface, unpack
from tests.service.process import query
from tests.sites import add_history
from tests.support import cli

RELEASES = sorted(RELEASED.iterdir())


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return set((release / "surface.txt").read_text().splitlines())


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


class Story(NamedTuple):
    """What happened at the site that a release left behind. At each, d14 is off by 4 mm."""

    last_epoch: int
    add_epochs: Callable
    point_5_mm: float
    noisy: list[str]
    learnt: bool
    open_alerts: list[tuple]
    """Kind, channel, and who acknowledged and who shelved it."""


SUSPECT, NOISY = ("sensor_suspect", "d14", None, None), ("sensor_noisy", "h20", None, None)
ACKNOWLEDGED = ("local", None, "shift", None)
FIRST_SITE = Story(
    last_epoch=60,
    add_epochs=add_history,
    point_5_mm=3.0,
    noisy=[],
    learnt=False,
    open_alerts=[SUSPECT, ACKNOWLEDGED, ("radial", None, None, None)],
)
BUSY_SITE = Story(
    last_epoch=LAST_EPOCH,
    add_epochs=add_noisy_history,
    point_5_mm=3.5,
    noisy=["h20"],
    learnt=True,
    open_alerts=[SUSPECT, NOISY, ACKNOWLEDGED, ("radial", None, None, "shift")],
)


def test_a_site_carries_on_where_it_stopped(release, tmp_path):
    story = FIRST_SITE if release == FIRST_RELEASE else BUSY_SITE
    config = unpack(release, tmp_path)
    views = ("epochs", "readings", "displacements", "actions")
    before = {view: query(config, f"SELECT * FROM {view}") for view in views}
    alerts = "SELECT id, raised_at, cleared_at FROM alerts"
    were = query(config, alerts)

    story.add_epochs(config, story.last_epoch + 1, 260)

    assert query(config, alerts) == were
    still_open = (
        "SELECT kind, channel, acknowledged_by, shelved_by FROM alerts"
        " WHERE cleared_at IS NULL ORDER BY id"
    )
    assert query(config, still_open) == story.open_alerts
    for view, rows in before.items():
        kept = {row[: len(rows[0])] for row in query(config, f"SELECT * FROM {view}")}
        assert kept >= set(rows), view
    latest = cli("solve", "--from", "baseline", "-c", config, "--json").json
    assert latest["epoch"] == 260
    assert latest["points"][4]["local_dr_mm"] == pytest.approx(story.point_5_mm, abs=0.25)
    offsets = {doubt["channel"]: doubt["offset"] for doubt in latest["doubtful_channels"]}
    assert offsets == {"d14": pytest.approx(4.0, abs=0.2)} | dict.fromkeys(story.noisy)
    if story.learnt:
        # The level swings the radius by 0.4 mm (σ = 0.28 mm), and only the model takes that off.
        unexplained = query(
            config,
            "SELECT avg(dr_compensated_mm) FROM displacements WHERE epoch > ? GROUP BY epoch",
            story.last_epoch,
        )
        assert np.std(unexplained) < 0.2


@pytest.mark.parametrize(
    "release", [r for r in RELEASES if (r / "lagging.toml").exists()], ids=lambda path: path.name
)
def test_a_wall_that_lags_carries_on_with_its_model(release, tmp_path):
    config = unpack(release, tmp_path, "lagging")
    alerts = "SELECT id, raised_at, cleared_at FROM alerts"
    were = query(config, alerts)

    add_hours(config, NEXT_HOUR, NEXT_HOUR + 48)
    assert query(config, alerts) == were
    add_hours(config, NEXT_HOUR + 48, NEXT_HOUR + 54, grown_mm=2.0)

    still_open = "SELECT kind, level FROM alerts WHERE cleared_at IS NULL"
    assert query(config, still_open) == [("radial", "alarm")]
    # The weather swings the radius by over 2 mm, and only a model with the lag takes that off.
    growth = "SELECT avg(dr_compensated_mm) FROM displacements GROUP BY epoch ORDER BY epoch"
    assert np.ravel(query(config, growth)[-54:]) == pytest.approx([0] * 48 + [2] * 6, abs=0.2)
