import shutil

import pytest

from ringwatch.config.load import load_site
from ringwatch.disk import retention
from ringwatch.disk.forecast import forecast
from ringwatch.store.database import writing
from ringwatch.store.removal import remove_epochs
from tests.cli.test_learn import RING as TANK_RING
from tests.cli.test_learn import TANK, store
from tests.service.process import query
from tests.sites import START_MS, add_history, at, write_site
from tests.support import cli
from tests.web.sites import client

POLICY = {"keep_all": "1d", "thin_to": "3h"}
RING = {"points": 8, "baseline_epochs": 4}
MOVE = {"kind": "move", "point": 7, "dr_mm": 3, "start": at(200), "until": at(210)}
READINGS = (
    "SELECT time, channel, value, status FROM readings WHERE time < '2026-01-04' ORDER BY 1, 2"
)
EXTREMES = "SELECT min(dr_mm), max(dr_mm), min(ds_mm), max(ds_mm) FROM displacements GROUP BY point"
DAILY = "SELECT min(local_dr_mm), max(dr_mm) FROM displacements GROUP BY date(time)"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Four days and a little, with an alarm on the second."""
    folder = tmp_path_factory.mktemp("recorded")
    outage = {"kind": "silent", "channel": "h2", "start": at(350), "until": at(351)}
    config = write_site(folder, ring=RING, events=[MOVE, outage], retention=POLICY)
    add_history(config, 1, 4 * 144 + 5)
    return folder


@pytest.fixture
def config(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "site") / "site.toml"


def test_thinning_keeps_what_matters_and_the_archives_hold_the_rest(config, tmp_path):
    kept = (EXTREMES, DAILY, "SELECT kind, level, raised_at, cleared_at FROM alerts")
    readings, before = query(config, READINGS), [query(config, sql) for sql in kept]
    assert "3 days are due to be archived" in cli("status", "-c", config, code=1).out
    rehearsed = cli("archive", "-c", config, "--dry-run", "--json").json["days"]
    assert query(config, READINGS) == readings
    days = cli("archive", "-c", config, "--json").json["days"]
    assert [day["day"] for day in days] == ["2026-01-01", "2026-01-02", "2026-01-03"]
    assert [day["kept"] for day in days] == [day["kept"] for day in rehearsed]
    assert [query(config, sql) for sql in kept] == before
    assert "due to be archived" not in cli("status", "-c", config, code=1).out
    numbers = {number for (number,) in query(config, "SELECT epoch FROM epochs")}
    assert {1, 2, 3, 4, *range(195, 216), 350, *range(433, 582)} <= numbers
    assert days[2]["kept"] < 40
    assert cli("archive", "-c", config, "--json").json["days"] == []

    empty = write_site(tmp_path, ring=RING)
    cli("import", "-c", empty, *(day["file"] for day in days))
    assert query(empty, READINGS) == readings

    gone = min(set(range(1, 400)) - numbers)
    assert "archived" in cli("solve", "-c", config, "--to", gone, code=2).err
    cli("reprocess", "-c", config)
    assert query(config, kept[2]) == before[2]
    cli("report", "-c", config, "--since", "2026-01-01", "-o", tmp_path / "report.html")
    cli("import", "-c", config, days[2]["file"])
    assert query(config, READINGS)[-144 * 16 :] == readings[-144 * 16 :]


def test_learning_and_the_dashboard_work_on_thinned_days(tmp_path):
    # Before it is learnt the tank would raise alerts, and the epochs round them would be kept.
    ring = {key: value for key, value in TANK_RING.items() if key != "expansion_ppm_per_k"}
    config = write_site(tmp_path, ring=ring, rules=[], interval="1h", retention=POLICY)
    store(config, 0, TANK.readings(0, 24 * 14))
    whole = cli("learn", "-c", config, "--dry-run", "--json").json
    cli("archive", "-c", config)
    assert query(config, "SELECT count(*) FROM epochs")[0][0] < 0.9 * 24 * 14
    config.write_text((hourly := config.read_text()).replace('interval = "1h"', 'interval = "1s"'))
    plain = forecast(site := load_site(config)).mb_per_day
    config.write_text(hourly)
    thinned = cli("learn", "-c", config, "--json").json
    more = 3 * len(site.rings[0].channel_names) * 86400 / 1e6
    assert forecast(site).mb_per_day - plain == pytest.approx(more, abs=0.02)
    per_m = [each["responses"][-1]["radius_mm_per_unit"] for each in (whole, thinned)]
    assert per_m[1] == pytest.approx(per_m[0], rel=0.05)
    browser = client(config)
    for path in ("points/7", "shape", "trends", "heat", "health", "channels/h2"):
        answer = browser.get(f"/api/rings/main/{path}?since=2026-01-01&until=2026-01-15")
        assert answer.status_code == 200, path


def test_an_interrupted_run_loses_no_reading(config, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("the power is gone")

    readings = query(config, READINGS)
    with monkeypatch.context() as patch:
        patch.setattr(retention, "mark_thinned", fail)
        cli("archive", "-c", config, code=1)
    cli("archive", "-c", config)
    empty = write_site(tmp_path, ring=RING)
    files = sorted(config.parent.glob("archive/*"))
    (cut := tmp_path / "cut.csv.gz").write_bytes(files[0].read_bytes()[:-50])
    assert "damaged or cut short" in cli("import", "-c", empty, cut, code=2).err
    cli("import", "-c", empty, *files)
    assert query(empty, READINGS) == readings


def test_a_day_that_is_imported_again_is_not_archived_twice(config):
    last = cli("archive", "-c", config, "--json").json["days"][-1]["file"]
    cli("import", "-c", config, last)
    assert [day["file"] for day in cli("archive", "-c", config, "--json").json["days"]] == [last]
    assert len(list(config.parent.glob("archive/*"))) == 3
    withdrawn = cli("withdraw", "-c", config, "--since", "2026-01-03").out
    assert "archive files of 1 day of that period are unchanged" in withdrawn
    assert len(list(config.parent.glob("archive/*.csv.gz"))) == 3


@pytest.mark.parametrize("source", ["live", "import"])
def test_thinned_days_are_no_gaps_but_an_outage_in_them_is(config, source):
    outage = "time_ms BETWEEN ? AND ?", (START_MS + 54 * 3_600_000, START_MS + 64 * 3_600_000 - 1)
    with writing(config.with_name("site.db")) as db:
        db.execute("UPDATE _epochs SET source = ?", (source,))
        lost = db.execute(f"SELECT id FROM _epochs WHERE {outage[0]}", outage[1]).fetchall()
        remove_epochs(db, [id_ for (id_,) in lost])
    cli("archive", "-c", config)
    health = client(config).get("/api/rings/main/health?since=2026-01-01&until=2026-01-05").json
    assert health["gaps"] == [{"from": "2026-01-03T06:00:00Z", "to": "2026-01-03T16:00:00Z"}]


def test_nothing_is_thinned_without_a_policy_or_a_file(config):
    config.with_name("archive").touch()
    cli("archive", "-c", config, code=1)
    write_site(config.parent, ring=RING)
    assert "no [retention]" in cli("archive", "-c", config).out
    assert query(config, "SELECT count(*) FROM epochs") == [(581,)]


def test_the_forecast_counts_the_spreads(tmp_path):
    """48 spreads of 8.3 bytes every 10 s are 3.44 MB a day."""
    config = write_site(tmp_path, bus="simulated", interval="10s")
    plain = forecast(load_site(config)).mb_per_day
    config.write_text(config.read_text().replace("[[bus]]", "[[bus]]\nsamples = 3"))
    assert forecast(load_site(config)).mb_per_day - plain == pytest.approx(3.44, abs=0.02)


def test_the_forecast_for_a_16_gb_card(tmp_path, monkeypatch):
    """192 readings every 10 s, at about 36 bytes each, are 60 MB a day."""
    usage = shutil.disk_usage(tmp_path)._replace(free=16e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)

    def days_left(**keys):
        config = write_site(tmp_path, ring={"points": 96}, interval="10s", **keys)
        return cli("check", "-c", config, "--json").json["disk"]["days_left"]

    assert days_left() == pytest.approx(16e9 / 60e6, rel=0.05)
    assert days_left(retention={"keep_all": "30d"}) > 3 * days_left()
