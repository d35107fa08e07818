"""What operators do on the page: sign in, acknowledge, shelve and add notes.

A session's token travels in a header and never in a cookie. So a browser cannot be made to send it
by another site, and other servers on this machine do not get it.
"""

import contextlib
import logging
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from flask import Blueprint, request
from flask.typing import ResponseReturnValue
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from werkzeug.security import check_password_hash

from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError
from ringwatch.recording import operator_actions
from ringwatch.store.alerts import find_alert
from ringwatch.store.database import require_database, transaction, writing
from ringwatch.store.rings import stored_ring
from ringwatch.times import parse_duration, parse_moment
from ringwatch.web.access import LONGEST_PASSWORD, Access
from ringwatch.web.data.site import Source
from ringwatch.web.guesses import Guesses

log = logging.getLogger(__name__)

SESSION_HEADER = "X-Ringwatch-Session"
_SESSION_S, _MOST_SESSIONS, _BUSY_TIMEOUT_S, _MOST_AT_ONCE = 12 * 3600, 1000, 5.0, 4


class _RefusedError(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class _Form(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    name: str = Field("", max_length=64)
    password: str = Field("", max_length=LONGEST_PASSWORD, repr=False)
    ring: str = Field("", max_length=64)
    alert: Annotated[int, Field(gt=0, lt=2**62)] | None = None
    changed: int | None = None
    """The time of the alert's last change, as the page showed it."""
    channel: str | None = Field(None, max_length=64)
    point: int | None = None
    text: str = ""
    duration: str = Field("", max_length=100)
    at: str = Field("", max_length=100)


@dataclass(frozen=True)
class _Session:
    name: str
    password_hash: str
    ends: float


def _form() -> _Form:
    try:
        return _Form.model_validate_json(request.get_data())
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the request"
        raise InputError(f"{place:.40}: {first['msg']}") from None


def _is_own_page(access: Access) -> bool:
    """Another site's page can send JSON only after asking, and is never told that it may."""
    if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        return False
    try:
        origin = request.headers.get("Origin")
        return request.is_json and (origin is None or access.knows_host(urlsplit(origin).netloc))
    except ValueError:
        return False


@contextlib.contextmanager
def _acting(site: Site) -> Iterator[sqlite3.Connection]:
    require_database(site.database)
    try:
        with writing(site.database, _BUSY_TIMEOUT_S) as db, transaction(db):
            yield db
    except JobError as error:
        raise JobError(
            f"nothing was stored: {error}. The dashboard needs write access to the database for "
            "this: see Operators in docs/dashboard.md"
        ) from error


def _act(db: sqlite3.Connection, site: Site, what: str, who: str, form: _Form) -> None:
    ring, ids = site.ring(form.ring), [form.alert] if form.alert else []
    if form.alert and what != "unshelve":
        alert = find_alert(db, stored_ring(db, ring), form.alert)
        if alert is None:
            raise InputError(f"ring {ring.name!r} has no alert {form.alert}")
        if alert.changed_ms != form.changed:
            raise _RefusedError(409, "the alert has changed since it was shown: look at it again")
    whole, channels = None if ids else ring, [form.channel] if form.channel else []
    if what == "ack":
        if not ids:
            raise InputError("name the alert to acknowledge")
        operator_actions.acknowledge(db, site, ids, who, form.text)
    elif what == "shelve":
        duration_s = parse_duration(form.duration)
        operator_actions.shelve(
            db, site, who, form.text, duration_s=duration_s, ids=ids, ring=whole, channels=channels
        )
    elif what == "unshelve":
        operator_actions.unshelve(db, site, who, form.text, ids=ids, ring=whole, channels=channels)
    else:
        at_ms = parse_moment("the time", form.at, site.zone) if form.at else None
        operator_actions.note(db, ring, who, form.text, at_ms=at_ms, point=form.point)


def operating(source: Source, access: Access) -> Blueprint:
    routes = Blueprint("operating", __name__, url_prefix="/parts/operator")
    sessions: dict[str, _Session] = {}
    guesses, places = Guesses(), threading.Semaphore(_MOST_AT_ONCE)

    @contextlib.contextmanager
    def admitted() -> Iterator[Site]:
        site = source.site
        if not site.operators:
            raise _RefusedError(405, "the dashboard only reads until [operators] are configured")
        if not _is_own_page(access):
            raise _RefusedError(400, "actions are taken only from the dashboard's own page")
        if not places.acquire(blocking=False):  # hashing and writing must leave threads free
            raise _RefusedError(503, "the dashboard is busy with other actions: try again")
        try:
            yield site
        finally:
            places.release()

    @routes.errorhandler(_RefusedError)
    def refused(error: _RefusedError) -> ResponseReturnValue:
        return {"error": str(error)}, error.code

    @routes.post("/sign-in")
    def sign_in() -> ResponseReturnValue:
        with admitted() as site:
            form, address = _form(), request.remote_addr
            known = site.operators.get(form.name)
            with guesses.attempt(f"from {address}", f"as {form.name}") as attempt:
                # An unknown name takes as long as a known one.
                hashed = known or next(iter(site.operators.values()))
                attempt.right = check_password_hash(hashed, form.password) and bool(known)
                if not attempt.right:
                    # An unknown name is often a password that was typed in the wrong field.
                    name = form.name if known else "an unknown name"
                    log.warning("%s gave a wrong password for %s", address, name)
                else:
                    token = secrets.token_urlsafe(32)
                    sessions[token] = _Session(form.name, hashed, time.monotonic() + _SESSION_S)
                    for oldest in list(sessions)[:-_MOST_SESSIONS]:
                        sessions.pop(oldest, None)
            if not attempt.right:
                raise _RefusedError(403, "the name or the password is wrong")
            log.info("%s signed in from %s", form.name, address)
            return {"name": form.name, "token": token}

    @routes.post("/sign-out")
    def sign_out() -> ResponseReturnValue:
        with admitted():
            if session := sessions.pop(request.headers.get(SESSION_HEADER, ""), None):
                log.info("%s signed out", session.name)
            return {}

    @routes.post("/<any(ack, shelve, unshelve, note):what>")
    def act(what: str) -> ResponseReturnValue:
        with admitted() as site:
            session = sessions.get(request.headers.get(SESSION_HEADER, ""))
            if (
                session is None
                or session.ends < time.monotonic()
                or site.operators.get(session.name) != session.password_hash
            ):
                raise _RefusedError(403, "sign in first")
            form = _form()
            with _acting(site) as db:
                _act(db, site, what, session.name, form)
            about = f"alert {form.alert}" if form.alert else f"ring {form.ring}"
            log.info("%s from %s: %s, %s", session.name, request.remote_addr, what, about)
            return {}

    return routes
