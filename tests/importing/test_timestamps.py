from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.errors import InputError
from ringwatch.importing.spool import Readings
from ringwatch.importing.timestamps import Clock
from ringwatch.times import format_time

WARSAW = ZoneInfo("Europe/Warsaw")


def instants(texts, zone=UTC, order=None, repeated=None):
    clock = Clock(Path("f.csv"), zone, order, repeated)
    lines = np.arange(len(texts)) + 2
    numbers = clock.number(texts, lines.tolist())
    rows = Readings(numbers, lines, np.zeros((1, 1), int), np.zeros((len(texts), 1)), None, None)
    return [format_time(ms) for ms in clock.instants([rows]).of(rows).tolist() if ms >= 0]


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-14T13:05:00Z",
        "2025-03-14t13:05:00z",
        "2025-03-14 14:05",
        "2025-03-14 18:35:00+05:30",
        "2025-03-14 08:05:00 -0500",
        "2025-03-14 13:05:00.000 UTC",
        "2025-03-14 13:05 GMT",
        "2025-03-14 15:05 UTC+2",
        "2025-03-14 14:05 CET",
        "2025/3/14 14:05:00",
        "14.03.2025 14:05",
        "14. 3. 2025 14.05.00",
        "14/03/25 14:05",
        "3/14/2025 2:05:00 PM",
        "3/14/2025, 2:05\u202fp.m.",
        "14-Mar-25 14:05",
        "14 March 2025 14:05",
        "March 14th, 2025 at 2:05pm",
        "Fri, 14 Mar 2025 13:05:00 +0000",
        "Fri Mar 14 14:05:00 2025",
        "Fri Mar 14 02:05:00 PM CET 2025",
        "14:05 14.03.2025",
        "14.03.2025 - 14:05",
        "20250314T130500Z",
        "20250314140500",
        "1741957500",  # date -u -d '2025-03-14 13:05' +%s
        "1741957500000",
    ],
)
def test_spellings_of_one_instant(text):
    assert instants([text], WARSAW) == ["2025-03-14T13:05:00Z"]


def test_midnight_noon_and_fractions():
    assert instants(
        ["2025-03-14 24:00", "2025-03-14 12:00 am", "2025-03-14 12:00 pm", "1995-09-19 14:31:43,84"]
    ) == [
        "2025-03-15T00:00:00Z",
        "2025-03-14T00:00:00Z",
        "2025-03-14T12:00:00Z",
        "1995-09-19T14:31:43.840Z",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the time is missing"),
        ("Total", "not a date and time"),
        ("14:05", "not a date and time"),
        ("45730.5868", "count of days"),
        ("2025-02-30 10:00", "no such date"),
        ("2025-02-30T10:00:00Z", "not a time"),
        ("2025-03-14 25:00", "no such time"),
        ("2025-03-14 14:05 pm", "no such time"),
        ("2025-03-14 14:05 PST", "PST is not the time of Europe/Warsaw"),
        ("1900-01-01 00:00", "before 1970"),
        ("0001-01-01 00:00", "before 1970"),
        ("9999-12-31 23:59", "more than a year ahead"),
        ("2025-03-30 02:30", r"never happened.*--timezone=\+0100"),
    ],
)
def test_what_is_no_instant_is_refused(text, cause):
    with pytest.raises(InputError, match=f"f.csv, line 2: .*{cause}"):
        instants([text], WARSAW)


def test_any_later_row_settles_day_and_month():
    assert instants(["01/02/2025", "13/02/2025"])[0] == "2025-02-01T00:00:00Z"
    assert instants(["01/02/2025", "01/13/2025"])[0] == "2025-01-02T00:00:00Z"
    assert instants(["02/02/2025"]) == ["2025-02-02T00:00:00Z"]
    assert instants(["01.02.2025"]) == ["2025-02-01T00:00:00Z"]


def test_day_and_month_that_cannot_be_told_apart_need_the_flag():
    with pytest.raises(InputError, match="dmy for 01 February 2025 or --date-order mdy for 02 Jan"):
        instants(["01/02/2025"])
    with pytest.raises(InputError, match="ymd for 25 March 2014"):
        instants(["14-03-25"])
    assert instants(["01/02/2025"], order="mdy") == ["2025-01-02T00:00:00Z"]
    assert instants(["25/01/02"], order="ymd") == ["2025-01-02T00:00:00Z"]


@pytest.mark.parametrize("mark", "/.")
def test_a_short_year_that_comes_first_is_not_taken_for_the_day(mark):
    texts = [text.replace("/", mark) for text in ("25/03/14 23:50", "25/03/15 00:00")]
    with pytest.raises(InputError, match=r"line 3: .*--date-order ymd"):
        instants(texts)
    assert instants(texts, order="ymd")[1] == "2025-03-15T00:00:00Z"
    assert instants(texts, order="dmy")[1] == "2015-03-25T00:00:00Z"
    assert instants(["31/12/24", "01/01/25"])[1] == "2025-01-01T00:00:00Z"


def test_rows_that_disagree_on_the_order_are_refused():
    with pytest.raises(InputError, match=r"line 3: .* day, month, year, the order of line 2"):
        instants(["13/02/2025", "02/13/2025"])
    with pytest.raises(InputError, match="the order of --date-order"):
        instants(["13/02/2025"], order="mdy")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    night=st.sampled_from(
        [
            ("Europe/Warsaw", "2025-10-26T01:00Z"),
            ("America/New_York", "2025-11-02T06:00Z"),
            ("Europe/Dublin", "2025-10-26T01:00Z"),
        ]
    ),
    minutes=st.sampled_from([1, 7, 10, 30, 60]),
    shift=st.integers(0, 59),
    backward=st.booleans(),
    channels=st.integers(1, 3),
)
def test_row_order_settles_the_repeated_hour(night, minutes, shift, backward, channels):
    zone, start = ZoneInfo(night[0]), datetime.fromisoformat(night[1]) - timedelta(hours=4)
    true = [start + timedelta(minutes=shift + m) for m in range(0, 480, minutes)]
    true = (true[::-1] if backward else true) * channels
    written = [f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" for moment in true]
    assert instants(written, zone) == [f"{moment:%Y-%m-%dT%H:%M:%SZ}" for moment in true]


@pytest.mark.parametrize(
    "times",
    [
        ["01:50", "02:10"],
        ["01:50", "02:00", "02:00", "02:30", "02:30", "03:00"],  # sorted in a spreadsheet
        ["03:00", "01:00", "04:00", "02:30", "02:00", "05:00", "00:00"],
    ],
)
def test_a_repeated_hour_that_order_does_not_settle_needs_the_flag(times):
    with pytest.raises(InputError, match="--repeated-hour"):
        instants([f"2025-10-26 {time}" for time in times], WARSAW)


def test_the_flag_or_an_abbreviation_decides_the_repeated_hour():
    text = "2025-10-26 02:10"
    both = ["2025-10-26T00:10:00Z", "2025-10-26T01:10:00Z"]
    assert instants([text], WARSAW, repeated="first") == both[:1]
    assert instants([text], WARSAW, repeated="second") == both[1:]
    assert instants([text], WARSAW, repeated="skip") == []
    assert instants([f"{text} CEST", f"{text} CET"], WARSAW) == both
