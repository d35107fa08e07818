"""`ringwatch survey plan`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import JsonOption, print_json
from ringwatch.cli.survey_options import SigmaAngleOption, small_positive
from ringwatch.errors import InputError, JobError
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.survey.accuracy_classes import SurveyClass
from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.traverse.read import read_route

_MOST_POINTS = 1000


def _route(
    file: Path | None, points: int | None, side_m: float | None
) -> tuple[tuple[str, ...], tuple[complex, ...]]:
    if file and points is None and side_m is None:
        return read_route(file, _MOST_POINTS)
    if file or points is None or side_m is None:
        raise InputError("give the traverse either as a FILE, or with --points and --side-m")
    if not 1 <= points <= _MOST_POINTS:
        raise InputError(f"--points must be from 1 to {_MOST_POINTS}, not {points}")
    return tuple(map(str, range(points + 2))), tuple(complex(k * side_m) for k in range(points + 2))


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The route, from end to end: point,x_m,y_m."),
    ] = None,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="A straight traverse with N new points.")
    ] = None,
    side_m: Annotated[
        float | None, typer.Option(metavar="D", callback=small_positive, help="Its sides' length.")
    ] = None,
    survey_class: Annotated[
        SurveyClass | None,
        typer.Option(
            "--class",
            case_sensitive=False,
            help="The class to reach. Given alone, it finds the accuracy that is needed.",
        ),
    ] = None,
    angles: Annotated[
        AngleUnit | None, typer.Option(help="The instrument's unit, for --sigma-angle.")
    ] = None,
    sigma_angle: SigmaAngleOption = None,
    sigma_distance_mm: Annotated[
        float | None,
        typer.Option(metavar="S", callback=small_positive, help="Standard error of one side."),
    ] = None,
    taping: Annotated[
        float | None,
        typer.Option(
            metavar="U", callback=small_positive, help="A side of d metres has the error U·√d m."
        ),
    ] = None,
    sigma_control_mm: Annotated[
        float | None,
        typer.Option(metavar="S", callback=small_positive, help="Error of each known point."),
    ] = None,
    sight_m: Annotated[
        float | None,
        typer.Option(metavar="L", callback=small_positive, help="Length of the orienting sights."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Find a traverse's class before it is measured, or the accuracy that a class needs."""
    import numpy as np

    from ringwatch.survey.traverse.plan import Control, forecast, need
    from ringwatch.survey.traverse.plan_report import Plan, plan_json, print_plan

    names, positions = _route(file, points, side_m)
    if (sigma_control_mm is None) != (sight_m is None):
        raise InputError("--sigma-control-mm and --sight-m go together")
    control = (
        Control(sigma_control_mm / 1000, sight_m) if sigma_control_mm and sight_m else Control()
    )
    route = np.array(positions)
    sides_m = np.abs(np.diff(route))
    needed = None
    if sigma_angle and (sigma_distance_mm or taping):
        if angles is None:
            raise InputError("--sigma-angle needs --angles: gon for cc, deg or dms for seconds")
        angle = sigma_angle * angles.second
        sigmas_m = np.hypot((sigma_distance_mm or 0) / 1000, (taping or 0) * np.sqrt(sides_m))
    elif survey_class and not (sigma_angle or sigma_distance_mm or taping):
        try:
            needed = need(route, survey_class.limit_m, control)
        except UnsolvableError as error:
            raise JobError(f"class {survey_class} is out of reach: {error}") from None
        angle, sigmas_m = needed.sigma_angle, np.full(len(sides_m), needed.sigma_distance_m)
    else:
        raise InputError(
            "give --class alone, or --sigma-angle with --sigma-distance-mm or --taping"
        )
    errors = forecast(route, angle, sigmas_m, control)
    plan = Plan(names[1:-1], math.fsum(sides_m), angle, errors, survey_class, needed)
    if json:
        print_json(plan_json(plan))
    else:
        print_plan(plan)
    if survey_class and not survey_class.admits(worst_m := float(errors.total_m.max())):
        raise JobError(
            f"class {survey_class} is not reached: it allows {1000 * survey_class.limit_m:g} mm, "
            f"and the weakest point has {1000 * worst_m:.1f} mm"
        )
    if survey_class and not survey_class.admits(worst_m := float(errors.rigorous_m.max())):
        print(
            f"ringwatch: warning: Hausbrandt's formula is optimistic here: by least squares the "
            f"weakest point has {1000 * worst_m:.1f} mm, which misses class {survey_class}",
            file=sys.stderr,
        )
