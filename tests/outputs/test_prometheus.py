"""`/metrics` and the example rules, against promtool and a real Prometheus."""

import json
import shutil
import subprocess
import urllib.request
from urllib.parse import urlencode, urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ringwatch.web.access import Access
from ringwatch.web.server import serving
from tests.outputs.sites import MOVED_MM, append, make_older
from tests.sites import write_site
from tests.support import ROOT, free_port, wait_for
from tests.web.sites import client

RULES = ROOT / "docs/examples/prometheus-rules.yml"
needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="no Prometheus here"
)


def samples(config):
    families = text_string_to_metric_families(client(config).get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def values(config, name, **labels):
    found = (s for s in samples(config) if s.name == f"ringwatch_{name}")
    return [s.value for s in found if labels.items() <= s.labels.items()]


def test_stale_values_are_left_out(moved):
    assert values(moved, "displacement_meters", point="7", quantity="local_dr") == [
        pytest.approx(MOVED_MM / 1000, abs=1e-4)
    ]
    make_older(moved, hours=1)
    assert values(moved, "displacement_meters") == values(moved, "shape_meters") == []
    assert values(moved, "ring_stale") == values(moved, "alerts", level="alarm") == [1]


def test_without_a_database_nothing_looks_fine(tmp_path):
    name = 'a "ring" \\ ż'
    config = write_site(tmp_path, ring={"name": name})
    assert values(config, "database_readable") == values(config, "ring_valid", ring=name) == [0]
    assert values(config, "alerts") == []


def test_the_dashboard_s_password_holds(moved):
    assert client(moved, Access(password="open sesame")).get("/metrics").status_code == 401


@needs_prometheus
def test_promtool_accepts_the_metrics_and_the_rules(moved):
    append(moved, '[mqtt]\n[[notify]]\nname = "shift"\nurl_env = "URL"')
    text = client(moved).get("/metrics").text
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    subprocess.run(["promtool", "check", "rules", RULES], check=True)
    used = {word for word in RULES.read_text().replace("{", " ").split() if "ringwatch_" in word}
    served = {sample.name for sample in samples(moved)}
    assert len(used) > 5
    assert used <= served
    manual = (ROOT / "docs/fleet.md").read_text()
    assert [name for name in served if f"`{name.removeprefix('ringwatch_')}`" not in manual] == []


def start_prometheus(folder, targets, every_s=2):
    """Gives the process, and a function that asks it a query."""
    port, settings = free_port(), folder / "prometheus.yml"
    job = {"job_name": "ringwatch", "static_configs": [{"targets": targets}]}
    often = {"scrape_interval": f"{every_s}s", "evaluation_interval": "1s"}
    settings.write_text(
        json.dumps({"global": often, "rule_files": [str(RULES)], "scrape_configs": [job]})
    )
    command = ["prometheus", f"--config.file={settings}", f"--web.listen-address=127.0.0.1:{port}"]
    process = subprocess.Popen(
        [*command, f"--storage.tsdb.path={folder}/series"], stderr=subprocess.DEVNULL
    )

    def ask(query):
        url = f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(url, timeout=20) as answer:
                return json.load(answer)["data"]["result"]
        except OSError:
            return []

    return process, ask


@needs_prometheus
def test_a_real_prometheus_raises_the_alarm(moved, tmp_path):
    with serving(moved) as url:
        process, ask = start_prometheus(tmp_path, [urlsplit(url).netloc])
        try:
            firing = wait_for(lambda: ask('ALERTS{alertstate="firing"}'), "an alert", 90)
            [moved_m] = ask('ringwatch_displacement_meters{point="7", quantity="local_dr"}')
        finally:
            process.kill()
            process.wait()
    [labels] = (alert["metric"] for alert in firing)
    assert (labels["alertname"], labels["site"], labels["ring"]) == ("RingAlarm", "test", "main")
    assert float(moved_m["value"][1]) == pytest.approx(MOVED_MM / 1000, abs=1e-4)
