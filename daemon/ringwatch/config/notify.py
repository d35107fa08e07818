"""A `[[notify]]` table. Its URL may be a secret, so no message here quotes it."""

import re
from datetime import time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ringwatch.config.base import Duration, FilePath, Model


def _time_of_day(value: object) -> time:
    if isinstance(value, time):
        return value
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", value) if isinstance(value, str) else None
    if not found:
        raise ValueError('should be a time of day in quotes, like "08:00"')
    return time(int(found[1]), int(found[2]))


class Destination(Model):
    name: str = Field(min_length=1, max_length=64)
    url: str | None = Field(None, repr=False)
    url_file: FilePath | None = None
    url_env: str | None = None
    level: Literal["warning", "alarm"] = "warning"
    after_s: Duration = Field(0.0, alias="after")
    repeat_s: Annotated[Duration, Field(ge=1)] | None = Field(None, alias="repeat")
    daily: Annotated[time, BeforeValidator(_time_of_day)] | None = None

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if sum(map(bool, (self.url, self.url_file, self.url_env))) != 1:
            raise ValueError("give one of url, url_file and url_env")
        if self.url_env and not re.fullmatch(r"\w+", self.url_env):
            raise ValueError("url_env takes the name of an environment variable, not the URL")
        if self.url_file and any(part.endswith(":") for part in self.url_file.parts):
            raise ValueError("url_file takes the path of a file that holds the URL, not the URL")
        return self
