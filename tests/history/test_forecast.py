"""Trends, against movement that is known. benchmarks/trends.py runs many more seeds."""

from datetime import UTC

import numpy as np
import pytest

from ringwatch.history.rates import running_rate
from ringwatch.readings import RawEpoch
from ringwatch.times import DAY_MS, format_time
from tests import field
from tests.history.creep import course, forecast_of
from tests.sites import START_MS, add_history, write_site
from tests.support import cli
from tests.web.sites import client, move, store, words


def test_a_quiet_ring_shows_a_trend_at_most_one_time_in_twenty():
    assert sum(bool(forecast_of(12, 30, seed).trends) for seed in range(40)) <= 2


def test_the_range_holds_the_true_date_nine_times_in_ten():
    held, widths = 0, []
    for seed in range(30):
        c = course(forecast_of(12, 30, seed, lambda day: 0.05 * day), "radial").crossing
        held += c.earliest_ms <= c.limit_mm / 0.05 * DAY_MS <= c.latest_ms
        widths.append((c.latest_ms - c.earliest_ms) / DAY_MS)
    assert held >= 27 and np.median(widths) < 20


@pytest.mark.parametrize(
    ("true_dr", "state", "rate"),
    [
        (lambda day: 3.0 * (day > 18), "none", 0),
        (lambda day: 3.0 * (day > 29.5), "step", None),
        (lambda day: 0.1 * day + 0.25 * (day > 29.5), "trend", 0.1),
        (lambda day: 0.3 * np.minimum(day, 12), "none", 0),
        (lambda day: 0.5 * np.maximum(day - 25, 0), "trend", 0.5),
    ],
    ids=["an old step", "a new step", "a slight step", "creep that stopped", "creep that began"],
)
def test_only_the_recent_rate_is_carried_forward(true_dr, state, rate):
    found = course(forecast_of(12, 30, 1, true_dr), "local")
    assert found.state == state
    assert found.value_mm == pytest.approx(true_dr(np.array(30.0)), abs=0.4)
    assert rate is None or found.mm_per_day == pytest.approx(rate, abs=0.1)


def test_the_neighbours_of_a_creeping_point_only_follow_it():
    found = forecast_of(12, 30, 0, lambda day: 0.06 * day)  # their limit is nearer than its own
    local = [(c.point, c.follows) for c in found.trends if c.quantity == "local"]
    assert local[0] == (5, None) and set(local[1:]) == {(4, 5), (6, 5)}
    assert found.trends[-1].outlook(UTC).startswith("follows point 5: warning limit of 1 mm")


def test_no_rate_is_taken_across_a_new_baseline():
    days = np.arange(20.0)
    values = 0.5 * (days % 10)
    rate, _ = running_rate(days * DAY_MS, values, np.ones(20), 4 * DAY_MS, [9.5 * DAY_MS])
    assert np.flatnonzero(np.isnan(rate)).tolist() == [0, 1, 10, 11, 12, 13]
    assert rate[~np.isnan(rate)] == pytest.approx(0.5)


def test_creep_through_a_database_on_the_command_line_the_page_and_the_report(tmp_path):
    config = write_site(tmp_path, ring={"points": 12, "datum": "stable"})
    moved = np.zeros((24 * 30, 12))
    moved[:, 4] = -0.05 * np.clip(np.arange(24 * 30) / 24 - 2, 0, None)
    readings = field.site("tunnel", 12, 30, 1).readings(0, 24 * 30, moved)[:, :24]
    epochs = [RawEpoch(START_MS + h * field.HOUR_MS, readings[h]) for h in range(0, 24 * 30, 4)]
    store(config, epochs[:15])
    assert "needs 12 solved epochs" in cli("trend", "-c", config, code=1).err
    store(config, epochs[15:])
    found = cli("trend", "-c", config, "--point", 5, "--json").json
    radial = found["trends"][0]
    assert (radial["state"], radial["next_limit_mm"]) == ("trend", 2)
    assert radial["earliest"] < format_time(START_MS + 42 * DAY_MS) < radial["latest"]
    rates = [r["rate_mm_per_day"] for r in found["rates"] if r["quantity"] == "radial"]
    assert len(rates) == 8 and np.mean(rates) == pytest.approx(-0.05, abs=0.025)
    said = f"alarm limit of 2 mm between {radial['earliest'][:10]} and {radial['latest'][:10]}"
    assert said in cli("trend", "-c", config).out
    for path in ("/parts/view?view=trends", "/download/report.html"):
        assert said in words(client(config).get(path).text)
    assert "no point 13" in cli("trend", "-c", config, "--point", 13, code=2).err


def test_a_step_between_two_parts_shows_in_the_rate_through_time(tmp_path):
    """The baseline ends with epoch 12, and a part has 6 epochs, so the fourth ends with 36."""
    config = write_site(tmp_path, ring={"points": 12}, events=[move(5, 37, dr_mm=3.0)])
    add_history(config, 1, 60)
    rates = cli("trend", "-c", config, "--point", 5, "--json").json["rates"]
    local = [r for r in rates if r["quantity"] == "local_dr"]
    fast = [r["rate_mm_per_day"] > 5 * r["sigma_rate_mm_per_day"] for r in local]
    assert fast == [False] * 4 + [True] + [False] * 3
