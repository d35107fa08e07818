"""What `survey setout` prints."""

from collections.abc import Sequence

from ringwatch.ring.solution import FALSE_ALARM
from ringwatch.survey.angles import AngleUnit
from ringwatch.survey.report_fields import records
from ringwatch.survey.setout.solve import FarFromDesignError, Measurement, Setout
from ringwatch.textfiles.columns import number, print_table
from ringwatch.wording import printable


def closes(result: Setout) -> bool:
    return result.offsets.closure_p is None or result.offsets.closure_p >= FALSE_ALARM


def _write(measurement: Measurement, value: float, unit: AngleUnit) -> str:
    return unit.write(value, 1) if measurement.is_angle else number(value)


def far_from_design(error: FarFromDesignError, unit: AngleUnit) -> str:
    taken = error.measurement
    return (
        f"{taken.channel} is {_write(taken, taken.value, unit):.20}, but its design value is "
        f"{_write(taken, error.design, unit)}: "
        + (
            "is it the inner angle, in the unit given?"
            if taken.is_angle
            else "is it in millimetres?"
        )
        + " Check the ring's size too"
    )


def setout_json(
    result: Setout, measurements: Sequence[Measurement], datum: str, unit: AngleUnit
) -> dict[str, object]:
    offsets = result.offsets
    points = {
        "point": range(1, len(offsets.dr_mm) + 1),
        "offset_dr_mm": offsets.dr_mm,
        "offset_ds_mm": offsets.ds_mm,
        "move_dr_mm": -offsets.dr_mm,
        "move_ds_mm": -offsets.ds_mm,
        "sigma_dr_mm": offsets.sigma_dr_mm,
        "sigma_ds_mm": offsets.sigma_ds_mm,
        "significant": offsets.significant.tolist(),
        "x_m": result.as_built_m[:, 0],
        "y_m": result.as_built_m[:, 1],
    }
    return {
        "datum": datum,
        "dof": offsets.dof,
        "m0": offsets.m0,
        "closure_p": offsets.closure_p,
        "points": records(points),
        "residuals": [
            {"channel": m.channel, f"residual_{unit.second_name}": residual / unit.second}
            if m.is_angle
            else {"channel": m.channel, "residual_mm": residual}
            for m, residual in zip(measurements, result.residuals.tolist(), strict=True)
        ],
    }


def _move(offset_mm: float, if_positive: str, if_negative: str) -> str:
    if round(offset_mm, 3) == 0:
        return "none"
    return f"{abs(offset_mm):.3f} {if_positive if offset_mm > 0 else if_negative}"


def print_setout(
    result: Setout, measurements: Sequence[Measurement], title: str, unit: AngleUnit
) -> None:
    offsets = result.offsets
    count = len(offsets.dr_mm)
    print(printable(title))
    print("\nOffsets from design and the moves that correct them, in mm; * is beyond the errors")
    print_table(
        ("point", "dr", "σ", "ds", "σ", "", "move across", "move along"),
        (
            (
                k + 1,
                number(offsets.dr_mm[k], signed=True),
                number(offsets.sigma_dr_mm[k]),
                number(offsets.ds_mm[k], signed=True),
                number(offsets.sigma_ds_mm[k]),
                "*" if offsets.significant[k] else "",
                _move(offsets.dr_mm[k], "in", "out"),
                _move(
                    offsets.ds_mm[k],
                    f"toward {(k - 1) % count + 1}",
                    f"toward {(k + 1) % count + 1}",
                ),
            )
            for k in range(count)
        ),
        left=2,
    )
    print()
    print_table(
        ("channel", "design", "measured", "residual", "σ", ""),
        (
            (
                m.channel,
                _write(m, design, unit),
                _write(m, m.value, unit),
                number(residual / (unit.second if m.is_angle else 1), signed=True),
                f"{m.sigma / (unit.second if m.is_angle else 1):g}",
                unit.second_name if m.is_angle else "mm",
            )
            for m, design, residual in zip(
                measurements, result.design_values, result.residuals, strict=True
            )
        ),
        left=1,
    )
    if offsets.m0 is None:
        print("\nNo measurement is spare, so nothing checks them: a blunder would pass unseen.")
    else:
        verdict = "closes" if closes(result) else "DOES NOT CLOSE"
        print(f"\nThe ring {verdict}: m0 {offsets.m0:.2f}, degrees of freedom {offsets.dof}.")
