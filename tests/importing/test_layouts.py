"""Nothing that a file says about units, zone or quality is ignored."""

import contextlib
import random
import re
import shlex
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from ringwatch.errors import InputError
from ringwatch.importing.columns import ColumnMap
from ringwatch.importing.file_reader import Options
from ringwatch.importing.reader import Intake
from ringwatch.times import format_time
from tests.importing.test_reader import RING, T1, T2, TANK, read

WARSAW = ZoneInfo("Europe/Warsaw")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "r.csv").write_text(text.replace("@1", T1).replace("@2", T2))
        return tmp_path / "r.csv"

    return save


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        *((name, "t1") for name in (
            "Temp, °F (LGR S/N: 1001, SEN S/N: 1001, LBL: wall)", "Temp (*F) c:1", "AirTF_Avg",
            "Temp_F", "Temp°F", "shell deg F north", "Wall [degF]", "Wall (in Fahrenheit)",
            "101 <Wall> (F)", "Wall (Â°F)", "Wall ℉", "T107_F_Avg", "Wall_degF(2)", "Wall (oF)",
            "TempFahrenheit", "temp_f", "Ch1 (Temp °F)",
        )),
        *((name, "h1") for name in (
            "gap_inches_Avg", "Gap in inches", "Gap / in", "GAP_INCH_2", "gapInch", "gap-inch",
            "Gap (in, avg)", "Gap_In (in)", "Gap {in}", "Gap-inch-2", "Gap（in）",
        )),
    ],
)  # fmt: skip
def test_a_unit_anywhere_in_a_name(saved, name, channel):
    value, expected = (50, 10) if channel == "t1" else (0.5, 12.7)
    readings, _ = read(saved(f'time,"{name}"\n@1,{value}\n'), maps=[f"{name}={channel}"])
    assert readings == {T1: {channel: expected}}


@pytest.mark.parametrize("name", ["Crack meter 1", "Invar bar", "FT_101", "Wire_A", "Gap_90_deg"])
def test_ordinary_words_are_not_units(saved, name):
    assert read(saved(f"time,{name}\n@1,2\n"), maps=[f"{name}=h1"])[0] == {T1: {"h1": 2}}


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("Wire_In", "h1"), ("Wire_M", "h1"), ("TC_K", "t1"), ("Wall F", "t1"), ("LVDT_mV", "h1"),
        ("gap (0.01 mm)", "h1"), ("rate mm/s", "h1"), ("it's a very long name, " * 3 + "(V)", "h1"),
    ],
)  # fmt: skip
def test_an_unclear_unit_is_refused_with_a_hint_that_guesses_nothing(saved, name, channel):
    path = saved(f'time,"{name}"\n@1,2\n')
    with pytest.raises(InputError) as refusal:
        read(path, maps=[f"{name}={channel}"])
    _, hint = shlex.split(re.search("--map .*", str(refusal.value))[0])
    with pytest.raises(InputError, match="the unit 'UNIT'"):
        read(path, maps=[hint])
    filled = hint.replace("UNIT", "C" if channel == "t1" else "mm")
    assert read(path, maps=[filled])[0] == {T1: {channel: 2}}


@pytest.mark.parametrize(
    "text",
    [
        "Units: inches, °F\ntime,h1,t1\n@1,0.5,50\n",
        "# Length unit = in\n# Temperature unit = F\ntime,h1,t1\n@1,0.5,50\n",
        "All readings are in inches\nTemperature Units,Fahrenheit\ntime,h1,t1\n@1,0.5,50\n",
        "Units: m\ntime,h1 (in),t1_F\n@1,0.5,50\n",
        "Units,in,F\ntime,h1,t1\n@1,0.5,50\n",
        ",in,°F\ntime,h1,t1\n@1,0.5,50\n",
        "time,h1,t1\nSerial,1001,1002\nPlace,north,wall\nUnit,in,F\n@1,0.5,50\nAverage,0.5,50\n",
        "time,h1,t1\n,Avg,Smp\n,in,degF\n@1,0.5,50\n",
        "time,h1,t1\n#,in,degF\n@1,0.5,50\n",
        "time,h1,unit,t1,unit\n@1,0.5,in,50,F\n",
        "time,t1_unit,h1,t1,h1 units\n@1,F,0.5,50,in\n",
        "time,h1,t1,Temperature unit,Length units\n@1,0.5,50,F,in\n",
        "time,channel,value,Eng units\n@1,h1,0.5,in\n@1,t1,50,F\n",
        "Units: inches (raw), degrees F\ntime,h1,t1\n@1,0.5,50\n",
        "time;h1;t1\n@1;0,5in;50 °F\n",
        "time,channel,value\n@1,h1,0.5 in\n@1,t1,50°F\n",
        "time,channel,value,UoM\n@1,h1,0.5,in\n@1,t1,50,degF\n",
        "Units: F\ntime,channel,value_in\n@1,h1,0.5\n@1,t1,50\n",
        "time,h1_mm\n,in\n@1,0.5\ntime,t1\n,F\n@1,50\n",
    ],
)
def test_a_unit_outside_the_name(saved, text):
    assert read(saved(text))[0] == {T1: {"h1": 12.7, "t1": 10}}


