"""The JSON routes, which docs/json-routes.md describes."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict

from flask import Blueprint, request

from ringwatch.errors import InputError
from ringwatch.history.coverage import last_solved_epoch
from ringwatch.history.forecast import forecast
from ringwatch.store.alerts import alerts_between
from ringwatch.times import format_time
from ringwatch.web.data.availability import availability, sensor_records
from ringwatch.web.data.epoch import find_snapshot
from ringwatch.web.data.heat import heat
from ringwatch.web.data.period import Period
from ringwatch.web.data.ring import Subject
from ringwatch.web.data.site import Source
from ringwatch.web.data.trends import channel_trends, point_trend, shape_trend
from ringwatch.web.lanes import Lanes
from ringwatch.web.pages.address import read_link

Document = dict[str, object]


def _period(subject: Subject) -> Period:
    link = read_link(request.args)
    return subject.period(link.since, link.until)


def api(source: Source, lanes: Lanes) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api")

    @contextlib.contextmanager
    def looking_at(ring: str) -> Iterator[Subject]:
        if (show := request.args.get("show", "")) not in ("", "measured"):
            raise InputError(f"show: {show!r:.40} is not measured")
        with source.subject(ring, measured=bool(show)) as subject, lanes.turn(_period(subject)):
            yield subject

    @routes.get("/status")
    def status() -> Document:
        return source.overview().document()

    @routes.get("/rings/<ring>/epochs/<which>")
    def epoch(ring: str, which: str) -> Document:
        with looking_at(ring) as subject:
            return find_snapshot(subject, which).document()

    @routes.get("/rings/<ring>/points/<number>")
    def point(ring: str, number: str) -> Document:
        with looking_at(ring) as subject:
            trend = point_trend(subject, _period(subject), subject.point(number), local=True)
            return trend.document() | {"compensated": subject.compensated}

    @routes.get("/rings/<ring>/shape")
    def shape(ring: str) -> Document:
        with looking_at(ring) as subject:
            trend = shape_trend(subject, _period(subject))
            return trend.document() | {"compensated": subject.compensated}

    @routes.get("/rings/<ring>/trends")
    def trends(ring: str) -> Document:
        with looking_at(ring) as subject:
            db, stored, period = subject.db, subject.stored, _period(subject)
            epoch = last_solved_epoch(db, stored, None if period.open_ended else period.until_ms)
            return forecast(db, stored, epoch).document()

    @routes.get("/rings/<ring>/heat")
    def peaks(ring: str) -> Document:
        with looking_at(ring) as subject:
            return heat(subject, _period(subject)).document() | {
                "compensated": subject.compensated,
                "local_compensated": subject.local_peaks_compensated,
            }

    @routes.get("/rings/<ring>/channels/<name>")
    def channel(ring: str, name: str) -> Document:
        with looking_at(ring) as subject:
            found = channel_trends(subject, _period(subject), [subject.channel(name)])
            return found[name].document()

    @routes.get("/rings/<ring>/health")
    def health(ring: str) -> Document:
        with looking_at(ring) as subject:
            period = _period(subject)
            now = find_snapshot(subject, "latest").channels()
            channels = [
                asdict(state) | {"doubts": record.doubts}
                for state, record in zip(now, sensor_records(subject, period), strict=True)
            ]
            return availability(subject, period).document() | {"channels": channels}

    @routes.get("/rings/<ring>/log")
    def log(ring: str) -> Document:
        with looking_at(ring) as subject:
            db, stored, period = subject.db, subject.stored, _period(subject)
            alerts = alerts_between(db, stored, period.since_ms, period.until_ms)
            done = [
                {"time": format_time(a.time_ms), "kind": a.kind, "who": a.who, "reason": a.reason}
                | {"channel": a.channel, "alert": a.alert_id, "outcome": a.outcome}
                for _, a in subject.actions(period)
            ]
            return period.document() | {"alerts": [a.document() for a in alerts], "actions": done}

    return routes
