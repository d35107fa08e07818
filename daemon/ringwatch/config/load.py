"""Reads the TOML file, and words whatever is wrong with it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ringwatch.config.site import Site
from ringwatch.errors import InputError
from ringwatch.textfiles.plain_text import read_text

MAX_BYTES = 8_000_000
_MOST_PROBLEMS = 40
_MOST_KEY_PARTS = 32
# Text in quotes and comments, and else a dot, or what ends a key or a value.
_TOKEN = re.compile(
    r'"{3}(?:[^"\\]|\\.?|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+|[.=,\n]",
    re.DOTALL,
)
_TOML_WORDS = {
    "list_type": "should be a list (a repeated table takes double brackets, like [[ring]])",
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "string_type": "should be text in quotes",
    "bool_type": "should be true or false",
    "union_tag_not_found": "needs a kind",
}


def load_site(path: Path) -> Site:
    if not path.exists():
        raise InputError(
            f"{path}: no such file; name the site's file with -c, or write one with ringwatch init"
        )
    text = read_text(path, max_bytes=MAX_BYTES)
    _refuse_long_keys(path, text)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested hundreds deep") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        return Site.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = [line for details in error.errors() for line in _describe(details, data)]
        raise InputError(list_problems(path, problems)) from None


def _refuse_long_keys(path: Path, text: str) -> None:
    """tomllib needs time and memory that grow with the square of a dotted key's parts."""
    if all(line.count(".") < _MOST_KEY_PARTS for line in text.split("\n")):
        return
    dots = 0
    for token in _TOKEN.finditer(text):
        dots = dots + 1 if token[0] == "." else 0 if token[0] in "=,\n" else dots
        if dots >= _MOST_KEY_PARTS:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}, line {line}: a key has more than {_MOST_KEY_PARTS} parts")


def list_problems(path: Path, problems: list[str]) -> str:
    if len(problems) == 1:
        return f"{path}: {problems[0]}"
    shown = problems[:_MOST_PROBLEMS]
    if len(problems) > len(shown):
        shown.append(f"and {len(problems) - len(shown)} more")
    return "\n  ".join([f"{path}: {len(problems)} problems:", *shown])


def _describe(details: ErrorDetails, data: Any) -> list[str]:
    kind, given = details["type"], details["input"]
    if kind == "missing":
        cause = "is missing"
    elif kind == "value_error":
        cause = details["msg"].removeprefix("Value error, ")
    else:
        cause = _TOML_WORDS.get(kind, details["msg"].removeprefix("Input "))
        if isinstance(given, str | int | float) and kind != "extra_forbidden":
            cause += f", not {given!r:.60}"
    place = _place(details["loc"], data)
    return [f"{place}: {line}" if place else line for line in cause.splitlines()]


def _place(location: tuple[int | str, ...], data: Any) -> str:
    """`ring 'main', alert 2, warning`: a repeated table goes by its name, or counts from 1."""
    place = ""
    for step in location:
        try:
            data = data[step]
        except (LookupError, TypeError):
            if step != location[-1] or (isinstance(data, dict) and step == data.get("kind")):
                continue  # the tag of a union, which is no key of the file
        if isinstance(step, int):
            name = data.get("name") if isinstance(data, dict) else None
            place += f" {name!r}, " if isinstance(name, str) else f" {step + 1}, "
        else:
            place += step if not place or place.endswith(" ") else f".{step}"
    return place.removesuffix(", ")
