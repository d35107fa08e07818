import json
import re
import xml.etree.ElementTree as ET

import pytest

from tests.support import ROOT, SHARED_DATA, cli, needs_shared_data

EXAMPLE = ROOT / "config" / "survey-network.txt"
CASES = sorted([*SHARED_DATA.glob("networks/*.gkf"), *SHARED_DATA.glob("rings/*.gkf")])
BROKEN_SIGHT_LINE = """\
angles dms
sigma angle 10
fixed P 4215.10 2025.14
fixed Q 4630.24 5400.75
fixed R 1724.26 4190.17
new S
new T
angle P Q S 25-25-50
angle Q S P 25-21-00
angle S P Q 129-13-00
angle S Q T 115-14-40
angle S T P 115-32-20
angle T S R 164-46-10
angle R T Q 44-58-10
distance R T 546.70 350.7
"""


@pytest.fixture
def run(tmp_path):
    def write_and_adjust(text, *flags, code=0):
        (tmp_path / "n.txt").write_text(text, "utf-8")
        return cli("survey", "adjust", tmp_path / "n.txt", *flags, code=code)

    return write_and_adjust


def test_the_published_broken_sight_line(run):
    result = run(BROKEN_SIGHT_LINE, "--json").json
    assert (result["dof"], result["m0"]) == (4, pytest.approx(0.607, abs=5e-4))
    s, t = result["points"]
    assert [s["x"], s["y"], t["x"], t["y"]] == pytest.approx(
        [3621.1885, 3808.4740, 2229.8900, 3982.2591], abs=5e-5
    )
    sigmas = [point[key] for point in (s, t) for key in ("sigma_x_mm", "sigma_y_mm")]
    assert sigmas == pytest.approx([22, 43, 178, 71], abs=0.6)
    printed_residuals = [0.4, 7.0, 2.6, -4.2, 1.6, -5.4, -5.4]
    residuals = [each["residual"] for each in result["observations"][:7]]
    assert residuals == pytest.approx(printed_residuals, abs=0.6)
    assert re.search(r"T +2229\.8900 +3982\.2591 +177\.8 +70\.8", run(BROKEN_SIGHT_LINE).out)


@needs_shared_data
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_gama_local_s_results(path, run):
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    text = path.read_text()
    stripped = re.sub(
        r"""<point[^>]*adj\s*=\s*["']xy[^>]*>""",
        lambda point: re.sub(r"""\s[xy]\s*=\s*["'][^"']*["']""", "", point[0]),
        text,
    )
    for variant in {text, stripped}:
        result = run(variant, "--json").json
        assert result["dof"] == expected["dof"]
        assert result["pvv"] == pytest.approx(expected["pvv"], rel=1e-4, abs=1e-9)
        assert {point["id"] for point in result["points"]} == set(expected["points"])
        for point in result["points"]:
            theirs = expected["points"][point["id"]]
            assert (point["x"], point["y"]) == pytest.approx((theirs["x"], theirs["y"]), abs=5e-6)
            if result["dof"]:  # without redundancy, gama-local scales its errors to zero
                sigmas = point["sigma_x_mm"], point["sigma_y_mm"]
                assert sigmas == pytest.approx((theirs["sx_mm"], theirs["sy_mm"]), rel=1e-3)


def test_the_written_coordinates_serve_as_a_ring_s_as_built_file(tmp_path):
    as_built = tmp_path / "as-built.csv"
    assert cli("survey", "adjust", EXAMPLE, "-o", as_built).err == ""
    ring = ("--points", 8, "--radius-m", 15, "--sigma-distance-mm", 1, "--sigma-sagitta-mm", 1)
    design = cli("design", *ring, "--coordinates", as_built, "--json").json
    nominal = {each["channel"]: each["nominal_mm"] for each in design["channels"]}
    assert (nominal["d1"], nominal["h1"]) == pytest.approx((11482.8, 4392.3), abs=0.5)


