"""The JSON routes, against the simulation's geometry and the database's public views."""

import contextlib
import json
import math
import re
import sqlite3

import pytest

from ringwatch.config.load import load_site
from ringwatch.times import format_time
from tests.cli import test_learn
from tests.sites import START_MS, add_history, simulated_epochs, write_site
from tests.support import ROOT, cli
from tests.web.sites import FINE, INTERVAL_MS, THERMAL, client, move, silent, store

RING = "/api/rings/main"
ROUTES = ("epochs/latest", "points/5", "shape", "heat", "channels/h15", "health", "log", "trends")
GROWTH_MM = 20_000 * 12e-6 * 10


def time_of(epoch):
    return format_time(START_MS + (epoch - 1) * INTERVAL_MS)


def query(config, sql, *values):
    with contextlib.closing(sqlite3.connect(config.with_name("site.db"))) as db:
        return db.execute(sql, values).fetchall()


@pytest.fixture(scope="module")
def web(moved_site):
    return client(moved_site)


@pytest.fixture(scope="module")
def long_site(tmp_path_factory):
    """Five days, in which point 3 jumps out for one epoch and in for another."""
    events = [move(3, 400, 401, dr_mm=6.0), move(3, 603, 604, dr_mm=-8.0)]
    folder = tmp_path_factory.mktemp("long")
    config = write_site(folder, ring=FINE | {"points": 8}, events=events)
    add_history(config, 1, 700)
    return config


def test_status_agrees_with_the_command(web, moved_site):
    ours, theirs = (
        web.get("/api/status").json,
        cli("status", "-c", moved_site, "--json", code=1).json,
    )
    for document in (ours, theirs):
        del document["rings"][0]["age_s"]
    assert ours["rings"] == theirs["rings"]
    assert (ours["ok"], ours["running"], ours["rings"][0]["state"]) == (False, False, "alarm")


def test_an_epoch_is_that_of_solve(web, moved_site):
    solved = cli("solve", "-c", moved_site, "--from", "baseline", "--to", 160, "--json").json
    assert web.get(f"{RING}/epochs/160").json["points"] == solved["points"]


def test_a_point_is_compensated_unless_asked_for_as_measured(web):
    watched, measured = (web.get(f"{RING}/points/17{q}").json for q in ("", "?show=measured"))
    assert (watched["compensated"], measured["compensated"]) == (True, False)
    assert watched["series"]["radial"]["max"][40] == pytest.approx(0, abs=0.2)
    assert measured["series"]["radial"]["max"][40] == pytest.approx(GROWTH_MM, abs=0.2)
    sigmas = [trend["series"]["radial"]["sigma"][40] for trend in (measured, watched)]
    assert sigmas[1] == pytest.approx(math.hypot(sigmas[0], 0.1 * GROWTH_MM / 10), abs=2e-4)


def test_mean_radius_is_compensated_too(web):
    radius = [
        web.get(f"{RING}/shape{q}").json["series"]["mean_radius"]["max"][40]
        for q in ("", "?show=measured")
    ]
    assert radius == pytest.approx([0, GROWTH_MM], abs=0.1)


def test_the_error_of_compensation_counts_only_the_thermometers_that_are_read(tmp_path):
    ring = FINE | THERMAL | {"temperatures": ["t1", "t10"], "sigma_temperature_c": 1.0}
    config = write_site(tmp_path, ring=ring, events=[silent("t10", 20)])
    add_history(config, 1, 25)
    sigma = client(config).get(f"{RING}/shape").json["series"]["mean_radius"]["sigma"]
    assert sigma[15] == pytest.approx(0.24 / math.sqrt(2), rel=0.01)
    assert sigma[-1] >= 0.24


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize("point", [1, 7, 12])
def test_local_movement_on_a_ring_as_built(tmp_path, point, clockwise):
    angles = [(-1) ** clockwise * (k + 0.2 * math.sin(k)) * math.tau / 12 for k in range(12)]
    rows = [f"{k},{100 + 20 * math.cos(a)},{20 * math.sin(a)}" for k, a in enumerate(angles, 1)]
    (tmp_path / "xy.csv").write_text("\n".join(["point,x_m,y_m", *rows]))
    ring = {"points": 12, "coordinates": "xy.csv", "baseline_epochs": 1}
    config = write_site(
        tmp_path, ring=ring, noise=0.0, events=[move(point, 3, dr_mm=3.0, ds_mm=4.0)]
    )
    add_history(config, 1, 4)
    local = client(config).get(f"{RING}/points/{point}").json["series"]["local"]["max"]
    assert local[1:] == pytest.approx([0, 5, 5], abs=0.005)


