import gzip

import pytest

from ringwatch.config.load import load_site
from ringwatch.times import format_time
from tests.service.process import query
from tests.sites import simulated_epochs, write_site
from tests.support import cli

RING = {"points": 8, "baseline_epochs": 4}
ALL = ("readings", "displacements", "epochs")


def logged(config, first, last, *, wrong_mm=0.0, channels=slice(None)):
    site = load_site(config)
    lines = [["time", *site.rings[0].channel_names[channels]]]
    for raw in simulated_epochs(site, first, last):
        raw.values[:8] += wrong_mm
        lines.append([format_time(raw.time_ms), *map(str, raw.values[channels].tolist())])
    path = config.with_name(f"from-{first}.csv")
    path.write_text("".join(",".join(line) + "\n" for line in lines))
    return cli("import", "-c", config, path, "--json").json["import"]


def everything(config):
    return [query(config, f"SELECT * FROM {view}") for view in ALL]


@pytest.fixture
def config(tmp_path):
    config = write_site(tmp_path, ring=RING)
    logged(config, 1, 10)
    return config


def test_a_wrong_import_is_withdrawn_and_done_again(config, tmp_path):
    (tmp_path / "clean").mkdir()
    clean = write_site(tmp_path / "clean", ring=RING)
    logged(clean, 1, 10)
    logged(clean, 11, 20)
    wrong = logged(config, 11, 20, wrong_mm=5)
    assert query(config, "SELECT kind FROM alerts")
    assert cli("withdraw", wrong, "-c", config, "--dry-run", "--json").json["epochs"] == 10
    action = cli("withdraw", wrong, "-c", config, "--reason", "inches", "--json").json
    with gzip.open(action["details"]["file"], "rt") as file:
        assert len(file.readlines()) == 1 + 10 * 16
    logged(config, 11, 20)
    assert everything(config) == everything(clean)
    assert query(config, "SELECT kind FROM alerts") == []
    assert query(config, "SELECT kind, reason FROM actions") == [("withdraw", "inches")]
    listed = cli("withdraw", "--list", "-c", config, "--json").json
    assert [(i["epochs"], i["withdrawn"]) for i in listed] == [(10, False), (0, True), (10, False)]
    assert "no epochs any more" in cli("withdraw", wrong, "-c", config, code=2).err


def test_channels_added_to_other_epochs_are_withdrawn_alone(config):
    sides = logged(config, 11, 14, channels=slice(8))
    before = everything(config)
    sagittas = logged(config, 11, 15, channels=slice(8, None))
    assert "withdraw that one first" in cli("withdraw", sides, "-c", config, code=2).err
    action = cli("withdraw", sagittas, "-c", config, "--json").json
    with gzip.open(action["details"]["file"], "rt") as file:
        assert sum(",ok," in line for line in file) == 5 * 8
    assert everything(config) == before


def test_the_baseline_does_not_change_unasked(config):
    later = logged(config, 11, 20)
    before = everything(config)
    assert "formed a baseline" in cli("withdraw", 1, "-c", config, code=2).err
    assert everything(config) == before
    for number in (later, 1):
        cli("withdraw", number, "-c", config)
    logged(config, 3, 8)
    assert query(config, "SELECT count(*) FROM epochs") == [(6,)]
    assert query(config, "SELECT kind FROM alerts") == []


def test_a_period_spares_what_the_daemon_measured(config):
    write_site(config.parent, ring=RING, bus="simulated")
    cli("run", "-c", config, "--epochs", 1)
    cli("withdraw", "--since", "2026-01-01T01:00", "-c", config)
    assert query(config, "SELECT epoch FROM epochs WHERE epoch > 5") == [(6,), (11,)]


def test_a_file_s_sigmas_are_stored_withdrawn_and_read_back(tmp_path):
    config, spreads = write_site(tmp_path, ring=RING), "SELECT channel, spread FROM readings"
    for channel, sigma in (("h1", 0.04), ("h2", 0.06)):
        path = tmp_path / f"{channel}.csv"
        path.write_text(f"time,{channel},{channel}_sigma\n2026-01-01T00:00:00Z,1.5,{sigma}\n")
        cli("import", "-c", config, path)
    file = cli("withdraw", 2, "-c", config, "--json").json["details"]["file"]
    assert query(config, f"{spreads} WHERE spread") == [("h1", 0.04)]
    cli("import", "-c", config, file)
    assert query(config, f"{spreads} WHERE spread ORDER BY 1") == [("h1", 0.04), ("h2", 0.06)]
