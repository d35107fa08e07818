import re
import shutil

import pytest

from ringwatch.config.load import load_site
from ringwatch.simulation.instruments import serve
from ringwatch.simulation.world import World
from tests.service.process import Daemon, query
from tests.support import ROOT, cli, free_port


@pytest.mark.parametrize("name", ["tank", "synchrotron"])
def test_an_example_is_sound_and_can_be_measured(tmp_path, name):
    config = shutil.copyfile(ROOT / f"config/{name}.toml", tmp_path / "site.toml")
    report = cli("check", "-c", config, "--json").json
    assert (report["ok"], report["problems"], report["warnings"]) == (True, [], [])

    text = re.sub(r"127.0.0.1:\d+", lambda _: f"127.0.0.1:{free_port()}", config.read_text())
    text = re.sub(r'database = "\S+"', 'database = "site.db"', text)
    config.write_text(text.replace('[mqtt]\nhost = "localhost"', ""))
    site = load_site(config)
    world = World(site)
    with (
        serve(site.buses, lambda ring, channel: world.read(ring, channel, 0)),
        Daemon(config, "--epochs", 1) as daemon,
    ):
        daemon.finish()
    channels = len(site.rings[0].channel_names)
    assert query(config, "SELECT status, count(*) FROM readings GROUP BY 1") == [("ok", channels)]
