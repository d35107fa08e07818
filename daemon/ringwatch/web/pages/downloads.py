"""What a view shows, as CSV. Times are in UTC."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict

from ringwatch.history.trends import structure_thermometers
from ringwatch.store.alerts import alerts_between
from ringwatch.textfiles.formula_guard import as_text
from ringwatch.times import format_time
from ringwatch.web.data.heat import QUANTITIES, heat
from ringwatch.web.data.trends import (
    Trend,
    channel_trends,
    known,
    parts_trends,
    point_trend,
    rate_trend,
    shape_trend,
)
from ringwatch.web.pages.page import Page

Rows = Iterable[Mapping[str, object]]


def _steps(trend: Trend, of: str, unit: str = "mm") -> Iterator[Mapping[str, object]]:
    ends = [[format_time(int(t)) for t in times] for times in (trend.first_ms, trend.last_ms)]
    names = ("first", "last", "min", "mean", "max", "sigma")
    for quantity, s in trend.series.items():
        for row in zip(*ends, *map(known, (s.least, s.mean, s.greatest, s.sigma)), strict=True):
            yield {
                "of": of,
                "quantity": quantity,
                "unit": unit,
                **dict(zip(names, row, strict=True)),
            }


def _channels(page: Page, names: Sequence[str]) -> Rows:
    for name, trend in channel_trends(page.subject, page.period, names).items():
        yield from _steps(trend, name, page.subject.ring.unit(name))


def _point(page: Page) -> Rows:
    trend, of = (
        point_trend(page.subject, page.period, page.point, local=True),
        f"point {page.point}",
    )
    yield from _steps(trend, of)
    for quantity in trend.series:
        rates = rate_trend(page.subject, trend, quantity)[0]
        yield from _steps(rates, f"{of} {quantity}", "mm/day")


def _causes(page: Page) -> Rows:
    subject, quantity = page.subject, page.quantity
    for k, trend in parts_trends(subject, page.period, page.points, quantity).items():
        yield from _steps(trend, f"point {k} {quantity}")
    inputs = [*subject.ring.influence_names, *structure_thermometers(subject.stored)]
    yield from _channels(page, inputs)


def _heat(page: Page) -> Rows:
    grid = heat(page.subject, page.period)
    differs = page.subject.local_peaks_compensated != page.subject.compensated
    label = {"local_compensated": True} if differs else {}
    for step, (since_ms, _) in enumerate(grid.steps):
        start = format_time(since_ms)
        for k, peaks in enumerate(zip(*map(known, grid.peaks_mm[:, :, step]), strict=True), 1):
            values = {f"{name}_mm": peak for name, peak in zip(QUANTITIES, peaks, strict=True)}
            yield {"from": start, "point": k, **values, **label}


def _sensors(page: Page) -> Rows:
    if page.link.channel:
        return _channels(page, [page.subject.channel(page.link.channel)])
    return map(asdict, page.snapshot.channels())


def _ring(page: Page) -> Rows:
    epoch = page.snapshot.document()
    return ({"time": epoch["time"], **point} for point in epoch["points"] or ())


def _alerts(page: Page) -> Rows:
    ends = page.period.since_ms, page.period.until_ms
    return (a.document() for a in alerts_between(page.subject.db, page.subject.stored, *ends))


_ROWS: dict[str, Callable[[Page], Rows]] = {
    "ring": _ring,
    "point": _point,
    "causes": _causes,
    "trends": lambda page: (course.document() for course in page.forecast.courses),
    "heat": _heat,
    "shape": lambda page: _steps(shape_trend(page.subject, page.period), "ring"),
    "sensors": _sensors,
    "alerts": _alerts,
}


def plotted_csv(page: Page) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for n, row in enumerate(_ROWS[page.link.view or "ring"](page)):
        if not n:
            writer.writerow(row)
        writer.writerow(as_text(v) if isinstance(v, str) and v else v for v in row.values())
    return text.getvalue()
