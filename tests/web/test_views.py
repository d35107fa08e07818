"""The parts of the page, as the server draws them."""

import contextlib
import csv
import io
import math
import re
import sqlite3
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from ringwatch.config.load import load_site
from ringwatch.store.lock import exclusive
from ringwatch.web.data.heat import heat
from ringwatch.web.data.site import Source
from ringwatch.web.pages.address import VIEWS
from tests.sites import LOCAL, RADIAL, add_history, at, simulated_epochs, write_site
from tests.support import cli
from tests.web.sites import FINE, THERMAL, add_recent, blackout, client, move, silent, store, words


def states(web):
    return re.findall(r"</span>([^<]+)</strong>", web.get("/parts/banner").text)


def drawing(web, query, label):
    markup = web.get(f"/parts/view?{query}").text
    found = re.search(f'<svg[^>]* aria-label="{re.escape(label)}.*?</svg>', markup)
    return ElementTree.fromstring(found[0])


def of_class(svg, name):
    return svg.findall(f".//*[@class='{name}']")


def corners(polygon):
    return [complex(*map(float, pair.split(","))) for pair in polygon.get("points").split()]


@pytest.mark.parametrize(
    ("events", "epochs", "expected"),
    [
        ([], 20, ["OK"]),
        ([], 5, ["Baseline"]),
        ([silent("h4", 20)], 20, ["Degraded"]),
        ([move(5, 15, dr_mm=1.6)], 20, ["Warning"]),
        ([move(5, 15, dr_mm=3.0)], 20, ["Alarm"]),
        (blackout(20), 20, ["Blind"]),
        ([move(9, 15, dr_mm=3.0), *blackout(18)], 22, ["Alarm", "Blind"]),
    ],
)
def test_the_banner_names_all_that_holds(tmp_path, events, epochs, expected):
    config = add_recent(write_site(tmp_path, ring=FINE, events=events), epochs)
    assert states(client(config)) == expected


def test_the_table_agrees_with_the_alert_beside_a_dead_side(tmp_path):
    """Along the wall nothing is known there, which must not hide the move across it."""
    rules = [{"quantity": "local", "warning": 1.0, "alarm": 2.0}]
    events = [silent("d3", 14), move(3, 16, dr_mm=3.0)]
    config = add_recent(write_site(tmp_path, ring={"points": 96}, rules=rules, events=events), 20)
    assert "Alarm" in states(client(config))
    said = words(client(config).get("/parts/view").text)
    assert re.search(r"local 3 [23]\.\d\d ± 0\.\d+ 1 / 2 .{5,12} ◆ alarm", said, re.IGNORECASE), (
        said
    )


def test_an_alarm_hides_neither_staleness_nor_a_stopped_daemon(tmp_path):
    config = write_site(tmp_path, ring=FINE, bus="simulated", events=[move(5, 15, dr_mm=3.0)])
    add_history(config, 1, 20)
    web = client(config)
    assert states(web) == ["Alarm", "Not measuring", "Stale"]
    assert "Stale" in words(web.get("/parts/view").text)
    with exclusive(tmp_path / "site.db"):
        assert states(web) == ["Alarm", "Stale"]


def test_a_stopped_daemon_is_not_ok_while_the_last_epoch_is_still_fresh(tmp_path):
    web = client(add_recent(write_site(tmp_path, bus="simulated"), 15))
    assert states(web) == ["Not measuring"]


def test_an_alarm_on_another_ring_is_shown(tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 15, dr_mm=3.0)])
    add_recent(config, 20)
    quiet = "name='a & b'\npoints=6\nradius_m=5.0\nsigma_distance_mm=0.1\nsigma_sagitta_mm=0.1"
    config.write_text(f"{config.read_text()}\n[[ring]]\n{quiet}")
    web = client(config)
    said = words(web.get("/parts/banner?ring=a+%26+b").text)
    assert "Alarm main: Point 5" in said and "No data a & b: No epoch" in said
    assert "nothing yet for ring 'a & b'" in words(web.get("/parts/view?ring=a+%26+b").text)


