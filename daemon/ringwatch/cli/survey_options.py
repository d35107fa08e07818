"""Options shared by `design` and the `survey` commands."""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.errors import InputError
from ringwatch.ring.channels import SIGMA_MM, check_within


def small_positive(option: typer.CallbackParam, value: float | None) -> float | None:
    return None if value is None else check_within(option.opts[0], value, SIGMA_MM)


def _svg_name(path: Path | None) -> Path | None:
    if path and path.suffix.lower() != ".svg":
        raise InputError(f"--plot {path}: the drawing is SVG, so end its name in .svg")
    return path


PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_svg_name, help="Draw the error ellipses as SVG."),
]
StrengthOption = Annotated[
    bool, typer.Option("--strength", help="List the errors of every side and triple.")
]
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


def check_not_input(flag: str, target: Path | None, *files: Path | None) -> None:
    if target and target.exists() and any(f and f.exists() and target.samefile(f) for f in files):
        raise InputError(f"{flag} would overwrite {target}, which this command reads")
