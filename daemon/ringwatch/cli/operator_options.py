"""What the operators' commands share: who acts, why, and the transaction that records it."""

import contextlib
import getpass
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import print_json
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.recording.operator_actions import checked_text
from ringwatch.results.action import Action
from ringwatch.store.database import require_database, transaction, writing
from ringwatch.times import format_time, parse_moment

ByOption = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who does it. Default: your login.")
]
ReasonOption = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the log.")]
IdsArgument = Annotated[
    list[int] | None,
    typer.Argument(
        metavar="[ID…]", min=1, max=2**62, help="Alert numbers, as `ringwatch alerts` shows."
    ),
]
SensorOption = Annotated[
    list[str] | None,
    typer.Option("--sensor", metavar="NAME", help="A sensor out of service. May be repeated."),
]


def signed(by: str | None, reason: str) -> tuple[str, str]:
    if by is None:
        try:
            by = os.environ.get("SUDO_USER") or getpass.getuser()
        except (KeyError, OSError):
            raise InputError("you have no login name: say who you are with --by") from None
    return checked_text("--by", by), checked_text("--reason", reason)


def flag_time(flag: str, text: str | None, site: Site) -> int | None:
    return None if text is None else parse_moment(flag, text, site.zone, first_year=1970)


def ring_to_shelve(
    site: Site, ring: str | None, ids: list[int] | None, every: bool, sensors: list[str] | None
) -> RingConfig | None:
    """None where alerts are named, since their ids tell the ring."""
    if sum(map(bool, (ids, every, sensors))) != 1:
        raise InputError("give one of these: alerts' ids, --sensor NAME, or --all for a whole ring")
    return None if ids else site.ring(ring)


@contextlib.contextmanager
def acting(database: Path) -> Iterator[sqlite3.Connection]:
    require_database(database)
    with writing(database) as db, transaction(db):
        yield db


def print_action(ring: str, action: Action, note: str, as_json: bool) -> None:
    document = {
        "id": action.id,
        "ring": ring,
        "kind": action.kind,
        "time": format_time(action.time_ms),
        "after_epoch": action.after_epoch,
        "who": action.who,
        "reason": action.reason,
        "channel": action.channel,
        "details": dict(action.details),
        "note": note,
    }
    if as_json:
        print_json(document)
    else:
        print(note)