def test_the_unit_of_one_column_says_nothing_of_the_next(saved):
    assert read(saved("time,Snow,h1\n,inches,\n@1,3,2\n"))[0] == {T1: {"h1": 2}}


def test_a_unit_may_change_within_a_file(saved):
    expected = {T1: {"t1": 50}, T2: {"t1": 10}}
    assert read(saved("time,unit,t1\n@1,C,50\n@2,F,50\n"))[0] == expected
    assert read(saved("time,t1\n,C\n@1,50\ntime,t1\n,F\n@2,50\n"))[0] == expected
    assert read(saved("time,t1\n,F\n@1,122\ntime,t1\n@2,50\n"))[0] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,h1 (mm)\n,in\n@1,1\n", "two units, mm and in"),
        ("time,h1 (mm)\n@1,1\n@2,1 in\n", "line 3: .*two units"),
        ("time,channel,value (mm),unit\n@1,h1,1,m\n", "two units"),
        ("Units: in\ntime,h1_mm\n@1,1\n", "its name says mm, but the file's unit is in"),
        ("Units: Imperial\ntime,h1\n@1,1\n", "the unit 'Imperial'"),
        ("Channel 1: Gap, inches\ntime,h1\n@1,1\n", "whether 'in' on line 1 is its unit"),
        ("Temperature (°F)\ntime,t1\n@1,1\n", "whether '°F' on line 1 is its unit"),
        ("time,h1\n@1,1\n# Units: in\n@2,1\n", "line 3: a unit or zone is given among"),
        ("Time Zone Offset (min),-300\ntime,h1\n@1,1\n", "'-300' is not known"),
        ("time,tz,h1\n2025-03-14 00:00,120,1\n", "'120' is not known"),
        ("time_est,h1\n2025-03-14 00:00,1\n", "EST is not the time of UTC"),
        ("Units: mV\ntime,h1\n@1,1\n", "can't be in mV"),
        ("time,h1\n,mV/V\n@1,1\n", "the unit 'mV/V'"),
        ("time,h1\n@1,4.2 mA\n", "can't be in mA"),
        ("Time zone: Eastern\ntime,h1\n2025-03-14 00:00,1\n", "'Eastern' is not known"),
        ("Time (Pacific Standard Time),h1\n2025-03-14 00:00,1\n", "is not known: .*--timezone"),
        ("TZ=UTC\nTime (UTC+1),h1\n2025-03-14 00:00,1\n", "two time zones"),
        ("Time (UTC),h1\n2025-03-14 00:00,1\nTime (UTC+1),h1\n2025-03-15 00:00,1\n", "changes"),
        ("time,h1,quality\n@1,1,0\n", "status '0' may not be a reading"),
        ("time,h1,flag\n@1,1,*\n", r"status '\*' may not be a reading"),
        ("Time (s),h1\n0,1\n", "add --start"),
        ("time,h1\n0,1\n", "add --start"),
        ("time;h1\n@1;850\n@2;1.050\n", "could be 1.050 or 1050"),
        ("@1,1,2\n", "without a header, NAME is the column's number"),
        ("time,h1\n@1,1\nlost,2\n@2,3\n", "line 3: 'lost' is not a date"),
        ("Year,Day,hhmm,h1\n2025,366,0,1\n", "the year 2025 has no day 366"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text))


def test_a_unit_for_all_values_may_not_be_that_of_an_influence(saved):
    with pytest.raises(InputError, match="not clear whether the file's mm is its unit"):
        read(saved("time,channel,value (mm)\n@1,x1,12.5\n"), ring=TANK)


