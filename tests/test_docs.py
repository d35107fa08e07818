"""The manual's links lead somewhere, and it names every command, key, flag and column."""

import ast
import re
import shlex
from typing import get_args

import pytest
import typer

from ringwatch.cli.main import _COMMANDS, _SURVEY_COMMANDS, _build
from ringwatch.config import simulation
from ringwatch.config.bridge import Epics, ModbusServer
from ringwatch.config.bus import Bus
from ringwatch.config.channel import ChannelConfig, Influence
from ringwatch.config.mqtt import Mqtt
from ringwatch.config.notify import Destination
from ringwatch.config.retention import Retention
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Quantity, Rule
from ringwatch.config.site import Site
from ringwatch.outputs.bridge import pvs, registers
from ringwatch.outputs.notify.watch import STALE
from ringwatch.outputs.present import POINT_FIELDS, STATES
from ringwatch.results.doubts import Cause
from ringwatch_drivers.registry import driver_names, find_driver
from tests.service.process import query
from tests.sites import add_history, write_site
from tests.support import ROOT, cli

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_maintainers_are_sent_to_exist(page):
    named = re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / page).read_text())
    roots = [ROOT, ROOT / "daemon/ringwatch", ROOT / "drivers"]
    assert named
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []


def test_every_key_is_documented():
    models = [Site, Mqtt, RingConfig, ChannelConfig, Rule, simulation.Simulation]
    models += [Destination, Epics, ModbusServer, Retention, Influence]
    models += simulation.Event.__args__
    keys = {field.alias or name for model in models for name, field in model.model_fields.items()}
    assert keys <= set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))


@pytest.mark.parametrize("name", driver_names())
def test_every_key_of_a_driver_is_documented(name):
    models = Bus, find_driver(name).options_model, find_driver(name).sensor_model
    keys = {field.alias or key for model in models for key, field in model.model_fields.items()}
    assert keys | {name} <= set(re.findall(r"`(\w+)`", manual("drivers")))


def test_every_flag_is_documented():
    commands = [
        *typer.main.get_command(_build([])).commands.values(),
        *typer.main.get_command(_build(["survey"])).commands["survey"].commands.values(),
    ]
    documented = set(re.findall(r"--?[\w-]+", "".join(page.read_text() for page in PAGES)))
    options = [(c.name, p.opts) for c in commands for p in c.params if p.opts[0].startswith("-")]
    assert len(options) > 100
    assert [option for option in options if documented.isdisjoint(option[1])] == []


def test_every_column_of_a_view_is_documented(tmp_path):
    config = write_site(tmp_path)
    add_history(config, 1, 1)
    sql = "SELECT c.name FROM sqlite_master v, pragma_table_info(v.name) c WHERE v.type = 'view'"
    text = (ROOT / "docs/database.md").read_text() + (ROOT / "docs/mqtt.md").read_text()
    assert {name for (name,) in query(config, sql)} <= set(re.findall(r"`(\w+)`", text))


def manual(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def test_the_contents_list_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", manual("README")))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")} - {"README.md"}


def test_the_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("daemon/**/*.py"), *ROOT.glob("drivers/**/*.py")]
    named = {page for file in sources for page in re.findall(r"docs/\S+?\.md", file.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_table_of_commands_is_complete():
    table = manual("commands").partition("\n## ")[0]
    commands = {name for names in _COMMANDS.values() for name in names}
    commands |= {f"survey {name}" for name in _SURVEY_COMMANDS}
    assert set(re.findall(r"\[`([\w -]+)`\]", table)) == commands


def kinds_of_alert():
    """The rules' quantities, and the first argument of everything that makes a finding."""
    sources = (file.read_text() for file in ROOT.glob("daemon/**/*.py"))
    return set(get_args(Quantity)) | {
        node.args[0].value
        for source in sources
        if "Finding(" in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Finding", "_about")
        if node.args and isinstance(node.args[0], ast.Constant)
    }


@pytest.mark.parametrize("page, more", [("control-room", {STALE}), ("alerts", set())])
def test_every_kind_of_alert_has_a_row(page, more):
    first_cells = re.findall(r"^\| ([^|]+)\|.*\n(?!\|-)", manual(page), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", "".join(first_cells))) == kinds_of_alert() | more


def test_every_cause_of_doubt_is_documented():
    assert set(Cause) <= set(re.findall(r"`(\w+)`", manual("mqtt")))


def test_every_measured_pv_is_documented():
    names = {name.removeprefix("SIGMA_") for name in (*pvs._POINT_PVS, *pvs._SHAPE_PVS)}
    assert names <= set(re.findall(r"[`:]([A-Z_]+)`", manual("bridge")))


def test_the_register_map_is_the_documented_one():
    page, documented = manual("bridge"), {}
    fields = {"Displacement": "{}", "Local displacement": "local_{}"}
    fields["Compensated displacement"] = "{}_compensated"
    for title, field in fields.items():
        starts = re.search(rf"^\| {title} \|(.*)\|$", page, re.MULTILINE)[1].split("|")
        names = [f"{s}{field.format(axis)}_mm" for s in ("", "sigma_") for axis in ("dr", "ds")]
        documented |= zip(names, map(int, starts), strict=True)
    assert documented == {name: k * registers._BLOCK for k, name in enumerate(POINT_FIELDS, 1)}
    bits = re.findall(r"^\| (\d+) \| (.*?) \|", page.partition("| Bit |")[2], re.MULTILINE)
    assert [2 ** int(bit) for bit, _ in bits] == list(registers.Status)
    for (_, meaning), flag in zip(bits, registers.Status, strict=True):
        assert flag.name.lower().rpartition("_")[2] in meaning.lower()
    assert re.findall(r"(\d) `(\w+)`", page) == [(str(k), name) for k, name in enumerate(STATES)]


def test_the_worked_plans_show_what_design_prints(monkeypatch):
    monkeypatch.chdir(ROOT)
    pattern = r"```sh\nringwatch (.*?)```\s+```text\n(.*?)```"
    plans = re.findall(pattern, manual("plans").replace("\\\n", ""), re.DOTALL)
    assert len(plans) == 3
    for command, table in plans:
        assert set(table.splitlines()) <= set(cli(*shlex.split(command)).out.splitlines())
