"""`ringwatch design`."""

import math
from functools import partial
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
)
from ringwatch.cli.survey_options import PlotOption, StrengthOption, small_positive
from ringwatch.config.coordinates import read_coordinates
from ringwatch.ring.channels import check_points
from ringwatch.textfiles.plain_text import write_atomically


def command(
    config: SiteOption = None,
    ring_name: RingOption = None,
    points: PointsOption = None,
    radius_m: RadiusOption = None,
    sigma_distance_mm: SigmaDistanceOption = None,
    sigma_sagitta_mm: SigmaSagittaOption = None,
    datum: DatumOption = None,
    datum_weight: DatumWeightOption = None,
    tie: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CHANNEL", help="Add a tie, such as d1-13 or h7-5-9. May be repeated."
        ),
    ] = None,
    absent: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="Leave out a side or sagitta. May be repeated."),
    ] = None,
    coordinates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The points as built: point,x_m,y_m.")
    ] = None,
    target_mm: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            callback=small_positive,
            help="Find the sensors or ties that bring every standard error down to X.",
        ),
    ] = None,
    drift_mm_per_year: Annotated[
        float | None,
        typer.Option(
            metavar="X", callback=small_positive, help="How far a typical sensor drifts in a year."
        ),
    ] = None,
    years: Annotated[
        float,
        typer.Option(
            metavar="N",
            callback=small_positive,
            help="With drift: the years until the next baseline.",
        ),
    ] = 5.0,
    strength: StrengthOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Show what a ring will resolve, before any sensor is bought."""
    from ringwatch.ring.model import Ring
    from ringwatch.survey.design.analysis import age, aged_sigma, analyse, find_needs
    from ringwatch.survey.design.plot import draw_design
    from ringwatch.survey.design.report import design_json, print_design

    ties, left_out, own_sigmas, as_built = list(tie or ()), list(absent or ()), {}, None
    if site := configured_ring(config, ring_name, points, radius_m):
        points, radius_m, as_built = site.points, site.radius_m, site.coordinates_m
        sigma_distance_mm = sigma_distance_mm or site.sigma_distance_mm
        sigma_sagitta_mm = sigma_sagitta_mm or site.sigma_sagitta_mm
        ties, left_out = site.ties + ties, site.absent + left_out
        own_sigmas = {
            name: channel.sigma_mm
            for name, channel in site.channels.items()
            if channel.sigma_mm and name not in left_out
        }
    check_points(points := required("--points", points))
    radius_m = required("--radius-m", radius_m)
    sigma_distance_mm = required("--sigma-distance-mm", sigma_distance_mm)
    sigma_sagitta_mm = required("--sigma-sagitta-mm", sigma_sagitta_mm)
    datum, datum_weight = chosen_datum(site, datum, datum_weight)
    ring_of = partial(
        Ring,
        points,
        radius_m,
        sigma_distance_mm=sigma_distance_mm,
        sigma_sagitta_mm=sigma_sagitta_mm,
        datum=datum,
        datum_weight=datum_weight,
        ties=ties,
        absent=left_out,
        coordinates_m=read_coordinates(coordinates, points) if coordinates else as_built,
    )
    ring = planned = ring_of(sigma_mm=own_sigmas)
    design, needs, ageing = analyse(ring), None, []
    if drift_mm_per_year:
        steps = [0.0, *(step for step in (1.0, 2.0, 5.0, 10.0) if step < years), years]
        ageing = [age(ring, drift_mm_per_year, step) for step in steps]
        sigmas = aged_sigma(ring, drift_mm_per_year, years).tolist()
        planned = ring_of(sigma_mm=dict(zip(ring.channels, sigmas, strict=True)))
    if target_mm is not None:
        at_end = design if planned is ring else analyse(planned)
        tie_mm = math.sqrt(sigma_distance_mm**2 + ((drift_mm_per_year or 0) * years) ** 2 / 2)
        needs = find_needs(planned, at_end, target_mm, sigma_distance_mm, sigma_sagitta_mm, tie_mm)
    if plot:
        with write_atomically(plot) as file:
            file.write(draw_design(ring, design))
    if json:
        print_json(design_json(ring, design, needs, ageing))
    else:
        print_design(ring, design, needs, ageing, strength_detail=strength)