def test_a_damaged_database_is_said_to_be(tmp_path):
    web = client(write_site(tmp_path))
    (tmp_path / "site.db").write_bytes(b"not a database" * 100)
    assert states(web) == ["No data"]
    assert "is damaged" in web.get("/parts/view").text


def test_the_configuration_is_followed_but_never_into_wrong_numbers(tmp_path):
    config = add_recent(write_site(tmp_path), 15)
    web = client(config)
    write_site(tmp_path, rules=[RADIAL | {"alarm": 12.5}])
    assert "alarm 12.5 mm" in web.get("/parts/view").text
    config.write_text("site = ")
    assert states(web) == ["OK", "Settings"]
    assert "alarm 12.5 mm" in web.get("/parts/view").text
    write_site(tmp_path, ring={"radius_m": 25.0})
    assert "no longer matches" in web.get("/parts/view").text


def test_the_ring_is_drawn_to_its_scale_bar(moved_site):
    svg = drawing(client(moved_site), "", "Ring main from above")
    bar = svg.find(".//line[@stroke='currentColor']/..")
    length = float(bar[0].get("x2")) - float(bar[0].get("x1"))
    per_mm = length / float(bar[1].text.removesuffix(" mm"))
    rest, moved = (corners(of_class(svg, name)[0]) for name in ("rest", "moved"))
    centre = sum(rest) / len(rest)
    outward = complex(math.cos(math.pi / 3), -math.sin(math.pi / 3))  # point 5, with y up
    assert (rest[4] - centre) / abs(rest[4] - centre) == pytest.approx(outward, abs=1e-3)
    # The free datum takes 1/24 of one point's movement as a shift of the whole ring.
    assert (moved[4] - rest[4]) / per_mm == pytest.approx(3 * 23 / 24 * outward, abs=0.15)
    limits = [corners(p)[0] - rest[0] for p in svg.findall("polygon[@class='limit alarm']")]
    assert [offset / per_mm for offset in limits] == pytest.approx([2, -2], abs=0.01)
    marked = [a.get("data-point") for a in svg.iter("a") if of_class(a, "point alarm")]
    assert "5" in marked and "17" not in marked
    assert len(svg.findall(".//ellipse")) == 24


def test_limits_are_drawn_only_against_what_the_rules_watch(moved_site):
    web = client(moved_site)
    for query, label in (("view=point&point=5", "Radial"), ("view=ring", "Ring main")):
        assert of_class(drawing(web, query, label), "limit alarm")
        assert not of_class(drawing(web, f"{query}&show=measured", label), "limit alarm")
    assert of_class(drawing(web, "view=point&show=measured", "Against its"), "limit alarm")


def test_a_curve_reads_true_against_its_axis_and_breaks_where_unsolved(moved_site):
    svg = drawing(client(moved_site), "view=point&point=5", "Radial")
    zero = float(of_class(svg, "zero")[0].get("y1"))
    per_mm = (zero - min(float(line.get("y1")) for line in of_class(svg, "limit alarm"))) / 2
    pieces = of_class(svg, "curve")[0].get("d").split("M")[1:]
    heights = [[(zero - float(y)) / per_mm for y in re.findall(r",([\d.]+)", p)] for p in pieces]
    assert [max(piece) for piece in heights] == pytest.approx([0.1, 3.0], abs=0.15)


def test_a_curve_breaks_where_no_epoch_was_stored(tmp_path):
    config = write_site(tmp_path)
    add_history(config, 1, 30)
    add_history(config, 40, 50)
    curve = of_class(drawing(client(config), "view=point", "Radial"), "curve")[0]
    assert curve.get("d").count("M") == 2


def test_noise_past_a_limit_is_not_marked_as_movement(tmp_path):
    coarse = {"sigma_distance_mm": 2.0, "sigma_sagitta_mm": 2.0}
    web = client(add_recent(write_site(tmp_path, ring=coarse), 20))
    markup = web.get("/parts/view").text
    assert "point alarm" not in markup and "point warning" not in markup
    limits = re.search(r"1 / 2 (\S+) / (\S+) within noise", words(markup))
    stated = web.get("/api/status").json["rings"][0]["thresholds"][0]["alarm_threshold"]
    assert float(limits[2]) == pytest.approx(stated, rel=0.01) and stated > 10
    assert "finer than the ring can resolve" in markup
    assert "No point has moved by more than its noise" in markup


