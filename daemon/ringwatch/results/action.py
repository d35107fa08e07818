"""What an operator did, as the log has it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Action:
    id: int
    kind: str
    time_ms: int
    after_epoch: int
    """It takes effect with the first epoch in sequence that has a higher number."""
    who: str
    reason: str
    channel: str | None
    alert_id: int | None
    outcome: str | None
    details: Mapping[str, Any] = field(default_factory=dict)
    """What only some kinds have, such as the action that an `undo` takes back."""
