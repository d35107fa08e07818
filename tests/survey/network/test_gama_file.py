import cmath
import math

import pytest

from ringwatch.errors import InputError
from ringwatch.survey.angles import ARCSEC, CC
from ringwatch.survey.network.adjustment import adjust
from ringwatch.survey.network.model import AXES, Role
from ringwatch.survey.network.read import read_network

POINTS = '<point id="A" x="0" y="0" fix="xy"/><point id="B" adj="xy"/><point id="C" adj="XY"/>'
DISTANCE = '<distance to="B" val="100" stdev="2"/>'


@pytest.fixture
def read(tmp_path):
    def write_and_read(
        obs=DISTANCE, *, points=POINTS, top="", defaults="", head="", encoding="utf-8"
    ):
        path = tmp_path / "n.gkf"
        path.write_text(
            f"{head}<gama-local><network {top}>\n<points-observations {defaults}>\n{points}\n"
            f'<obs from="A">\n{obs}</obs></points-observations></network></gama-local>',
            encoding,
        )
        return read_network(path)

    return write_and_read


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize(("hand", "east"), [("left-handed", 50), ("right-handed", -50)])
def test_azimuths_are_from_north_in_every_system(read, axes, hand, east):
    obs = DISTANCE + '<azimuth to="B" val="30-00-00" stdev="1"/>'
    network = read(obs, top=f'axes-xy="{axes}" angles="{hand}"')
    result = adjust(network)
    along = {"n": 50 * math.sqrt(3), "s": -50 * math.sqrt(3), "e": east, "w": -east}
    assert network.axes.coordinates(result.positions["B"]) == pytest.approx(
        [along[a] for a in axes]
    )
    errors = result.errors_mm
    major = complex(*(along[letter] for letter in axes))
    assert errors.direction_rad[0] == pytest.approx(cmath.phase(major) % math.pi)


def test_default_errors_follow_each_value_s_unit(read):
    network = read(
        '<distance to="B" val="4000"/><direction to="B" val="-1.5"/><direction to="C" val="1-2-3"/>'
        '<angle bs="B" fs="C" val="5" stdev=" 7 " extern="x"/>',
        defaults='distance-stdev="3 2 0.5" direction-stdev="10"',
    )
    sigmas = [each.sigma for each in network.observations]
    assert sigmas == pytest.approx([0.007, 10 * CC, 10 * ARCSEC, 7 * CC], rel=1e-12)


def test_a_point_may_be_declared_in_parts_and_fix_beats_adj(read):
    parts = '<point id=" B " x="1" y="2"/><point id="B" fix="XY" adj="xy"/>'
    network = read(points=POINTS + parts)
    assert (network.points["B"].role, network.points["B"].position) == (Role.FIXED, 1 + 2j)


def test_later_coordinates_win_with_a_warning(read):
    network = read(points=POINTS + '<point id="A" x="1" y="0"/>')
    assert network.points["A"].position == 1
    assert "point A has coordinates twice" in network.warnings[0]


def test_a_covariance_block_loses_the_rows_of_what_is_left_out(read):
    network = read(
        '<distance to="B" val="1"/><z-angle to="B" val="100"/><distance to="Z" val="1"/>'
        '<distance to="C" val="1"/><cov-mat dim="4" band="3">4 0 1 3  1 0 0  1 0  9</cov-mat>'
    )
    assert [each.sigma for each in network.observations] == pytest.approx([0.002, 0.003])
    assert network.correlations[0].rows == (0, 1)
    assert network.correlations[0].matrix.tolist() == [[1, 0.5], [0.5, 1]]
    assert network.warnings == (
        "heights are not adjusted: <z-angle> is left out, on line 5",
        "point Z is not declared; it is left out, with line 5",
    )


def test_heights_and_idle_points_are_named(read):
    extra = '<point id="H" z="5" fix="z"/><height-differences><dh/></height-differences>'
    warnings = "\n".join(read(points=POINTS + extra).warnings)
    assert all(word in warnings for word in ("z of <point>", "<height-differences>", "point H"))


