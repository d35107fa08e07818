"""The web application: one page, its parts, and the JSON routes. It only ever reads."""

from flask import Flask, Response, jsonify, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from ringwatch.errors import InputError, JobError, require_extra
from ringwatch.outputs.present import Observer
from ringwatch.times import now_ms
from ringwatch.web.access import Access
from ringwatch.web.api import api
from ringwatch.web.data.site import Source
from ringwatch.web.pages.address import Link, read_link
from ringwatch.web.pages.banner import banner
from ringwatch.web.pages.views import Page, trouble, view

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


def _link_or_start() -> Link:
    try:
        return read_link(request.args)
    except InputError:
        return Link()


def create_app(source: Source, access: Access) -> Flask:
    app = Flask(__name__)
    app.register_blueprint(api(source))
    observer = Observer()

    @app.before_request
    def guard() -> Response | None:
        if not access.knows_host(request.headers.get("Host", "")):
            return _refusal(400, "the dashboard is not known by this name: see --allow-host")
        given = request.authorization
        if not access.admits(given.password if given and given.type == "basic" else None):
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

    @app.get("/parts/view")
    def view_part() -> str:
        width = min(max(request.args.get("width", 1000, int), _WIDTHS[0]), _WIDTHS[1])
        try:
            link = read_link(request.args)
            with source.subject(link.ring, measured=link.show == "measured") as subject:
                return view(Page(subject, link, width, "sliding" in request.args))
        except (InputError, JobError) as error:
            return trouble(_link_or_start(), str(error))

    return app
