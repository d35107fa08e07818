"""Whatever stands around the header and speaks of a column's unit or zone is used or refused."""

from datetime import datetime

import openpyxl
import pytest

from ringwatch.errors import InputError
from ringwatch.textfiles.delimited import read_table
from ringwatch.textfiles.units import METRE
from tests.importing.test_layouts import WARSAW, workbook
from tests.importing.test_reader import T1, T2, read


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """The cells of the text are separated by `;`."""

    def save(text):
        text = text.replace("@1", T1).replace("@2", T2)
        if request.param == "xlsx":
            rows = [[cell or None for cell in line.split(";")] for line in text.splitlines()]
            return workbook(tmp_path, rows)
        (tmp_path / "r.csv").write_text(text + "\n")
        return tmp_path / "r.csv"

    return save


@pytest.mark.parametrize(
    "head",
    [
        "time;h1;t1\n;Sagitta [in];Wall (°F)",
        "time;h1;t1\n;Sagitta [in];\n;;°F",
        "time;h1;t1\n;;F\n;Sagitta in inches;north",
        "time;h1;t1\n;;F\n;in;",
        "time;h1;t1\n#;Sagitta [in];Wall [F]",
        "time;h1;t1\nReadings in inches;;north\n;;°F",
        "time;h1;t1\nPlace;N;S\nType;LVDT;K\n;in;°F",
        "time;h1;t1\nSensor;Crack meter;Thermocouple (K)\nRange;50 mm;\n;in;°F\n;Min;Smp",
        "time;h1 <in>;t1 (Ch: 1, °F)",
        ";Units;°F;in\ntime;h1;t1",
        "time;h1;t1;;Units: in, °F",
        ";Sagitta [in];Wall [°F]\ntime;h1 (in);t1 (F)",
        "Unités : inch, °F\ntime;h1;t1",
        "Channel 1 units: in\nChannel 2 units: F\ntime;h1;t1",
        "Distances in m, sagittas in inches, temperatures in °F\ntime;h1;t1",
    ],
)
def test_a_unit_around_the_header_is_used(saved, head):
    assert read(saved(f"{head}\n@1;2;50;;"))[0] == {T1: {"h1": 50.8, "t1": 10}}


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("time;h1;h2\n;Sagitta [in];\n;mm;mm", "two units, in and mm"),
        ("time;h1;h2\n;mm;mm\n;in;in", "two units, mm and in"),
        ("time;h1 (mm);h2\nUnit;pouces;mm", "two units, mm and pouces"),
        ("time;h1;h2\n;Dial 0.01 mm;Dial 0.01 mm", "has a factor"),
        ("time;h1 (mm);h2\n;x 0.01;", "two units, mm and x0.01"),
        ("time;h1;h2\n;Sagitta [pouces];mm", "the unit 'pouces' is"),
        ("time;h1;h2\n;Avg;Avg\n;pouces;pouces", "the unit 'pouces' is"),
        ("time;h1;h2\n;Sagitta [in];", "'h2': .* 'in' on line 2"),
        (";Sagitta [in];\ntime;h1 (mm);h2 (mm)", "'in' on line 1"),
        (";in;north\ntime;h1;h2", "'in' on line 1"),
        (";Sagitta [V];\ntime;h1;h2", "'V' on line 1"),
        ("time;h1;t1\nType;LVDT;K", "'K' on line 2"),
        ("time;h1 (0.01 mm);h2\n;mm;mm", "has a factor"),
        *((f"{title}\ntime;h1;h2", "'pouces'") for title in (
            "Length unit: pouces", "Units: pouces, °C",
        )),
        *((f"{title}\ntime;h1;h2", "on line 1 is its unit") for title in (
            "Alle Werte in m", "Units - m", "Altitude units: m", "h1 units: in", "Tank 7 [in]",
            "Channel 1: inches", "1;h1;in;2", "Output [mV]", 'Dial readings (")',
            "Dial reading x 0.01 mm", "1 div = 0.01 mm", "1 div = 0.002 mm", "Readings x 0.01",
            "Distances in m, h in mm",
        )),
        ("Units: 0.01 mm\ntime;h1;h2", "the unit '0.01 mm' is"),
        ("All readings in tenths of mm\ntime;h1;h2", "the unit 'tenths of mm' is"),
        ("Units: mV\nTime unit: s\ntime;h1;h2", "can't be in mV"),
        ("Units: digits, °C\ntime;h1;h2", "can't be in digits"),
        ("time;h1;h2\n@2;1;1\n# now all readings in inches", "line 3: a unit or zone is given"),
        ("Unit System: US Customary\ntime;h1;h2", "the unit 'US Customary' is"),
        ("Readings in thousandths\ntime;h1;h2", "the unit 'thousandths' is"),
        ("Units: in\ntime;h1;h2\n@2;1;1\n# now readings in mm", "line 4: a unit or zone"),
        ("Times in UTC+5.5\ntime;h1;h2", "time zone .* is not known"),
    ],
)  # fmt: skip
def test_or_it_is_refused(saved, head, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(f"{head}\n@1;2;50"))


