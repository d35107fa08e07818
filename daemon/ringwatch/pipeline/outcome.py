"""What the pipeline makes of one epoch."""

from dataclasses import dataclass, field

from ringwatch.alerts.lifecycle import Findings
from ringwatch.results.baseline import Reference
from ringwatch.results.result import BASELINE, Result


@dataclass
class Outcome:
    result: Result = field(default_factory=lambda: Result(BASELINE))
    findings: Findings = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    action_outcomes: dict[int, str] = field(default_factory=dict)
    wants_confirmation: bool = False
