"""What the demo prints: the epochs and alerts that arrive from its broker."""

import contextlib
import itertools
import json
import threading
from collections.abc import Iterator
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from rich.console import Console

from ringwatch.errors import JobError
from ringwatch.simulation.demo_site import BULGE_POINT, CAPTIONS

TOPICS = "ringwatch/demo/#"
_BLOCKS = "▁▂▃▄▅▆▇█"
_COLOURS = {"warning": "bold yellow", "alarm": "bold red"}


@contextlib.contextmanager
def subscriber(port: int) -> Iterator[None]:
    """An ordinary MQTT client, which knows only what the broker tells it."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    subscribed, offline = threading.Event(), threading.Event()
    live_epochs = itertools.count(1)

    def show(topic: str, payload: dict[str, Any]) -> None:
        if topic.endswith("/epoch"):
            if caption := CAPTIONS.get(next(live_epochs)):
                console.print(f"\n{caption}", style="bold")
            console.print(_epoch_line(payload, blocks=console.encoding.startswith("utf")))
        elif topic.endswith("/alert"):
            alert = payload["alert"]
            line = f"{alert['level'].upper()} {payload['event']}: {alert['message']}"
            console.print(line, style=_COLOURS[alert["level"]])
        elif payload.get("state") == "offline":
            offline.set()

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(TOPICS, qos=1) and None
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _c, _d, message: show(message.topic, json.loads(message.payload))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        if not subscribed.wait(10):
            raise JobError("the embedded broker does not answer")
        yield
        offline.wait(1)
    finally:
        client.disconnect()
        client.loop_stop()


def _epoch_line(epoch: dict[str, Any], *, blocks: bool) -> str:
    line = f"epoch {epoch['epoch']}  {epoch['status']:8}"
    dr = [point["dr_compensated_mm"] for point in epoch["points"]]
    if None in dr:
        return f"{line}  {epoch['reason']}"
    scale = _BLOCKS if blocks else "_.-=+*#@"
    profile = "".join(scale[min(max(round(1.5 + 1.8 * mm), 0), len(scale) - 1)] for mm in dr)
    point = epoch["points"][BULGE_POINT - 1]
    return (
        f"{line} {profile}  dr{BULGE_POINT} {point['dr_mm']:+.2f} mm, unexplained "
        f"{point['dr_compensated_mm']:+.2f} ± {point['sigma_dr_compensated_mm']:.2f}"
    )
