"""`ringwatch serve`."""

import logging
import os
import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption
from ringwatch.cli.signals import set_on
from ringwatch.errors import InputError, require_extra
from ringwatch.textfiles.plain_text import read_text
from ringwatch.web.access import DEFAULT_PORT, LOOPBACK, PASSWORD_VARIABLE, plan_access

_MAX_PASSWORD_BYTES = 4096


def _password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    if not (password := read_text(file, max_bytes=_MAX_PASSWORD_BYTES).strip()):
        raise InputError(f"{file}: there is no password in it")
    return password


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where to listen. Any address but loopback needs a password."
        ),
    ] = str(LOOPBACK),
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port; 0 takes any that is free.")
    ] = DEFAULT_PORT,
    password_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Holds the password. Or set {PASSWORD_VARIABLE}."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A host name that browsers may use. May be repeated."),
    ] = None,
) -> None:
    """Show the site in a browser. It runs beside the daemon."""
    access = plan_access(host, allow_host or (), _password(password_file))
    require_extra("web", "flask", "waitress")
    from ringwatch.web.server import serving

    logging.basicConfig(format="%(message)s")
    logging.getLogger("ringwatch.web").setLevel(logging.INFO)  # who signed in, and what they did
    # Each of the banner's queries waits this long for a thread that is drawing a long view.
    sys.setswitchinterval(0.0005)
    with serving(config, port, access) as url, set_on(signal.SIGINT, signal.SIGTERM) as stop:
        print(f"The dashboard is at {url}", flush=True)
        if not access.address.is_loopback:
            print("With plain HTTP, others on the network can read the password.", file=sys.stderr)
        while not stop.is_set():
            time.sleep(0.2)
