"""`ringwatch withdraw`"""

from typing import Annotated

import typer

from ringwatch.cli import history_options as selection
from ringwatch.cli.alert_text import local_time
from ringwatch.cli.operator_options import ByOption, ReasonOption, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.recording.continuity import mark_progress
from ringwatch.recording.withdrawal import Withdrawal, plan, withdraw
from ringwatch.store.database import reading, require_database, transaction, writing
from ringwatch.store.imports import imports
from ringwatch.store.lock import exclusive, only_import
from ringwatch.store.rings import require_match, stored_ring
from ringwatch.times import format_time
from ringwatch.wording import count, name_some, printable


def command(
    number: Annotated[
        int | None,
        typer.Argument(metavar="[IMPORT]", min=1, max=2**62, help="The import's number."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    show: Annotated[bool, typer.Option("--list", help="Only list the imports.")] = False,
    since: selection.SinceOption = None,
    until: selection.UntilOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be withdrawn.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Even if a baseline or a model depends on it.")
    ] = False,
    reason: ReasonOption = "a wrong import",
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Remove a wrong import from the history, so that it can be imported again."""
    site = load_site(config)
    chosen, period = site.ring(ring), selection.period(since, until, site.zone)
    if show + (number is not None) + bool(since or until) != 1:
        raise InputError("give one of these: an import's number, --since or --until, or --list")
    if show:
        _list(site, chosen, as_json)
        return
    if dry_run:
        with reading(site.database) as db:
            wanted = plan(db, stored_ring(db, chosen), number, period)
        if as_json:
            print_json(wanted.document() | {"dry_run": True, "warnings": wanted.consequences})
        else:
            warnings = (f"Warning: {each}." for each in wanted.consequences)
            print(f"Would withdraw {_described(wanted)}.", *warnings, sep="\n")
        return
    who, why = signed(by, reason)
    require_database(site.database)
    with exclusive(site.database), only_import(site.database), writing(site.database) as db:
        with transaction(db):
            stored = stored_ring(db, chosen)
            require_match(db, chosen)
            wanted = plan(db, stored, number, period)
            if wanted.consequences and not force:
                raise InputError(
                    f"nothing was withdrawn: {'; '.join(wanted.consequences)}. Withdraw the later "
                    "imports or undo the actions first, or add --force"
                )
            action, file = withdraw(db, site, stored, wanted, who, why)
        mark_progress(db, site.database, stored)
    note = f"Withdrew {_described(wanted)}, and solved the rest again. The readings are in {file}."
    if wanted.archived_days:
        note += (
            f" The archive files of {count(wanted.archived_days, 'day')} of that period are "
            "unchanged: do not import those again."
        )
    print_action(chosen.name, action, note, as_json)


def _described(wanted: Withdrawal) -> str:
    added = f" and the readings added to {wanted.completed} others" * bool(wanted.completed)
    first, last = map(format_time, wanted.period)
    return f"{count(len(wanted.epoch_ids), 'epoch')}{added}, {first} to {last}"


def _list(site: Site, ring: RingConfig, as_json: bool) -> None:
    with reading(site.database) as db:
        found = imports(db, stored_ring(db, ring))
    if as_json:
        print_json([each.document() for each in found])
        return
    for each in found:
        holds = "withdrawn" if each.withdrawn_by else count(each.epochs, "epoch")
        if each.from_ms is not None and each.to_ms is not None:
            holds += f", {format_time(each.from_ms)} to {format_time(each.to_ms)}"
        when = local_time(each.time_ms, site.zone)
        print(printable(f"import {each.id} at {when}: {name_some(each.files)}: {holds}"))
    if not found:
        print("No imports are recorded. For imports of version 0.1.0, use --since and --until.")
