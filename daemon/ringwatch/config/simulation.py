"""The `[simulation]` table: what happens to a simulated ring, and when."""

from typing import Annotated, Literal

from pydantic import Field

from ringwatch.config.base import Duration, Model

Millimetres = Annotated[float, Field(ge=-1e6, le=1e6)]


class _Event(Model):
    """Grows evenly from `start` over `duration`, and is gone again at `until`."""

    ring: str | None = None
    start_s: Duration = Field(0.0, alias="start")
    duration_s: Duration = Field(0.0, alias="duration")
    until_s: Duration | None = Field(None, alias="until")

    def share(self, elapsed_s: float) -> float:
        if not self.active(elapsed_s):
            return 0.0
        return min(1.0, (elapsed_s - self.start_s) / self.duration_s) if self.duration_s else 1.0

    def active(self, elapsed_s: float) -> bool:
        return elapsed_s >= self.start_s and (self.until_s is None or elapsed_s < self.until_s)


class Bulge(_Event):
    kind: Literal["bulge"]
    point: int
    mm: Millimetres
    width_points: float = Field(1.5, gt=0)


class Ovalisation(_Event):
    kind: Literal["ovalisation"]
    mm: Millimetres
    direction_deg: float = 0.0


class Move(_Event):
    kind: Literal["move"]
    point: int
    dr_mm: Millimetres = 0.0
    ds_mm: Millimetres = 0.0


class Temperature(_Event):
    kind: Literal["temperature"]
    celsius: float = Field(ge=-500, le=500)
    period_s: Annotated[Duration, Field(gt=0)] | None = Field(None, alias="period")


class Load(_Event):
    """An influence channel rises by `amount`, or swings so far, and the radius follows it."""

    kind: Literal["influence"]
    channel: str
    amount: Millimetres
    radius_mm_per_unit: Millimetres = 0.0
    period_s: Annotated[Duration, Field(gt=0)] | None = Field(None, alias="period")


class Offset(_Event):
    """A sensor's jump or, with a duration, its drift."""

    kind: Literal["offset"]
    channel: str
    mm: Millimetres


class Outage(_Event):
    kind: Literal["stuck", "silent", "garbage", "error"]
    channel: str


Event = Bulge | Ovalisation | Move | Temperature | Load | Offset | Outage


class Simulation(Model):
    seed: int = Field(1, ge=0)
    noise: float = Field(1.0, ge=0, le=1000)
    events: list[Annotated[Event, Field(discriminator="kind")]] = Field([], alias="event")