def test_an_action_is_marked_where_it_took_effect(tmp_path):
    config = write_site(tmp_path, ring={"baseline_epochs": 2})
    add_history(config, 1, 20)
    cli("baseline", "-c", config, "--reason", "after the realignment", "--by", "shift")
    add_history(config, 21, 41)
    svg = drawing(client(config), "view=point", "Radial")
    [mark], axis = of_class(svg, "action"), of_class(svg, "zero")[0]
    assert "new baseline by shift. after the realignment" in mark.find("title").text
    middle = (float(axis.get("x1")) + float(axis.get("x2"))) / 2
    assert float(mark.find("line").get("x1")) == pytest.approx(middle, abs=0.1)


def test_sensors_are_listed_worst_first(moved_site):
    said = words(client(moved_site).get("/parts/view?view=sensors&epoch=60").text)
    assert "48 of 49 sensors good" in said
    assert re.search(r"In the period h15 ▲ missing 90 % – – no reading 20× d1 ✓ good 95 %", said)


def test_without_a_temperature_the_size_is_not_claimed(tmp_path):
    config = write_site(tmp_path, ring=THERMAL, events=[silent("t1", 18)])
    said = words(client(add_recent(config, 20)).get("/parts/view").text)
    assert "No temperature is known" in said and "Mean radius not known" in said


def test_a_clock_that_booted_in_1970_does_not_stretch_the_period(tmp_path):
    config = write_site(tmp_path)
    first, *rest = simulated_epochs(load_site(config), 1, 20)
    store(config, [replace(first, time_ms=5000, time_trusted=False), *rest])
    assert client(config).get("/api/rings/main/shape?since=start").json["since"][:4] == "2026"


EVERY_RULE = [
    {"quantity": quantity, "alarm": 1.0}
    for quantity in ("tangential", "total", "local", "mean_radius", "rate")
] + [RADIAL | {"points": [1, 2]}]


