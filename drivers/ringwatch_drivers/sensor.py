"""A driver's configuration keys: those of its bus, and those of each sensor."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

MOST_SAMPLES = 100


def _not_zero(scale: float) -> float:
    if abs(scale) < 1e-12:
        raise ValueError("a scale of zero would hide every movement")
    return scale


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class Options(_Table):
    """Subclass this to give a driver its own keys in the `[[bus]]` table."""


class Sensor(_Table):
    """Where one channel is read. Subclass this to add an address, a register and so on."""

    scale: Annotated[float, Field(ge=-1e12, le=1e12), AfterValidator(_not_zero)] = 1.0
    offset: float = Field(default=0.0, ge=-1e12, le=1e12)
    samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)

    def convert(self, raw: float) -> float:
        """Millimetres or °C from the instrument's own number."""
        return raw * self.scale + self.offset
