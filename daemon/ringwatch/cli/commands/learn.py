"""`ringwatch learn`"""

from dataclasses import asdict
from typing import Annotated

import typer

from ringwatch.cli.history_options import SinceOption, UntilOption, period
from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.config.ring import RingConfig
from ringwatch.config.site import Site
from ringwatch.history.learning import Lesson, study
from ringwatch.ring.channels import parse_channel
from ringwatch.store.actions import add_action
from ringwatch.store.database import reading
from ringwatch.store.references import add_behaviour
from ringwatch.store.rings import require_match, stored_ring
from ringwatch.textfiles.columns import number, print_table
from ringwatch.times import format_time
from ringwatch.wording import name_some, printable

_FITS_BADLY = ", fits badly"


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    since: SinceOption = None,
    until: UntilOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be learnt, and change nothing.")
    ] = False,
    reason: ReasonOption = "to learn the normal behaviour",
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Learn how the ring follows temperature and load, so that rules judge only the rest."""
    site = load_site(config)
    chosen, (who, why) = site.ring(ring), signed(by, reason)
    with reading(site.database) as db:
        require_match(db, chosen)
        lesson = study(db, stored_ring(db, chosen), *period(since, until, site.zone))
    span = _span(lesson)
    action_id = None if dry_run else adopt(site, chosen, lesson, who, why)
    if as_json:
        print_json(
            {"ring": chosen.name, "dry_run": dry_run, "id": action_id, **span, **_document(lesson)}
        )
        return
    print(f"Ring {chosen.name}, learnt from {span['from']} to {span['to']}\n")
    _print_lesson(lesson, chosen.points)
    print(
        "\nNothing was changed."
        if dry_run
        else f"\nIt is in force from the next epoch on. To take it back: ringwatch undo {action_id}"
    )


def adopt(site: Site, ring: RingConfig, lesson: Lesson, who: str, why: str) -> int:
    """Put the model in force. Returns the action's id."""
    with acting(site.database) as db:
        action = add_action(db, stored_ring(db, ring), "learn", who, why, details=_span(lesson))
        add_behaviour(db, action.id, lesson.behaviour)
    return action.id


def _span(lesson: Lesson) -> dict[str, str]:
    return {"from": format_time(lesson.from_ms), "to": format_time(lesson.to_ms)}


def _document(lesson: Lesson) -> dict[str, object]:
    return {
        "responses": [asdict(response) for response in lesson.responses],
        "dr": asdict(lesson.dr),
        "readings": asdict(lesson.readings),
        "worst_sensors": [
            {"channel": name, **asdict(fit)} for name, fit in lesson.worst_sensors.items()
        ],
        "moved_points": [{"point": k, "mm": mm} for k, mm in lesson.moved_points.items()],
        "changed_sensors": [
            {"channel": name, "mm": mm} for name, mm in lesson.changed_sensors.items()
        ],
        "warnings": lesson.warnings,
    }


def _remark(lesson: Lesson, channel: str, points: int) -> str:
    """A point that moves spoils the fit of every channel that ends on it."""
    if lesson.worst_sensors[channel].sigma_after_mm <= 2 * lesson.readings.sigma_after_mm:
        return ""
    ends = parse_channel(channel, points).points
    moved = [k for k in lesson.moved_points if k in ends]
    if moved and channel not in lesson.changed_sensors:
        return f", beside point {moved[0]}, which moved"
    return _FITS_BADLY


def _print_lesson(lesson: Lesson, points: int) -> None:
    for r in lesson.responses:
        late = f", about {r.lag_h:.1f} h late" if r.lag_h and r.lag_h >= 0.25 else ""
        unit = "°C" if r.unit == "K" else r.unit
        print(
            printable(
                f"{r.radius_mm_per_unit:.3g} mm of radius per {r.unit or 'unit'} of {r.label}{late}"
            )
        )
        print(
            printable(
                f"  {r.least_dr_mm_per_unit:.3g} to "
                f"{r.greatest_dr_mm_per_unit:.3g} mm from point to "
                f"point; learnt with {name_some(r.channels)} from "
                f"{r.low:.3g} to {r.high:.3g} {unit}"
            )
        )
    print("\nChecked on the last quarter of the period, by a model fitted to the rest:")
    fits = {"dr": lesson.dr, "all readings": lesson.readings}
    fits |= {
        name + _remark(lesson, name, points): fit for name, fit in lesson.worst_sensors.items()
    }
    rows = [
        (number(fit.sigma_before_mm), number(fit.sigma_after_mm), name)
        for name, fit in fits.items()
    ]
    print_table(
        ("σ before, mm", "σ after, mm", "of dr, and of the sensors that fit worst"), rows, left=1
    )
    if any(_remark(lesson, name, points) == _FITS_BADLY for name in lesson.worst_sensors):
        print("A sensor that fits badly is faulty, or the wall beside it has moved. Inspect both.")
    print()
    if moved := [f"point {k} by {mm:.2f} mm" for k, mm in lesson.moved_points.items()]:
        print(
            f"The ring moved within the period: {name_some(moved, 5)}. "
            "That is not learnt as normal."
        )
    if changed := [f"{name} by {mm:+.2f} mm" for name, mm in lesson.changed_sensors.items()]:
        print(f"These sensors changed alone within the period: {name_some(changed, 5)}.")
    if not moved and not changed:
        print("No movement within the period stands out from the sensors' errors.")
    for warning in lesson.warnings:
        print(printable(f"warning: {warning}"))
