"""What every table of the configuration shares."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from ringwatch.times import parse_duration
from ringwatch.wording import suggest

_LONGEST_DURATION_S = 100 * 365 * 86400


class Model(BaseModel):
    """A TOML table: no unknown keys, no NaN, and no `true` or `"3"` where a number belongs."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [f"unknown key {k!r}: {suggest(k, known)}" for k in data if k not in known]
            if unknown:
                raise ValueError("\n".join(unknown))
        return data


def _seconds(value: object) -> float:
    if not isinstance(value, str):
        raise ValueError(f'{value!r} needs quotes and a unit, like "0.5s", "10min", "2h" or "7d"')
    return parse_duration(value)


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("should be a file's path, in quotes")
    return Path((info.context or {}).get("folder", "."), value)


def _topic_level(name: str) -> str:
    if not name.isprintable() or name != name.strip() or set(name) & set("/+#"):
        raise ValueError(
            f"{name!r} goes into MQTT topics, so it cannot hold /, +, #, "
            "control characters or spaces at its ends"
        )
    return name


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=_LONGEST_DURATION_S)]
"""Seconds, written with a unit."""
FilePath = Annotated[Path, BeforeValidator(_beside_config)]
Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_topic_level)]
Sigma = Annotated[float, Field(ge=1e-6, le=1000)]
