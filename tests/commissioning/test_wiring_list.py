"""`init` from a wiring list, and the blank list."""

import csv
import tomllib
from pathlib import Path

import pytest

from ringwatch.config.bus import driver_named
from ringwatch.config.load import load_site
from ringwatch_drivers.registry import driver_names
from tests.support import cli

LIST = """\
Channel,Bus,Driver,Port,Baud,Address,Register,Type,Scale,Sensor channel,No value,Sigma (mm),\
Label,Unit,Serial no
d1,lasers,dimetix,/dev/ttyUSB0,115200,1,,,,,,,,,A-17
d2,lasers,dimetix,,,2,,,,,,,,,
d3,,,,,3,,,,,,,,,
d4,absent,,,,,,,,,,,,,
d1-3,lasers,,,,4,,,,,,0.25,,,
h1,box,modbus,tcp://127.0.0.1:1502,,1,0x10,int16,0.001,,32767 -32768,,,,
h2,box,modbus,tcp://127.0.0.1:1502,,1,17,INT16,-0.001,,,,,,
h3,box,modbus,tcp://127.0.0.1:1502,,1,18,float32,,,,,By the door,,
h4,box,modbus,tcp://127.0.0.1:1502,,1,20,float32,,,,,,,
t1,wall,adam,/dev/ttyUSB1,,1,,,,0,,,,,
x1,wall,adam,/dev/ttyUSB1,,1,,,1.5,1,,,level,m,
"""


def init(text=LIST, *flags, code=0, name="wiring.csv", encoding="utf-8"):
    if text is not None:
        Path(name).write_text(text, encoding)
    return cli("init", "--wiring", name, "--radius-m", 5, "--force", *flags, code=code)


def written():
    return tomllib.loads(Path("ringwatch.toml").read_text())


def test_mixed_drivers_ties_thermometers_and_influences():
    result = init(LIST, "--expansion-ppm-per-k", 12, "--json").json
    assert (result["points"], result["channels"], result["buses"]) == (4, 10, 3)
    assert len(result["warnings"]) == 1 and "'serial_no'" in result["warnings"][0]
    (ring,), (lasers, box, wall) = written()["ring"], written()["bus"]
    assert (ring["ties"], ring["absent"], ring["expansion_ppm_per_k"]) == (["d1-3"], ["d4"], 12)
    assert ring["influences"] == {"x1": {"label": "level", "unit": "m"}}
    assert ring["channels"] == {"d1-3": {"sigma_mm": 0.25}}
    assert (lasers["port"], lasers["baud"], lasers["parity"]) == ("/dev/ttyUSB0", 115200, "E")
    assert [s["address"] for s in lasers["sensors"]["main"].values()] == [1, 2, 3, 4]
    assert box["sensors"]["main"]["h1"] == {
        "address": 1, "register": 16, "type": "int16", "scale": 0.001, "no_value": [32767, -32768]
    }  # fmt: skip
    assert box["sensors"]["main"]["h2"]["type"] == "int16"
    assert wall["sensors"]["main"]["x1"] == {"address": 1, "scale": 1.5, "channel": 1}
    text = Path("ringwatch.toml").read_text()
    assert "# serial_no: A-17" in text and "# By the door" in text
    assert cli("check", "--json").json["ok"]


def as_workbook():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Wiring of the booster"])
    for row in csv.reader(LIST.splitlines()):
        numeric = [cell.replace(".", "", 1).lstrip("-").isdigit() for cell in row]
        book.active.append(
            [float(c) if n else c or None for c, n in zip(row, numeric, strict=True)]
        )
    book.save("wiring.xlsx")


