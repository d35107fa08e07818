"""The manual's links lead somewhere, and it names every key, flag and column."""

import re

import pytest
import typer

from ringwatch.cli.main import _build
from ringwatch.config import simulation
from ringwatch.config.bridge import Epics, ModbusServer
from ringwatch.config.channel import ChannelConfig
from ringwatch.config.mqtt import Mqtt
from ringwatch.config.notify import Destination
from ringwatch.config.ring import RingConfig
from ringwatch.config.rule import Rule
from ringwatch.config.site import Site
from tests.service.process import query
from tests.sites import add_history, write_site
from tests.support import ROOT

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
    models += [Destination, Epics, ModbusServer]
    models += simulation.Event.__args__
    keys = {field.alias or name for model in models for name, field in model.model_fields.items()}
    assert keys <= set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))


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
