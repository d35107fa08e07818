"""Datums: what is taken not to have moved, since two shifts and a turn cannot be observed."""

import re
from dataclasses import dataclass

from ringwatch.leastsquares.errors import GeometryError
from ringwatch.ring.channels import check_point_numbers

_DATUM = re.compile(r"(free|point|axis)(?: *: *([0-9]{1,9}(?: *, *[0-9]{1,9})*))?")


@dataclass(frozen=True)
class Datum:
    """`kind` is free, point or axis. A free datum without `points` rests on all of them.

    So does `stable`, until the monitor finds that some have moved. It also allows for a change
    of scale.
    """

    kind: str
    points: tuple[int, ...] = ()
    weight: float | None = None

    def __str__(self) -> str:
        return f"{self.kind}:{','.join(map(str, self.points))}" if self.points else self.kind


def parse_datum(text: str, points: int, weight: float | None = None) -> Datum:
    if text.strip() == "stable" and weight is None:
        return Datum("stable")
    match = _DATUM.fullmatch(text.strip())
    if not match:
        raise GeometryError(
            f"{text!r} is not a datum: write stable, free, free:1,5,9, point:1,2 or axis:1,13"
        )
    kind = match[1]
    numbers = [int(number) for number in match[2].split(",")] if match[2] else []
    check_point_numbers(f"datum {text}", numbers, points)
    if kind == "free" and len(numbers) == 1:
        raise GeometryError(f"datum {text} needs at least two points: one cannot stop a turn")
    if kind != "free" and len(numbers) != 2:
        raise GeometryError(f"datum {text} needs exactly two points, as in {kind}:1,3")
    if weight is not None and kind != "axis":
        raise GeometryError(f"datum {text} takes no weight: only an axis datum does")
    if weight is not None and not 1e-12 <= weight <= 1e12:
        raise GeometryError(f"the weight of datum {text} must be 1e-12 to 1e12, not {weight:g}")
    return Datum(kind, tuple(numbers), weight)
