"""`ringwatch demo`"""

import contextlib
import logging
import shlex
import sys
import tempfile
import threading
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGTERM
from typing import Annotated

import typer

from ringwatch.cli.commands.learn import adopt
from ringwatch.cli.demo_subscriber import TOPICS, subscriber
from ringwatch.cli.log_setup import log_to_stderr
from ringwatch.cli.options import EpochsOption
from ringwatch.cli.signals import set_on
from ringwatch.config.load import load_site
from ringwatch.config.site import Site
from ringwatch.errors import InputError, require_extra
from ringwatch.history.learning import study
from ringwatch.recording.imported import ingesting
from ringwatch.service.loop import run_daemon
from ringwatch.simulation.demo_site import (
    BULGE_POINT,
    PAST_S,
    PAST_STEP_S,
    live_readings,
    write_demo_site,
)
from ringwatch.simulation.instruments import serve
from ringwatch.simulation.world import past_epochs
from ringwatch.store.database import reading
from ringwatch.store.rings import stored_ring
from ringwatch.times import now_ms

_MQTT_PORT = 1883


def command(
    epochs: EpochsOption = None,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="An empty folder for its files. Default: a new one."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The dashboard's port; 0 takes any that is free."),
    ] = None,
    mqtt_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The broker's port; 0 takes any that is free."),
    ] = None,
) -> None:
    """Watch a simulated tank: normal filling, then a faulty sensor, then a real bulge."""
    require_extra("demo", "amqtt", "flask", "waitress")
    from ringwatch.simulation.broker import embedded_broker, free_port
    from ringwatch.web.access import DEFAULT_PORT
    from ringwatch.web.server import serving

    if port and port == mqtt_port:
        raise InputError("--port and --mqtt-port must differ")
    # A port that is taken is refused before there are files to clear away.
    free_port(port, DEFAULT_PORT)
    mqtt_port = free_port(mqtt_port, 0 if port == _MQTT_PORT else _MQTT_PORT)
    folder = (folder or Path(tempfile.mkdtemp(prefix="ringwatch-demo-"))).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InputError(f"--folder: {folder} is not empty")
    log_to_stderr(logging.ERROR)
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(set_on(SIGINT, SIGTERM, SIGHUP))
        stack.enter_context(embedded_broker(mqtt_port))
        config = write_demo_site(folder, mqtt_port)
        site = load_site(config)
        _make_history(site)
        url = stack.enter_context(serving(config, port=free_port(port, DEFAULT_PORT)))
        stack.enter_context(subscriber(mqtt_port))
        _introduce(config, site.database, mqtt_port, url)
        stack.enter_context(serve(site.buses, live_readings(site)))
        run_daemon(config, site, epochs, stop=stop, reload=threading.Event())
    print(f"\nStopped. The demo's files are in {folder}")


def _make_history(site: Site) -> None:
    """Two weeks without limits to learn from, and then a week with the model and the limits."""
    (ring,) = site.rings
    epochs = list(past_epochs(site, ring, now_ms(), PAST_S, PAST_STEP_S))
    learnt = 2 * len(epochs) // 3
    with ingesting(site, ring.model_copy(update={"rules": []})) as ingest:
        ingest.add(epochs[:learnt])
    with reading(site.database) as db:
        lesson = study(db, stored_ring(db, ring), epochs[0].time_ms, epochs[learnt].time_ms)
    adopt(site, ring, lesson, "demo", "the first two weeks")
    with ingesting(site, ring) as ingest:
        ingest.add(epochs[learnt:])


def _introduce(config: Path, database: Path, port: int, url: str) -> None:
    query = f"SELECT * FROM displacements WHERE point = {BULGE_POINT} ORDER BY epoch DESC LIMIT 5"
    program = shlex.quote(sys.argv[0]) if sys.argv[0].endswith("ringwatch") else "ringwatch"
    print(
        "A simulated steel tank of 24 points, 20 m in radius, with three weeks of history.\n"
        "ringwatch has learnt how it follows its level and temperature. It warns at 1 mm of\n"
        "unexplained movement, and alarms at 2 mm. Ctrl-C stops the demo.\n\n"
        f"  dashboard  {url}\n"
        f"  subscribe  mosquitto_sub -h 127.0.0.1 -p {port} -t '{TOPICS}' -v\n"
        f"  query      sqlite3 {shlex.quote(str(database))} '{query}'\n"
        f"  status     {program} status -c {shlex.quote(str(config))}\n\n"
        "Received over MQTT:",
        flush=True,
    )
