"""The web application: one page, its parts, and the JSON routes. Only `operating` writes."""

import contextlib
from collections.abc import Iterator

from flask import Flask, Response, jsonify, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from ringwatch.errors import InputError, JobError, require_extra
from ringwatch.outputs.present import Observer
from ringwatch.times import format_time, now_ms
from ringwatch.web.access import Access
from ringwatch.web.api import api
from ringwatch.web.data.site import Source
from ringwatch.web.guesses import Guesses, TooSoonError
from ringwatch.web.lanes import BusyError, Lanes
from ringwatch.web.operating import operating
from ringwatch.web.pages.address import Link, read_link
from ringwatch.web.pages.banner import banner
from ringwatch.web.pages.downloads import plotted_csv
from ringwatch.web.pages.page import Page
from ringwatch.web.pages.report import make_report
from ringwatch.web.pages.views import trouble, view

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_WIDTHS = (260, 3000)


def _refusal(code: int, message: str) -> Response:
    response = jsonify(error=message)
    response.status_code = code
    return response


def _attachment(text: str, kind: str, name: str) -> Response:
    disposition = f'attachment; filename="ringwatch-{name}"'
    return Response(text, mimetype=kind, headers={"Content-Disposition": disposition})


def _link_or_start() -> Link:
    try:
        return read_link(request.args)
    except InputError:
        return Link()


def create_app(source: Source, access: Access) -> Flask:
    app = Flask(__name__)
    observer, lanes, guesses = Observer(), Lanes(), Guesses()
    admitted: set[str] = set()  # a stranger's guesses must not blank a control room's screens
    app.register_blueprint(api(source, lanes))
    app.register_blueprint(operating(source, access))

    @app.before_request
    def guard() -> Response | None:
        if not access.knows_host(request.headers.get("Host", "")):
            return _refusal(400, "the dashboard is not known by this name: see --allow-host")
        given, address = request.authorization, request.remote_addr or ""
        password = given.password if given and given.type == "basic" else None
        if access.password and password is not None and address not in admitted:
            with guesses.attempt(address) as attempt:
                attempt.right = access.admits(password)
            if attempt.right:
                admitted.add(address)
        if not access.admits(password):
            response = _refusal(401, "the password is missing or wrong; any user name will do")
            response.headers["WWW-Authenticate"] = 'Basic realm="ringwatch", charset="UTF-8"'
            return response
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    app.register_error_handler(InputError, lambda error: _refusal(400, str(error)))
    app.register_error_handler(JobError, lambda error: _refusal(503, str(error)))
    app.register_error_handler(HTTPException, lambda error: _refusal(error.code, error.name))
    app.register_error_handler(TooSoonError, lambda error: _refusal(429, str(error)))
    app.register_error_handler(BusyError, lambda error: _refusal(503, str(error)))

    @app.get("/")
    def index() -> ResponseReturnValue:
        return app.send_static_file("index.html")

    @app.get("/metrics")
    def metrics() -> Response:
        require_extra("web", "prometheus_client")  # an older installation of the extra lacks it
        from ringwatch.outputs import prometheus

        site = source.overview().site
        text = prometheus.metrics(site, observer.look(site, now_ms()))
        return Response(text, content_type=prometheus.CONTENT_TYPE)

    @app.get("/parts/banner")
    def banner_part() -> str:
        return banner(source.overview(), _link_or_start())

    @contextlib.contextmanager
    def asked_page() -> Iterator[Page]:
        width = min(max(request.args.get("width", 1000, int), _WIDTHS[0]), _WIDTHS[1])
        link = read_link(request.args)
        measured = link.show == "measured" and link.view != "causes"
        with source.subject(link.ring, measured=measured) as subject:
            page = Page(subject, link, width, "sliding" in request.args)
            with lanes.turn(None if page.sliding else page.period):
                yield page

    @app.get("/parts/view")
    def view_part() -> str:
        try:
            if read_link(request.args).is_start and source.site.rings[1:]:
                return ""  # the banner has the overview
            with asked_page() as page:
                return view(page)
        except (InputError, JobError) as error:
            return trouble(_link_or_start(), str(error))

    @app.get("/download/data.csv")
    def data() -> Response:
        with asked_page() as page:
            return _attachment(plotted_csv(page), "text/csv", f"{page.link.view or 'ring'}.csv")

    @app.get("/download/report.html")
    def report() -> Response:
        with asked_page() as page:
            s, until = page.subject, page.link.until
            made = make_report(s.db, s.site, [s.ring], format_time(page.period.since_ms), until)
            return _attachment(made.html, "text/html", "report.html")

    return app
