import numpy as np
import pytest

from ringwatch.config.coordinates import read_coordinates, write_coordinates
from tests.cli.test_design import SITE
from tests.ring.rings import circle, in_datum, measure, moved, polar_mm, racetrack, shaken
from tests.sensors.test_corrections import leica_ppm
from tests.support import ROOT, cli


def names(points, kinds="dh"):
    return [f"{kind}{k}" for kind in kinds for k in range(1, points + 1)]


def write(path, values):
    path.write_text("channel,value\n" + "".join(f"{c},{v}\n" for c, v in values.items()))
    return path


def survey(xy, channels):
    return dict(zip(channels, measure(xy, channels), strict=True))


def setout(path, points, *more, code=0):
    ring = "--points", points, "--radius-m", 20
    sigmas = "--sigma-distance-mm", 0.1, "--sigma-sagitta-mm", 0.1, "--sigma-angle", 3
    return cli("survey", "setout", path, *ring, *sigmas, *more, code=code)


def column(result, key):
    return np.array([point[key] for point in result["points"]])


@pytest.mark.parametrize(("kinds", "datum"), [("dh", "free"), ("da", "point:1,7"), ("dha", "free")])
def test_making_the_moves_and_measuring_again_finds_the_design(tmp_path, kinds, datum):
    design, channels = circle(12), [*names(12, kinds), "d2-8"]
    built = in_datum(design, shaken(design, 30), datum)
    more = "--angles", "deg", "--datum", datum, "--json"

    first = setout(write(tmp_path / "1.csv", survey(built, channels)), 12, *more).json
    moves = moved(design, column(first, "move_dr_mm"), column(first, "move_ds_mm")) - design
    again = survey(built + moves, channels)
    second = setout(write(tmp_path / "2.csv", again), 12, *more).json

    assert column(first, "offset_dr_mm") == pytest.approx(polar_mm(design, built)[0], abs=1e-4)
    assert again == pytest.approx(survey(design, channels), abs=1e-4, rel=0)
    assert np.abs([column(second, "move_dr_mm"), column(second, "move_ds_mm")]).max() < 1e-4


def test_errors_from_angles_match_a_numerical_propagation(tmp_path):
    xy, channels, step = circle(6), names(6, "da"), np.eye(12) * 0.01
    slopes = [
        measure(moved(xy, row[::2], row[1::2]), channels) - measure(xy, channels) for row in step
    ]
    weighted = np.array(slopes).T / 0.01 / np.repeat([0.1, 3 / 3600], 6)[:, None]
    expected = np.linalg.norm(np.linalg.pinv(weighted, rtol=1e-5), axis=1)
    found = setout(write(tmp_path / "m.csv", survey(xy, channels)), 6, "--angles", "deg", "--json")
    assert column(found.json, "sigma_dr_mm") == pytest.approx(expected[::2], rel=1e-4)
    assert column(found.json, "sigma_ds_mm") == pytest.approx(expected[1::2], rel=1e-4)


@pytest.mark.parametrize(("unit", "angle"), [("gon", "150.0000"), ("dms", "135-00-00")])
def test_angle_units(tmp_path, unit, angle):
    values = survey(circle(8), names(8, "d")) | dict.fromkeys(names(8, "a"), angle)
    out = setout(write(tmp_path / "m.csv", values), 8, "--angles", unit).out
    assert out.count("none") == 16


def test_as_built_coordinates_in_the_frame_of_a_clockwise_design(tmp_path):
    design = racetrack(30)
    built = in_datum(design, shaken(design, 30))
    to_grid = np.array([[0, 1], [1, 0]])
    write_coordinates(
        tmp_path / "d.csv", ((k, *xy) for k, xy in enumerate(design @ to_grid + 500, 1))
    )
    path = write(tmp_path / "m.csv", survey(built, names(30)))
    setout(path, 30, "--design", tmp_path / "d.csv", "-o", tmp_path / "built.csv")
    found = np.array(read_coordinates(tmp_path / "built.csv", 30))
    assert found == pytest.approx(built @ to_grid + 500, abs=1e-6, rel=0)


def test_eccentric_and_warm_sensors_are_corrected_as_the_site_says(tmp_path):
    (tmp_path / "s.toml").write_text(
        SITE + 'temperatures = ["t1"]\nchannels.h3 = {sign = -1, offset_mm = 6000.0}\n'
        'channels.d2 = {temperature = "t1", expansion_mm_per_k = 0.5}'
    )
    values = survey(circle(8), names(8))
    values |= {"h3": 6000 - values["h3"], "d2": values["d2"] + 5}
    command = "survey", "setout", tmp_path / "m.csv", "-c", tmp_path / "s.toml", "--json"
    write(tmp_path / "m.csv", values)
    assert "line 3: d2 is corrected for temperature" in cli(*command, code=2).err
    write(tmp_path / "m.csv", values | {"t1": 30})
    assert column(cli(*command).json, "offset_dr_mm") == pytest.approx(0, abs=1e-6)