@pytest.mark.parametrize(
    ("named", "encoding"), [("cp-1250", "cp1250"), ("iso-8859-2",) * 2, ("utf-8", "utf-16")]
)
def test_declared_code_pages(read, named, encoding):
    head = f'<?xml version="1.0" encoding="{named}"?>'
    assert (
        "Śš"
        in read(points=POINTS + '<point id="Śš" adj="xy"/>', head=head, encoding=encoding).points
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"head": '<!DOCTYPE g [<!ENTITY e "B">]>'}, "line 1: XML entities"),
        (
            {"head": '<!DOCTYPE g SYSTEM "g.dtd">', "obs": DISTANCE.replace("100", "1&e;0")},
            "line 5: XML entities",
        ),
        ({"obs": "<distance"}, "line 5: bad XML"),
        ({"obs": "<a>" * 30}, "20 levels"),
        ({"obs": DISTANCE.replace("stdev", "stdv")}, "line 5: .*did you mean stdev"),
        ({"obs": DISTANCE.replace("distance", "distanse")}, "did you mean distance"),
        ({"obs": DISTANCE.replace("distance", "s-distance")}, "<s-distance>: it cannot be"),
        ({"points": POINTS + "<vectors/>"}, "line 3: <vectors>"),
        ({"points": POINTS + "<coordinates/>"}, "line 3: <coordinates>"),
        ({"obs": '<distance to="B" val="100"/>'}, "no stdev, and .* no distance-stdev"),
        ({"obs": '<distance to="B" val="1"/>', "defaults": 'distance-stdev="1 2 3 4"'}, "line 2"),
        ({"obs": DISTANCE.replace('"2"', '"0"')}, "standard error must be"),
        ({"obs": DISTANCE.replace("100", "nan")}, "not a number"),
        ({"obs": DISTANCE.replace("100", "-1")}, "must be positive"),
        ({"obs": DISTANCE.replace("B", "A")}, "named twice"),
        ({"obs": DISTANCE + '<cov-mat dim="2" band="0">1 1</cov-mat>'}, "dim is 2"),
        ({"obs": DISTANCE * 2 + '<cov-mat dim="2" band="1">1 1</cov-mat>'}, "3 numbers"),
        ({"obs": DISTANCE * 2 + '<cov-mat dim="2" band="1">1 2 1</cov-mat>'}, "positive definite"),
        ({"points": '<point id="A" x="1" fix="xy"/>'}, "line 3: .*missing"),
        ({"points": '<point id="A" fix="x"/>'}, "unknown fix"),
        ({"top": 'axes-xy="ns"'}, "unknown axes"),
        ({"obs": ""}, "no horizontal observations"),
    ],
)
def test_bad_input_is_named_with_its_line(read, parts, message):
    with pytest.raises(InputError, match=message):
        read(**parts)


def test_freeing_a_fixed_point_is_warned_of(read):
    network = read(points=POINTS + '<point id="A" adj="xy"/>')
    assert network.points["A"].role is Role.NEW
    assert network.warnings == ("point A was fixed: line 3 frees it",)


def test_a_fixed_point_without_coordinates_does_not_stop_the_rest(read):
    network = read(points=POINTS + '<point id="Q" fix="xy"/>')
    assert list(network.points) == ["A", "B", "C"]
    assert network.warnings == ("point Q is fixed, but has no coordinates; it is left out",)


# A sight that rises 30 m in 40 m. Its zenith angle is atan(4/3) = 59.03345 gon.
SLOPE = '<s-distance to="B" val="50" stdev="5"/>'
ZENITH = '<z-angle to="B" val="59.03345" stdev="100"/>'
LEVELS = '<point id="A" z="7" fix="z"/><point id="B" z="37" fix="z"/>'


@pytest.mark.parametrize(
    ("keys", "sigma_mm"),
    [
        ({"obs": SLOPE + ZENITH}, math.hypot(4, 30_000 * 100 * CC)),
        ({"obs": '<z-angle to="B" val="53-07-48.37" stdev="32.4"/>' + SLOPE}, 6.1811),
        ({"obs": SLOPE + ZENITH + ZENITH.replace("59.03345", "340.96655")}, 5.2061),
        ({"obs": SLOPE + '<z-angle from="B" to="A" val="140.96655" stdev="100"/>'}, 6.1811),
        ({"obs": SLOPE + '<z-angle to="B" val="100" stdev="1" to_dh="-30"/>'}, 5),
        ({"obs": SLOPE + ZENITH + '<cov-mat dim="2" band="0">100 0.01</cov-mat>'}, 8),
        ({"obs": SLOPE, "points": POINTS + LEVELS}, 6.25),
    ],
)
def test_a_slope_distance_is_reduced_with_its_error(read, keys, sigma_mm):
    network = read(**keys)
    (distance,) = network.observations
    assert distance.value == pytest.approx(40, abs=1e-5)
    assert distance.sigma * 1000 == pytest.approx(sigma_mm, abs=1e-3)
    assert network.warnings[0].startswith("heights are not adjusted: slope distances (1)")
    assert not any("z-angle" in warning for warning in network.warnings)


def test_heights_that_are_only_approximate_reduce_nothing(read):
    with pytest.raises(InputError, match="heights are not both fixed"):
        read(SLOPE, points=POINTS + LEVELS.replace("fix", "adj"))