def test_the_user_overrules_a_header_with_a_warning_but_never_a_row(saved):
    readings, report = read(saved("time,h1 (in)\n@1,2\n"), maps=["h1=h1:mm"])
    assert readings == {T1: {"h1": 2}}
    assert "although the file says in" in report.warnings[0]
    with pytest.raises(InputError, match="is in °F here, but is mapped as °C"):
        read(saved("time,unit,t1\n@1,F,50\n"), maps=["t1=t1:C"])
    _, report = read(saved("Time (UTC),h1\n2025-03-14 01:00,2\n"), zone=WARSAW)
    assert "although the file says UTC" in report.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "# Time zone: UTC-05:00\ntime,h1\n2025-03-13 19:00,2\n",
        "Logger,7,Timezone,America/New_York\ntime,h1\n2025-03-13 20:00,2\n",
        "All times are in UTC\ntime,h1\n2025-03-14 00:00,2\n",
        "UTC offset;-5\ntime;h1\n2025-03-13 19:00;2\n",
        "Exported 2025-04-01 10:00 UTC\ntime,h1\n2025-03-14 01:00,2\n",
        "time,h1\nGMT+02:00,mm\n2025-03-14 02:00,2\n",
        "Time (CET/CEST),h1\n2025-03-14 01:00,2\n",
        "TimestampUTC,h1\n2025-03-14 00:00,2\n",
        "Logger clock: GMT-05:00\ntime,h1\n2025-03-13 19:00,2\n",
        "Tank of 20 m, 3 inch wall\nDiameter (m): 20\ntime,h1\nSTART,\n2025-03-14 01:00,2\n",
        "Time CET,h1\n2025-03-14 01:00,2\n",
        "time,tz,h1\n2025-03-14 03:00,+03:00,2\n",
        "time,Time zone,h1\n2025-03-14 09:00,Asia/Tokyo,2\n",
        "Date (yy/mm/dd),Time (UTC),h1\n25/03/14,00:00,2\n",
        "Year,Month,Day,Hour,Minute,h1\n2025,3,14,1,0,2\n",
        "Year_RTM,Day_RTM,Hour_Minute_RTM,h1\n2025,73,100,2\n",
        "year,doy,time,h1\n2025,73,01:00:00,2\n",
        "date,hour,h1\n2025-03-14,1,2\n",
        "time,h1\n1741910400000000,2\n",
    ],
)
def test_zones_and_times_in_several_columns(saved, text):
    assert read(saved(text), site_zone=WARSAW)[0] == {T1: {"h1": 2}}


LABVIEW = """LabVIEW Measurement\t
Decimal_Separator\t,
Date\t2025/03/13
Time\t23:58:11,5
***End_of_Header***\t
\t
Channels\t1\t
Date\t2025/03/14\t
Time\t00:00:00,0000000000000000000\t
Y_Unit_Label\tinch\t
X_Dimension\tTime\tTime
***End_of_Header***\t\t
X_Value\tGap\tComment
0,000000\t0,500000
600,000000\t1,000000
"""
CATMAN = """catman TEST FILE

Time  1 - default sample rate\tGap
s\tin
14.03.2025 00:00\t14.03.2025 00:00
T0 =14.03.2025 00:00:00\tT0 =14.03.2025 00:00:00
dt =600000 ms\tdt =600000 ms

0\t0,5
600\t1
"""


@pytest.mark.parametrize(
    ("text", "maps", "options"),
    [
        (LABVIEW, ["Gap=h1"], {}),
        (CATMAN, ["Gap=h1"], {}),
        ("Start time: 2025-03-13 23:00\nElapsed (min),h1\n60,12.7\n70,25.4\n", [], {}),
        ("t,h1\n0,12.7\n600,25.4\n", ["t=time"], {"start": T1}),
        ("@1,9,12.7\n@2,9,25.4\n", ["1=time", "3=h1"], {}),
        ("Logger 7\nZeit;a;a\n;mm;in\n@1;9;0,5\n@2;9;1\n", ["1=time", "3=h1"], {}),
        ("1,12.7\n601,25.4\n", ["1=time:s", "2=h1"], {"start": "2025-03-13 23:59:59"}),
        (
            "124,2025,72,2400,1\n110,2025,72,2400,12.7,3\n110,2025,73,10,25.4,3\n",
            ["2=year", "3=day", "4=hhmm", "5=h1"],
            {"only": [("1", "110")]},
        ),
    ],
)
def test_elapsed_times_and_columns_by_number(saved, text, maps, options):
    assert read(saved(text), maps=maps, **options)[0] == {T1: {"h1": 12.7}, T2: {"h1": 25.4}}


