"""`ringwatch bridge`"""

import logging
import sys
from signal import SIGINT, SIGTERM
from typing import Any

from ringwatch.cli.log_setup import log_to_stderr
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.cli.signals import set_on
from ringwatch.errors import InputError, require_extra
from ringwatch.service.systemd import Notifier

_NAMES = {"epics": "EPICS Channel Access", "modbus_server": "Modbus TCP"}


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Serve the latest values over EPICS and Modbus TCP. It only reads, beside the daemon."""
    systemd = Notifier()

    def ready(servers: dict[str, dict[str, Any]]) -> None:
        if as_json:
            print_json(dict.fromkeys(_NAMES) | servers)
        else:
            for name, server in servers.items():
                print(f"{_NAMES[name]} on {', '.join(server['addresses'])}, port {server['port']}")
        sys.stdout.flush()
        systemd.send("READY=1")

    with set_on(SIGTERM, SIGINT) as stop:
        import asyncio

        from ringwatch.config.load import load_site

        site = load_site(config)
        if not site.epics and not site.modbus_server:
            raise InputError(f"{config}: there is nothing to serve: add [epics] or [modbus_server]")
        if site.epics:
            require_extra("epics", "caproto")
        from ringwatch.outputs.bridge.loop import run_bridge

        log_to_stderr(logging.INFO)
        asyncio.run(run_bridge(site, stop, ready, systemd.progress))
