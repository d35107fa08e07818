"""`ringwatch reprocess`"""

import contextlib
from functools import partial
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from ringwatch.alerts.causes import Group
from ringwatch.cli.alert_text import print_alerts
from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.recording.limits import log_limits
from ringwatch.recording.replay import merge_alerts, replay
from ringwatch.store.actions import add_action
from ringwatch.store.alerts import alerts_between
from ringwatch.store.database import reading, require_database
from ringwatch.store.epochs import last_number
from ringwatch.store.lock import exclusive
from ringwatch.store.rings import find_ring, register, require_same_points, stored_ring
from ringwatch.wording import count


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show the alerts that would have been raised.")
    ] = False,
    by: ByOption = None,
    reason: ReasonOption = "the configuration changed",
    as_json: JsonOption = False,
) -> None:
    """Recompute history from the raw readings, with the present configuration."""
    site = load_site(config)
    require_database(site.database)
    epochs, alerts = 0, []
    with contextlib.ExitStack() as stack:
        if not dry_run:
            stack.enter_context(exclusive(site.database))
        db = stack.enter_context(reading(site.database) if dry_run else acting(site.database))
        console = Console(stderr=True)
        bar = stack.enter_context(Progress(console=console, disable=not console.is_terminal))
        known = [each for each in site.rings_named(ring) if find_ring(db, each)]
        for each in known or site.rings_named(ring):
            stored = stored_ring(db, each)
            require_same_points(db, each)
            advance = partial(bar.advance, bar.add_task("epochs", total=last_number(db, stored)))
            if dry_run:
                done = replay(db, stored, store=False, on_epoch=advance)
                alerts += done.alerts
            else:
                stored = register(db, each)
                done = replay(db, stored, store=True, on_epoch=advance)
                merge_alerts(db, stored, done)
                who, why = signed(by, reason)
                log_limits(db, stored, who, "On reprocessing")
                add_action(db, stored, "reprocess", who, why)
                alerts += alerts_between(db, stored)
            epochs += done.epochs
    if as_json:
        documents = [alert.document() | ({"id": None} if dry_run else {}) for alert in alerts]
        print_json({"dry_run": dry_run, "epochs": epochs, "alerts": documents})
        return
    if alerts:
        print_alerts([Group((alert,)) for alert in alerts], site, numbered=not dry_run)
    raised = count(len(alerts), "alert")
    if dry_run:
        print(f"{epochs} epochs would have raised {raised}. Nothing was changed.")
    else:
        print(f"{epochs} epochs recomputed. The log now holds {raised}.")
