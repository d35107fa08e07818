"""Options and output shared by the commands."""

import json
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("ringwatch.toml")

ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config", "-c", envvar="RINGWATCH_CONFIG", metavar="FILE", help="The site's TOML file."
    ),
]
RingOption = Annotated[
    str | None, typer.Option("--ring", metavar="NAME", help="Which ring, where there are several.")
]
EpochsOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Stop after this many epochs.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))
