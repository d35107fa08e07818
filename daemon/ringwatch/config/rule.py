"""A `[[ring.alert]]` table."""

from functools import cached_property
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from ringwatch.config.base import Duration, Model
from ringwatch.times import format_duration

Quantity = Literal["radial", "tangential", "total", "local", "ovality", "mean_radius", "rate"]
MOVEMENTS = get_args(Quantity)
"""The kinds of alert that rules raise."""
ALERT_UNITS = dict.fromkeys((*MOVEMENTS, "sensor_suspect"), "mm") | {"rate": "mm/day"}
"""By the kind of alert, where its value is a movement."""
Limit = Annotated[float, Field(gt=0, le=1e9)]


class Rule(Model):
    quantity: Quantity
    warning: Limit | None = None
    alarm: Limit | None = None
    points: Annotated[list[int], Field(min_length=1)] | None = None
    window_s: Annotated[Duration, Field(gt=0)] = Field(86400.0, alias="window")
    guidance: Annotated[str, Field(min_length=1, max_length=1000)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.warning is None and self.alarm is None:
            raise ValueError("give a warning limit, an alarm limit or both")
        if self.warning and self.alarm and self.alarm < self.warning:
            raise ValueError(f"alarm ({self.alarm:g}) is below warning ({self.warning:g})")
        if self.points and self.whole_ring:
            raise ValueError(f"{self.quantity} belongs to the whole ring, so it takes no points")
        if "window_s" in self.model_fields_set and self.quantity != "rate":
            raise ValueError("only a rate has a window")
        return self

    @property
    def whole_ring(self) -> bool:
        return self.quantity in ("ovality", "mean_radius")

    @cached_property
    def limits(self) -> dict[str, float]:
        """The limits that are set, by level, lowest first."""
        levels = {"warning": self.warning, "alarm": self.alarm}
        return {level: limit for level, limit in levels.items() if limit is not None}

    @property
    def unit(self) -> str:
        return ALERT_UNITS[self.quantity]

    @property
    def name(self) -> str:
        """The quantity and, for a rate, its window."""
        window = f" over {format_duration(self.window_s)}" if self.quantity == "rate" else ""
        return f"{self.quantity}{window}"

    @cached_property
    def key(self) -> str:
        """Names the rule's alert. Limits are not part of it, so they can change while it's open."""
        points = f" at {','.join(map(str, sorted(set(self.points))))}" if self.points else ""
        return f"{self.name}{points}"