@pytest.mark.parametrize(
    ("site", "epochs"),
    [
        ({"rules": ()}, 1),
        ({"ring": {"points": 4, "baseline_epochs": 1}, "rules": EVERY_RULE, "noise": 0.0}, 3),
        ({"ring": {"points": 130, "baseline_epochs": 1}}, 3),
        ({"ring": THERMAL | {"datum": "point:1,3", "ties": ["d1-13"]}, "rules": EVERY_RULE}, 15),
        ({"ring": THERMAL, "events": [silent("t1", 1)], "timezone": "Asia/Kolkata"}, 20),
        ({"events": blackout(1)}, 5),
        ({"events": [{"kind": "offset", "channel": "d3", "mm": 1e6, "start": at(15)}]}, 20),
    ],
    ids=["one epoch", "four points", "130 points", "every rule", "no t1", "unsolved", "absurd"],
)
def test_every_view_and_the_report_draw_odd_sites(tmp_path, site, epochs):
    config = add_recent(write_site(tmp_path, **site), epochs)
    web = client(config)
    queries = [f"view={view}" for view in VIEWS] + ["show=local", "view=sensors&channel=d3"]
    pages = [web.get(f"/parts/view?width=300&{query}").text for query in queries]
    for markup in [*pages, web.get("/download/report.html").text]:
        assert "<section" in markup and 'id="trouble"' not in markup
        assert not re.search(r"\b(nan|inf|None(?! in| known))\b", markup)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("view=plan", "none of ring, point"),
        ("point=25", "no point 25"),
        ("epoch=<b>", "'<b>' is not a time"),
        ("until=2001-01-01", "first epoch is later"),
        (f"since={'1' * 200}", "longer than 100"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_link_says_why_and_leaves_the_banner_working(moved_site, query, cause):
    web = client(moved_site)
    assert cause in words(web.get(f"/parts/view?{query}").text)
    assert "Alarm" in web.get(f"/parts/banner?{query}").text


def test_a_local_move_is_drawn_and_ranked_and_the_oval_noise_is_not(tmp_path):
    ring, rules = {"points": 96, "labels": {"41": "Girder 12"}}, [LOCAL | {"warning": 0.5}]
    config = write_site(tmp_path, ring=ring, rules=rules, events=[move(41, 15, dr_mm=0.8)])
    web = client(add_recent(config, 18))
    assert "point 41 (Girder 12)" in words(web.get("/parts/banner").text).replace("points", "point")
    said = words(web.get("/parts/view").text)
    assert re.search(r"Largest movements Point dr, mm ds, mm 41 Girder 12 \+0\.[6-9]", said)
    svg = drawing(web, "show=baseline", "Ring main")
    assert corners(of_class(svg, "moved")[0]) == corners(of_class(svg, "rest")[0])
    points = web.get("/api/rings/main/epochs/latest").json["points"]
    assert max(abs(point["dr_mm"]) for point in points) > 1  # which is noise
    markup = web.get("/parts/view?view=heat").text
    local, radial, _ = (re.findall(r'd="M[^"]+" class="heat (\w+)', part)
                        for part in markup.split("<figure")[1:])  # fmt: skip
    assert "plus" in local and radial == ["noise"]
    series = web.get("/api/rings/main/points/41").json["series"]["local"]
    own = points[40]
    assert series["max"][-1] == pytest.approx(
        math.hypot(own["local_dr_mm"], own["local_ds_mm"]), abs=1e-3
    )
    assert series["sigma"][-1] == pytest.approx(own["sigma_local_dr_mm"], rel=0.1)


def test_a_sensors_spike_is_not_among_the_largest_movements(tmp_path):
    spike = {"kind": "offset", "channel": "h7", "mm": 4.0, "start": at(20), "until": at(21)}
    config = write_site(tmp_path, ring=FINE, rules=[LOCAL], events=[spike])
    add_history(config, 1, 30)
    query = "since=2025-12-10&until=2026-01-02"  # so that several epochs share a step
    assert "No point moved" in client(config).get(f"/download/report.html?{query}").text


def test_the_points_that_hold_the_datum_are_named(tmp_path):
    config = write_site(tmp_path, ring=FINE | {"datum": "stable"}, events=[move(5, 15, dr_mm=3.0)])
    said = words(client(add_recent(config, 18)).get("/parts/view").text)
    assert "Datum stable, held by 23 of 24 points: all but 5" in said


def test_a_start_with_the_clock_in_2039_leaves_the_plots_in_the_present(tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 18, dr_mm=3.0)])
    add_history(config, 1, 22)
    with contextlib.closing(sqlite3.connect(tmp_path / "site.db")) as db, db:
        db.execute("UPDATE _epochs SET time_ms = 2200000000000 WHERE number = 14")
    trend = client(config).get("/api/rings/main/points/5").json
    assert trend["until"] < "2039" and trend["series"]["radial"]["max"][-1] > 2.5
    assert cli("report", "-c", config, "-o", tmp_path / "r.html", "--json").json["until"] < "2039"


def test_measured_is_explained_plus_unexplained(moved_site):
    text = client(moved_site).get("/download/data.csv?view=causes&point=5,17").text
    last = {(r["of"], r["quantity"]): r["mean"] for r in csv.DictReader(io.StringIO(text))}
    parts = [float(last["point 5 radial", q]) for q in ("measured", "explained", "unexplained")]
    assert parts == pytest.approx([2.4 + 2.9, 2.4, 2.9], abs=0.2)  # 20 m, 12 ppm/K and 10 K
    assert float(last["point 17 radial", "unexplained"]) == pytest.approx(0, abs=0.3)
    assert float(last["t1", "reading"]) == pytest.approx(30, abs=0.5)


def test_causes_begin_with_local_movement_where_only_that_is_watched(tmp_path):
    events = [{"kind": "temperature", "celsius": 10.0, "start": at(14)}, move(5, 16, dr_mm=-0.8)]
    config = add_recent(write_site(tmp_path, ring=FINE | THERMAL, rules=[LOCAL], events=events), 18)
    text = client(config).get("/download/data.csv?view=causes&point=5,6,1").text
    last = {(r["of"], r["quantity"]): r["mean"] for r in csv.DictReader(io.StringIO(text))}
    for point, true_mm in ((5, -0.8), (6, 0.4), (1, 0)):
        parts = [
            float(last[f"point {point} local", q]) for q in ("measured", "explained", "unexplained")
        ]
        assert parts == pytest.approx([true_mm, 0, true_mm], abs=0.05)
    assert (
        "Against its neighbours (+ outward)" in client(config).get("/parts/view?view=causes").text
    )


