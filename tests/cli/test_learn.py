"""`learn` and `undo`, on a tank whose true response is known."""

import shutil

import numpy as np
import pytest

from ringwatch.config.load import load_site
from ringwatch.readings import RawEpoch
from ringwatch.recording.imported import ingesting
from tests import field
from tests.service.process import query
from tests.sites import LOCAL, RADIAL, START_MS, add_history, at, write_site
from tests.support import cli

LEARNT = 24 * 14
TANK = field.site("tank", 12, 20, seed=3)
RING = field.LEVEL | {"points": 12, "temperatures": ["t1", "t2", "t3", "t4"]}


def store(config, first, readings):
    site = load_site(config)
    with ingesting(site, site.rings[0]) as ingest:
        hours = enumerate(readings, first)
        ingest.add(RawEpoch(START_MS + field.HOUR_MS * hour, row) for hour, row in hours)
    return config


def open_kinds(config):
    return sorted(alert["kind"] for alert in cli("alerts", "-c", config, "--json").json)


def latest(config):
    return cli("solve", "-c", config, "--json").json


@pytest.fixture(scope="module")
def fortnight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    store(
        write_site(folder, ring=RING, rules=[RADIAL, LOCAL], interval="1h"),
        0,
        TANK.readings(0, LEARNT),
    )
    return folder


@pytest.fixture
def config(fortnight, tmp_path):
    return shutil.copytree(fortnight, tmp_path / "site") / "site.toml"


def test_it_finds_the_true_response_and_says_so(config):
    found = cli("learn", "-c", config, "--dry-run", "--json").json
    temperature, level = found["responses"]
    # Steel grows 0.24 mm/K here, and the sensors' own 0.003 mm/K add a little to that.
    assert temperature["radius_mm_per_unit"] == pytest.approx(0.245, abs=0.012)
    assert temperature["lag_h"] == pytest.approx(-1 / np.log(0.3), abs=0.35)
    assert level["radius_mm_per_unit"] == pytest.approx(0.6, abs=0.04)
    assert found["dr"]["sigma_after_mm"] < 0.15 < 1 < found["dr"]["sigma_before_mm"]
    assert found["moved_points"] == []
    assert "mm of radius per m of level" in cli("learn", "-c", config, "--dry-run").out
    assert query(config, "SELECT * FROM actions WHERE kind = 'learn'") == []


def test_what_it_explains_clears_and_the_measured_values_stay(config):
    assert "radial" in open_kinds(config)
    action = cli("learn", "-c", config, "--json").json["id"]
    store(config, LEARNT, TANK.readings(LEARNT, LEARNT + 30))
    assert open_kinds(config) == []
    points = latest(config)["points"]
    true_mm = (TANK.normal_mm[LEARNT + 29] - TANK.normal_mm[:12].mean(axis=0)).real.mean()
    assert np.mean([p["dr_mm"] for p in points]) == pytest.approx(true_mm, abs=0.2)
    assert all(abs(p["dr_compensated_mm"]) < 4 * p["sigma_dr_compensated_mm"] < 1.5 for p in points)

    names = [
        n for n in points[0] if n.endswith("_mm") and not n.startswith(("local_dr_c", "local_ds_c"))
    ]
    sql = f"SELECT {', '.join(names)} FROM displacements WHERE epoch = ?"
    stored = query(config, sql, LEARNT + 30)
    assert np.array(stored) == pytest.approx(
        np.array([[p[n] for n in names] for p in points]), abs=4e-4
    )
    cli("reprocess", "-c", config)
    assert (query(config, sql, LEARNT + 30), open_kinds(config)) == (stored, [])

    cli("undo", action, "-c", config)
    assert "radial" in open_kinds(
        store(config, LEARNT + 30, TANK.readings(LEARNT + 30, LEARNT + 60))
    )
    assert "nothing to undo" in cli("undo", action, "-c", config, code=2).err


