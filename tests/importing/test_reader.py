"""Every form of a file gives the readings that are typed out here."""

import contextlib
import math
import zipfile
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from ringwatch.config.ring import RingConfig
from ringwatch.errors import InputError
from ringwatch.importing.columns import ColumnMap
from ringwatch.importing.file_reader import Options
from ringwatch.importing.reader import Intake
from ringwatch.textfiles.units import find_unit
from ringwatch.times import format_time
from tests.support import SHARED_DATA, needs_shared_data

RING = RingConfig(
    name="main", points=24, radius_m=20.0, sigma_distance_mm=0.05, sigma_sagitta_mm=0.05,
    temperatures=["t1"],
)  # fmt: skip
T1, T2 = "2025-03-14T00:00:00Z", "2025-03-14T00:10:00Z"
READINGS = {T1: {"d1": 5221.048, "h1": -1.25, "t1": 20.0}, T2: {"d1": 5221.1, "t1": 25.0}}
CLEAN = f"time,d1,h1,t1\n{T1},5221.048,-1.25,20\n{T2},5221.1,,25\n"
TOA5 = """"TOA5","Tank","CR1000X","1","OS","CPU:tank.CR1X","2","Ring"
"TIMESTAMP","RECORD","d(1)","h1_Avg","T1","Note"
"TS","RN","meters","mm","Deg C",""
"","","Smp","Avg","Smp","Smp"
"""
FORMS = {
    "clean": CLEAN,
    "german": "Messung 7\n\n Time ; D1 ; H1 ; T1 ;\n14.03.2025 00:10; 5.221,1 ;NAN;25;\n;;;;\n"
    "14.03.2025 00:00;5221,048;−1,25;20,0;\n",
    "units in names": "Date\tTime\td1 [m]\th1_um\tt1 (°F)\n"
    "3/14/2025\t12:00 AM\t5.221048\t-1250\t68\n3/14/2025\t12:10 AM\t5.2211\t#N/A\t77\n",
    "units below": f"# site 7\nt1,main.d1,h01,timestamp\nK,cm,mm,UTC\n293.15,522.1048,-1.25,{T1}\n"
    f"# serviced\n298.15,522.11,-9999,{T2}\n",
    "zone in name": "Time (UTC+1),d1,h1,t1\n2025-03-14 01:00,5221.048,-1.25,20\n"
    "2025-03-14 01:10,5221.1,9.9e37,25\n",
    "long": f"time,channel,value\n{T1},d1,5221.048\n{T1},H1,-1.25\n{T1},t1,20\n{T1},rain,x\n"
    f"{T2},d1,5221.1\n{T2},t1,25\n",
    "long by channel": f"Sensor;Value;Unit;Time\nd1;5,2211;m;{T2}\nd1;5,221048;m;{T1}\n"
    f"h1;-1,25;;{T1}\nt1;20;°C;{T1}\nt1;25;°C;{T2}\nt1;25;°C;{T2}\n",
    "long in metres": f"time,channel,value (m)\n{T1},d1,5.221048\n{T1},h1,-.00125\n{T1},t1,20\n"
    f"{T2},d1,5.2211\n{T2},t1,25\n",
    "two toa5 files joined": TOA5 + '"2025-03-14 00:00:00",7,5.221048,-1.25,20,"a,b"\n'
    + TOA5 + '"2025-03-14 00:10:00",0,5.2211,"NAN",25,""\n',
    "json lines": f'{{"time": "{T1}", "d1": 5221.048, "h1": -1.25, "t1": 20}}\n\n'
    f'{{"t1": 25, "time": "{T2}", "d1": 5221.1, "h1": null}}\n',
}  # fmt: skip


