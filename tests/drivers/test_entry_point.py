"""The example in the manual, found as an installed package would be."""

import re
import tomllib

import pytest

from ringwatch.config._load import load_site
from ringwatch.simulation._serve import serve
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


@pytest.mark.parametrize("name, cause", [("broken", "does not load"), ("other", "is not a")])
def test_a_broken_package_is_named(name, cause):
    assert cause in cli(*INIT, name, code=2).err
