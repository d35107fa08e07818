"""Frames for plots against time. Their look is in static/base.css."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np
from markupsafe import Markup

from ringwatch.drawing.html import figure, tag
from ringwatch.drawing.svg import element, line, round_down, text
from ringwatch.readings import Vector
from ringwatch.times import DAY_MS, MINUTE_MS, SECOND_MS, to_datetime, to_ms
from ringwatch.web.data.period import ROUND_STEPS_MS, Period

_TICK_SPACING = 62
_MONTH_MS = 30 * DAY_MS
_TICK_STEPS_MS = (
    *(step for step in ROUND_STEPS_MS if step >= SECOND_MS),
    *(n * DAY_MS for n in (2, 7, 14)),
    *(n * _MONTH_MS for n in (1, 2, 3, 6, 12, 24, 60, 120, 600, 1200)),
)


def drawing(width: float, height: float, label: str, *children: str, **more: object) -> Markup:
    box = f"0 0 {width:.0f} {height:.0f}"
    return element("svg", *children, **{"role": "img"} | more, viewBox=box, aria_label=label)


def rectangle(left: float, top: float, right: float, bottom: float, kind: str) -> Markup:
    return element("rect", x=left, y=top, width=right - left, height=bottom - top, class_=kind)


def legend(*entries: tuple[str, str]) -> Markup:
    """Each entry is the classes of a line, and its meaning."""
    keys = (
        tag("span", element("svg", line(2 + 6j, 22 + 6j, class_=kind), viewBox="0 0 24 12"), words)
        for kind, words in entries
    )
    return tag("p", *keys, class_="legend")


def fairly_round(value: float) -> float:
    """Like `round_down`, in finer steps."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(s for s in (0.8, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if s * power <= value)


def value_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    step = round_down((high - low) * min(2.5 / most, 0.49))  # one tick alone gives no scale
    decimals = max(0, -math.floor(math.log10(step)))
    numbers = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(n * step, figure(n * step, decimals)) for n in numbers]


def _round_times(start: datetime, step_ms: int) -> Iterator[datetime]:
    """On the local clock, from before `start` on."""
    if step_ms >= _MONTH_MS:
        months = step_ms // _MONTH_MS
        for month in itertools.count(start.year * 12 // months * months, months):
            yield datetime(month // 12, month % 12 + 1, 1, tzinfo=start.tzinfo)
    monday, step = datetime(2001, 1, 1, tzinfo=start.tzinfo), timedelta(milliseconds=step_ms)
    for n in itertools.count((start - monday) // step):
        yield monday + n * step


def time_ticks(period: Period, zone: tzinfo, most: int) -> list[tuple[int, str]]:
    step_ms = next((s for s in _TICK_STEPS_MS if s * most >= period.length_ms), _TICK_STEPS_MS[-1])
    ticks = {}
    for moment in _round_times(to_datetime(period.since_ms).astimezone(zone), step_ms):
        if (time_ms := to_ms(moment)) > period.until_ms:
            break
        if step_ms >= _MONTH_MS:
            label = f"{moment:%Y}" if moment.month == 1 else f"{moment:%b}"
        elif moment.hour == moment.minute == moment.second == 0:
            label = f"{moment.day} {moment:%b}"
        else:
            label = f"{moment:%H:%M}" if step_ms >= MINUTE_MS else f"{moment:%H:%M:%S}"
        if time_ms in period:
            ticks[time_ms] = label  # of an hour that the clocks skip, the later name stays
    return list(ticks.items())


@dataclass(frozen=True)
class TimeFrame:
    period: Period
    zone: tzinfo
    width: int
    height: int
    left: float = 54.0
    top: float = 22.0

    @property
    def right(self) -> float:
        return self.width - 10.0

    @property
    def bottom(self) -> float:
        return self.height - 26.0

    def x(self, time_ms: float) -> float:
        share = (time_ms - self.period.since_ms) / self.period.length_ms
        return self.left + min(max(share, 0.0), 1.0) * (self.right - self.left)

    def xs(self, times_ms: Vector) -> Vector:
        shares = (times_ms - self.period.since_ms) / self.period.length_ms
        return np.asarray(self.left + shares.clip(0, 1) * (self.right - self.left))

    def upright(self, time_ms: float, kind: str) -> Markup:
        x = self.x(time_ms)
        return line(complex(x, self.top), complex(x, self.bottom), class_=kind)

    def time_axis(self, *, grid: bool = True) -> Iterator[Markup]:
        most = max(2, int((self.right - self.left) / _TICK_SPACING))
        for time_ms, label in time_ticks(self.period, self.zone, most):
            foot = complex(self.x(time_ms), self.bottom)
            yield self.upright(time_ms, "grid") if grid else line(foot, foot + 5j, class_="zero")
            if foot.real + 3.5 * len(label) < self.width:
                yield text(foot + 20j, label, class_="tick", text_anchor="middle")

    def drawing(self, label: str, *children: str, **for_script: Sequence[object]) -> Markup:
        """The page's script reads `data-plot` to follow the pointer."""
        box = [self.left, self.top, self.right, self.bottom]
        plot = {"box": box, "period": [self.period.since_ms, self.period.until_ms], **for_script}
        data = json.dumps(plot, ensure_ascii=False, separators=(",", ":")) if for_script else None
        return drawing(self.width, self.height, label, *children, data_plot=data)