def test_a_plan_needs_no_values_and_names_the_class(run):
    text = re.sub(r"\d+-\d+-\d+|546.70", "?", BROKEN_SIGHT_LINE)
    text = text.replace("new S", "new S 3621 3808").replace("new T", "new T 2230 3982")
    result = run(text, "--plan", "--json").json
    assert result["weakest"] == {
        "id": "T",
        "sigma_point_mm": pytest.approx(315, abs=1),
        "class": "III",
    }
    assert result["m0"] is result["pvv"] is result["observations"][0]["residual"] is None
    assert "class III" in run(text, "--plan").out
    assert "(line 8) has no value" in run(text, code=2).err


def test_without_redundancy_errors_are_a_priori_and_it_says_so(run):
    result = run("angles deg\nfixed A 0 0\nnew B\ndistance A B 9 2\nazimuth A B 0 exact", "--json")
    assert (result.json["m0"], result.json["errors"]) == (None, "apriori")
    assert result.json["points"][0]["sigma_x_mm"] == pytest.approx(2)
    assert "nothing is checked" in result.err


def test_errors_shrunk_by_a_low_m0_are_warned_of(run):
    text = BROKEN_SIGHT_LINE.replace("sigma angle 10", "sigma angle 100")
    assert "may be too small" in run(text).err
    assert run("errors apriori\n" + text).err == ""


def test_an_undeclared_point_is_a_warning_everywhere(run):
    text = BROKEN_SIGHT_LINE + "distance R U 100 5"
    warning = "point U is not declared; it is left out, with line 16"
    assert run(text, "--json").json["warnings"] == [warning]
    result = run(text)
    assert warning in result.out
    assert warning in result.err


def test_an_undetermined_point_fails_the_job_but_the_rest_is_shown(run, tmp_path):
    text = BROKEN_SIGHT_LINE + "new U\ndistance R U 500 5\ndistance Q U 3000 5"
    result = run(text, "--json", "-o", tmp_path / "out.csv", code=1)
    assert (result.json["undetermined"], len(result.json["points"])) == (["U"], 2)
    assert "point U fits both" in result.err
    assert not (tmp_path / "out.csv").exists()


def test_failure_to_converge_is_named(run):
    text = "fixed A 0 0\nfixed B 100 0\nnew P 50 9\ndistance A P 30 5\ndistance B P 30 5"
    assert "does not converge: point P" in run(text, code=1).err


def test_a_blunder_is_warned_of_and_drawn(run, tmp_path):
    text = EXAMPLE.read_text().replace("45.2427", "45.2927").replace(" S", " <S&>")
    result = run(text, "--plot", tmp_path / "n.svg", "--strength")
    assert re.search(
        r"blunder is distance A 6 \(line 28\), too large by about 50\.\d mm", result.err
    )
    assert "TOO HIGH" in result.out
    drawing = ET.parse(tmp_path / "n.svg")
    assert len(drawing.findall(".//{*}ellipse")) == 9
    labels = {each.text: each.attrib for each in drawing.findall(".//{*}text")}
    assert float(labels["<S&>"]["y"]) < float(labels["A"]["y"])  # north is up
    assert float(labels["B"]["x"]) > float(labels["A"]["x"])
    assert any("blunder is red" in words for words in labels)


def test_the_reduction_is_shown(run):
    result = run(BROKEN_SIGHT_LINE, "--gauss-kruger", -96_000, "--json").json
    assert result["observations"][-1]["reduction"] == pytest.approx(546.7 * 0.123, rel=0.01)
    assert "reduction" in run(BROKEN_SIGHT_LINE, "--gauss-kruger", -96_000).out


@pytest.mark.parametrize(
    "flags",
    [("--gauss-kruger", "nan"), ("--plot", "n.png"), ("--plan", "-o", "x.csv"), ("-o", "n.txt")],
)
def test_bad_flags(run, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    assert flags[0].strip("-") in run(BROKEN_SIGHT_LINE, *flags, code=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == [BROKEN_SIGHT_LINE]


@pytest.mark.parametrize("other", ["", "new Q\ndistance A Q 50 2\nangle A B Q 90"])
def test_a_start_in_line_with_its_stations_is_computed_afresh(run, other):
    text = "angles deg\nsigma angle 5\nfixed A 0 0\nfixed B 100 0\nnew P 50 0\n"
    result = run(f"{text}angle A B P 45\nangle B P A 45\n{other}", "--json")
    point = result.json["points"][0]
    assert (point["x"], point["y"]) == pytest.approx((50, 50))
    assert "new ones were computed" in result.err
