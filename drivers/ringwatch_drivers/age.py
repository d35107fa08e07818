"""Whether a value that someone else measured is recent enough to be a reading."""

from ringwatch_drivers.failure import Failure, Status


def require_recent(age_s: float, max_age_s: float) -> None:
    limit = f"max_age is {max_age_s:g}s"
    if age_s > max_age_s:
        raise Failure(Status.NO_VALUE, f"stale: the value is {age_s:.1f}s old, and {limit}")
    if -age_s > max_age_s:
        detail = f"the value is dated {-age_s:.1f}s ahead, and {limit}: check both clocks"
        raise Failure(Status.NO_VALUE, detail)
