"""The survey readers understand the same forms of a table as import does."""

import math

import openpyxl
import pytest

from ringwatch.config.coordinates import read_coordinates
from ringwatch.errors import InputError
from ringwatch.survey.angles import CC, GON
from ringwatch.survey.setout.read import read_setout
from ringwatch.survey.traverse.read import read_route, read_traverse


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "book.csv").write_text(text)
        return tmp_path / "book.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "Pt;X [ft];Y [ft]\n1;0;0\n2;10;20\n3;50;0\n",
        "point,x_m,y_m\n,ft,ft\n1,0,0\n2,10,20\n3,50,0\n",
        "Units: feet\nNo.,X,Y\n1,0,0\n2,10,20\nNo.,X,Y\n3,50,0\nSum,60,20\n",
        "id,x,y,unit\n1,0,0,m\n# moved\n2,3048,6096,mm\n3,50,0,ft\n",
        "Nr,point,x_mm,y\n7,1,0,0\n8,2,3048,20 ft\n9,3,15240,0\n",
    ],
)
def test_coordinates_in_any_stated_unit(saved, text):
    assert read_route(saved(text), 10) == (("1", "2", "3"), (0, 3.048 + 6.096j, 15.24))
    assert read_coordinates(saved(text), 3) == [(0, 0), (3.048, 6.096), (15.24, 0)]


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Route 7"],
        ["Name", "Easting", "Northing"],
        ["A", 0, 0],
        [1, 2, 1.5],
        ["B", 0, 3],
    ):
        book.active.append(row)
    book.save(tmp_path / "route.xlsx")
    assert read_route(tmp_path / "route.xlsx", 10)[1] == (0, 1.5 + 2j, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("point,x (m),y (m)\n,ft,ft\n1,0,0\n2,1,1\n3,2,0\n", "two units"),
        ("point,x (chains),y\n1,0,0\n2,1,1\n3,2,0\n", "the unit 'chains'"),
        ("point,x,y,status\n1,0,0,fixed\n2,1,1,rejected\n3,2,0,\n", "line 3: its status"),
    ],
)
def test_unclear_coordinates_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_route(saved(text), 10)


def test_a_traverse_takes_its_units_from_a_row_and_says_what_it_leaves_out(saved, caplog):
    traverse = read_traverse(
        saved(
            "Station,Right angle,Distance,X,Y,Azimuth,Distance SD\n,gon,ft,m,m,deg,mm\n"
            "1,50,100,0,0,90,2\n2,50,100,,,,2\n3,100,100,,,,2\n1,,,,,,\nTotal,200,300\n"
        )
    )
    assert traverse.sides_m == (30.48,) * 3
    assert traverse.angles == pytest.approx([math.pi / 4, math.pi / 2, math.pi / 4])
    assert traverse.start_azimuth == pytest.approx(math.pi / 2)
    assert traverse.side_sigmas_m == {0: 0.002, 1: 0.002, 2: 0.002}
    assert "line 7: this row is a summary" in caplog.text


def setout(path):
    measurements = read_setout(path, 4, None, {"d": 0.2, "h": 0.2, "a": 5}, {})[0]
    return [number for each in measurements for number in (each.value, each.sigma)]


@pytest.mark.parametrize(
    "text",
    [
        "channel,value,unit,σ [mm]\nd1,7.0713,m,2\na1,100,gon,\n",
        "Sensor,Reading (m),Std. dev. (m)\nd1,7.0713,0.002\na1,100 gon,0.5 mgon\n",
        "channel;value;uncertainty\nd1;7071,3;2000 µm\na1;100 gon;5\n",
    ],
)
def test_setting_out_reads_units_and_errors(saved, text):
    assert setout(saved(text)) == pytest.approx([7071.3, 2, 100 * GON, 5 * CC])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("channel,value,weight\nd1,7071.3,4\n", "column 'weight' would be ignored"),
        ("channel,value_m,sigma\nd1,7.0713,0.002\n", "sigma could be in that or in mm"),
        ("channel,value,unit\nd1,4.2,mA\n", "can't be in mA"),
        ("channel,value (mV)\nd1,4.2\n", "can't be in mV"),
    ],
)
def test_setting_out_refuses_what_it_would_ignore(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        setout(saved(text))