def test_elapsed_time_runs_on_when_the_clocks_change(saved):
    path = saved("time,h1\n7200,1\n")
    assert list(read(path, start="2025-03-30 01:00", zone=WARSAW)[0]) == ["2025-03-30T02:00:00Z"]


def test_two_arrays_of_a_campbell_logger_are_not_mixed(saved):
    path = saved("110,2025,73,10,1\n124,2025,73,20,2\n")
    with pytest.raises(InputError, match=r"line 2: .*--only 1=NUMBER"):
        read(path, maps=["2=year", "3=day", "4=hhmm", "5=h1"])


def epochs(path, **options):
    with contextlib.closing(Intake(RING, ColumnMap(RING), Options(**options))) as intake:
        intake.read(path)
        intake.finish()
        return [gathered.epoch for gathered in intake.gathered()]


@pytest.mark.parametrize(
    ("text", "options", "status"),
    [
        ("time,h1,h1_status,h2,h2_status\n@1,0,Cable cut,2,OK\n", {}, "cable cut"),
        ("time,h1,h2,Quality h2,Quality h1\n@1,0,2,192,BadSensorFailure\n", {}, "badsensorfailure"),
        ("time,h1,Status,h2,Status\n@1,OVER,over range,2,\n", {}, "over range"),
        ("time,h1,Flag,h2,Flag.1,Battery status\n@1,0,4,2,0,bad\n", {"bad_statuses": ["4"]}, "4"),
        ("time,Status,h1,Status,h2\n@1,bad,0,ok,2\n", {}, "bad"),
        ("time,h(1),h(2),Flag(1),Flag(2)\n@1,0,2,bad,0\n", {}, "bad"),
        ("time,h1,h1 (status),h2,H2Status\n@1,0,fault,2,ok\n", {}, "fault"),
        ("time,channel,value,Data quality\n@1,h1,0,Bad\n@1,h2,2,Good\n", {}, "bad"),
        ("time,h1,h1 valid,h2,h2 valid\n@1,0,false,2,true\n", {}, "false"),
        ("time,channel,value,status\n@1,h1,,Kabel überfahren\n@1,h2,2,\n", {}, "kabel überfahren"),
        ("time,channel,value,severity\n@1,h1,0,INVALID\n@1,h2,2,MAJOR\n", {}, "invalid"),
        ("time,channel,value,status\n@1,h1,,E3\n@1,h2,2,A\n", {"good_statuses": ["a"]}, "e3"),
    ],
)
def test_a_status_is_kept_and_its_value_is_not(saved, text, options, status):
    (epoch,) = epochs(saved(text), **options)
    h1, h2 = map(RING.channel_names.index, ("h1", "h2"))
    assert epoch.failures == {h1: (status, "")}
    assert [(i, v) for i, v in enumerate(epoch.values) if v == v] == [(h2, 2)]


def test_a_status_of_unknown_owner_is_pointed_out(saved):
    path = saved("time,h1,Pump status,Rain,Rain status\n@1,2,fault,0,bad\n")
    readings, report = read(path)
    assert readings == {T1: {"h1": 2}}
    (warning,) = report.warnings
    assert "--map 'Pump status=status'" in warning
    assert read(path, maps=["Pump status=status"])[0] == {T1: {}}


def test_an_impossible_value_is_no_reading(saved):
    readings, report = read(saved("time,t1,h1,h2\n@1,-300,-127,4e9\n@2,-127,1,1\n"))
    assert readings == {T1: {"h1": -127}, T2: {"h1": 1, "h2": 1}}
    assert report.warnings == ["impossible values were not stored: h2 (1×), t1 (1×)"]
    assert read(saved("time,t1 (F)\n@1,-310\n"))[0] == {T1: {"t1": -190}}  # liquid nitrogen


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("@2,,1", "the channel is missing"),
        ("2026-13-01 00:00,h1,1", "is not a time"),
        ("@2,h1,1.2.3", "is not a number"),
    ],
)
def test_a_fault_among_repeated_texts_names_its_first_line(saved, row, cause):
    rows = ["time,channel,value", *["@1,h1,1", "@1,h1,1e0", "@1,h2,"] * 400, row, row, "@1,h1,1"]
    with pytest.raises(InputError, match=f"line 1202: .*{cause}"):
        read(saved("\n".join(rows)))