def read(*paths, maps=(), map_file=None, unit="", ring=RING, **options):
    columns = ColumnMap(ring, find_unit(unit))
    if map_file:
        columns.add_file(map_file)
    columns.add_options(maps)
    with contextlib.closing(Intake(ring, columns, Options(**options))) as intake:
        for path in paths:
            intake.read(path)
        intake.finish()
        readings = {}
        for gathered in intake.gathered():
            assert not gathered.clashes
            pairs = zip(ring.channel_names, gathered.epoch.values.tolist(), strict=True)
            readings[format_time(gathered.epoch.time_ms)] = {
                name: value for name, value in pairs if not math.isnan(value)
            }
        assert list(readings) == sorted(readings)
        return readings, intake.files[0]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="r.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(saved, form):
    assert read(saved(FORMS[form]))[0] == READINGS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_encoding_gives_the_same_readings(saved, encoding):
    text = FORMS["units in names"].replace("\n", "\r\n")
    assert read(saved(text, encoding=encoding))[0] == READINGS
    assert read(saved(FORMS["json lines"], encoding=encoding))[0] == READINGS


def test_a_long_file_names_the_line_of_a_fault_among_good_rows(saved):
    rows = f"time,channel,value,status\n{T1},rain,1,ok\n{T1},d1,5221,ok\n"
    for row, cause in [("h1,1,odd", "the status 'odd'"), ("h1,x,ok", "'x'"), (",1,ok", "channel")]:
        with pytest.raises(InputError, match=f"line 4: .*{cause}"):
            read(saved(f"{rows}{T1},{row}\n"))


def test_hourly_long_rows_settle_the_repeated_hour(saved):
    hours = enumerate(["01", "02", "02", "03"])
    rows = [f"2025-10-26 {hour}:00,{name},{i}\n" for i, hour in hours for name in ("h1", "h2")]
    readings, _ = read(saved("time,channel,value\n" + "".join(rows)), zone=ZoneInfo("CET"))
    assert readings["2025-10-26T00:00:00Z"] == {"h1": 1, "h2": 1}
    assert readings["2025-10-26T01:00:00Z"] == {"h1": 2, "h2": 2}


@pytest.mark.parametrize("name", ["Date & Time", "Date / Time", "Local time", "# time"])
def test_usual_names_of_the_time_column(saved, name):
    assert read(saved(CLEAN.replace("time", name)))[0] == READINGS


@pytest.mark.parametrize(
    ("header", "when"),
    [
        ("Date Time, GMT+01:00", "2025-03-14 01:00"),
        ("time_utc-5", "2025-03-13 19:00"),
        ("Date (UTC+1);Time", "2025-03-14;01:00"),
        ("Date;Time UTC+1", "2025-03-14 00:00:00;01:00"),
    ],
)
def test_a_zone_in_the_header_is_used(saved, header, when):
    assert read(saved(f"{header};h1\n{when};2\n"))[0] == {T1: {"h1": 2}}


def test_an_abbreviation_in_the_header_must_be_the_zones_own(saved):
    path = saved("Time (CET),h1\n2025-03-14 01:00,2\n")
    assert read(path, site_zone=ZoneInfo("Europe/Warsaw"))[0] == {T1: {"h1": 2}}
    assert read(path, zone=ZoneInfo("Etc/GMT-1"))[0] == {T1: {"h1": 2}}
    with pytest.raises(InputError, match=r"CET is not the time of UTC.*--timezone"):
        read(path)


def test_files_are_merged_by_time(saved):
    sides = saved(f"time,d1\n{T2},5221.1\n{T1},5221.048\n", "a.csv")
    rest = saved(f"time,h1,t1,d1\n{T1},-1.25,20,5221.0480000001\n{T2},,25,\n", "b.csv")
    assert read(sides, rest)[0] == READINGS


def test_rounding_makes_one_epoch_of_a_round(saved):
    rows = "2025-03-13 23:59:58,d1,5221.048\n2025-03-14 00:00:03,h1,-1.25\n"
    readings, _ = read(saved("time,channel,value\n" + rows), round_ms=60_000)
    assert readings == {T1: {"d1": 5221.048, "h1": -1.25}}


def test_mapping_by_flag_and_by_file(saved):
    path = saved(f"Zeit,Laser=A,Uhr (mV),Temp,d1\n{T1},5.221048,-1.25,20,0\n{T2},5.2211,,25,0\n")
    table = saved("column;channel;unit\nuhr (mv);h1;mm\nTemp;t1\nd1;\nElsewhere;d2\n", "map.csv")
    readings, report = read(path, maps=["Zeit=time", "Laser=A=d1"], map_file=table, unit="m")
    assert readings == READINGS
    assert (report.left_out, report.notes) == (["d1"], ["readings were converted from m"])


