"""Findings about the machine that the daemon runs on: its disk, database and clock."""

from ringwatch.alerts.lifecycle import ALARM, WARNING, Finding, Findings
from ringwatch.times import format_duration, format_time

DAEMON_KINDS = ("disk", "clock", "backup")
"""Only the running daemon can tell whether these hold."""
MACHINE_KINDS = (*DAEMON_KINDS, "database")
_RECOVERED_SHARE = 1.2


def clock(doubt: str | None) -> Findings:
    if doubt is None:
        return {}
    message = (
        f"The clock cannot be trusted: {doubt}. Measuring goes on; these epochs' times are "
        "marked, and rates are not judged. Check the time synchronisation."
    )
    return {"clock": Finding("clock", WARNING, message)}


def low_disk(free_mb: float, warning_mb: int, already_low: bool) -> Findings:
    if free_mb >= warning_mb * (_RECOVERED_SHARE if already_low else 1):
        return {}
    message = (
        f"The database's disk has {free_mb:.0f} MB left, against a warning limit of "
        f"{warning_mb} MB. Free some space before readings can no longer be stored."
    )
    finding = Finding("disk", WARNING, message, value=round(free_mb), limit=warning_mb)
    return {"disk": finding}


def backup_overdue(
    last_ms: int | None, watched_from_ms: int, now_ms: int, limit_s: float, error: str | None
) -> Findings:
    """Before the first backup, the time counts from the daemon's first epoch."""
    if not limit_s or now_ms - (watched_from_ms if last_ms is None else last_ms) <= 1000 * limit_s:
        return {}
    last = "There is none yet" if last_ms is None else f"The last is from {format_time(last_ms)}"
    advice = f"The latest attempt failed: {error}." if error else "Check ringwatch-backup.timer."
    message = f"No backup has been made for over {format_duration(limit_s)}. {last}. {advice}"
    return {"backup": Finding("backup", WARNING, message)}


def not_storing(error: str, held: int, lost: int) -> Findings:
    message = (
        f"Epochs cannot be stored ({error}): {held} held in memory, {lost} lost. Alerts are "
        "still being sent. Fix the cause, and do not restart ringwatch meanwhile."
    )
    return {"disk": Finding("disk", ALARM, message, value=held + lost)}


def storing_again(written: int, lost: int) -> Findings:
    message = f"Epochs are being stored again: {written} written from memory, {lost} lost."
    return {"disk": Finding("disk", WARNING, message, value=lost)}


def _database(message: str) -> Finding:
    return Finding("database", ALARM, message, latched=True)


def database_put_back(found: str | None) -> Finding:
    other = f" The file found in its place is now {found}." if found else ""
    return _database(
        "The database's files were deleted or replaced while ringwatch was running. It has "
        f"written them back, and no reading is lost.{other} Find out what did this, and "
        "acknowledge the alarm to close it."
    )


def database_not_put_back(error: str) -> Finding:
    return _database(
        "The database's files were deleted or replaced, and ringwatch cannot write them back "
        f"({error}). It still has every reading and keeps trying. Do not stop it meanwhile."
    )


def database_gone_back(had: int, had_ms: int, has: int, has_baseline: bool) -> Finding:
    effect = (
        "The epochs and operators' actions in between are missing."
        if has_baseline
        else "The baseline is lost: the ring's present shape becomes the new one, which hides any "
        "movement so far. Restore a backup."
    )
    return _database(
        f"The database has been deleted or replaced: it had reached epoch {had} at "
        f"{format_time(had_ms)}, and was found with {has}. {effect} Acknowledge the alarm to "
        "close it."
    )