def test_a_stated_word_for_no_value_may_look_like_a_number(saved):
    path = saved("time;h1;h2\n@1;9,999;1,5\n@2;2,25;9,999\n")
    assert read(path, missing=["9,999"])[0] == {T1: {"h2": 1.5}, T2: {"h1": 2.25}}


@pytest.mark.parametrize("seed", range(12))
def test_any_order_and_any_cut_into_blocks_gives_the_same_readings(saved, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr("ringwatch.textfiles.csv_file._CHUNK_CHARACTERS", chance.randint(1, 900))
    monkeypatch.setattr("ringwatch.importing.body.BLOCK_CELLS", 50)
    monkeypatch.setattr("ringwatch.importing.reader._SPAN_READINGS", 300)
    monkeypatch.setattr("ringwatch.importing.timestamps._MOST_REMEMBERED", 10)
    names = ["h1", "h2", "h3"]
    expected = {
        format_time(1_741_910_400_000 + 60_000 * i): {n: chance.randint(1, 6000) / 8 for n in names}
        for i in range(40)
    }
    if seed % 2:
        header = "time,channel,value,note"
        rows = [f"{t},{n},{v}" for t, row in expected.items() for n, v in row.items()]
    else:
        header = "time,h1,h2,h3,note"
        rows = [",".join([t, *map(str, row.values())]) for t, row in expected.items()]
    chance.shuffle(rows)
    endings = [",a"] * 20 + [',"a,b"', ',"two\nlines"', ",\n", ",\n# remark", ",\n,,,"]
    text = header + "\n" + "".join(row + chance.choice(endings) + "\n" for row in rows)
    assert read(saved(text))[0] == expected
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}: .*'x' is not a number"):
        read(saved(text + ("@1,h1,x,\n" if seed % 2 else "@1,1,1,x,\n")))


def test_the_repeated_hour_in_a_file_listed_by_channel(saved, monkeypatch):
    monkeypatch.setattr("ringwatch.textfiles.csv_file._CHUNK_CHARACTERS", 50)
    monkeypatch.setattr("ringwatch.importing.body.BLOCK_CELLS", 5)
    times = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2025-10-26 {t},{name},{i}" for name in ("h1", "h2") for i, t in enumerate(times)]
    readings, _ = read(saved("\n".join(["time,channel,value", *rows])), site_zone=WARSAW)
    assert list(readings.values()) == [{"h1": i, "h2": i} for i in range(7)]


def hourly_night(saved, sweeps, **options):
    """Each channel's reading is the number of its sweep."""
    hours = zip(["01", "02", "02", "03"], ["123", *sweeps, "123"], strict=True)
    rows = [f"2025-10-26 {hour}:00,h{k},{i}" for i, (hour, own) in enumerate(hours) for k in own]
    text = "\n".join(["time,channel,value", *rows])
    return list(read(saved(text), site_zone=WARSAW, **options)[0].values())


@pytest.mark.parametrize("sweeps", [("23", "123"), ("123", "12"), ("3", "123"), ("231", "132")])
def test_hourly_rows_with_a_gap_in_the_repeated_hour(saved, sweeps):
    expected = [{f"h{k}": i for k in own} for i, own in enumerate(["123", *sweeps, "123"])]
    assert hourly_night(saved, sweeps) == expected


def test_the_usual_order_is_not_taken_from_a_first_round_with_a_gap(saved):
    rows = zip("11222233", "23212312", "00122233", strict=True)
    text = "\n".join(f"2025-10-26 0{hour}:00,h{k},{value}" for hour, k, value in rows)
    night, _ = read(saved(f"time,channel,value\n{text}\n2025-10-26 03:00,h3,3"), site_zone=WARSAW)
    assert night["2025-10-26T01:00:00Z"] == {"h1": 2, "h2": 2, "h3": 2}


@pytest.mark.parametrize(("second", "alike"), [("00:00:00,25", True), ("01:30:00", False)])
def test_channels_must_start_together(saved, second, alike):
    path = saved(LABVIEW.replace("0000\t\nY_Unit", f"0000\t{second}\nY_Unit"))
    with contextlib.nullcontext() if alike else pytest.raises(InputError, match="different times"):
        assert list(read(path, maps=["Gap=h1"])[0]) == [T1, T2]


