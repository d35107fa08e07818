import pytest

from ringwatch.config.coordinates import read_coordinates, write_coordinates
from ringwatch.errors import InputError

POINTS = [(14.142, 0.5), (-20.0, 1250.25)]


def read(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    return read_coordinates(tmp_path / "c.csv", 2)


@pytest.mark.parametrize(
    "text",
    [
        "point,x_m,y_m\n1,14.142,0.5\n2,-20,1250.25",
        "As built, 2026\n\n Point ; X (m) ; Y [m] ;\n2; -20 ;1.250,25;\n;;;\n1;14,142;0,5;\n",
        'y_m\tnote\tx_m\tpoint\n0.5\t"two\nlines"\t14.142\t1\n1250.25\t\t-20\t2\n\x1a',
        "sep=|\npoint|x_m|y_m\nA|1|1\n1.0|14.142|.5\n2.0|-2e1|1250.25\nP7|2|2\n",
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == POINTS


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,0,0\n", "no row for 2"),
        ("1,0,0\n1,1,1\n", "line 3: point 1 is already on line 2"),
        ("1,0,0\n2,1,1\n3,1,2\n", "line 4: point '3' is not a number from 1 to 2"),
        ("1,0,nan\n2,1,1\n", "line 2: column y_m: 'nan' is not a number"),
        ("1,0\n2,1,1\n", "line 2: column y_m: a number is missing"),
        ("1,14,142,0,5\n", "line 2: 5 cells.*decimal commas"),
        ("1,1e12,0\n2,1,1\n", "too far"),
        ('1,0,"0\n2,1,1\n', "line 2: a quotation mark is left open"),
        pytest.param("1," * 600_000, "line 2: longer than", id="endless line"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "point,x_m,y_m\n" + rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "the file is empty"),
        ("1,0,0\n", "no header naming point, x_m, y_m"),
        ("point,x_m,y_m,X_M\n", "two columns are named x_m"),
    ],
)
def test_faults_of_the_header(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_written_coordinates_read_back(tmp_path):
    write_coordinates(tmp_path / "c.csv", [("=A", 0, 0), (2, *POINTS[1]), ("1", *POINTS[0])])
    assert read_coordinates(tmp_path / "c.csv", 2) == POINTS
    assert "\n'=A," in (tmp_path / "c.csv").read_text()
