"""Options shared by `survey adjust`, `survey traverse` and `survey plan`."""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch._errors import InputError
from ringwatch.cli._ring_options import small_positive

OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the coordinates: point,x_m,y_m."),
]
SigmaAngleOption = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        callback=small_positive,
        help="Standard error of one angle: cc with gon, otherwise seconds of arc.",
    ),
]


def check_not_input(flag: str, target: Path | None, file: Path) -> None:
    if target and target.exists() and file.exists() and target.samefile(file):
        raise InputError(f"{flag} would overwrite {target}, which this command reads")