@pytest.mark.parametrize(
    "title",
    [
        "[Header]\nModel=GL240\n[Data]",
        "[header]\n[settings]\n[column names]",
        "Site;Tank [north]\nRange [in];2\nUnit;A\nLogger unit: north",
        "Readings (hourly)\nBattery [V]\nAll values in range",
        "Name;Value;Unit\nDiameter;20;m\nChannel;Unit;remark",
        ";Tank monitoring\n;Diameter [m];20\nHeight in m: 12",
        ";Sagitta [mm];Wall [°C]",
        "CH;Name;Input;Range\nCH1;h1;DC;1V\nCH2;t1;TEMP;TC_K;2000;degC",
    ],
)
def test_an_ordinary_title_changes_nothing(saved, title):
    path = saved(f"{title}\ntime;h1;t1\n@1;2;50\n# all values in mm")
    assert read(path)[0] == {T1: {"h1": 2, "t1": 50}}


@pytest.mark.parametrize(
    "title",
    [
        "Temperature (ambient)", "Displacement (relative)", "Gap (north)", "Tank 7 [draft]",
        "Data are in columns.", "Unit: crude", "Sagitta [pouces]", "All readings in pouces",
        "Dial gauges 0.01 mm", "Dial gauge (0.01 mm)",
    ],
)  # fmt: skip
def test_a_title_that_only_may_give_a_unit_is_quoted(saved, title):
    path = saved(f"{title}\ntime;h1;t1\n@1;2;50")
    readings, report = read(path)
    assert readings == {T1: {"h1": 2, "t1": 50}}
    assert report.warnings and all(f"line 1, {title!r}" in each for each in report.warnings)
    assert not read(path, maps=["h1=h1:mm", "t1=t1:C"])[1].warnings
    assert not read(saved(f"{title}\ntime;h1 [mm];t1 [C]\n@1;2;50"))[1].warnings


@pytest.mark.parametrize(
    "head",
    [
        *(f"time;h1;t1\n;mm;°C\n{row}" for row in (
            "Signal;4-20 mA;4-20 mA", ";80 mV/V;4-wire", ";dial gauge;thermocouple (K)",
            ";Gap [raw];Temp [raw]", ";LVDT [V];Pt100",
        )),
        "time;h1;t1\n;Dial gauge 0.01 mm;Pt100\n;mm;°C",
        "time;Dial 0.01mm [mm];t1",
        "time;h1 [mm];t1 [C]\nSignal;4-20 mA;4-20 mA",
        "time;h1 [north];t1\n;mm;°C",
        "time;h1;t1\nTS;;\n;Smp;Min",
        "time;Gap DM;t1",
        "Resolution 0.01 mm\nTank 20 x 12 m\nTime format: TXT\ntime;h1;t1",
    ],
)  # fmt: skip
def test_a_description_does_not_overrule_the_unit(saved, head):
    maps = [f"{name}=h1" for name in ("Dial 0.01mm [mm]", "Gap DM", "h1 [north]") if name in head]
    readings, report = read(saved(f"{head}\n@1;2;50"), maps=maps)
    assert (readings, report.warnings) == ({T1: {"h1": 2, "t1": 50}}, [])