def test_the_repeated_hour_in_a_long_file(saved):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2025-10-26 {t},{name},{i}" for i, t in enumerate(times) for name in ("h1", "h2")]
    path = saved("\n".join(["time,channel,value", *rows]))
    readings, report = read(path, site_zone=ZoneInfo("Europe/Warsaw"))
    assert list(readings.values()) == [{"h1": i, "h2": i} for i in range(6)]
    assert readings["2025-10-26T01:00:00Z"]["h1"] == 3
    assert report.notes == ["times without a zone were read as Europe/Warsaw"]


def test_a_sentinel_is_missing_unless_the_channel_really_reads_that(saved):
    path = saved(f"time,d1,d2,d3,d4\n{T1},7998.9,5221,5221,ERR\n{T2},7999,7999,0,-2147483648\n")
    readings, report = read(path, missing=["0", "err"])
    assert readings == {T1: {"d1": 7998.9, "d2": 5221, "d3": 5221}, T2: {"d1": 7999}}
    missing, kept = report.notes
    assert missing == "taken to mean no value: -2147483648 (1×), 0 (1×), 7999 (1×)"
    assert kept.startswith("taken as readings, being close to those before: 7999 (1×)")
    assert read(saved(f"time,channel,value,status\n{T1},d1,7999,ok\n"))[0] == {T1: {"d1": 7999}}


TANK = RingConfig(
    name="main", points=4, radius_m=5.0, sigma_distance_mm=0.05, sigma_sagitta_mm=0.05,
    influences={"x1": {"unit": "m"}, "x2": {"unit": "t/h"}, "x3": {}},
)  # fmt: skip


@pytest.mark.parametrize(
    "text",
    [
        f"time,x1,x2,x3\n{T1},12.5,3,4\n",
        f"time,x1 (m),x2 [t/h],x3 (cm)\n{T1},12.5,3,4\n",
        f"time,x1_mm,X02,x3\n{T1},12500,3,4\n",
        f"time,channel,value\n{T1},x1,12.5\n{T1},x2,3\n{T1},x3,4\n",
        f"time,channel,value,unit\n{T1},x1,1250,cm\n{T1},x2,3,t/h\n{T1},x3,4,\n",
    ],
)
def test_an_influence_keeps_its_configured_unit(saved, text):
    assert read(saved(text), ring=TANK, unit="in")[0] == {T1: {"x1": 12.5, "x2": 3, "x3": 4}}


@pytest.mark.parametrize("name", ["x1 (%)", "x2 (kg/s)", "x2 (m)"])
def test_an_influence_in_a_unit_that_does_not_convert_is_refused(saved, name):
    with pytest.raises(InputError, match=r"can't be in|is not one of"):
        read(saved(f"time,{name}\n{T1},1\n"), ring=TANK)


