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
from ringwatch.errors import InputError
from ringwatch.recording.operator_actions import checked_text
from ringwatch.results.action import Action
from ringwatch.store.database import require_database, transaction, writing
from ringwatch.times import format_time

ByOption = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who does it; by default, your login.")
]
ReasonOption = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the log.")]


def signed(by: str | None, reason: str) -> tuple[str, str]:
    if by is None:
        try:
            by = os.environ.get("SUDO_USER") or getpass.getuser()
        except (KeyError, OSError):
            raise InputError("you have no login name: say who you are with --by") from None
    return checked_text("--by", by), checked_text("--reason", reason)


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
        "note": note,
    }
    if as_json:
        print_json(document)
    else:
        print(note)
