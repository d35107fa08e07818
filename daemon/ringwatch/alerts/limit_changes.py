"""A ring's limits as they are logged, and their changes in words."""

from collections.abc import Iterable
from dataclasses import replace

from ringwatch.alerts.lifecycle import Finding
from ringwatch.config.rule import Rule

Limits = dict[str, dict[str, float]]
"""By a rule's key, and then by level."""


def limits_of(rules: Iterable[Rule]) -> Limits:
    return {rule.key: rule.limits for rule in rules}


def describe_changes(old: Limits, new: Limits) -> str:
    def words(levels: dict[str, float] | None) -> str:
        stated = (f"{level} {limit:g}" for level, limit in (levels or {}).items())
        return " and ".join(stated) or "no rule"

    return "; ".join(
        f"{key} from {words(old.get(key))} to {words(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    )


def without_rule(finding: Finding) -> Finding:
    if finding.latched:
        return finding
    message = (
        f"{finding.message} Its rule or alarm limit has since been removed. "
        "Put that back, or acknowledge the alarm to close it."
    )
    return replace(finding, message=message, latched=True)
