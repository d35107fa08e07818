"""What `survey traverse` prints."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.network.adjustment import Adjustment
from ringwatch.survey.traverse.approximate import Form, Spread, Traverse
from ringwatch.textfiles.columns import number, print_table


@dataclass(frozen=True)
class Worked:
    """A form, with the limits that it is judged by. Angles are in radians."""

    traverse: Traverse
    form: Form
    spread: Spread
    sigma_angle: float
    angular_limit: float
    linear_limit_m: float
    sigma_distance_mm: float

    @property
    def angles_close(self) -> bool:
        angles = self.form.angles
        return abs(angles.misclosure) * angles.step <= self.angular_limit * (1 + 1e-12)

    @property
    def sides_close(self) -> bool:
        return self.form.linear_misclosure_m <= self.linear_limit_m * (1 + 1e-12)

    @property
    def failures(self) -> list[str]:
        verdicts = (("angular", self.angles_close), ("linear", self.sides_close))
        past = [which for which, closes in verdicts if not closes]
        return [f"the {which} misclosure is past its limit" for which in past]

    @property
    def angle_rows(self) -> list[tuple[int, int] | None]:
        """For each station, its measured angle and correction, in steps."""
        angles = self.form.angles
        pairs = zip(angles.measured, angles.corrections, strict=True)
        return [*[None] * self.traverse.polygon, *pairs]

    def angle(self, steps: int) -> str:
        return self.traverse.unit.write(
            steps * self.form.angles.step, self.form.angles.extra_places
        )

    def decimal(self, steps: int) -> float:
        """In gon or degrees."""
        return round(steps * self.form.angles.step / self.traverse.unit.radians, 10)

    def seconds(self, steps: int) -> float:
        return round(steps * self.form.angles.step / self.traverse.unit.second, 6)

    def correction(self, steps: int) -> str:
        # The last place of a decimal degree is 0.36 seconds.
        places = self.form.angles.extra_places + 2 * (self.traverse.unit is AngleUnit.DEG)
        return number(self.seconds(steps), places, signed=True)


def _metres(millimetres: int) -> str:
    return number(millimetres / 1000)


def _rigorous_points(worked: Worked, adjustment: Adjustment) -> Iterator[tuple[str, list[float]]]:
    """Each new point's x and y, their differences from the form's, and their errors."""
    form, errors = worked.form, adjustment.errors_mm
    for i, name in enumerate(adjustment.adjusted):
        z = adjustment.positions[name]
        off_mm = 1000 * z - complex(form.x.coordinates_mm[i + 1], form.y.coordinates_mm[i + 1])
        sigmas = float(errors.sigma_first[i]), float(errors.sigma_second[i])
        yield name, [z.real, z.imag, off_mm.real, off_mm.imag, *sigmas]


def traverse_json(worked: Worked, adjustment: Adjustment | None) -> dict[str, object]:
    traverse, form, angles = worked.traverse, worked.form, worked.form.angles
    keys = ("x", "y", "difference_x_mm", "difference_y_mm", "sigma_x_mm", "sigma_y_mm")
    return {
        "unit": traverse.unit.decimal_name,
        "error_unit": traverse.unit.second_name,
        "angles": "left" if traverse.left else "right",
        "spread": worked.spread,
        "passed": not worked.failures,
        "angular": {
            "start_azimuth": worked.decimal(angles.azimuths[0]),
            "end_azimuth": worked.decimal(angles.end_azimuth),
            "sum": worked.decimal(sum(angles.measured)),
            "required_sum": worked.decimal(angles.required_sum),
            "misclosure": worked.seconds(angles.misclosure),
            "limit": worked.angular_limit / traverse.unit.second,
            "passed": worked.angles_close,
        },
        "linear": {
            "length_m": sum(traverse.sides_m),
            "misclosure_x_m": form.x.misclosure_mm / 1000,
            "misclosure_y_m": form.y.misclosure_mm / 1000,
            "misclosure_m": form.linear_misclosure_m,
            "limit_m": worked.linear_limit_m,
            "passed": worked.sides_close,
        },
        "points": [
            {
                "id": name,
                "angle": angle and worked.decimal(angle[0]),
                "correction": angle and worked.seconds(angle[1]),
                "x": form.x.coordinates_mm[i] / 1000,
                "y": form.y.coordinates_mm[i] / 1000,
            }
            for i, (name, angle) in enumerate(
                zip(traverse.stations, worked.angle_rows, strict=True)
            )
        ],
        "sides": [
            {
                "from": traverse.stations[i],
                "to": traverse.stations[i + 1],
                "azimuth": worked.decimal(form.side_azimuths[i]),
                "distance_m": side_m,
                "dx_m": form.x.increments_mm[i] / 1000,
                "dy_m": form.y.increments_mm[i] / 1000,
                "correction_x_mm": form.x.corrections_mm[i],
                "correction_y_mm": form.y.corrections_mm[i],
            }
            for i, side_m in enumerate(traverse.sides_m)
        ],
        "rigorous": adjustment
        and {
            "dof": adjustment.reliability.dof,
            "m0": adjustment.reliability.m0_ratio,
            "points": [
                {"id": name, **dict(zip(keys, values, strict=True))}
                for name, values in _rigorous_points(worked, adjustment)
            ],
        },
    }


def _verdict(closes: bool) -> str:
    return "within the limit" if closes else "PAST THE LIMIT: repeat the survey"


def _agreement(agrees: bool) -> str:
    return "agrees" if agrees else "DOES NOT AGREE"


def _print_angles(worked: Worked) -> None:
    traverse, angles, unit = worked.traverse, worked.form.angles, worked.traverse.unit
    side, second = "Left" if traverse.left else "Right", unit.second_name
    print(f"1. {side} angles and azimuths in {unit}; corrections (v) in {second}")
    rows = [] if traverse.polygon else [["tie", "", "", "", worked.angle(angles.azimuths[0])]]
    onward = angles.azimuths[not traverse.polygon :]
    for name, angle, azimuth in zip(traverse.stations, worked.angle_rows, onward, strict=True):
        cells = ["", "", ""]
        if angle:
            cells = [worked.angle(angle[0]), worked.correction(angle[1]), worked.angle(sum(angle))]
        rows.append([name, *cells, worked.angle(azimuth)])
    measured, corrections = sum(angles.measured), sum(angles.corrections)
    sums = [
        worked.angle(measured),
        worked.correction(corrections),
        worked.angle(measured + corrections),
    ]
    print_table(
        ("point", "measured", "v", "adjusted", "azimuth onward"), [*rows, ["sum", *sums, ""]]
    )
    print(f"The sum should be {worked.angle(angles.required_sum)}")
    print(
        f"Angular misclosure {worked.correction(angles.misclosure)} {second}, permissible "
        f"{worked.sigma_angle / unit.second:.4g}·√{len(angles.measured)} = "
        f"{worked.angular_limit / unit.second:.1f}: {_verdict(worked.angles_close)}"
    )
    print(
        f"Check: the last azimuth {_agreement(angles.azimuths[-1] == angles.end_azimuth)} "
        f"with the known {worked.angle(angles.end_azimuth)}"
    )


def _print_increments(worked: Worked) -> None:
    traverse, form, x, y = worked.traverse, worked.form, worked.form.x, worked.form.y
    print("\n2. Increments in m, checked to 1 mm by s + c and s − c")
    checks = [tuple(map(sign, form.s_mm, form.c_mm)) for sign in (operator.add, operator.sub)]
    columns = (x.increments_mm, y.increments_mm, form.s_mm, form.c_mm, *checks)
    rows = [
        [
            *traverse.stations[i : i + 2],
            worked.angle(form.side_azimuths[i]),
            number(side_m),
            *(_metres(column[i]) for column in columns),
        ]
        for i, side_m in enumerate(traverse.sides_m)
    ]
    length_m = sum(traverse.sides_m)
    rows += [
        ["sum", "", "", number(length_m), *(_metres(sum(column)) for column in columns)],
        ["should be", "", "", "", _metres(x.required_sum_mm), _metres(y.required_sum_mm)],
        ["fx, fy", "", "", "", _metres(x.misclosure_mm), _metres(y.misclosure_mm)],
    ]
    header = ("from", "to", "azimuth", "distance", "Δx", "Δy", "s", "c", "s + c", "s − c")
    print_table(header, (row + [""] * (len(header) - len(row)) for row in rows))
    misclosure_m = form.linear_misclosure_m
    relative = f" (1:{length_m / misclosure_m:,.0f})" if misclosure_m else ""
    print(
        f"Linear misclosure {misclosure_m:.3f} m{relative}, "
        f"permissible {worked.linear_limit_m:.3f}: {_verdict(worked.sides_close)}"
    )


def _print_coordinates(worked: Worked) -> None:
    traverse, x, y = worked.traverse, worked.form.x, worked.form.y
    by = "the sides' lengths" if worked.spread is Spread.LENGTH else "the increments"
    print(f"\n3. Coordinates in m; corrections (v) in mm, in proportion to {by}")
    rows = []
    for i, name in enumerate(traverse.stations):
        cells = [""] * 4
        if i:
            cells = [f"{axis.corrections_mm[i - 1]:+}" for axis in (x, y)] + [
                _metres(axis.increments_mm[i - 1] + axis.corrections_mm[i - 1]) for axis in (x, y)
            ]
        rows.append([name, *cells, *(_metres(axis.coordinates_mm[i]) for axis in (x, y))])
    rows.append(["sum", *(f"{sum(axis.corrections_mm):+}" for axis in (x, y)), *[""] * 4])
    print_table(("point", "vx", "vy", "Δx + v", "Δy + v", "x", "y"), rows)
    reached = complex(x.coordinates_mm[-1], y.coordinates_mm[-1]) / 1000
    print(
        f"Check: the last point {_agreement(abs(reached - traverse.end) < 1e-3)} "
        f"with the known {number(traverse.end.real)}, {number(traverse.end.imag)}"
    )


def print_form(worked: Worked, adjustment: Adjustment | None) -> None:
    _print_angles(worked)
    _print_increments(worked)
    _print_coordinates(worked)
    if adjustment:
        unit = worked.traverse.unit
        source = "the file's errors, or else" if worked.traverse.has_sigmas else "errors of"
        print(
            f"\n4. Least squares, with {source} {worked.sigma_angle / unit.second:.4g} "
            f"{unit.second_name} and {worked.sigma_distance_mm:g} mm; m0 is "
            f"{number(adjustment.reliability.m0_ratio, 2)} times those"
        )
        print_table(
            ("point", "x", "y", "x − form, mm", "y − form, mm", "σx, mm", "σy, mm"),
            (
                [name, *map(number, values[:2]), *(number(value, 1) for value in values[2:])]
                for name, values in _rigorous_points(worked, adjustment)
            ),
        )
