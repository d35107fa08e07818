import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.survey.angles import ARCSEC, CC, AngleUnit, parse_sexagesimal


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("57-32-28.428", 57.54123),
        ("57°32'28,428\"", 57.54123),
        ("57° 32′ 28.428″", 57.54123),
        ("-0-30-00", -0.5),
        ("+54-3-36", 54.06),
    ],
)
def test_sexagesimal(text, degrees):
    assert math.degrees(parse_sexagesimal(text)) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("text", ["-12.5", "1e-5", "12-30", ""])
def test_other_forms_are_not_sexagesimal(text):
    assert parse_sexagesimal(text) is None


def test_minutes_past_59_are_refused():
    with pytest.raises(ValueError, match="past 59"):
        parse_sexagesimal("10-75-00")


def test_writing_carries_and_converts():
    assert AngleUnit.DMS.write(math.radians(11) - 0.04 * ARCSEC, 1) == "11-00-00.0"
    assert AngleUnit.GON.write(math.pi / 2) == "100.0000"
    assert AngleUnit.DEG.write(math.pi / 2, 1) == "90.00000"
    assert pytest.approx(0.324) == CC / ARCSEC


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-7, 7))
def test_what_is_written_reads_back(angle):
    assert abs(parse_sexagesimal(AngleUnit.DMS.write(angle, 2)) - angle) <= 0.00501 * ARCSEC