def test_several_rings_are_listed_worst_first(tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 15, dr_mm=3.0)])
    add_recent(config, 17)
    other = (
        "[[ring]]\nname='idle'\npoints=6\nradius_m=5.0\nsigma_distance_mm=0.1\nsigma_sagitta_mm=0.1"
    )
    config.write_text(config.read_text().replace("[[ring]]", f"{other}\n[[ring]]", 1))
    web = client(config)
    assert "alarm main radial, point 5 ✕ empty idle" in words(web.get("/parts/banner").text)
    assert web.get("/parts/view").text == ""


def test_a_shelved_alarm_does_not_look_like_a_warning_among_the_rings(tmp_path):
    config = add_recent(write_site(tmp_path, ring=FINE, events=[move(5, 15, dr_mm=3.0)]), 17)
    cli("shelve", 1, "-c", config, "--for", "8h", "--reason", "hydrotest")
    other = "name='b'\npoints=6\nradius_m=5.0\nsigma_distance_mm=0.1\nsigma_sagitta_mm=0.1"
    config.write_text(f"{config.read_text()}\n[[ring]]\n{other}")
    assert "◆ shelved main radial" in words(client(config).get("/parts/banner").text)


def test_nothing_is_called_still_where_the_ring_is_not_watched(tmp_path):
    events = [silent(channel, 16) for channel in ("h5", "h6", "h7")]
    web = client(add_recent(write_site(tmp_path, events=events), 40))
    for query in ("view=ring", "view=trends", "view=point&point=6"):
        assert "may go unnoticed" in web.get(f"/parts/view?{query}").text, query
    for query in ("epoch=15", "view=point&point=18"):
        assert "may go unnoticed" not in web.get(f"/parts/view?{query}").text, query
    said = words(web.get("/parts/view").text)
    assert "✕ partly blind" in said and re.search(r"Ovality \S+ ± \S+ mm, within noise", said)
    report = words(web.get("/download/report.html").text)
    assert "✕ Blind Part of the ring was not watched for 3 h 4" in report  # from epoch 18
    assert "Within limits" not in report


def test_local_noise_is_noise_in_epochs_without_stored_errors_for_it(tmp_path):
    """So are those of database format 1."""
    config = write_site(tmp_path, rules=[LOCAL], events=[move(5, 18, dr_mm=3.0)])
    add_history(config, 1, 22)
    with contextlib.closing(sqlite3.connect(tmp_path / "site.db")) as db, db:
        db.execute("UPDATE _point_errors SET sigma_local_dr_mm = NULL, sigma_local_ds_mm = NULL")
    with Source(config).subject("") as subject:
        local = heat(subject, subject.period("", "")).significant_mm[2]
    assert [k for k, row in enumerate(local, 1) if row.any()] == [4, 5, 6]


def test_the_heat_map_tells_a_dead_sides_noise_from_a_move(tmp_path):
    """Along the wall, the local error beside d20 is 8 mm."""
    events = [silent("d20", 15), move(20, 30, dr_mm=1.5)]
    config = write_site(tmp_path, ring={"points": 200}, rules=[LOCAL], events=events)
    add_history(config, 1, 40)
    with Source(config).subject("") as subject:
        local = heat(subject, subject.period("", "")).significant_mm[2]
    assert not local[:, :29].any()
    assert local[19, 29:] == pytest.approx(1.5, abs=0.5)


def test_readings_that_drop_out_are_not_drawn_as_movement(tmp_path):
    """Each is missing in the middle of a step, and there are too many to look at one by one."""
    events = [silent(f"d{k}", 12 + 2 * k, 13 + 2 * k) for k in range(1, 96)]
    config = write_site(tmp_path, ring={"points": 96}, rules=[LOCAL], events=events)
    add_history(config, 1, 210)
    with Source(config).subject("") as subject:
        grid = heat(subject, subject.period("2025-06-01", "2026-06-01"))
    assert np.nanmax(grid.peaks_mm[2]) > 3 and not grid.significant_mm.any()
    for point in range(10, 90, 10):
        series = client(config).get(f"/api/rings/main/points/{point}").json["series"]
        assert max(filter(None, series["local"]["max"])) < 0.4


