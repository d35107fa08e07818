"""`ringwatch survey setout`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import JsonOption, RingOption, print_json
from ringwatch.cli.ring_options import (
    DatumOption,
    DatumWeightOption,
    PointsOption,
    RadiusOption,
    SigmaDistanceOption,
    SigmaSagittaOption,
    SiteOption,
    chosen_datum,
    configured_ring,
    required,
    site_file,
)
from ringwatch.cli.survey_options import OutputOption, SigmaAngleOption, check_not_input
from ringwatch.config.coordinates import read_coordinates, write_coordinates
from ringwatch.errors import InputError, JobError
from ringwatch.leastsquares.errors import UnsolvableError
from ringwatch.ring.channels import check_points
from ringwatch.ring.datum import Datum, parse_datum
from ringwatch.survey.angles import AngleUnit

_log = logging.getLogger(__name__)


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The measurements: channel,value[,sigma].")
    ],
    config: SiteOption = None,
    ring_name: RingOption = None,
    points: PointsOption = None,
    radius_m: RadiusOption = None,
    sigma_distance_mm: SigmaDistanceOption = None,
    sigma_sagitta_mm: SigmaSagittaOption = None,
    angles: Annotated[
        AngleUnit | None, typer.Option(help="The unit of vertex angles, where there are any.")
    ] = None,
    sigma_angle: SigmaAngleOption = None,
    datum: DatumOption = None,
    datum_weight: DatumWeightOption = None,
    design: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Design positions (point,x_m,y_m), if not the circle."),
    ] = None,
    output: OutputOption = None,
    json: JsonOption = False,
) -> None:
    """Find each point's offset from design, and the move that corrects it."""
    from ringwatch.ring.frame import ring_frame
    from ringwatch.survey.setout.read import read_setout
    from ringwatch.survey.setout.report import closes, far_from_design, print_setout, setout_json
    from ringwatch.survey.setout.solve import FarFromDesignError, set_out

    if site := configured_ring(config, ring_name, points, radius_m):
        points, radius_m = site.points, site.radius_m
        sigma_distance_mm = sigma_distance_mm or site.sigma_distance_mm
        sigma_sagitta_mm = sigma_sagitta_mm or site.sigma_sagitta_mm
    check_points(points := required("--points", points))
    radius_m = required("--radius-m", radius_m)
    datum, datum_weight = chosen_datum(site, datum, datum_weight)
    held = parse_datum(datum, points, datum_weight)
    if held.kind == "stable":
        held = Datum("free")
        _log.warning(
            "the datum stable is for monitoring, so free is used. If some points are known "
            "to be right, name them, as in --datum free:1,2,4"
        )
    frame = ring_frame(points, radius_m, read_coordinates(design, points) if design else None)
    sigmas = {"d": sigma_distance_mm, "h": sigma_sagitta_mm, "a": sigma_angle}
    mountings = site.channels if site else {}
    measurements, rows, angles = read_setout(file, points, angles, sigmas, mountings)
    check_not_input("--output", output, file, design, site_file(config))
    unit = angles or AngleUnit.GON
    try:
        result = set_out(frame, held, measurements)
    except FarFromDesignError as error:
        raise rows[error.measurement.channel].error(far_from_design(error, unit)) from None
    except UnsolvableError as error:
        raise InputError(f"{file}: {error}") from None

    if output and closes(result):
        write_coordinates(output, ((k, x, y) for k, (x, y) in enumerate(result.as_built_m, 1)))
    if json:
        print_json(setout_json(result, measurements, str(held), unit))
    else:
        shape = f"the positions in {design}" if design else f"a circle of radius {radius_m:g} m"
        print_setout(result, measurements, f"{points} points against {shape}, datum {held}", unit)
    if not closes(result):
        raise JobError(
            f"{file}: the ring does not close (m0 = {result.offsets.m0:.1f}), so move nothing yet: "
            "a measurement is wrong, or the standard errors are too small"
            + (f"; {output} was not written" if output else "")
        )
