"""`ringwatch notify`"""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from signal import SIGINT, SIGTERM
from typing import Annotated

import typer

from ringwatch.cli.log_setup import log_to_stderr
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.cli.signals import set_on
from ringwatch.config.load import load_site
from ringwatch.config.notify import Destination
from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError, require_extra
from ringwatch.outputs.notify.dispatcher import Send, run_notifier
from ringwatch.outputs.notify.sender import Sender
from ringwatch.outputs.notify.wording import trial_note
from ringwatch.service.systemd import Notifier
from ringwatch.wording import count, printable

log = logging.getLogger("ringwatch.notify")


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    test: Annotated[
        bool, typer.Option("--test", help="Send a test message to every destination, and end.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Send alerts to people, and tell them if the daemon stops. It runs beside the daemon."""
    site = load_site(config)
    if not site.notify:
        raise InputError(f"{config}: there is nobody to tell: add a [[notify]] table")
    require_extra("notify", "apprise")
    if test:
        _test(site, as_json)
        return
    systemd = Notifier()

    def ready() -> None:
        if as_json:
            print_json({"destinations": list(senders), "unusable": unusable})
            sys.stdout.flush()
        log.info("telling %s of alerts at %s", ", ".join(senders), site.site)
        systemd.send("READY=1")

    with set_on(SIGTERM, SIGINT) as stop:
        senders, unusable = _senders(site)
        log_to_stderr(logging.INFO)
        run_notifier(site, senders, unusable, stop, ready, systemd.progress)


def _senders(site: Site) -> tuple[dict[str, Send], dict[str, str]]:
    """One URL that cannot be used must not silence the others."""
    senders: dict[str, Send] = {}
    unusable = {}
    for destination in site.notify:
        try:
            senders[destination.name] = Sender(destination).send
        except InputError as error:
            unusable[destination.name] = str(error)
    if not senders:
        raise InputError("\n".join(unusable.values()))
    return senders, unusable


def _test(site: Site, as_json: bool) -> None:
    senders, unusable = _senders(site)

    def attempt(destination: Destination) -> str | None:
        name = destination.name
        return unusable.get(name) or senders[name](trial_note(site, name))

    with ThreadPoolExecutor(len(site.notify)) as pool:
        names = [destination.name for destination in site.notify]
        errors = dict(zip(names, pool.map(attempt, site.notify), strict=True))
    failed = sum(error is not None for error in errors.values())
    if as_json:
        results = [{"name": k, "ok": error is None, "error": error} for k, error in errors.items()]
        print_json({"ok": not failed, "destinations": results})
    else:
        for name, error in errors.items():
            print(printable(f"{name}: FAILED: {error}" if error else f"{name}: sent"))
    if unusable:
        raise InputError("\n".join(unusable.values()))
    if failed:
        raise JobError(f"{count(failed, 'destination')} could not be reached")
