"""What `survey plan` prints."""

import math
from dataclasses import dataclass

from ringwatch.leastsquares.arrays import Floats
from ringwatch.survey.accuracy_classes import SurveyClass, class_of
from ringwatch.survey.angles import ARCSEC, CC
from ringwatch.survey.report_fields import records, weakest_json, weakest_words
from ringwatch.survey.traverse.plan import Forecast, Need
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import printable


@dataclass(frozen=True)
class Plan:
    names: tuple[str, ...]
    length_m: float
    sigma_angle: float
    errors: Forecast
    wanted: SurveyClass | None
    need: Need | None

    @property
    def mean_side_m(self) -> float:
        return self.length_m / (len(self.names) + 1)

    @property
    def class_misclosure_m(self) -> float | None:
        its_class = self.wanted or class_of(self.errors.total_m.max())
        return its_class.misclosure_m if its_class else None


def _columns_mm(errors: Forecast) -> dict[str, Floats]:
    return {
        "from_start_mm": 1000 * errors.from_start_m,
        "from_end_mm": 1000 * errors.from_end_m,
        "measuring_mm": 1000 * errors.measuring_m,
        "control_mm": 1000 * errors.control_m,
        "sigma_point_mm": 1000 * errors.total_m,
        "rigorous_mm": 1000 * errors.rigorous_m,
    }


def _in_both_units(key: str, angle: float | None) -> dict[str, float | None]:
    return {f"{key}_cc": angle and angle / CC, f"{key}_arcsec": angle and angle / ARCSEC}


def _angle(angle: float) -> str:
    places = 1 if angle >= ARCSEC else 3
    return f"{angle / ARCSEC:.{places}f}″ ({angle / CC:.{places}f} cc)"


def plan_json(plan: Plan) -> dict[str, object]:
    errors, need = plan.errors, plan.need
    return {
        "length_m": plan.length_m,
        "needed": need
        and {
            **_in_both_units("sigma_angle", need.sigma_angle),
            "sigma_distance_mm": 1000 * need.sigma_distance_m,
            "taping": need.sigma_distance_m / math.sqrt(plan.mean_side_m),
            "control_share": need.control_share,
            **_in_both_units("rigorous_sigma_angle", need.rigorous_angle),
        },
        "points": records({"id": plan.names, **_columns_mm(errors)}),
        "weakest": weakest_json(plan.names, 1000 * errors.total_m),
        "weakest_rigorous": weakest_json(plan.names, 1000 * errors.rigorous_m),
        "permissible": {
            **_in_both_units("angular", errors.angular_misclosure),
            "linear_m": errors.linear_misclosure_m,
            "linear_by_class_m": plan.class_misclosure_m,
        },
    }


def _print_need(plan: Plan, need: Need) -> None:
    side_m = need.sigma_distance_m
    print(f"Class {plan.wanted} needs standard errors of at most")
    print(f"  {_angle(need.sigma_angle)} in an angle")
    print(
        f"  {1000 * side_m:.1f} mm in a side: on the mean side 1:{plan.mean_side_m / side_m:,.0f}, "
        f"or taping to {side_m / math.sqrt(plan.mean_side_m):.2g}·√d"
    )
    if share := need.control_share:
        print(
            f"The control takes {share:.2f} of the limit, which leaves "
            f"{math.sqrt(1 - share**2):.2f} of the measuring errors otherwise allowed"
        )
    if need.rigorous_angle:
        verdict = "would do" if need.rigorous_angle >= need.sigma_angle else "is needed"
        print(f"Adjusted rigorously, with the same sides, {_angle(need.rigorous_angle)} {verdict}")


def print_plan(plan: Plan) -> None:
    errors = plan.errors
    print(f"New points: {len(plan.names)}, in a traverse of {plan.length_m:.0f} m")
    if plan.need:
        _print_need(plan, plan.need)
    print(f"\nStandard errors of position in mm, with angles good to {_angle(plan.sigma_angle)}")
    cells = ([number(value, 1) for value in column] for column in _columns_mm(errors).values())
    print_table(
        ("point", "from start", "from end", "both ways", "control", "in all", "rigorous"),
        zip(plan.names, *cells, strict=True),
    )
    print()
    for how, errors_m in (
        ("Hausbrandt's formula", errors.total_m),
        ("least squares", errors.rigorous_m),
    ):
        print(printable(f"Weakest point by {how}: {weakest_words(plan.names, 1000 * errors_m, 1)}"))
    print(
        f"Permissible misclosures, at twice their errors: {_angle(errors.angular_misclosure)} "
        f"and {errors.linear_misclosure_m:.3f} m"
    )
    if by_class_m := plan.class_misclosure_m:
        print(f"Between higher-order points, at four times the class limit: {by_class_m:.3f} m")