@pytest.mark.parametrize(
    ("text", "h1", "quoted"),
    [
        ("time;d1;h1\nTS;m;\n;Smp;Smp\n@1;5.221;2", 2, None),
        ("time;d1;h1\n;m;\n@1;5.221;2", 2, "line 2, 'm'"),
        ("Distances in m\ntime;d1;h1\n@1;5.221;0.68", 680, "line 1, 'Distances in m'"),
        ("1 div = 0.01 mm\ntime;h1 [mm]\n@1;2", 2, "line 1, '1 div = 0.01 mm'"),
        ("time;h1;\n@1;2;KM", 2, "line 2 has 'KM'"),
        ("time;h1;;\n@1;2;;Distances in m", 2, "line 2 has 'Distances in m'"),
        ("time;h1\n@1;2\n# logger restarted, readings in mm\n@2;3", 2, None),
        ("time;h1 [in]\n@1;2\n# readings in inches\n@2;3", 50.8, None),
        ("time;d1 [m];h1\n@1;5.221;2\n# readings in mm\n@2;5.221;3", 2, "line 3, '# readings"),
    ],
)
def test_what_stands_beside_a_column_is_quoted_if_in_doubt(saved, text, h1, quoted):
    readings, report = read(saved(text))
    assert readings[T1]["h1"] == h1
    assert [each.startswith(quoted) for each in report.warnings] == [True] * bool(quoted)


@pytest.mark.parametrize(
    "title",
    [
        "Local time Poland (UTC+1/+2)", "Site: Plock (UTC+1)", "Central European Time (GMT+1)",
        "Exported 17 July 2025 (UTC)", "Report printed in UTC", "(UTC+01:00) Sarajevo, Warsaw",
        "Logged in UTC+1/+2", "Start time: 2025-07-17 06:00 UTC",
    ],
)  # fmt: skip
def test_a_zone_that_is_only_mentioned_is_quoted(saved, title):
    path = saved(f"{title}\ntime;h1\n2025-07-17 08:00;2")
    readings, report = read(path, site_zone=WARSAW)
    assert list(readings) == ["2025-07-17T06:00:00Z"]
    (warning,) = report.warnings
    assert warning.startswith(f"line 1, {title!r}") and "--timezone" in warning
    assert not read(path, zone=WARSAW)[1].warnings
    assert not read(saved(f"{title}\ntime;h1\n@1;2"), site_zone=WARSAW)[1].warnings


@pytest.mark.parametrize("title", ["UTC;", "Start time: 2025-03-14 00:00 UTC"])
def test_a_repeated_header_keeps_the_zone(saved, title):
    path = saved(f"{title}\ntime;h1\n2025-03-14 00:00;2\ntime;h1\n2025-03-14 00:10;3")
    assert read(path, site_zone=WARSAW)[0] == {T1: {"h1": 2}, T2: {"h1": 3}}


def test_the_hints_for_a_word_and_an_unknown_zone_work(saved):
    path = saved("time;TZ;h1\n2025-03-14 00:00;x;2\n2025-03-14 00:10;x;OverRange")
    with pytest.raises(InputError, match="add --missing OverRange"):
        read(path, maps=["TZ=skip"])
    with pytest.raises(InputError, match="add --map TZ=skip"):
        read(path, missing=["OverRange"])
    assert read(path, maps=["TZ=skip"], missing=["OverRange"])[0][T1] == {"h1": 2}


def test_a_survey_table_warns_once_of_a_doubtful_title(saved, caplog):
    path = saved("Coordinates (local)\npoint;x;y\nA;0;10\nB;0;20")
    rows = read_table(path, ("point", "x", "y"), max_bytes=10**6, measured=("x", "y"))
    assert [row.measure("y", METRE) for row in rows] == [10, 20]
    assert caplog.text.count("line 1, 'Coordinates (local)'") == 1