def test_a_brief_move_is_found_in_a_step_that_has_a_missing_reading(tmp_path):
    events = [move(20, 20, 23, dr_mm=1.0), silent("d20", 30, 31)]
    config = write_site(tmp_path, ring={"points": 96}, rules=[LOCAL], events=events)
    add_history(config, 1, 40)
    with Source(config).subject("") as subject:
        grid = heat(subject, subject.period("2025-06-01", "2026-06-01"))
    assert grid.significant_mm[2, 18:21].max(axis=1) == pytest.approx([0.5, 1, 0.5], abs=0.2)


def test_the_point_that_moved_most_is_numbered_on_the_plan(tmp_path):
    config = write_site(
        tmp_path, ring={"points": 96}, rules=[LOCAL], events=[move(42, 14, dr_mm=2)]
    )
    plan = client(add_recent(config, 16)).get("/parts/view").text.partition('id="side"')[0]
    numbers = {int(number) for number in re.findall(r">(\d+)</text>", plan)}
    assert numbers & set(range(36, 50)) == {37, 42, 49}


def test_no_trend_does_not_hide_a_sudden_change(tmp_path):
    config = add_recent(write_site(tmp_path, events=[move(5, 27, dr_mm=3.0)]), 30)
    said = words(client(config).get("/parts/view?view=trends").text)
    assert re.search(r"No trend.* sudden change at points? [\d, ]*\b5\b", said), said


@pytest.mark.parametrize(("rules", "advised"), [([RADIAL], True), ([RADIAL, LOCAL], False)])
def test_the_limits_have_one_threshold_and_no_needless_advice(tmp_path, rules, advised):
    config = add_recent(write_site(tmp_path, ring={"points": 96}, rules=rules), 14)
    said = words(client(config).get("/parts/view").text)
    assert "may stay quiet until its threshold. What would help: finer sensors" in said
    assert ("a local rule" in said) == advised
    checked = cli("check", "-c", config)
    assert re.search(r"quiet until \d", checked.out + checked.err)
    assert ("a local rule" in checked.out + checked.err) == advised


def test_the_key_of_a_still_heat_map_has_the_usual_noise_and_no_colours(tmp_path):
    """Sound, this ring has errors of a few mm. Two lost sagittas make them far larger."""
    events = [silent(channel, 30, 32) for channel in ("h3", "h5")]
    config = add_recent(write_site(tmp_path, ring={"points": 96}, events=events), 40)
    said = words(client(config).get("/parts/view?view=heat&since=start").text)
    assert said.count("No value in this map is significant.") == 3 and "≥" not in said
    assert 0.5 < float(re.search(r"noise within ± (\S+)", said)[1]) <= 5


def test_a_stale_ring_shows_its_warning_among_the_rings(tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 15, dr_mm=1.6)])
    add_history(config, 1, 20)
    other = "name='b'\npoints=6\nradius_m=5.0\nsigma_distance_mm=0.1\nsigma_sagitta_mm=0.1"
    config.write_text(f"{config.read_text()}\n[[ring]]\n{other}")
    assert re.search(r"stale main . warning last", words(client(config).get("/parts/banner").text))


@pytest.mark.parametrize(
    ("keys", "name", "title"),
    [({}, "x1", "Influence x1"), ({"label": "level", "unit": "m"}, "x1 (level)", "level, m")],
)
def test_an_influence_is_named_with_or_without_a_label(tmp_path, keys, name, title):
    web = client(add_recent(write_site(tmp_path, ring={"influences": {"x1": keys}}), 20))
    paths = ("/parts/view?view=sensors", "/parts/view?view=causes", "/download/report.html")
    sensors, causes, report = (words(web.get(path).text) for path in paths)
    assert f" {name} " in sensors and title in causes and title in report
    assert not re.search(r"[(:] ?None|None,", sensors + causes + report)
