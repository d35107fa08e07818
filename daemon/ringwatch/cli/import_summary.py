"""What `import` reports."""

from collections.abc import Sequence
from typing import Any

from ringwatch.config.ring import RingConfig
from ringwatch.importing.plan import Plan
from ringwatch.importing.reader import FileReport
from ringwatch.recording.imported import Ingested
from ringwatch.times import format_time, now_ms
from ringwatch.wording import name_some, printable

_NAMES_SHOWN = 30
_CLOCK_SLACK_MS = 300_000


def _warnings(ring: RingConfig, plan: Plan, done: Ingested | None) -> list[str]:
    warnings = []
    unread = [name for name in ring.channel_names if not plan.read[name]]
    if plan.new and unread:
        warnings.append(f"the files have no value for {name_some(unread, _NAMES_SHOWN)}")
    if plan.missing - plan.new * len(unread) > plan.readings:
        warnings.append(
            "most readings of most epochs are missing; if the channels of one round bear "
            "slightly different times, --round makes one epoch of them"
        )
    if plan.not_filled:
        warnings.append(
            f"values not stored because a sensor is on record as giving none: {plan.not_filled:,}"
        )
    if plan.new and plan.to_ms and plan.to_ms > now_ms() + _CLOCK_SLACK_MS:
        warnings.append("the last times are in the future: check the zone and the logger's clock")
    if done and done.backfilled == plan.new == done.statuses["baseline"] > 0:
        warnings.append(
            "back-filled epochs are not solved while the ring has no baseline: "
            "run ringwatch reprocess once it has one"
        )
    return warnings


def summarise(
    ring: RingConfig, files: Sequence[FileReport], plan: Plan, done: Ingested | None
) -> dict[str, Any]:
    """`done` is None for a dry run."""
    return {
        "ring": ring.name,
        "dry_run": done is None,
        "import": plan.import_id,
        "files": [{"file": str(f.path), "left_out": f.left_out, "notes": f.notes} for f in files],
        "from": None if plan.from_ms is None else format_time(plan.from_ms),
        "to": None if plan.to_ms is None else format_time(plan.to_ms),
        "epochs_added": plan.new,
        "epochs_backfilled": plan.backfilled,
        "epochs_completed": plan.completed,
        "epochs_already_stored": plan.already_stored,
        "readings_added": plan.readings,
        "readings_missing": plan.missing,
        "conflicts": plan.conflicts,
        "first_conflicts": [str(conflict) for conflict in plan.shown],
        "statuses": done and dict(done.statuses),
        "alerts_raised": done and done.alerts_raised,
        "warnings": [f"{f.path}: {warning}" for f in files for warning in f.warnings]
        + _warnings(ring, plan, done),
    }


def print_summary(summary: dict[str, Any]) -> None:
    lines = []
    for file in summary["files"]:
        lines += [f"{file['file']}: {note}" for note in file["notes"]]
        if file["left_out"]:
            lines.append(f"{file['file']}: left out: {name_some(file['left_out'], _NAMES_SHOWN)}")
    period = f", {summary['from']} to {summary['to']}" if summary["from"] else ""
    lines.append(f"Ring {summary['ring']}{period}")
    counts = {
        "epochs added": summary["epochs_added"],
        **{f"  {status}": n for status, n in (summary["statuses"] or {}).items()},
        "of them back-filled": summary["epochs_backfilled"],
        "stored epochs completed": summary["epochs_completed"],
        "epochs already stored": summary["epochs_already_stored"],
        "readings added": summary["readings_added"],
        "readings missing": summary["readings_missing"],
        "alerts raised": summary["alerts_raised"],
        "conflicts skipped": summary["conflicts"],
    }
    lines += [f"  {what:<24}{n:>11,}" for what, n in counts.items() if n or what == "epochs added"]
    lines += [f"    {conflict}" for conflict in summary["first_conflicts"]]
    lines += [f"Warning: {warning}." for warning in summary["warnings"]]
    if summary["dry_run"]:
        lines.append("This was a dry run: nothing was stored.")
    elif number := summary["import"]:
        lines.append(f"This is import {number}. If it is wrong: ringwatch withdraw {number}")
    print("\n".join(map(printable, lines)))
