import pytest

from tests.support import ROOT, cli

STRAIGHT = ("--points", 7, "--side-m", 200)
ERRORS = ("--angles", "deg", "--sigma-angle", 35.5, "--sigma-distance-mm", 75)


def plan(*flags, code=0):
    return cli("survey", "plan", *flags, code=code)


def test_from_a_class():
    needed = plan(*STRAIGHT, "--class", "II", "--json").json["needed"]
    assert needed["sigma_angle_arcsec"] == pytest.approx(35.6, abs=0.05)
    assert needed["sigma_distance_mm"] == pytest.approx(75)
    assert "55.5″" in plan(*STRAIGHT, "--class", "II").out


def test_from_the_errors():
    result = plan(*STRAIGHT, *ERRORS, "--json").json
    assert result["weakest"] == {
        "id": "4",
        "sigma_point_mm": pytest.approx(150, abs=0.3),
        "class": "II",
    }
    assert result["weakest_rigorous"]["sigma_point_mm"] == pytest.approx(125.9, abs=0.1)
    assert result["permissible"]["angular_arcsec"] == pytest.approx(2 * 35.5 * 3)
    assert result["permissible"]["linear_by_class_m"] == 0.6
    taped = ("--angles", "gon", "--sigma-angle", 35.5 / 0.324, "--taping", 0.075 / 200**0.5)
    assert plan(*STRAIGHT, *taped, "--json").json["weakest"] == pytest.approx(result["weakest"])


def test_the_example_is_near_the_published_s_shaped_traverse():
    needed = plan(ROOT / "config" / "survey-plan.csv", "--class", "II", "--json").json["needed"]
    assert needed["taping"] == pytest.approx(0.005, abs=0.0005)


def test_a_class_that_is_not_reached_fails():
    assert "class I is not reached" in plan(*STRAIGHT, *ERRORS, "--class", "I", code=1).err
    control = ("--sigma-control-mm", 50, "--sight-m", 400)
    assert "0.079 m" in plan(*STRAIGHT, "--class", "I", *control, code=1).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (STRAIGHT, "--class alone"),
        (("--class", "I"), "either as a FILE"),
        (("--points", 0, "--side-m", 1, "--class", "I"), "--points"),
        (("--points", 1, "--side-m", "nan", "--class", "I"), "--side-m"),
        ((*STRAIGHT, *ERRORS[2:]), "needs --angles"),
        ((*STRAIGHT, *ERRORS, "--sight-m", 100), "go together"),
    ],
)
def test_bad_flags(flags, message):
    assert message in plan(*flags, code=2).err


def test_a_class_reached_only_by_the_formula_is_warned_of(tmp_path):
    loop = tmp_path / "loop.csv"
    loop.write_text("point,x_m,y_m\nA,0,0\n1,100,0\n2,100,100\n3,0,100\nA,0,0\n")
    result = plan(loop, "--class", "I")
    assert "which misses class I" in result.err
    assert "would do" not in result.out
    assert plan(*STRAIGHT, "--class", "I").err == ""