def test_unsolved_epochs_are_null_and_flagged(web):
    trend = web.get(f"{RING}/points/5").json
    unknown = [i + 1 for i, value in enumerate(trend["series"]["radial"]["min"]) if value is None]
    assert unknown == [*range(1, 13), *range(100, 110)]
    flawed = [i + 1 for i, count in enumerate(trend["flawed"]) if count]
    assert flawed == [*range(50, 70), *range(100, 110)]


def test_thinning_keeps_a_peak_of_one_epoch(long_site):
    trend = client(long_site).get(f"{RING}/points/3").json
    radial = trend["series"]["radial"]
    sql = "SELECT min(dr_mm), max(dr_mm) FROM displacements WHERE point = 3"
    [(least, greatest)] = query(long_site, sql)
    assert least < -6 and greatest > 4.5
    assert min(filter(None, radial["min"])) == least
    assert max(filter(None, radial["max"])) == greatest
    assert sum(trend["epochs"]) == 700 and len(trend["epochs"]) <= 601


@pytest.mark.parametrize(
    ("first", "last"), [(20, 700), (20, 399), (20, 400), (401, 602), (400, 430), (398, 604)]
)
def test_the_heat_map_holds_the_peaks_of_its_period_and_no_others(long_site, first, last):
    """Epochs 400 and 603 lie inside an hour, whose stored extremes may then not be used."""
    heat = client(long_site).get(f"{RING}/heat?since={time_of(first)}&until={time_of(last)}").json
    sql = "SELECT max(local_dr_mm * local_dr_mm + local_ds_mm * local_ds_mm) FROM displacements"
    squares = query(long_site, f"{sql} WHERE epoch BETWEEN ? AND ? GROUP BY point", first, last)
    expected = [math.sqrt(square) for (square,) in squares]
    assert list(map(max, heat["local"])) == pytest.approx(expected, rel=1e-3, abs=3e-4)
    for name, column in (("radial", "dr_mm"), ("tangential", "ds_mm")):
        sql = f"SELECT max(abs({column})) FROM displacements WHERE epoch BETWEEN ? AND ?"
        expected = [peak for (peak,) in query(long_site, f"{sql} GROUP BY point", first, last)]
        assert [max(map(abs, row)) for row in heat[name]] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("since", ["5h", "20d"])
def test_the_heat_map_is_compensated_in_short_steps_and_long(web, since):
    def last(extra):
        return [v for v in web.get(f"{RING}/heat?since={since}{extra}").json["radial"][4] if v][-1]

    assert last("&show=measured") - last("") == pytest.approx(GROWTH_MM, abs=0.15)
    assert last("") == pytest.approx(3, abs=0.3)


def test_back_filled_epochs_take_their_place_in_time(tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 20, 25, dr_mm=3.0)])
    for first, last in ((1, 15), (31, 40), (16, 30)):
        add_history(config, first, last)
    web = client(config)
    trend = web.get(f"{RING}/points/5").json
    assert trend["first"] == [time_of(epoch) for epoch in range(1, 41)]
    moved = [i + 1 for i, v in enumerate(trend["series"]["radial"]["max"]) if v and v > 2]
    assert moved == [20, 21, 22, 23, 24]
    assert web.get(f"{RING}/epochs/latest").json["time"] == time_of(40)
    earlier = re.search(r'epoch=(\d+)">‹ Earlier', web.get("/parts/view?epoch=16").text)
    assert earlier[1] == "40"  # stored 16th is the 31st in time, and stored 40th the 30th