def test_the_user_settles_a_unit_that_may_be_meant_for_several_columns(saved):
    path = saved(";Sagitta [in];\ntime;h1;h2\n@1;1;2")
    assert read(path, unit="in")[0] == {T1: {"h1": 25.4, "h2": 50.8}}
    assert read(path, maps=["h1=h1:in", "h2=h2:mm"])[0] == {T1: {"h1": 25.4, "h2": 2}}


def test_a_table_that_does_not_begin_with_the_time_or_in_the_first_column(saved):
    assert read(saved("in;F;\nh1;t1;time\n1;50;@1"))[0] == {T1: {"h1": 25.4, "t1": 10}}
    with pytest.raises(InputError, match="'K' on line 2"):
        read(saved(";time;h1;t1\n;Type;LVDT;K\n;@1;1;20"))


def test_a_repeated_header_keeps_the_unit_that_was_stated_last(saved):
    tables = ("Units: in", "@1;1"), ("Units: cm", "@2;1"), ("", "2025-03-15;1")
    path = saved("\n".join(f"{title}\ntime;h1\n{row}" for title, row in tables))
    assert [each["h1"] for each in read(path)[0].values()] == [25.4, 10, 10]


@pytest.mark.parametrize(
    "name",
    [
        "Gap 1/100 mm",
        "Gap x0.01mm",
        "Gap mm*100",
        "Gap um/m",
        "Laser at 2 m",
        "Gap_dm",
        "Gap \ufffdm",
    ],
)
def test_a_name_that_only_seems_to_end_with_its_unit(saved, name):
    with pytest.raises(InputError, match="if you know its unit"):
        read(saved(f"time;{name}\n@1;1"), maps=[f"{name}=h1"])


@pytest.mark.parametrize("name", ["Gap in 0.01 mm", "Gap x 0.01 mm", "Gap 1/100 mm"])
def test_a_plain_factor_in_a_name_is_not_overruled_by_the_units_row(saved, name):
    with pytest.raises(InputError, match="has a factor"):
        read(saved(f"time;{name}\n;mm\n@1;1"), maps=[f"{name}=h1"])


def test_an_unknown_unit_in_a_unit_column_is_not_overruled_by_the_header(saved):
    with pytest.raises(InputError, match="two units, mm and pouces"):
        read(saved("time;h1 (mm);unit\n@1;1;pouces"))


@pytest.mark.parametrize(
    "title", ["Temp. Units: F", "TempUnits;F", "TemperatureUnit=F", "Temp. in deg. F"]
)
def test_a_unit_s_key_may_be_abbreviated_or_written_as_one_word(saved, title):
    assert read(saved(f"{title}\ntime;t1\n@1;50"))[0] == {T1: {"t1": 10}}


def test_a_column_without_a_name(saved):
    path = saved("time;h1;\n@1;1;in")
    with pytest.raises(InputError, match="line 2: column 3 has no name, but gives a unit"):
        read(path)
    assert read(path, maps=["h1=h1:in"])[0] == {T1: {"h1": 25.4}}
    (warning,) = read(saved("time;h1;\n@1;1;mm\n@2;0;cable cut"))[1].warnings
    assert "line 3 has the remark 'cable cut'" in warning


