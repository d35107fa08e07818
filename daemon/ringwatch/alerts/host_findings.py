"""Findings about the machine that the daemon runs on: its disk and its clock."""

from ringwatch.alerts.lifecycle import ALARM, WARNING, Finding, Findings

MACHINE_KINDS = ("disk", "clock", "database", "backup")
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


def not_storing(error: str, held: int, lost: int) -> Findings:
    message = (
        f"Epochs cannot be stored ({error}): {held} held in memory, {lost} lost. Alerts are "
        "still being sent. Put that right, and do not restart ringwatch meanwhile."
    )
    return {"disk": Finding("disk", ALARM, message, value=held + lost)}


def storing_again(written: int, lost: int) -> Findings:
    message = f"Epochs are being stored again: {written} written from memory, {lost} lost."
    return {"disk": Finding("disk", WARNING, message, value=lost)}