def test_without_the_level_or_beyond_its_range_errors_widen(config):
    cli("learn", "-c", config)
    usual = latest(store(config, LEARNT, TANK.readings(LEARNT, LEARNT + 10)))["points"][0]

    overfilled = TANK.readings(LEARNT + 10, LEARNT + 11)
    overfilled[:, -1] = np.nan
    epoch = latest(store(config, LEARNT + 10, overfilled))
    assert "no reading from x1" in epoch["reason"] and "radial" in epoch["reason"]
    assert epoch["points"][0]["sigma_dr_compensated_mm"] > 5 * usual["sigma_dr_compensated_mm"]

    # The true response to the level, by least squares on the truth.
    terms = np.column_stack(
        [np.ones(LEARNT), TANK.inputs[:LEARNT], TANK.inputs[np.r_[0, : LEARNT - 1], :4]]
    )
    per_m = np.linalg.lstsq(terms, TANK.normal_mm[:LEARNT].real)[0][5]
    overfilled = TANK.readings(LEARNT + 11, LEARNT + 16, 20 * per_m)
    overfilled[:, -1] += 20
    epoch = latest(store(config, LEARNT + 11, overfilled))
    assert "learnt range does not cover x1" in epoch["reason"]
    now, before = (each["sigma_dr_compensated_mm"] for each in (epoch["points"][0], usual))
    beyond_m = overfilled[-1, -1] - TANK.inputs[:LEARNT, -1].max()
    assert np.sqrt(now**2 - before**2) == pytest.approx(0.05 * per_m.max() * beyond_m, rel=0.3)
    assert "radial" not in open_kinds(config)


def test_a_bulge_alarms_without_the_level(config):
    cli("learn", "-c", config)
    store(config, LEARNT, TANK.readings(LEARNT, LEARNT + 16))
    bulged = TANK.readings(LEARNT + 16, LEARNT + 20, 4.0 * (np.arange(12) == 6))
    bulged[:, -1] = np.nan
    assert {"radial", "local"} <= set(open_kinds(store(config, LEARNT + 16, bulged)))


@pytest.mark.parametrize(
    "growth", [np.linspace(0, 1, 200), np.arange(200) > 100], ids=["creep", "step"]
)
def test_movement_in_the_period_is_reported_and_not_learnt(tmp_path, growth):
    config = write_site(tmp_path, ring=RING, rules=[LOCAL], interval="1h")
    bulge = 3.0 * (np.arange(12) == 6)
    store(config, 0, TANK.readings(0, 200, np.outer(growth, bulge)))
    found = cli("learn", "-c", config, "--json").json
    assert found["moved_points"][0]["point"] == 7
    assert any("period is short" in warning for warning in found["warnings"])
    point = latest(store(config, 200, TANK.readings(200, 204, bulge)))["points"][6]
    assert point["local_dr_compensated_mm"] == pytest.approx(3, abs=0.35)
    assert "local" in open_kinds(config)


def test_it_names_what_cannot_be_learnt(config, tmp_path):
    assert "too short" in cli("learn", "-c", config, "--until", "2026-01-02", code=1).err
    influences = {"x1": {}, "x2": {}, "x3": {}, "x4": {}}
    config = write_site(tmp_path, ring=RING | {"influences": influences}, interval="1h")
    readings, swing = TANK.readings(0, 80), np.sin(np.arange(80) / 5)
    readings[:, -1] = swing
    store(config, 0, np.column_stack([readings, 2 * swing, np.full(80, 7.0), np.arange(80.0)]))
    said = cli("learn", "-c", config, "--dry-run").out
    assert "x3, x4 did not vary" in said and "x1, x2 always changed together" in said


def test_undoing_a_baseline_brings_back_the_alarm_that_it_cleared(tmp_path):
    config = write_site(
        tmp_path, events=[{"kind": "move", "point": 7, "dr_mm": 3, "start": at(15)}]
    )
    add_history(config, 1, 20)
    first = cli("baseline", "--reason", "wrong", "-c", config, "--json").json["id"]
    add_history(config, 21, 35)
    second = cli("baseline", "--reason", "again", "-c", config, "--json").json["id"]
    assert open_kinds(config) == []
    assert f"action {second}" in cli("undo", first, "-c", config, code=2).err
    cli("undo", second, "-c", config)
    cli("undo", first, "-c", config)
    add_history(config, 36, 52)
    for _ in range(2):
        assert open_kinds(config) == ["radial"]
        assert latest(config)["points"][6]["local_dr_mm"] == pytest.approx(3, abs=0.2)
        status = cli("status", "-c", config, "--json", code=1).json
        assert status["rings"][0]["baseline"]["from"] == "2026-01-01T00:00:00Z"
        cli("reprocess", "-c", config)


