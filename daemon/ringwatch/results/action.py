"""What an operator did, as the log has it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ringwatch.results.baseline import Reference
    from ringwatch.results.behaviour import Behaviour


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
    behaviour: "Behaviour | None" = None
    """On its way to the pipeline, a `learn` carries its model."""
    earlier: "Reference | None" = None
    """And an `undo` carries the reference from before the action that it takes back."""
