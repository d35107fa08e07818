"""The EPICS process variables: their names, and what each one holds. No I/O."""

import math
import re
from dataclasses import dataclass, replace

from ringwatch.alerts.lifecycle import ALARM
from ringwatch.config.bridge import Epics
from ringwatch.outputs.present import POINT_FIELDS, SHAPE_FIELDS, STATES, RingNow, Severity, SiteNow
from ringwatch.wording import count, name_some

# `sigma_dr_mm` is SIGMA_DR.
_POINT_PVS = {name.rpartition("_")[0].upper(): name for name in POINT_FIELDS}
_SHAPE_PVS = {name.rpartition("_")[0].upper(): name for name in SHAPE_FIELDS}
# Channel Access names no encoding, and many clients read Latin-1.
_IN_ASCII = str.maketrans({"±": "+/-", "σ": "sigma", "°": "deg", "−": "-", "…": "...", "×": "x"})
_AT_POINT = re.compile(r"P([1-9][0-9]{0,4}):(\w+)")


@dataclass(frozen=True)
class Sample:
    value: float | int | str | list[float] | list[int]
    time_ms: int
    severity: Severity = Severity.NONE
    units: str = ""
    choices: tuple[str, ...] = ()
    """An enum's strings. A string without them is long text."""


def sample(epics: Epics, now: SiteNow, heartbeat: int, name: str) -> Sample | None:
    """None for a name that is not served. A name always gives the same type and length."""
    if name == f"{epics.prefix}HEARTBEAT":
        return Sample(heartbeat % 2**31, now.time_ms)
    if name == f"{epics.prefix}RUNNING":
        severity = Severity.NONE if now.running else Severity.ALARM
        return Sample("yes" if now.running else "no", now.time_ms, severity, choices=("no", "yes"))
    for ring in now.rings:
        if name.startswith(prefix := epics.ring_prefix(ring.config)):
            own = name.removeprefix(prefix)
            if found := _measured(ring, own) or _summary(ring, own, now.time_ms):
                return found
    return None


def _measured(ring: RingNow, name: str) -> Sample | None:
    """These bear the epoch's time. When they turn INVALID they keep their last value."""
    latest, points = ring.status.latest, ring.config.points
    time_ms = latest.time_ms if latest else 0

    def at_point(field: str, point: int) -> tuple[float, Severity]:
        value, severity = ring.last_value(field, point), ring.point_severities[point - 1]
        if value is None:
            return math.nan, Severity.INVALID
        is_error = field.startswith("sigma_") and severity != Severity.INVALID
        return value, Severity.NONE if is_error else severity

    if field := _SHAPE_PVS.get(name):
        value, units = ring.document.get(field), field.rpartition("_")[2]
        number = math.nan if value is None else float(value)
        return Sample(number, time_ms, ring.shape_severity(field), units)
    if field := _POINT_PVS.get(name):
        values, severities = zip(*(at_point(field, k) for k in range(1, points + 1)), strict=True)
        return Sample(list(values), time_ms, max(severities), "mm")
    if name == "SEVERITY":
        worst = max(ring.point_severities)
        return Sample([int(each) for each in ring.point_severities], time_ms, worst)
    if name == "EPOCH":
        severity = Severity.INVALID if ring.status.stale else Severity.NONE
        return Sample(latest.number if latest else 0, time_ms, severity)
    found = _AT_POINT.fullmatch(name)
    if found and int(found[1]) <= points and (field := _POINT_PVS.get(found[2])):
        number, severity = at_point(field, int(found[1]))
        return Sample(number, time_ms, severity, "mm")
    return None


def _summary(ring: RingNow, name: str, now_ms: int) -> Sample | None:
    """These bear the time at which they last changed."""
    status = ring.status
    known = Sample(0, now_ms, Severity.INVALID if status.stale else Severity.NONE)
    alarms = sum(finding.level == ALARM for finding in ring.heard)
    match name:
        case "STATE":
            return Sample(status.state, now_ms, ring.severity, choices=STATES)
        case "MESSAGE":
            return Sample(_message(ring), now_ms, ring.severity)
        case "AGE":
            age_s = math.nan if status.age_s is None else float(round(status.age_s))
            return replace(known, value=age_s, units="s")
        case "ALARMS":
            return replace(known, value=alarms)
        case "WARNINGS":
            return replace(known, value=len(ring.heard) - alarms)
    return None


def _message(ring: RingNow) -> str:
    """Why values are invalid comes first. Any state but `ok` has its reason here."""
    if ring.status.latest is None:
        return "There is no data."
    status, parts = ring.status, []
    leading = ring.heard[0].kind if ring.heard else None
    if status.stale:
        parts.append("No new epochs are being recorded.")
    elif ring.blind and leading != "unsolved":
        parts.append("The ring cannot be solved.")
    elif ring.unwatched and leading not in ("unsolved", "unwatched"):
        parts.append(f"Unwatched points: {name_some(sorted(ring.unwatched))}.")
    if ring.heard:
        parts += [ring.heard[0].message, ring.heard[0].guidance or ""]
    else:
        if status.alerts:
            parts.append(f"Shelved: {count(len(status.alerts), 'alert')}.")
        if status.missed:
            parts.append(f"Cleared, but not acknowledged: {count(len(status.missed), 'alarm')}.")
        parts += status.warnings or [ring.status.latest.reason or ""]
    return " ".join(filter(None, parts)).translate(_IN_ASCII)
