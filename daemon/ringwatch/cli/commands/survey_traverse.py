"""`ringwatch survey traverse`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import JsonOption, print_json
from ringwatch.cli.survey_options import (
    OutputOption,
    SigmaAngleOption,
    check_not_input,
    small_positive,
)
from ringwatch.config.coordinates import write_coordinates
from ringwatch.errors import InputError, JobError
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.survey.accuracy_classes import SurveyClass
from ringwatch.survey.angles import CC
from ringwatch.survey.traverse.approximate import Spread, work_form

_SIGMA_ANGLE = 90 * CC


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The traverse: a row for each point, in order.")
    ],
    spread: Annotated[
        Spread, typer.Option(help="Spread the linear misclosure in proportion to this.")
    ] = Spread.LENGTH,
    sigma_angle: SigmaAngleOption = None,
    survey_class: Annotated[
        SurveyClass | None,
        typer.Option(
            "--class",
            case_sensitive=False,
            help="Allow this class's linear misclosure. The default is I: 0.3 m.",
        ),
    ] = None,
    linear_limit_m: Annotated[
        float | None,
        typer.Option(metavar="F", callback=small_positive, help="Allow this linear misclosure."),
    ] = None,
    rigorous: Annotated[
        bool, typer.Option("--rigorous", help="Show the least-squares result beside the form's.")
    ] = False,
    sigma_distance_mm: Annotated[
        float,
        typer.Option(
            metavar="S", callback=small_positive, help="Standard error of one side, for --rigorous."
        ),
    ] = 20.0,
    output: OutputOption = None,
    json: JsonOption = False,
) -> None:
    """Adjust a traverse the approximate way, as on the surveyor's form."""
    from ringwatch.survey.traverse.read import read_traverse
    from ringwatch.survey.traverse.report import Worked, print_form, traverse_json
    from ringwatch.survey.traverse.rigorous import adjust_traverse

    if survey_class and linear_limit_m:
        raise InputError("give the linear limit with either --class or --linear-limit-m")
    check_not_input("--output", output, file)
    traverse = read_traverse(file)
    form = work_form(traverse, spread)
    sigma = sigma_angle * traverse.unit.second if sigma_angle else _SIGMA_ANGLE
    worked = Worked(
        traverse,
        form,
        spread,
        sigma,
        sigma * math.sqrt(len(traverse.angles)),
        linear_limit_m or (survey_class or SurveyClass.FIRST).misclosure_m,
        sigma_distance_mm,
    )
    adjustment, failures = None, worked.failures
    if rigorous or traverse.has_sigmas:
        try:
            adjustment = adjust_traverse(traverse, form, sigma, sigma_distance_mm / 1000)
        except GeometryError as error:
            failures.append(f"there is no rigorous result: {error}")
    if output and not failures:
        rows = zip(traverse.stations, form.x.coordinates_mm, form.y.coordinates_mm, strict=True)
        write_coordinates(output, dict.fromkeys((name, x / 1000, y / 1000) for name, x, y in rows))
    if json:
        print_json(traverse_json(worked, adjustment))
    else:
        print_form(worked, adjustment)
    if failures:
        raise JobError(
            f"{file}: " + "; ".join(failures + [f"{output} was not written"] * bool(output))
        )