@pytest.mark.parametrize(
    "text",
    [
        *(f"{head}\n2025-03-13 19:00;2" for head in (
            "time;h1\n;mm\nUTC-5;", "time;h1\n(UTC-5);(mm)", "UTC-5;\ntime;h1", "Time (-5);h1",
            "Logged in UTC-5\ntime;h1", "Time base: UTC-5\ntime;h1", "Time UTC−5;h1",
            "Times in UTC - 5\ntime;h1",
        )),
        *(f"{title}\ntime;h1\n2025-03-14 00:00;2" for title in (
            "Time base: UTC", "Time reference;UTC", "Time format: UTC", "UTC;Sagitta",
            "Start time: 2025-03-14 00:00 UTC", "Timestamps in Coordinated Universal Time",
            "Time: Greenwich Mean Time", "Times are Zulu", "TimeZoneOffset: +00:00",
        )),
        "time;TZ;h1\n2025-03-14 01:00;n;2",
        "Time (Z);h1\n2025-03-14 00:00;2",
        "Exported (UTC): 2025-04-01 10:00\ntime;h1\n2025-03-14 01:00;2",
        "date;time;AM/PM;tz;h1\n2025-03-13;07:00;PM;-05:00;2",
    ],
)  # fmt: skip
def test_a_zone_or_half_of_the_day_is_used(saved, text):
    assert read(saved(text), site_zone=WARSAW)[0] == {T1: {"h1": 2}}


@pytest.mark.parametrize("head", ["Time (MEZ);h1", "time;h1\n(CET);(mm)"])
def test_an_abbreviation_must_be_that_of_the_site(saved, head):
    path = saved(f"{head}\n2025-03-14 01:00;2")
    assert read(path, site_zone=WARSAW)[0] == {T1: {"h1": 2}}
    with pytest.raises(InputError, match="CET is not the time of UTC"):
        read(path)


def test_decimal_commas_that_fill_an_empty_last_column(tmp_path):
    (tmp_path / "r.csv").write_text(f"time,h1,\n{T1},14,\n{T2},14,25\n")
    (warning,) = read(tmp_path / "r.csv")[1].warnings
    assert warning.startswith("line 3") and "decimal commas" in warning


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "cp437", "mac_roman"])
@pytest.mark.parametrize("head", ["time,h1,t1\n,mm,\n,,°F", "time,h1,t1 °F"])
def test_a_degree_sign_of_another_code_page(tmp_path, head, encoding):
    (tmp_path / "r.csv").write_text(f"{head}\n{T1},1,50\n", encoding)
    assert read(tmp_path / "r.csv")[0] == {T1: {"h1": 1, "t1": 10}}


def test_a_column_named_zone_is_pointed_out(saved):
    (warning,) = read(saved("time;Zone;h1\n2025-03-14 01:00;UTC+1;2"))[1].warnings
    assert "--map Zone=timezone" in warning


def test_a_survey_table_has_the_same_labels(saved):
    def first_y(text):
        rows = read_table(saved(text), ("point", "x", "y"), max_bytes=10**6, measured=("x", "y"))
        return rows[0].measure("y", METRE)

    assert first_y("point;x;y\n;North [ft];East [ft]\nA;0;10") == 3.048
    with pytest.raises(InputError, match="'ft' on line 1"):
        first_y(";Coordinates [ft];\npoint;x;y\nA;0;10")


@pytest.mark.parametrize(("shown", "hour"), [('" UTC+2"', 2), (r"\Z", 0), ("", 1), (" AM/PM", 1)])
def test_a_zone_in_a_number_format(tmp_path, shown, hour):
    rows = [["time", "h1"], [datetime.fromisoformat(f"2025-03-14 0{hour}:00"), 2]]
    path = workbook(tmp_path, rows, {"A2": f"yyyy-mm-dd hh:mm{shown}"})
    assert read(path, site_zone=WARSAW)[0] == {T1: {"h1": 2}}


@pytest.mark.parametrize("shown", ["0.000,", '#,##0,," mm"'])
def test_a_number_format_that_divides_by_a_thousand(tmp_path, shown):
    with pytest.raises(InputError, match="shown in thousands"):
        read(workbook(tmp_path, [["time", "h1"], [T1, 5221]], {"B2": shown}))


def test_a_unit_in_the_name_of_the_sheet(tmp_path):
    path = workbook(tmp_path, [["time", "h1"], [T1, 2]])
    book = openpyxl.load_workbook(path)
    book.active.title = "Tank 7 (inches)"
    book.save(path)
    with pytest.raises(InputError, match="'in' in the sheet's name"):
        read(path)