@pytest.mark.parametrize("how", ["format", "escaped", "across", "down"])
def test_units_that_a_person_sees_in_a_workbook(tmp_path, how):
    book = openpyxl.Workbook()
    sheet = book.active
    if how == "down":
        rows = [["time", "channel", "value", "unit"], [T1, "h1", 0.5, "in"], [T1, "h2", 1]]
    else:
        rows = [["time", "h1", "h2"], *[[None, "in"]] * (how == "across"), [T1, 0.5, 1]]
    for row in rows:
        sheet.append(row)
    if how in ("across", "down"):
        sheet.merge_cells("B2:C2" if how == "across" else "D2:D3")
    else:
        shown = '0.000" in";-0.000" in"' if how == "format" else r"0.0\ \i\n"
        sheet["B2"].number_format = sheet["C2"].number_format = shown
    book.save(tmp_path / "r.xlsx")
    assert read(tmp_path / "r.xlsx")[0] == {T1: {"h1": 12.7, "h2": 25.4}}


def workbook(path, rows, formats=(), merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, shown in dict(formats).items():
        book.active[place].number_format = shown
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path / "r.xlsx")
    return path / "r.xlsx"


@pytest.mark.parametrize(
    ("shown", "mm"),
    [
        *(
            (shown, 12.7)
            for shown in (
                r'\+0.0" in";\-0.0" in"',
                '0.0\\"',
                "0.0 [$in]",
                '[Red]0" in"',
                '# ??/16" in"',
            )
        ),
        *((shown, 0.5) for shown in ("General", "0.00E+00", "#,##0.00_);(#,##0.00)", "# ?/?", "@")),
    ],
)
def test_number_formats(tmp_path, shown, mm):
    path = workbook(tmp_path, [["time", "h1"], [T1, 0.5]], {"B2": shown})
    assert read(path)[0] == {T1: {"h1": mm}}


def test_a_time_that_is_merged_over_a_row_without_a_reading(tmp_path):
    rows = [["time", "channel", "value"], [T1, "h1", 1], [None, "h2", "NAN"], [None, "h3", 3]]
    assert read(workbook(tmp_path, rows, merged=["A2:A4"]))[0] == {T1: {"h1": 1, "h3": 3}}


@pytest.mark.parametrize("number", ["0.0", "General", "[Blue]0.0", r"\+0.0", "_-* #,##0.00"])
@pytest.mark.parametrize("unit", ["mV/V", "pouces"])
def test_an_unknown_unit_in_a_number_format(tmp_path, number, unit):
    with pytest.raises(InputError, match=f"line 2.*{unit}"):
        read(workbook(tmp_path, [["time", "h1"], [T1, 0.5]], {"B2": f'{number}" {unit}"'}))


def test_a_sigma_that_is_formatted_with_the_unit_of_its_column(tmp_path):
    rows = [["time", "h1", "h1_sigma [mm]"], [T1, 1, 0.05]]
    assert first_epoch(workbook(tmp_path, rows, {"C2": '0.00" mm"'}))[0] == {"h1": 0.05}
    assert first_epoch(workbook(tmp_path, rows, {"C2": "0%"}))[0] == {}


def test_a_status_that_is_merged_over_several_rows(tmp_path):
    rows = [["time", "channel", "value", "status"], [T1, "h1", "NAN", "fault"], [T1, "h2", "2"]]
    path = workbook(tmp_path, [*rows, [T1, "h3", 3]], merged=["D2:D3"])
    assert first_epoch(path)[1] == {"h1": "fault", "h2": "fault"}


@pytest.mark.parametrize("first", ["h1", "battery"])
def test_a_name_with_a_unit_that_is_merged_below_the_header(tmp_path, first):
    rows = [["time", first, "h2", "t1"], [None, "Sagitta [in]", None, "Wall (°F)"], [T1, 2, 1, 50]]
    path = workbook(tmp_path, rows, merged=["A1:A2", "B2:C2"])
    assert read(path)[0] == {T1: {"h2": 25.4, "t1": 10} | ({"h1": 50.8} if first == "h1" else {})}


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ([[None, "Sagitta [pouces]"]], "'h2': the unit 'pouces' is not"),
        ([[None, "Sagitta [in]"], [None, None, "mm", "°F"]], "two units, in and mm"),
    ],
)
def test_a_merged_name_that_leaves_the_unit_unclear(tmp_path, labels, cause):
    rows = [["time", "battery", "h2", "t1"], *labels, [T1, 2, 1, 50]]
    with pytest.raises(InputError, match=cause):
        read(workbook(tmp_path, rows, merged=["B2:C2"]))