def test_metres_are_not_taken_for_millimetres(saved):
    path = saved(f"time,d1,d2\n{T1},5.221048,5.2209\n")
    with pytest.raises(InputError, match="add --unit m,"):
        read(path)
    assert read(path, unit="m")[0][T1]["d1"] == 5221.048
    assert read(path, unit="mm")[0][T1]["d1"] == 5.221048


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("time,d1\n", "no readings below the header on line 1"),
        (f"time,a,b\n{T1},1,2\n", "but no channel of ring 'main'; it has 'a', 'b'. Say which"),
        (f"Zeit,d1\n{T1},1\n", "it has 'Zeit', 'd1'"),
        (f"time,channel,value\n{T1},a,1\n", "no readings of ring 'main'.*it has 'a'"),
        (f"time,d1,D1 (m)\n{T1},1,2\n", "line 1: columns 2 .* and 3 .* are both d1"),
        (f"time,d1 (mV)\n{T1},1\n", "d1 is a length, which can't be in mV"),
        (f"time,t1 (mm)\n{T1},1\n", "t1 is a temperature, which can't be in mm"),
        (CLEAN + f"{T2},about 5,1,1\n", "line 4: column 'd1': 'about 5' is not a number"),
        (CLEAN + f"{T2},5_221,1,1\n", "line 4: column 'd1': '5_221' is not a number"),
        (CLEAN + f"{T2},5221,1,-1,25,20\n", "line 4: 6 cells.*decimal commas"),
        (CLEAN + f"{T2},52", "line 4: 2 cells.*cut short"),
        (CLEAN + f'{T2},"5,221",1,1\n', "line 4: .*could be 5.221 or 5221"),
        (CLEAN + "#REF!,1,1,1\n", "line 4: '#REF!' is not a date and time"),
        (CLEAN + ",1,1,1\n", "line 4: the time is missing"),
        (f'time,d1,note\n{T1},1,"a\n{T2},1,b\n', "line 2: a quotation mark is left open"),
        (f"time;d1\n{T1};1,5\n{T2};5.221\n", "line 3: .*could be 5.221 or 5221"),
        (f"time,channel,value\n{T1},,1\n", "line 2: the channel is missing"),
        (f"time,channel,value,status\n{T1},d1,1,E7\n", "line 2: a value with the status 'E7'"),
        (f'{{"time": "{T1}", "d1": 1}}\n{{"time": "20', "line 2: not one whole JSON object"),
        ("PK\x03\x04 and no more", "not a readable xlsx workbook"),
    ],
)
def test_a_bad_file_is_refused_with_place_and_cause(saved, text, cause):
    with pytest.raises(InputError, match=f"r.csv.*{cause}"):
        read(saved(text))


@pytest.mark.parametrize(
    ("maps", "cause"),
    [
        (["d1"], "write it like"),
        (["d1=d99"], "no channel 'd99'"),
        (["d1=d1:furlong"], "the unit 'furlong'"),
        (["d1=d2", "D1=d3"], "mapped twice"),
        (["dd1=d2:m"], "no file has a column or channel named 'dd1'"),
    ],
)
def test_a_bad_mapping_is_refused(saved, maps, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(CLEAN), maps=maps)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_real_dates_and_a_choice_of_sheets(tmp_path):
    march = [
        ["Tank 7"],
        [],
        ["Time", "d1", "h1", "t1"],
        [datetime.fromisoformat("2025-03-14 00:00"), 5221.048, "-1.25", 20],
        [datetime.fromisoformat("2025-03-14 00:10"), 5221.1, "#N/A", 25],
    ]
    split = [["date", "time", "d1", "h1"], [date(2025, 3, 14), time(0, 10), 5221.1]]
    assert read(workbook(tmp_path / "a.xlsx", Notes=[["x"]], March=march))[0] == READINGS
    both = workbook(tmp_path / "b.xlsx", March=march, Split=split)
    assert read(both, sheet="split")[0] == {T2: {"d1": 5221.1}}
    with pytest.raises(InputError, match=r"several sheets could be meant \('March', 'Split'\)"):
        read(both)
    with pytest.raises(InputError, match="no sheet is named 'May'"):
        read(both, sheet="May")


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("ringwatch.textfiles.xlsx._MAX_OTHER_BYTES", 10**6)
    path = workbook(tmp_path / "a.xlsx", Sheet=[["time", "d1"], [T1, 1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 10**6)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(path)


@needs_shared_data
def test_real_campbell_files():
    folder = SHARED_DATA / "toa5"
    readings, report = read(
        folder / "toa5_cr1000x_granada.dat", maps=["air_t_Avg=t1", "rain_Tot=h1"]
    )
    assert (len(readings), readings["2024-04-19T00:01:00Z"]) == (10, {"t1": 16.97, "h1": 0})
    assert report.left_out[:2] == ["RECORD", "rh_Avg"]
    readings, _ = read(folder / "toa5_cr300_joyce.dat", maps=["AirTC_Avg=t1"])
    assert readings["2025-01-27T00:02:00Z"] == {"t1": 9.78}
    with pytest.raises(InputError, match=r"line 5: column 'RawString': '00;2965.*not a number"):
        read(folder / "toa5_cr6_string_field.dat", maps=["RawString=d1"])