def test_undoing_a_replacement_shows_the_crack_that_it_hid(tmp_path):
    config = write_site(
        tmp_path, events=[{"kind": "offset", "channel": "d7", "mm": 5, "start": at(15)}]
    )
    add_history(config, 1, 20)
    action = cli("replace-sensor", "d7", "--reason", "wrong", "-c", config, "--json").json["id"]
    add_history(config, 21, 35)
    assert open_kinds(config) == []
    cli("undo", action, "-c", config)
    add_history(config, 36, 40)
    [alert] = cli("alerts", "-c", config, "--json").json
    assert (alert["channel"], alert["offset"]) == ("d7", pytest.approx(5, abs=0.25))


@pytest.mark.parametrize(("epochs", "thermometers"), [(1, 1), (2, 1), (2, 4)])
def test_a_thermometer_s_glitch_costs_nothing(config, epochs, thermometers):
    cli("learn", "-c", config)
    usual = latest(store(config, LEARNT, TANK.readings(LEARNT, LEARNT + 10)))["points"][0]
    readings = TANK.readings(LEARNT + 10, LEARNT + 22)
    readings[:epochs, 24 : 24 + thermometers] = 85.0
    after = latest(store(config, LEARNT + 10, readings))["points"][0]
    assert after["sigma_dr_compensated_mm"] < 1.3 * usual["sigma_dr_compensated_mm"]
    raised = query(config, "SELECT kind, level FROM alerts WHERE raised_at > '2026-01-15'")
    # With no thermometer left to compare, one may be named until it has been believed again.
    assert set(raised) <= ({("sensor_suspect", "warning")} if thermometers == 4 else set())
    assert (
        "weight: t1"
        in query(config, "SELECT reason FROM epochs WHERE epoch = ?", LEARNT + 11)[0][0]
    )


@pytest.mark.parametrize(
    "bulge_mm, jump_mm, words",
    [(3, 0, "h7, beside point 7, which moved"), (0, 3, "h7, fits badly")],
)
def test_a_bad_fit_is_blamed_on_the_point_or_on_the_sensor(tmp_path, bulge_mm, jump_mm, words):
    config = write_site(tmp_path, ring=RING, rules=[LOCAL], interval="1h")
    late = np.arange(200) > 165
    readings = TANK.readings(0, 200, np.outer(late, bulge_mm * (np.arange(12) == 6)))
    readings[:, 18] += jump_mm * late
    assert words in cli("learn", "-c", store(config, 0, readings), "--dry-run").out


def test_a_sensor_s_jump_does_not_hide_a_move_in_the_period(tmp_path):
    config = write_site(tmp_path, ring=RING, rules=[], interval="1h")
    after = np.arange(260)[:, None] > 225
    store(
        config,
        0,
        TANK.readings(
            0, 260, after * 3.0 * (np.arange(12) == 6), after * 4.0 * (np.arange(24) == 12)
        ),
    )
    found = cli("learn", "-c", config, "--dry-run", "--json").json
    assert 7 in [each["point"] for each in found["moved_points"]]


def test_a_wall_that_lags_by_hours(tmp_path):
    """It was far warmer in the hours before the first reading, which the baseline still holds."""
    where = field.site("tunnel", 12, 15, 1, temperatures=["t1"])
    random, hours = np.random.default_rng(2), np.arange(-100, 360)
    air_k = 6 * np.cos(hours * np.pi / 12) + 3 * field.wander(random, hours.shape, 100)
    air_k += 10 * (hours < 0)
    where.normal_mm += 0.24 * field.lfilter([0.12], [1, -0.88], air_k)[100:, None]
    where.inputs = random.normal(22 + air_k[100:, None], 0.1)
    ring = {"points": 12, "temperatures": ["t1"], "expansion_ppm_per_k": 12.0}
    config = write_site(tmp_path, ring=ring, rules=[RADIAL], interval="1h")
    store(config, 0, where.readings(0, 150))
    store(config, 190, where.readings(190, LEARNT))
    found = cli("learn", "-c", config, "--json").json
    [response] = found["responses"]
    assert response["radius_mm_per_unit"] == pytest.approx(0.245, rel=0.1)
    assert response["lag_h"] == pytest.approx(-1 / np.log(0.88), rel=0.25)
    assert found["moved_points"] == []
    assert "take a new baseline" in found["warnings"][-1]
    store(config, LEARNT, where.readings(LEARNT, LEARNT + 24))
    assert open_kinds(config) == ["baseline"]
    point = latest(config)["points"][0]
    sql = "SELECT sigma_dr_compensated_mm FROM displacements ORDER BY epoch DESC LIMIT 1"
    assert point["sigma_dr_compensated_mm"] == pytest.approx(query(config, sql)[0][0], abs=0.01)
    assert point["sigma_dr_compensated_mm"] > 0.3