def test_a_header_of_two_rows_below_a_title(tmp_path):
    def saved_in(unit):
        rows = [["Ring A"], ["time", f"Sagitta [{unit}]"], [None, "h1", "h2"], [T1, 2, 1]]
        return workbook(tmp_path, rows, merged=["A1:C1", "A2:A3", "B2:C2"])

    assert read(saved_in("mm"))[0] == {T1: {"h1": 2, "h2": 1}}
    assert read(saved_in("in"))[0] == {T1: {"h1": 50.8, "h2": 25.4}}
    with pytest.raises(InputError, match="h1 is a length, which can't be in V"):
        read(saved_in("V"))


def elapsed_in(unit, name, folder):
    rows = [[name, "h1", "uptime"], [0, 1, 7], [10, 2, 7]]
    formats = {"A2": f'0" {unit}"', "A3": f'0" {unit}"', "C2": '0" h"'}
    return read(workbook(folder, rows, formats), start="2025-03-14T08:00Z")[0]


@pytest.mark.parametrize(
    ("unit", "name", "second"),
    [
        ("min", "Time (min)", "08:10:00"),
        ("h", "elapsed_h", "18:00:00"),
        ("s", "elapsed", "08:00:10"),
    ],
)
def test_an_elapsed_time_with_its_unit_in_the_number_format(tmp_path, unit, name, second):
    expected = {"2025-03-14T08:00:00Z": {"h1": 1}, f"2025-03-14T{second}Z": {"h1": 2}}
    assert elapsed_in(unit, name, tmp_path) == expected


@pytest.mark.parametrize(("unit", "name"), [("min", "elapsed"), ("s", "Time (min)")])
def test_an_elapsed_time_that_is_not_named_as_it_is_shown(tmp_path, unit, name):
    with pytest.raises(InputError, match=rf"line 2: .* shown in {unit}.* with \({unit}\)"):
        elapsed_in(unit, name, tmp_path)


def test_a_row_that_may_belong_to_either_of_the_repeated_hours(saved):
    with pytest.raises(InputError, match=r"line 7: .* is ambiguous"):
        hourly_night(saved, ("32", "132"))
    night = hourly_night(saved, ("32", "132"), repeated_hour="skip")
    assert night[1:3] == [{"h2": 1, "h3": 1}, {"h2": 2, "h3": 2}]


@pytest.mark.parametrize(
    "text",
    [
        "time,channel,value,unit\n@1,t1,50,F\n@2,t1,59,",
        "time,channel,value,unit\n@2,t1,59,\n@1,t1,50,F",
        "time,t1,unit\n@1,50,F\n@2,59,",
        "time,t1\n@1,50 °F\n@2,59",
    ],
)
def test_a_unit_that_is_written_only_once(saved, text):
    with pytest.raises(InputError, match=r"line \d.*others have no unit"):
        read(saved(text))
    assert read(saved(text), maps=["t1=t1:F"])[0] == {T1: {"t1": 10}, T2: {"t1": 15}}


def first_epoch(path, maps=(), **options):
    """Its spreads and failures by channel, and the file's warnings."""
    columns = ColumnMap(RING)
    columns.add_options(maps)
    with contextlib.closing(Intake(RING, columns, Options(**options))) as intake:
        intake.read(path)
        intake.finish()
        epoch, names = next(intake.gathered()).epoch, RING.channel_names
    spreads = [] if epoch.spreads is None else epoch.spreads.tolist()
    return (
        {names[i]: spread for i, spread in enumerate(spreads) if spread == spread},
        {names[i]: status for i, (status, _) in epoch.failures.items()},
        " ".join(intake.files[0].warnings),
    )


