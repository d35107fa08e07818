"""Options and output shared by the commands."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.files._text import printable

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
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def number(value: float | None, decimals: int = 3, *, signed: bool = False) -> str:
    """A table cell; an unknown value is a dash."""
    if value is None or value != value:
        return "-"
    return f"{value:{'+' if signed else ''}z.{decimals}f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 0) -> None:
    """Aligned columns, never wrapped or cut. The last `left` columns are text, set to the left."""
    cells = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    first_text = len(widths) - left
    for row in cells:
        padded = (
            cell.ljust(widths[i]) if i >= first_text else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        print("  ".join(padded).rstrip())
