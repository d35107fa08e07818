"""`simulate --past --output`. The tutorial's test imports such a file and learns from it."""

import csv

import pytest

from tests.sites import write_site
from tests.support import cli


def test_the_past_has_a_row_an_hour_and_follows_the_script(tmp_path):
    jump = {"kind": "offset", "channel": "h3", "mm": 5, "start": "2h"}
    config, file = write_site(tmp_path, events=[jump]), tmp_path / "past.csv"
    assert cli("simulate", "-c", config, "--past", "4h", "-o", file, "--json").json["epochs"] == 4
    h3 = [float(row["h3"]) for row in csv.DictReader(file.read_text().splitlines())]
    assert [mm - h3[0] for mm in h3] == pytest.approx([0, 0, 5, 5], abs=0.4)


@pytest.mark.parametrize(
    "past, cause", [("1d", "exists"), ("5s", "an hour"), ("9999d", "20 years"), ("x", "duration")]
)
def test_bad_input_overwrites_nothing(tmp_path, past, cause):
    config = write_site(tmp_path)
    before = config.read_text()
    assert cause in cli("simulate", "-c", config, "--past", past, "-o", config, code=2).err
    assert config.read_text() == before
