"""`ringwatch survey adjust`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import JsonOption, print_json
from ringwatch.cli.survey_options import OutputOption, PlotOption, StrengthOption, check_not_input
from ringwatch.config.coordinates import write_coordinates
from ringwatch.errors import InputError, JobError
from ringwatch.leastsquares.errors import GeometryError
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.wording import name_some, printable


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The network: gama-local XML, or a plain table.")
    ],
    plan: Annotated[
        bool, typer.Option("--plan", help="Give the precision of a network not yet measured.")
    ] = False,
    gauss_kruger: Annotated[
        float | None,
        typer.Option(
            metavar="EASTING",
            help="Reduce to the Gauss-Krüger plane whose central meridian has this easting, in m.",
        ),
    ] = None,
    strength: StrengthOption = False,
    output: OutputOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Adjust a horizontal network by least squares."""
    from ringwatch.survey.network.adjustment import adjust
    from ringwatch.survey.network.iteration import NotConvergedError
    from ringwatch.survey.network.plot import draw_network
    from ringwatch.survey.network.read import read_network
    from ringwatch.survey.network.report import adjustment_json, print_adjustment, warnings

    if gauss_kruger is not None and not abs(gauss_kruger) < 1e8:
        raise InputError(f"--gauss-kruger must be an easting in metres, not {gauss_kruger:g}")
    if plan and output:
        raise InputError("--plan finds no coordinates for --output to write")
    check_not_input("--output", output, file)
    check_not_input("--plot", plot, file)
    network = read_network(file)
    try:
        result = adjust(network, planned=plan, easting_m=gauss_kruger)
    except GeometryError as error:
        kind = JobError if isinstance(error, NotConvergedError) else InputError
        lines = map(printable, f"{file}: {error}".split("\n"))
        raise kind("\n".join(lines)) from None

    if output and not result.undetermined:
        rows = ((name, *network.axes.coordinates(z)) for name, z in result.positions.items())
        write_coordinates(output, rows)
    if plot:
        with write_atomically(plot) as drawing:
            drawing.write(draw_network(result, file.name))
    if json:
        print_json(adjustment_json(result))
    else:
        print_adjustment(result, strength_detail=strength)
    sys.stdout.flush()
    for warning in warnings(result):
        print(printable(f"ringwatch: {file}: warning: {warning}"), file=sys.stderr)
    if result.undetermined:
        raise JobError(
            printable(f"{file}: no coordinates for {name_some(result.undetermined)}")
            + (f"; {output} was not written" if output else "")
        )