def test_health(web):
    health = web.get(f"{RING}/health").json
    doubts = {channel["channel"]: channel["doubts"] for channel in health["channels"]}
    assert (doubts["h15"], doubts["d1"], doubts["d9"]) == ({"missing": 20}, {"missing": 10}, {})
    assert health["statuses"] == {"baseline": 12, "ok": 158, "degraded": 20, "unsolved": 10}
    assert len(health["gaps"]) == 1
    assert health["watched_share"] == pytest.approx(1 - 11 / 199, abs=0.002)


def test_an_hourly_logger_has_gaps_only_where_it_missed_hours(tmp_path):
    config = write_site(tmp_path, ring={"baseline_epochs": 1})
    hourly = list(simulated_epochs(load_site(config), 1, 121))[::6]
    store(config, hourly[:10] + hourly[14:])
    gaps = client(config).get(f"{RING}/health").json["gaps"]
    assert gaps == [{"from": time_of(55), "to": time_of(85)}]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("period", ["", "?since=2001-01-01&until=2001-02-01"])
def test_every_route_is_strict_json_with_documented_fields(web, route, period):
    def refuse(constant):
        raise AssertionError(constant)

    response = web.get(f"{RING}/{route}{period}")
    document = json.loads(response.text, parse_constant=refuse)
    assert response.status_code == 200
    manual = (ROOT / "docs/json-routes.md").read_text()
    assert f"`/api/rings/RING/{route.partition('/')[0]}" in manual
    if not route.startswith("epochs"):
        assert [name for name in document if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("path", "code", "cause"),
    [
        ("/api/rings/mian/shape", 400, "did you mean 'main'"),
        (f"{RING}/points/0", 400, "1 to 24"),
        (f"{RING}/points/{'9' * 5000}", 400, "1 to 24"),
        (f"{RING}/channels/h99", 400, "no channel 'h99'"),
        (f"{RING}/epochs/9999", 400, "no epoch 9999"),
        (f"{RING}/heat?since=yesterday", 400, "since: 'yesterday' is not a time"),
        (f"{RING}/heat?since=1h&until=2h", 400, "not before until"),
        (f"{RING}/heat?until=9999-12-31", 400, "1900 and 2200"),
        (f"{RING}/heat?show=local", 400, "is not measured"),
        ("/api/nothing", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_requests(web, path, code, cause):
    response = web.get(path)
    assert response.status_code == code
    assert cause in response.json["error"]


def test_before_the_database_exists(tmp_path):
    web = client(write_site(tmp_path))
    status = web.get("/api/status").json
    assert (status["ok"], status["rings"][0]["state"]) == (False, "empty")
    assert "does not exist yet" in status["problem"]
    assert web.get(f"{RING}/shape").status_code == 503
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_baseline_names_its_last_epoch(web, moved_site):
    found = web.get(f"{RING}/epochs/baseline").json
    assert found["epoch"] == load_site(moved_site).rings[0].baseline_epochs
    assert found["status"] == "baseline"


def test_the_heat_map_says_when_only_its_local_values_are_compensated(web, tmp_path):
    assert web.get(f"{RING}/heat?show=measured").json["local_compensated"] is False
    config, tank = write_site(tmp_path, ring=test_learn.RING, interval="1h"), test_learn.TANK
    cli("learn", "-c", test_learn.store(config, 0, tank.readings(0, 192)))
    learnt = client(test_learn.store(config, 192, tank.readings(192, 200)))
    asked = "since=start&show=measured"
    heat = learnt.get(f"{RING}/heat?{asked}").json
    assert (heat["compensated"], heat["local_compensated"]) == (False, True)
    assert heat["local"] == learnt.get(f"{RING}/heat?since=start").json["local"]
    header = learnt.get(f"/download/data.csv?view=heat&{asked}").text.splitlines()[0]
    assert header.endswith("radial_mm,tangential_mm,local_mm,local_compensated")
