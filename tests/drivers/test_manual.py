"""The manual's examples. Its driver is found as an installed package would be."""

import re
import tomllib
from contextlib import closing

import pytest

from ringwatch.config.bus import Bus
from ringwatch.config.load import load_site
from ringwatch.simulation.instruments import serve
from ringwatch_drivers import Line
from tests.drivers.bench import read
from tests.support import ROOT, cli

INIT = ("init", "--points", 4, "--radius-m", 5, "--port", "sim/gauges", "--driver")


def block(language):
    page = (ROOT / "docs" / "adding-a-driver.md").read_text()
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    ((group, entries),) = tomllib.loads(block("toml"))["project"]["entry-points"].items()
    entries |= {"broken": "no_such_module:Gauge", "other": "acme_gauge:GaugeSensor"}
    info = tmp_path / "acme_gauge-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme-gauge\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "acme_gauge.py").write_text(block("python"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_the_manuals_driver_works(tmp_path):
    cli(*INIT, "acme")
    site = load_site(tmp_path / "ringwatch.toml")
    with serve(site.buses, lambda ring, channel: 1.25 if channel == "h2" else "error"):
        result = cli("probe", "d1", "h2", "--json", "--raw", code=1)
    assert [(r["status"], r["value"]) for r in result.json] == [
        ("instrument_error", None),
        ("ok", 1.25),
    ]
    assert "3:+001250" in result.err


def test_the_manuals_text_instrument_works(tmp_path):
    page = (ROOT / "docs" / "drivers.md").read_text()
    (table,) = tomllib.loads(re.findall("```toml\n(.*?)```", page, re.DOTALL)[-1])["bus"]
    bus = Bus.model_validate(table | {"port": str(tmp_path / "display"), "timeout": "20s"})
    truth, driver = iter([-5.23, "error"]), bus.make_driver()
    with serve([bus], lambda *_: next(truth)), closing(Line(driver.settings)) as line:
        assert read(driver, line, bus.wiring["main", "h1"]) == -5.23
        assert read(driver, line, bus.wiring["main", "h1"]).status == "instrument_error"


@pytest.mark.parametrize("name, cause", [("broken", "does not load"), ("other", "is not a")])
def test_a_broken_package_is_named(name, cause):
    assert cause in cli(*INIT, name, code=2).err
