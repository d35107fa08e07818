"""`ringwatch password`."""

import getpass
import json
import sys
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError

from ringwatch.cli.options import JsonOption, print_json
from ringwatch.config.base import Name
from ringwatch.errors import InputError, require_extra
from ringwatch.web.access import LONGEST_PASSWORD, check_password


def _ask() -> str:
    if not sys.stdin.isatty():
        try:
            line = sys.stdin.buffer.readline(8 * LONGEST_PASSWORD).decode("utf-8-sig")
        except UnicodeDecodeError:
            raise InputError("the password is not UTF-8 text") from None
        return line.rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Again: "):
        raise InputError("the two passwords differ")
    return password


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The operator's name, for the log.")],
    as_json: JsonOption = False,
) -> None:
    """Hash an operator's password for the dashboard. Put the line it prints under `[operators]`."""
    try:
        TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError(
            "a name has 1 to 64 characters, no /, + or #, and no spaces at its ends"
        ) from None
    require_extra("web", "flask")
    from werkzeug.security import generate_password_hash

    hashed = generate_password_hash(check_password(_ask()), "scrypt:32768:8:1")
    if as_json:
        print_json({"name": name, "hash": hashed})
    else:
        print(f'{json.dumps(name, ensure_ascii=False)} = "{hashed}"')
