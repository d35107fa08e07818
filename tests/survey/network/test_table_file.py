import math

import pytest

from ringwatch.errors import InputError
from ringwatch.survey.angles import ARCSEC
from ringwatch.survey.network.read import read_network

TABLE = """\
angles dms
fixed A 10.5 20.25
datum B
new C 1.5 2.5
sigma distance 2 5
distance A B 400.5
azimuth A B 90-00-00 exact
sagitta C A B -0.25 0.1
direction A B 0-00-00 3
direction A C 45-00-00.5 3
round
direction A C ? 3
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "n.txt").write_text(text, encoding)
        return read_network(tmp_path / "n.txt")

    return write_and_read


def test_a_table(read):
    network = read(TABLE)
    assert [(p.role, p.position) for p in network.points.values()] == [
        ("fixed", 10.5 + 20.25j),
        ("datum", None),
        ("new", 1.5 + 2.5j),
    ]
    values = [400.5, math.pi / 2, -0.25, 0, math.pi / 4 + ARCSEC / 2, None]
    assert [each.value for each in network.observations] == pytest.approx(values)
    sigmas = [0.0040025, 0, 0.0001, *[3 * ARCSEC] * 3]
    assert [each.sigma for each in network.observations] == pytest.approx(sigmas, rel=1e-12)
    assert [each.round for each in network.observations[3:]] == [1, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(" ", ",").replace("\n", ",,\r\n"),
        TABLE.replace(" ", ";").replace(".", ","),
        TABLE.replace(" ", "\t"),
        TABLE.replace(" ", "   ").replace(".", ",").replace("\n", "  # a remark, or two\n"),
        TABLE.upper(),
        "\n".join('"' + line.replace(" ", '","') + '"' for line in TABLE.splitlines()),
    ],
)
def test_a_table_as_people_save_it(read, text):
    assert read(text, "utf-16") == read(TABLE)


def test_axes_and_names_with_spaces(read):
    network = read('axes en\nfixed "pillar 1" 3 4\nnew B\ndistance "pillar 1" B 5 1')
    assert network.points["pillar 1"].position == 4 + 3j


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("distanse A B 1", "did you mean distance"),
        ("distance A B", "FROM TO VALUE"),
        ("distance,A,B,,2", "cell is empty"),
        ("distance A B 0", "must be positive"),
        ("distance A B 1 -1", "standard error must be"),
        ("distance A B inf", "not a number"),
        ("angle A B C 1-2-3", "no standard error"),
        ("angle A B C 12.5 1", "not degrees-minutes-seconds"),
        ("angle A B B 1-2-3 1", "named twice"),
        ("new A", "declared twice"),
        ("fixed D", "NAME X Y"),
        ("new D 1 2 3", "no height"),
        ("axes en", "before the points"),
        ("round 2 3", "by itself"),
    ],
)
def test_bad_lines_are_named(read, line, message):
    with pytest.raises(InputError, match=f"line 13: .*{message}"):
        read(TABLE + line)


def test_the_unit_of_angles_is_never_guessed(read):
    with pytest.raises(InputError, match=r"line 7: .*angles gon"):
        read(TABLE.replace("angles dms", ""))
