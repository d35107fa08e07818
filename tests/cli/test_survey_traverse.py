import pytest

from tests.support import ROOT, cli

# North 100 m, east 300 m; the angles are 66 cc too large, and the sides 40 and 80 mm too long.
TIED = """\
point,left_gon,distance_m,x_m,y_m,azimuth_gon
A,,,-500,0,
B,200.0022,100.040,0,0,
1,300.0022,300.080,,,
C,100.0022,,100,300,0
"""
SQUARE = """\
point,right_dms,distance_m,x_m,y_m,azimuth_dms
1,90-00-10,100.02,1000,1000,0-00-00
2,90-00-10,100,,,
3,90-00-10,100,,,
4,90-00-10,100,,,
1,,,,,
"""


@pytest.fixture
def run(tmp_path):
    def write_and_work(text, *flags, code=0):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return cli("survey", "traverse", tmp_path / "t.csv", *flags, code=code)

    return write_and_work


def coordinates(result):
    return [(point["x"], point["y"]) for point in result["points"]]


def test_a_tied_traverse(run):
    result = run(TIED, "--json").json
    assert result["angular"]["misclosure"] == 66
    assert result["angular"]["limit"] == pytest.approx(90 * 3**0.5)
    assert [point["correction"] for point in result["points"]] == [-22] * 3
    assert [side["azimuth"] for side in result["sides"]] == [0, 100]
    assert (result["linear"]["misclosure_x_m"], result["linear"]["misclosure_y_m"]) == (0.04, 0.08)
    assert coordinates(result) == [(0, 0), (100.03, -0.02), (100, 300)]
    assert coordinates(run(TIED, "--json", "--spread", "increments").json)[1] == (100, 0)


def test_right_angles_and_a_continental_spreadsheet_give_the_same_points(run):
    right = TIED.replace("left", "right").replace("200.0022", "199.9978")
    right = right.replace("300.0022", "99.9978").replace("100.0022", "299.9978")
    result = run(right.replace(",", ";").replace(".", ","), "--json").json
    assert result["angular"]["misclosure"] == -66
    assert coordinates(result) == coordinates(run(TIED, "--json").json)


def test_a_closed_polygon(run, tmp_path):
    result = run(SQUARE, "--json", "--rigorous", "-o", tmp_path / "out.csv").json
    assert (result["angular"]["misclosure"], result["angular"]["required_sum"]) == (40, 360)
    assert coordinates(result)[1:4] == [(1100.015, 1000), (1100.01, 1100), (1000.005, 1100)]
    assert result["rigorous"]["points"][0]["y"] == pytest.approx(1000, abs=1e-6)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5
    assert "90-00-10  -10   90-00-00" in run(SQUARE).out


def test_a_loop_on_one_backsight(run):
    rows = (
        "A,,,-50,0",
        "B,180,10,0,0",
        "1,270,10,,",
        "2,270,10,,",
        "3,270,10,,",
        "B,90,,,",
        "A,,,,",
    )
    result = run("\n".join(("point,left_deg,distance_m,x_m,y_m", *rows)), "--json").json
    assert coordinates(result) == [(0, 0), (10, 0), (10, 10), (0, 10), (0, 0)]


def test_finer_readings_get_finer_corrections(run):
    result = run(TIED.replace("200.0022", "200.00223"), "--json").json
    assert [point["correction"] for point in result["points"]] == [-22.1] * 3


@pytest.mark.parametrize(
    ("flags", "which"),
    [(("--sigma-angle", 38), "angular"), (("--linear-limit-m", 0.089), "linear")],
)
def test_a_misclosure_past_its_limit_fails(run, tmp_path, flags, which):
    result = run(TIED, *flags, "-o", tmp_path / "out.csv", code=1)
    assert f"the {which} misclosure is past its limit" in result.err
    assert result.out.count("PAST THE LIMIT") == 1
    assert not (tmp_path / "out.csv").exists()
    assert run(TIED, *flags, "--json", code=1).json["passed"] is False


def test_the_class_sets_the_linear_limit(run):
    text = TIED.replace("300.080", "300.500")
    run(text, code=1)
    assert run(text, "--class", "II", "--json").json["linear"]["limit_m"] == 0.6


def test_the_example_s_form_and_rigorous_result_are_close():
    example = ROOT / "config" / "survey-traverse.csv"
    points = cli("survey", "traverse", example, "--rigorous", "--json").json["rigorous"]["points"]
    assert all(abs(point["difference_x_mm"]) < point["sigma_x_mm"] / 4 for point in points)
    assert cli("survey", "traverse", example, "--rigorous").out.count("agrees") == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("left_gon", "angle", "left_gon"),
        ("300.0022", "", "line 4: point '1' has no angle"),
        ("300.0022", "270-00-00", "line 4: column left_gon"),
        ("100.040", "-100", "line 3: column distance_m"),
        ("100,300,0", "100,300,", "line 5: point 'C' needs the azimuth"),
        ("100,300,0", ",,0", "line 5: point 'C' is an end"),
        (",,100,300", ",5,100,300", "line 5: point 'C' must be the end"),
        ("300.080,,", "300.080,1,2", "line 4: point '1' is inside"),
        ("-500,0,", "-500,0,0", "one or the other"),
        ("-500,0,", "0,0,", "same coordinates"),
        ("A,,,-500,0,\n", "", "needs a backsight"),
        ("1,300", "B,300", "on the route twice"),
    ],
)
def test_bad_files(run, old, new, message):
    assert message in run(TIED.replace(old, new), code=2).err


def test_the_form_shows_the_terms_of_its_check(run):
    due_east = "1 C 100.0000 300.080 0.000 300.080 150.040 -150.040 0.000 300.080"
    assert due_east in " ".join(run(TIED).out.split())


def test_a_remark_is_passed_over_but_a_name_with_its_sign_is_not(run):
    result = run(TIED.replace("\n1,", "\n# over the bridge\n#1,"), "--json").json
    assert [point["id"] for point in result["points"]] == ["B", "#1", "C"]


def straight(sigma_columns):
    """Due north. The sides are 50 mm too long together, and their errors are 3 and 4 mm."""
    return (
        f"point,left_gon,distance_m,x_m,y_m,azimuth_gon,{sigma_columns}\n"
        "A,,,-500,0,,,\nB,200,100.05,0,0,,3,10\n1,200,100,,,,4,10\nC,200,,200,0,0,,10\n"
    )


@pytest.mark.parametrize(
    "columns", ["sigma_distance_mm,sigma_angle_cc", "Distance SD (mm),σ angle [cc]"]
)
def test_the_file_s_errors_weight_the_least_squares(run, columns):
    (point,) = run(straight(columns), "--json").json["rigorous"]["points"]
    assert point["x"] == pytest.approx(100.05 - 0.05 * 9 / 25, abs=1e-6)
    assert point["sigma_x_mm"] == pytest.approx(3 * 4 / 5, abs=1e-3)
    # A shift y changes the angles by (1, −2, 1) × y / 100 m, and 10 cc there is 1.571 mm.
    assert point["sigma_y_mm"] == pytest.approx(1.571 / 6**0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("sigma_distance,sigma_angle_cc", "line 3: column sigma_distance has no unit"),
        ("SD (m),sigma_angle_cc", "column 'SD (m)' would be ignored"),
        ("sigma_distance_mm,weight", "column 'weight' would be ignored"),
    ],
)
def test_unclear_errors_are_refused(run, columns, message):
    assert message in run(straight(columns), code=2).err
