"""What `design` prints."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple

import numpy as np

from ringwatch.leastsquares.arrays import Floats
from ringwatch.ring.model import Ring
from ringwatch.survey.angles import ARCSEC, CC
from ringwatch.survey.design.analysis import TWO_EPOCHS, Ageing, Design, Needs
from ringwatch.survey.report_fields import records
from ringwatch.survey.strength_report import print_strength, strength_json
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import name_some


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _point_columns(design: Design) -> dict[str, Floats]:
    points = design.points
    return {
        "sigma_dr_mm": points.sigma_first,
        "sigma_ds_mm": points.sigma_second,
        "sigma_point_mm": points.sigma,
        "semi_major_mm": points.semi_major,
        "semi_minor_mm": points.semi_minor,
        "direction_deg": np.degrees(points.direction_rad),
        "sigma_local_mm": design.sigma_local_mm,
        "sigma_displacement_mm": TWO_EPOCHS * points.sigma,
    }


def design_json(
    ring: Ring, design: Design, needs: Needs | None, ageing: list[Ageing]
) -> dict[str, object]:
    numbers = range(1, ring.points + 1)
    channels = {
        "channel": ring.channels,
        "nominal_mm": ring.nominal_mm,
        "sigma_mm": ring.sigma_mm,
        "redundancy": design.precision.redundancy,
        "detectable_mm": design.detectable_mm,
        "essential": design.essential.tolist(),
    }
    return {
        "datum": ring.datum,
        "dof": design.precision.dof,
        "worst_displacement_mm": design.worst_displacement_mm,
        "sigma_mean_radius_mm": design.sigma_mean_radius_mm,
        "sigma_ovality_mm": _known(design.sigma_ovality_mm),
        "equivalent_angle_arcsec": _known(design.equivalent_angle_rad / ARCSEC),
        "survives_any_one_loss": not design.essential.any(),
        "target": needs and asdict(needs),
        "ageing": [asdict(each) for each in ageing],
        "points": records({"point": numbers, **_point_columns(design)}),
        "channels": records(channels),
        "strength": strength_json(design.strength, numbers),
    }


def _runs(names: Sequence[object], *columns: Sequence[str]) -> Iterator[list[str]]:
    """Table rows. Consecutive numbers that read the same are joined: never ties, nor over a gap."""

    def run_of(numbered: tuple[int, tuple[str, ...]]) -> tuple[object, ...]:
        index, (name, *cells) = numbered
        plain = re.fullmatch(r"([dh]?)(\d+)", name)
        return (plain[1], int(plain[2]) - index) if plain else name, *cells

    rows = enumerate(zip(map(str, names), *columns, strict=True))
    for _, run in itertools.groupby(rows, key=run_of):
        (first, *cells), *others = (row for _, row in run)
        yield [f"{first}…{others[-1][0]}" if others else first, *cells]


def print_design(
    ring: Ring, design: Design, needs: Needs | None, ageing: list[Ageing], *, strength_detail: bool
) -> None:
    numbers = range(1, ring.points + 1)
    places = max(3, 1 - math.floor(math.log10(np.median(ring.sigma_mm))))  # two digits of a σ
    print(
        f"{ring.points} points, radius {ring.radius_m:g} m, {len(ring.channels)} channels, "
        f"datum {ring.datum}, degrees of freedom {design.precision.dof}"
    )
    print("\nStandard errors in mm, of one survey; the last is of a change between two epochs")
    cells = [
        [number(value, 1 if key == "direction_deg" else places) for value in column.tolist()]
        for key, column in _point_columns(design).items()
    ]
    print_table(
        ("point", "dr", "ds", "position", "major", "minor", "dir °", "local", "displacement"),
        _runs(numbers, *cells),
    )
    ovality_mm = _known(design.sigma_ovality_mm)
    print(
        f"Mean radius {design.sigma_mean_radius_mm:.{places}f} mm, ovality "
        + ("not resolved.\n" if ovality_mm is None else f"{ovality_mm:.{places}f} mm.\n")
    )
    _print_channels(ring, design)
    print()
    print_strength(design.strength, numbers, detail=strength_detail)
    if ageing:
        print(
            "\nWith drift, in mm at the worst point. A threshold is the least that raises an alert"
        )
        print_table(
            ("years", "σ dr", "σ local", "σ displacement", "radial threshold", "local threshold"),
            (
                (f"{years:g}", *(number(mm, places) for mm in rest))
                for years, *rest in map(astuple, ageing)
            ),
        )
    if needs:
        print()
        _print_needs(ageing[-1] if ageing else design, needs, places)


def _print_channels(ring: Ring, design: Design) -> None:
    print_table(
        ("channel", "nominal mm", "σ mm", "redundancy", "smallest detectable fault mm"),
        _runs(
            ring.channels,
            [number(value) for value in ring.nominal_mm],
            [f"{value:g}" for value in ring.sigma_mm],
            [
                f"{value:.3g}"
                for value in np.where(design.essential, 0, design.precision.redundancy)
            ],
            [number(value, 3 if value < 100 else 0) for value in design.detectable_mm],
        ),
    )
    if essential := list(itertools.compress(ring.channels, design.essential)):
        print(f"Losing any one of these leaves the ring unsolvable: {name_some(essential, 24)}.")
    else:
        print("The ring stays solvable after losing any one channel.")
    if angle := _known(design.equivalent_angle_rad):
        print(f"The sagittas are as good as angles of {angle / ARCSEC:.2f}″ ({angle / CC:.1f} cc).")


def _print_needs(design: Design | Ageing, needs: Needs, places: int) -> None:
    print(
        f"Target {needs.target_mm:g} mm: {'met' if needs.met else 'not met'}. The worst point's "
        f"displacement has a standard error of {design.worst_displacement_mm:.{places}f} mm."
    )
    print(
        f"Sensors of σ {needs.sigma_distance_mm:g} mm (distances) and "
        f"{needs.sigma_sagitta_mm:g} mm (sagittas) would do: every σ times {needs.sigma_factor:g}."
    )
    if isinstance(design, Ageing):
        print(f"That is after {design.years:g} years, and needs their drift times the same factor.")
    if not needs.ties:
        return
    reached = f"{needs.worst_with_ties_mm:.{places}f} mm"
    print(
        f"Or keep the sensors and add these ties, for {reached}:"
        if needs.met_with_ties
        else f"These ties help most, but alone they reach only {reached}:"
    )
    print_table(("tie", "length m"), ((tie.channel, number(tie.length_m)) for tie in needs.ties))
