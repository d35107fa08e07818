"""`[retention]`: when old epochs are archived and thinned. Without it, all are kept."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ringwatch.config.base import Duration, FilePath, Model
from ringwatch.times import DAY_S


def _a_day_or_more(seconds: float) -> float:
    if seconds < DAY_S:
        raise ValueError('should be "1d" or more')
    return seconds


def _part_of_a_day(seconds: float) -> float:
    if not 1 <= seconds <= DAY_S:
        raise ValueError('should be between "1s" and "1d"')
    return seconds


class Retention(Model):
    keep_all_s: Annotated[Duration, AfterValidator(_a_day_or_more)] = Field(alias="keep_all")
    thin_to_s: Annotated[Duration, AfterValidator(_part_of_a_day)] = Field(3600.0, alias="thin_to")
    around_alerts_s: Duration = Field(3600.0, alias="around_alerts")
    folder: FilePath | None = None
