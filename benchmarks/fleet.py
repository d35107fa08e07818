"""Simulated sites on one Mosquitto and one Prometheus: python -m benchmarks.fleet [SITES]

A point moves at the first site, and the last site's daemon is stopped. The daemons and dashboards
are threads of this process, each with its own database, connection and port.
"""

import contextlib
import json
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlsplit

from paho.mqtt.client import CallbackAPIVersion, Client

from ringwatch.config.load import load_site
from ringwatch.service.loop import run_daemon
from ringwatch.web.server import serving
from tests.outputs.test_prometheus import start_prometheus
from tests.service.brokers import broker
from tests.service.process import epochs_stored
from tests.sites import LOCAL, write_site
from tests.support import wait_for

PATIENCE_S = 300
MOVE = {"kind": "move", "point": 7, "dr_mm": 3.0, "start": "45s"}


def listen(stack, port):
    """The payloads that arrive, by site and by the last level of the topic."""
    heard, subscribed = defaultdict(list), threading.Event()

    def keep(_client, _data, message):
        levels = message.topic.split("/")
        heard[levels[1], levels[-1]].append(json.loads(message.payload))

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("ringwatch/#", qos=1)
    client.on_subscribe, client.on_message = lambda *_: subscribed.set(), keep
    client.connect("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    assert subscribed.wait(PATIENCE_S)
    return heard


def start_daemon(stack, config):
    """Gives the function that stops it."""
    events = {"stop": threading.Event(), "reload": threading.Event()}
    arguments = config, load_site(config), None
    thread = threading.Thread(target=run_daemon, args=arguments, kwargs=events)
    thread.start()

    def stop():
        events["stop"].set()
        thread.join()

    stack.callback(stop)
    return stop


def main(count):
    names, began = [f"site-{k:02}" for k in range(1, count + 1)], time.monotonic()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(broker(folder))
        heard, configs, stops = listen(stack, port), {}, {}
        for seed, name in enumerate(names):
            (folder / name).mkdir()
            configs[name] = write_site(
                folder / name,
                site=name,
                seed=seed,
                interval="10s",
                bus="simulated",
                mqtt={"host": "127.0.0.1", "port": port},
                ring={"baseline_epochs": 2},
                rules=[LOCAL],
                events=[MOVE] if name == names[0] else [],
            )
            stops[name] = start_daemon(stack, configs[name])
        wait_for(lambda: all(heard[name, "epoch"] for name in names), "every site", PATIENCE_S)
        targets = [urlsplit(stack.enter_context(serving(c))).netloc for c in configs.values()]
        prometheus, ask = start_prometheus(folder, targets, every_s=15)
        stack.callback(prometheus.wait)
        stack.callback(prometheus.kill)
        stops[names[-1]]()

        def firing():
            time.sleep(1)
            alerts = ask('ALERTS{alertstate="firing"}')
            return {(a["metric"]["alertname"], a["metric"].get("site")) for a in alerts}

        expected = {("RingAlarm", names[0]), ("RingStale", names[-1])}
        wait_for(lambda: firing() >= expected, "both alerts", PATIENCE_S)
        alerts, scraped = firing(), len(ask("up == 1"))
        [series] = ask('count({__name__=~"ringwatch_.*"})')
        offline = [name for name in names if heard[name, "status"][-1]["state"] == "offline"]
        alarmed = [name for name in names if heard[name, "alert"]]
        for stop in stops.values():
            stop()
        stored = {name: epochs_stored(config) for name, config in configs.items()}
        wait_for(lambda: all(len(heard[n, "epoch"]) >= stored[n] for n in names), "every epoch")
    print(f"Prometheus: {scraped} sites, {series['value'][1]} series, firing {sorted(alerts)}")
    print(f"MQTT: all {sum(stored.values())} epochs, alerts at {alarmed}, offline {offline}")
    print(f"{time.monotonic() - began:.0f} s, and {time.process_time():.0f} s of processor time")
    assert (alerts, scraped, alarmed, offline) == (expected, count, names[:1], names[-1:])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