def test_a_list_as_spreadsheets_save_it_reads_like_a_clean_one():
    init()
    clean = written()
    european = LIST.replace(",", ";").replace("0.001", "0,001").replace("0.25", "0,25")
    european = (
        european.replace("1.5", "1,5").replace("d1-3", "D01–03").replace("h4;box", "main.h4;BOX")
    )
    init("Booster;;\n\n" + european.replace("\n", "\r\n") + ";;;\n", encoding="utf-16")
    assert written() == clean
    as_workbook()
    init(None, name="wiring.xlsx")
    assert written() == clean


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("d2,lasers", "d1,lasers", "line 3: d1 is already on line 2"),
        ("d4,absent", "t9,absent", "no row for d4"),
        ("d1-3", "d1-9", "line 6: channel d1-9 names point 9"),
        ("x1,", "level,", "line 12: 'level' is not a channel"),
        ("d2,lasers,dimetix", "d2,lasers,modbus", "line 3: a bus has one driver"),
        ("d1,lasers,dimetix", "d1,lasers,dimetics", "line 2: there is no driver 'dimetics'"),
        ("dimetix,,,2", "dimetix,,9600,2", "line 3: column baud: '9600' differs from 115200"),
        ("dimetix,,,2", "dimetix,,,", "line 3: address is missing"),
        ("dimetix,,,2", "dimetix,,,2.5", "line 3: column address: should be a valid integer"),
        ("dimetix,,,2", "dimetix,,,200", "line 3: column address: should be less than"),
        ("dimetix,,,2", "dimetix,,,1", "main.d1 and main.d2 clash"),
        ("dimetix,,,2,", "dimetix,,,2,7", "line 3: the dimetix driver has no key register"),
        ("INT16", "word", "line 8: column type: should be 'int16'"),
        ("-0.001", '"1,001"', "line 8: column scale: '1,001' could be"),
        ("Serial no", "Password", "would put a secret"),
        ("Scale", "Scal", "looks like 'scale'"),
        ("By the door,", "By the door,µm", "line 9: readings must be in mm"),
        ("float32,,,,,By the door,", "float32,1,,,,,inch", "converts 'inch' (mm = in × 25.4)"),
        ("By the door,", ",°C", "line 9: readings must be in mm"),
        ("1,,,,0,,,,,", "1,,,0.1,0,,,,°F,", "offset (°C = °F × 0.555556 -17.7778)"),
        ("/dev/ttyUSB0", "", "bus 'lasers': port is missing"),
        ("/dev/ttyUSB0", "box:4001", "bus 'lasers': port write socket://box:4001"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_nothing_is_written(old, new, message):
    assert message in init(LIST.replace(old, new), code=2).err
    assert not Path("ringwatch.toml").exists()


def test_a_register_as_manuals_number_it_brings_a_warning():
    warnings = init(LIST.replace(",18,", ",40019,"), "--json").json["warnings"]
    assert any("the register of h3 looks like a manual's" in text for text in warnings)


def test_text_stays_text():
    init(LIST.replace("A-17", '"a\n[mqtt]"').replace("level", '"""}\x7f # \\"'))
    assert "mqtt" not in written()
    assert written()["ring"][0]["influences"]["x1"]["label"] == '"}\x7f # \\'


@pytest.mark.parametrize("driver", driver_names())
def test_a_blank_list_filled_in_gives_what_init_gives(driver):
    ring = ("--points", 4, "--driver", driver)
    cli("init", *ring, "--radius-m", 5, "-c", "direct.toml")
    cli("init", *ring, "--blank-wiring", "blank.csv")
    assert not Path("ringwatch.toml").exists()
    with Path("blank.csv").open() as file:
        rows = list(csv.DictReader(file))
    for i, row in enumerate(rows):
        position = sum(other["bus"] == row["bus"] for other in rows[:i])
        for key, value in driver_named(driver).example_sensor(position).items():
            column = f"sensor_{key}" if f"sensor_{key}" in row else key
            assert row[column] == ""
            row[column] = value
    with Path("wiring.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    init(None)
    listed, direct = (load_site(Path(name)) for name in ("ringwatch.toml", "direct.toml"))
    assert listed.buses == direct.buses and listed.rings == direct.rings