@pytest.mark.parametrize(
    "text",
    [
        "time,h1,h1_sigma,t1,t1_sigma\n@1,1,0.04,20,0.1\n",
        "time,h1,t1,σ h1 (µm),t1 (SD)\n@1,1,20,40,±0.1\n",
        "time,h1_m,sd,t1 (°F),sd\n@1,0.001,0.00004,68,0.18\n",
        "time;h1;h1_std_um;t1;t1 std dev\n@1;1;40;20;0,1\n",
        "time,h_Avg(1),t_Avg(1),h_Std(1),t_Std(1)\nTS,mm,C,cm,K\n@1,1,20,0.004,0.1\n",
        "time,channel,value,unit,uncertainty\n@1,h1,0.1,cm,0.004\n@1,t1,68,F,0.18\n@1,h2,,mm,9\n",
        "time,h1,h1_sd,t1,t1_sd,h2,h2_sd,Batt,Batt_sd\n@1,1,0.04,20,0.1,1,-9999,12,7\n",
    ],
)
def test_a_sigma_is_kept_in_the_unit_of_its_channel(saved, text):
    assert first_epoch(saved(text)) == ({"h1": 0.04, "t1": 0.1}, {}, "")


@pytest.mark.parametrize(
    ("text", "spreads", "warning"),
    [
        ("time,h1,h1_sigma\n@1,1,0.5\n@2,1,0.1\n", {"h1": 0.5}, r"10.0 times .* h1 \(1×\)"),
        ("time,channel,value,spread\n@1,h1,1,0.5\n", {"h1": 0.5}, "^$"),
        ("time,h1,h1_sigma\n@1,1,0.05\n@2,1,poor\n", {"h1": 0.05}, "not stored: line 3"),
        ("time,h1,h1_sigma\n@1,1,-0.05\n", {}, "line 2 has a negative one"),
        ("time,h1,h1_sigma (%)\n@1,1,5\n", {}, "not stored: .*%"),
        ("time,h1,t1,sigma\n@1,1,20,0.05\n", {}, "add --map sigma=sigma"),
        ("time,h1,Σ\n@1,1,20\n", {}, "^$"),
    ],
)
def test_a_large_or_doubtful_sigma_gives_a_warning(saved, text, spreads, warning):
    found, _, warnings = first_epoch(saved(text))
    assert found == spreads
    assert re.search(warning, warnings)


def test_a_comment_that_tells_of_a_fault_is_not_passed_over(saved):
    path = saved(
        "time,channel,value,comment\n@1,h1,1,Cable cut\n@1,h2,,lens broken\n@1,h3,3,sun\n@1,h4,4\n"
    )
    with pytest.raises(InputError, match=r"line 2: .* comment 'Cable cut' .* --map comment=skip"):
        read(path)
    assert read(path, bad_statuses=["cable cut"])[0] == {T1: {"h3": 3, "h4": 4}}
    failures = first_epoch(path, bad_statuses=["cable cut"])[1]
    assert failures == {"h1": "cable cut", "h2": "lens broken"}
    everything = {T1: {"h1": 1, "h3": 3, "h4": 4}}
    assert read(path, good_statuses=["cable cut"])[0] == everything
    assert read(path, maps=["comment=skip"])[0] == everything


def test_the_hint_for_an_unknown_channel_can_be_pasted(saved):
    path = saved(
        '"Plot Title: wall"\n"#","Date Time, GMT+00:00","Temp, °F (LGR S/N: 1, SEN S/N: 1)",'
        '"Coupler Attached (LGR S/N: 1)"\n1,03/14/25 12:00:00 AM,50.000,\n'
    )
    with pytest.raises(InputError, match="has a time column, but no channel") as refusal:
        read(path)
    _, hint = shlex.split(re.search("--map .*", str(refusal.value))[0])
    assert read(path, maps=[hint])[0] == {T1: {"t1": 10}}


@pytest.mark.parametrize("form", ["{},", ",{}"])
def test_a_column_without_a_name_owns_no_status_or_unit(saved, form):
    rows = ("time,h1,unit,status", "@1,1,cm,ok", "@2,2,cm,cable cut")
    assert read(saved("\n".join(map(form.format, rows))))[0] == {T1: {"h1": 10}, T2: {}}


@pytest.mark.parametrize("sigmas", [("", "0.02"), ("0.02", "")])
def test_a_reading_that_comes_twice_keeps_its_sigma(saved, sigmas):
    rows = [f"@1,h1,14.2,{sigma}" for sigma in sigmas]
    assert first_epoch(saved("\n".join(["time,channel,value,sigma", *rows])))[0] == {"h1": 0.02}
