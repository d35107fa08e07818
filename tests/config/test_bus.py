"""`[[bus]]` tables, and the wiring of a site as a whole."""

import subprocess
import sys

import pytest

from ringwatch.config.load import load_site
from ringwatch.config.wiring_checks import (
    bus_warnings,
    least_sweep_s,
    sample_sigmas,
    timing_problems,
    wiring_problems,
)
from ringwatch.errors import InputError

HEAD = """
site = "s"
database = "s.db"
[[ring]]
name = "main"
points = 4
radius_m = 5.0
sigma_distance_mm = 0.05
sigma_sagitta_mm = 0.05
"""
CHANNELS = [f"{kind}{point}" for kind in "dh" for point in (1, 2, 3, 4)]
FLOAT = 'address = 1, register = 0, type = "float32"'


def bus(driver="dimetix", keys="", sensors="", name="north", port="a"):
    port_line = f'port = "{port}"' if port else ""
    head = f'[[bus]]\nname = "{name}"\ndriver = "{driver}"'
    return f"{head}\n{port_line}\n{keys}\n[bus.sensors]\n{sensors}\n"


def lasers(channels=CHANNELS):
    return "".join(f"main.{name} = {{ address = {i} }}\n" for i, name in enumerate(channels))


@pytest.fixture
def load(tmp_path):
    def load(*tables):
        (tmp_path / "s.toml").write_text(HEAD + "".join(tables))
        return load_site(tmp_path / "s.toml")

    return load


def test_a_driver_supplies_the_line_settings_that_the_file_leaves_out(load, tmp_path):
    line = load(bus(keys="baud = 9600", sensors=lasers())).buses[0].make_driver().settings
    assert (line.baud, line.data_bits, line.parity, line.timeout_s) == (9600, 7, "E", 10)
    assert line.port == str(tmp_path / "a")


def test_a_quoted_key_reads_like_a_dotted_one(load):
    site = load(bus("simulated", sensors='"main.d1" = {}\nmain.d2 = {}', port=None))
    assert site.buses[0].wired == [("main", "d1"), ("main", "d2")]


def one(driver, sensor, keys=""):
    return bus(driver, keys, f"main.d1 = {{ {sensor} }}")