def test_the_example_finds_its_two_misplaced_points():
    more = "--radius-m", 10, "--sigma-distance-mm", 0.2, "--sigma-sagitta-mm", 0.2
    out = setout(ROOT / "config/setout.csv", 8, *more, "--datum", "free:1,2,4,5,7,8").out
    flagged = {row[0]: row[6:] for row in map(str.split, out.splitlines()) if row[5:6] == ["*"]}
    assert list(flagged) == ["3", "6"]
    assert (float(flagged["3"][0]), flagged["3"][1]) == (pytest.approx(4, abs=0.5), "in")
    assert (float(flagged["6"][2]), flagged["6"][4]) == (pytest.approx(3, abs=0.5), "7")


def test_a_blunder_fails_the_job_and_writes_nothing(tmp_path):
    values = survey(circle(8), names(8))
    values["h4"] += 10
    result = setout(write(tmp_path / "m.csv", values), 8, "-o", tmp_path / "out.csv", code=1)
    assert "does not close" in result.err
    assert not (tmp_path / "out.csv").exists()


def test_a_survey_without_checks_says_so(tmp_path):
    values = survey(circle(8), names(8)) | {"h1": "", "h4": "", "h6": ""}
    assert "nothing checks them" in setout(write(tmp_path / "m.csv", values), 8).out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d2": 15.307}, "line 3: d2 is 15.307, but its design value is 15307.337"),
        ({"d2": 1e300}, "line 3: d2 is"),
        ({"d2": "nan"}, "line 3: column value"),
        ({"D2": 15307}, "line 18: d2 is already on line 3"),
        ({"d9": 1}, "line 18: channel d9 names point 9"),
        ({"a9": 1}, "line 18: angle a9 names point 9"),
        ({"x": 1}, "line 18: 'x' is not a channel"),
        ({"": 1}, "line 18: '' is not a channel"),
        ({"a1": 135}, "line 18: a1 is an angle: add --angles"),
        ({"d1": "", "h2": "", "h4": ""}, "m.csv: without d1, h2, h4"),
        (dict.fromkeys(names(8), ""), "no measurements"),
    ],
)
def test_bad_measurements(tmp_path, change, message):
    path = write(tmp_path / "m.csv", survey(circle(8), names(8)) | change)
    assert message in setout(path, 8, code=2).err


def test_the_measurements_are_never_overwritten(tmp_path):
    path = write(tmp_path / "m.csv", survey(circle(8), names(8)))
    assert "would overwrite" in setout(path, 8, "-o", path, code=2).err


def test_the_site_s_file_is_not_overwritten_even_when_it_is_not_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ringwatch.toml").write_text(SITE)
    path = write(tmp_path / "m.csv", survey(circle(8), names(8)))
    assert "would overwrite" in cli("survey", "setout", path, "-o", "ringwatch.toml", code=2).err


def test_an_outer_angle_is_named(tmp_path):
    path = write(tmp_path / "m.csv", survey(circle(24), names(24, "da")) | {"a7": 195})
    assert "a7 is 195.00000, but" in setout(path, 24, "--angles", "deg", code=2).err


def test_a_laser_is_corrected_for_the_air(tmp_path):
    (tmp_path / "s.toml").write_text(
        'site = "s"\ndatabase = "s.db"\n[[ring]]\nname = "main"\npoints = 8\nradius_m = 20\n'
        'sigma_distance_mm = 0.05\nsigma_sagitta_mm = 0.05\ntemperatures = ["t1"]\n'
        'influences.x1.unit = "hPa"\nchannels.d2 = { air_temperature = "t1", air_pressure = "x1" }'
    )
    values = survey(circle(8), names(8))
    values["d2"] *= 1 - 1e-6 * (leica_ppm(40, 900) - leica_ppm(20, 953))
    command = "survey", "setout", tmp_path / "m.csv", "-c", tmp_path / "s.toml", "--json"
    write(tmp_path / "m.csv", values | {"t1": 40})
    assert "line 3: d2 is corrected for the air: add a row x1" in cli(*command, code=2).err
    write(tmp_path / "m.csv", values | {"t1": 40, "x1": 90})
    assert "line 19: x1 is 90 hPa" in cli(*command, code=2).err
    write(tmp_path / "m.csv", values | {"t1": 40, "x1": "90 kPa"})
    assert column(cli(*command).json, "offset_ds_mm") == pytest.approx(0, abs=0.002)


def test_the_datum_stable_is_not_claimed(tmp_path, caplog):
    path = write(tmp_path / "m.csv", survey(circle(8), names(8)))
    result = setout(path, 8, "--datum", "stable", "--json")
    assert result.json["datum"] == "free" and "so free is used" in caplog.text