@pytest.mark.parametrize(
    "table, message",
    [
        (bus("modbsu"), "bus 'north': there is no driver 'modbsu': did you mean 'modbus'?"),
        (bus(port=None), "port is missing"),
        (bus(port="socket://host"), "port: should be socket://host:port"),
        (bus(port="socket://host:99999"), "port: should be socket://host:port"),
        (bus(port="host:4001"), "port: write socket://host:4001"),
        (bus(port="spy://a"), "not a kind of port"),
        (bus(port="tcp://host:502"), "tcp:// is Modbus TCP"),
        (bus(keys='timeout = "0s"'), "timeout: should be greater than 0"),
        (bus("adam", "checksun = true"), "did you mean 'checksum'?"),
        (bus(keys="checksum = true"), "unknown key 'checksum'"),
        (bus(sensors="d1 = { address = 1 }"), "write each sensor as ring.channel"),
        (one("dimetix", "adress = 1"), "sensors.main.d1: unknown key 'adress': did you mean"),
        (one("dimetix", "address = true"), "sensors.main.d1.address: should be a whole number"),
        (one("dimetix", "address = 1, scale = 0.0"), "hide every movement"),
        (one("dimetix", "address = 1, offset = nan"), "sensors.main.d1.offset"),
        (one("modbus", "address = 1, register = 0"), "sensors.main.d1.type: is missing"),
        (one("modbus", 'address = 1, register = 65535, type = "int32"'), "past the last register"),
        (one("modbus", 'address = 1, register = 0, type = "int16", no_value = [3.5]'), "unscaled"),
        (one("modbus", FLOAT + ', preset = "baumer-om20"'), "the preset fixes register"),
        (one("adam", "address = 1, polynomial = [5.0]"), "hide every movement"),
        (one("geocom", "hz_deg = 10"), "needs hz_deg and v_deg"),
        (bus("text", "reply = '(['"), "reply: not a regular expression"),
        (bus("text", "reply = '\\d+'"), "put the number in the only brackets"),
        (bus("text", "error = 'E?'"), "matches every reply"),
        (bus("text", "terminator = '\\r'"), "in double quotes"),
        (bus(keys='rs485 = "rts-high"', port="socket://host:1"), "in the device server"),
        (bus(keys='rs485_after = "1ms"'), "a delay needs rs485"),
        (bus(keys='rs485 = "rts-low"\nrts = true'), "remove rts"),
        (bus(keys='max_age = "1s"'), "max_age does not apply"),
        (bus("sylvac", 'rs485 = "rts-high"'), "draws its power from RTS"),
        (bus("mqtt"), "port: should be mqtt://host or mqtts://host"),
        (bus("mqtt", port="mqtt://me:secret@host"), "port: should be mqtt://host"),
        (bus(port="mqtt://host:1"), "not a kind of port"),
        (bus("mqtt", 'password = "x"', port="mqtt://host"), "did you mean 'password_"),
        (bus("mqtt", 'ca_file = "ca.pem"', port="mqtt://host"), "write the port as mqtts://"),
        (bus("mqtt", "", 'main.d1.topic = "a/#"', port="mqtt://host"), "one sensor's topic"),
        (bus("epics", port=None), "port is missing"),
        (bus("epics", 'search = ["a b"]', port="ca://host"), "one name or IPv4 address"),
        (bus("epics", "", 'main.d1.pv = "pva://A"', port="ca://host"), "a PV's name alone"),
        (bus("sylvac", 'cable = "simplex"', port="socket://host:1"), "needs rfc2217://"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(load, table, message):
    with pytest.raises(InputError) as refused:
        load(table)
    assert message in str(refused.value)


def test_sound_wiring_has_no_problems(load):
    assert wiring_problems(load(bus(sensors=lasers()))) == wiring_problems(load()) == []


def test_all_wiring_problems_are_reported_at_once(load, tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "a")
    site = load(
        bus(sensors=lasers(CHANNELS[:6]) + "main.h3 = { address = 0 }"),
        bus(
            name="south", port="alias", sensors=lasers(["d1", "d5", "d1-3"]) + "mian.d2.address = 9"
        ),
    )
    expected = [
        "there is no ring 'mian': did you mean 'main'?",
        "main.d5: the ring has no such channel",
        "a tie must be listed in its ties",
        "main.d1 is wired twice: on bus 'north' and on bus 'south'",
        "not wired on any bus: h4;",
        "buses 'north' and 'south' share the port",
        "main.d1 and main.h3 clash: both read address 0",
    ]
    problems = wiring_problems(site)
    assert all(text in problem for text, problem in zip(expected, problems, strict=True))


@pytest.mark.parametrize(
    "driver, first, second, problem",
    [
        ("modbus", FLOAT, 'address = 1, register = 1, type = "int16"', "holding register 1"),
        ("modbus", FLOAT, FLOAT + ', table = "input"', None),
        ("modbus", FLOAT, FLOAT.replace("= 1", "= 0"), "Modbus RTU has addresses 1 to 247"),
        ("dimetix", "address = 1", 'address = 1, quantity = "temperature"', None),
        ("dimetix", "address = 1", "address = 1, scale = -1.0", "clash"),
        ("adam", "address = 1", "address = 1, channel = 3", "channel 3"),
        ("sylvac", "", "", "the one indicator"),
        ("text", "request = 'A', reply = '(.+)'", "reply = '(.+)'", "needs a request"),
        ("text", "request = 'A', reply = '(.+),.+'", "request = 'A', reply = '.+,(.+)'", None),
    ],
)
def test_what_two_sensors_may_share(load, driver, first, second, problem):
    site = load(bus(driver, sensors=f"main.d1 = {{ {first} }}\nmain.d2 = {{ {second} }}"))
    problems = wiring_problems(site, complete=False)
    assert [problem in found for found in problems] == ([True] if problem else [])


def test_a_sweep_is_timed_from_its_bytes(load):
    site = load(bus(keys="baud = 1200\nsamples = 3", sensors=lasers()))
    seconds = 8 * 3 * len("s0g\r\ng0g+00123456\r\n") * 10 / 1200
    assert least_sweep_s(site.buses[0]) == pytest.approx(seconds)
    assert "cannot fit" in timing_problems(site, seconds - 0.1)[0]
    assert not timing_problems(site, seconds + 0.1) and bus_warnings(site, seconds + 19)
    assert not bus_warnings(site, seconds + 21)


@pytest.mark.parametrize(
    "keys, port, refused",
    [
        ("", "a", True),
        ("", "rfc2217://host:1", True),
        ("baud = 38400", "a", False),
        ("", "tcp://host:1", False),
    ],
)
def test_a_baumer_sensor_needs_one_of_its_own_speeds(load, keys, port, refused):
    sensors = "".join(f'main.d{i} = {{ address = {i}, preset = "baumer-om20" }}\n' for i in (1, 2))
    problems = wiring_problems(load(bus("modbus", keys, sensors, port=port)), complete=False)
    assert ["main.d1, main.d2: a Baumer sensor cannot" in p for p in problems] == [True] * refused


@pytest.mark.parametrize(
    "table, warning",
    [
        (one("dimetix", "address = 10"), "addresses 0 to 9"),
        (one("sylvac", "", "baud = 9600"), "4800 baud"),
        (one("adam", "address = 1", 'parity = "E"'), "no parity"),
        (one("modbus", 'address = 1, preset = "baumer-om20"', 'parity = "N"'), "Baumer"),
    ],
)
def test_settings_that_the_maker_does_not_offer_get_a_warning(load, table, warning):
    (found,) = bus_warnings(load(table), 500)
    assert warning in found


def test_a_total_station_needs_seconds_for_each_face(load):
    targets = "".join(
        f"main.{c} = {{ hz_deg = {i}, v_deg = 90 }}\n" for i, c in enumerate(CHANNELS)
    )
    assert timing_problems(load(bus("geocom", sensors=targets)), 8 * 60 / 40)
    assert not timing_problems(load(bus("geocom", sensors=targets)), 30)
    assert timing_problems(load(bus("geocom", "both_faces = true", targets)), 30)


def test_a_latest_value_is_not_counted_twice(load):
    def gateway(keys, name="north", channel="d1"):
        return bus("mqtt", keys, f'main.{channel}.topic = "{name}"', name, "mqtt://host")

    site = load(gateway(""), gateway("", "south", "d2"))
    assert wiring_problems(site, complete=False) == bus_warnings(site, 500) == []
    assert "samples must be 1" in wiring_problems(load(gateway("samples = 2")), complete=False)[0]
    assert "two epochs" in bus_warnings(load(gateway('max_age = "11min"')), 500)[0]
    assert not bus_warnings(load(gateway('max_age = "2h"', channel="t1")), 500)


LEVEL = 'influences = { x1 = { unit = "m" } }\n'


def test_an_influence_is_wired_like_a_thermometer_and_has_no_sigma(load):
    site = load(LEVEL, bus(sensors=lasers() + '"main.x1" = { address = 9 }'))
    assert wiring_problems(site) == [] and ("main", "x1") not in sample_sigmas(site)
    (unwired,) = wiring_problems(load(LEVEL, bus(sensors=lasers())))
    (unlisted,) = wiring_problems(load(bus(sensors=lasers([*CHANNELS, "x1"]))))
    assert "remove it from the ring's" in unwired and "influences = { x1" in unlisted


@pytest.mark.parametrize(
    "air, sensor, problem",
    [
        ('air_temperature = "t2"', "", "t2 is neither wired"),
        ('air_temperature = "t1", air_pressure = "x2"', "", "x2 is not in the ring's influences"),
        ('air_temperature = "t1", air_pressure = "x1"', "", 'x1 needs unit = "hPa"'),
        ('air_temperature = "t1"', ", offset = -7000", "the beam's whole length"),
    ],
)
def test_a_correction_for_the_air_that_cannot_work_is_refused(load, air, sensor, problem):
    sensors = f"main.t1 = {{ address = 0 }}\nmain.d1 = {{ address = 1{sensor} }}"
    site = load(LEVEL, f"channels.d1 = {{ {air} }}\n", bus(sensors=sensors))
    (found,) = wiring_problems(site, complete=False)
    assert problem in found


def test_one_sample_scatters_more_than_the_epochs_mean(load):
    site = load(bus(keys="samples = 4", sensors="main.d1.address = 1\nmain.t1.address = 2"))
    assert sample_sigmas(site) == {("main", "d1"): 0.1, ("main", "t1"): 0.2}


def test_loading_imports_only_the_driver_in_use(load, tmp_path):
    load(one("modbus", FLOAT))
    script = (
        "import sys, pathlib; from ringwatch.config.load import load_site; "
        "load_site(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "s.toml"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "ringwatch_drivers.instruments.modbus" in modules
    assert not {"pymodbus", "numpy", "ringwatch_drivers.instruments.geocom"} & set(modules)
