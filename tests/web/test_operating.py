"""Operators' actions, and what guards them."""

import io
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from ringwatch.web.access import plan_access
from ringwatch.web.guesses import Guesses, TooSoonError
from ringwatch.web.operating import SESSION_HEADER
from ringwatch.web.server import serving
from tests.sites import write_site
from tests.support import cli
from tests.web.sites import PASSWORD, client, with_operator, words

SIGN_IN = {"name": "anna", "password": PASSWORD}


def post(web, what, headers=None, **fields):
    return web.post(f"/parts/operator/{what}", json=fields, headers=headers)


@pytest.fixture
def desk(moved_site, tmp_path):
    config = with_operator(moved_site, tmp_path)
    web = client(config)
    session = {SESSION_HEADER: post(web, "sign-in", **SIGN_IN).json["token"]}
    shown = re.search(r'data-act="ack".*?data-sent="(.*?)"', web.get("/parts/banner").text)
    return config, web, session, json.loads(shown[1].replace("&#34;", '"'))


def logged(web):
    return [
        (a["kind"], a["who"], a["reason"]) for a in web.get("/api/rings/main/log").json["actions"]
    ]


def test_without_operators_it_only_reads(moved_site):
    web = client(moved_site)
    assert post(web, "sign-in", **SIGN_IN).status_code == 405
    assert post(web, "note", ring="main", text="x").status_code == 405
    assert "data-act" not in web.get("/parts/banner").text + web.get("/parts/view?view=alerts").text


def test_each_action_is_logged_under_the_operators_name(desk):
    _, web, session, alert = desk
    assert post(web, "ack", session, **alert, text="seen", name="bob").status_code == 200
    assert "acknowledged by anna" in web.get("/parts/banner").text
    assert post(web, "shelve", session, **alert, text="work", duration="2h").status_code == 200
    assert "badge alarm shelved" in web.get("/parts/banner").text
    assert post(web, "unshelve", session, **alert, text="done").status_code == 200
    assert (
        post(web, "note", session, ring="main", point=5, text="crane", at="3h").status_code == 200
    )
    done = {"ack": "seen", "shelve": "work", "unshelve": "done", "note": "crane"}
    assert logged(web) == [(kind, "anna", why) for kind, why in done.items()]
    plots = [web.get(f"/parts/view?view=causes&point={k}").text for k in (5, 6)]
    assert ["note by anna. crane" in plot for plot in plots] == [True, False]


def test_refusals_store_nothing(desk):
    config, web, session, alert = desk
    ack = alert | {"text": "seen"}
    for code, what, headers, fields in [
        (403, "ack", {}, ack),
        (400, "ack", session | {"Origin": "http://other.example"}, ack),
        (400, "ack", session | {"Origin": "null"}, ack),
        (400, "ack", session | {"Sec-Fetch-Site": "same-site"}, ack),
        (409, "ack", session, ack | {"changed": 1}),
        (400, "ack", session, ack | {"text": " "}),
        (400, "ack", session, ack | {"alert": 10**30}),
        (400, "shelve", session, ack | {"duration": "for ever"}),
        (400, "note", session, {"ring": "main", "text": "x", "point": 99}),
        (400, "note", session, {"ring": "main", "text": "x", "at": "9999-01-01"}),
    ]:
        assert post(web, what, headers, **fields).status_code == code, (what, headers, fields)
    form = web.post("/parts/operator/ack", data=json.dumps(ack), headers=session)
    assert form.status_code == 400
    config.write_text(config.read_text().replace("anna =", "bob ="))
    assert post(web, "ack", session, **ack).status_code == 403
    assert logged(web) == []


def test_signing_out_ends_the_session_and_guesses_are_slowed(desk, caplog, monkeypatch):
    _, web, session, alert = desk
    post(web, "sign-out", session)
    assert post(web, "ack", session, **alert, text="seen").status_code == 403
    assert post(web, "sign-in", name="nobody", password=PASSWORD).status_code == 403
    monkeypatch.setattr("ringwatch.web.operating.check_password_hash", lambda *_: False)
    codes = [post(web, "sign-in", name="anna", password="guess").status_code for _ in range(5)]
    assert codes == [403] * 4 + [429]
    assert "wrong password for anna" in caplog.text and "nobody" not in caplog.text


def test_the_wait_doubles_up_to_a_minute():
    now, tried = 0, []
    guesses = Guesses(lambda: now)
    for now in range(200):
        try:
            with guesses.attempt("anna"):
                tried.append(now)
        except TooSoonError:
            continue
    assert tried == [0, 1, 2, 3, 4, 6, 10, 18, 34, 66, 126, 186]


def test_guesses_at_the_viewers_password_do_not_shut_out_a_known_screen(moved_site):
    web = client(moved_site, plan_access("localhost", [], PASSWORD))

    def status(password, address):
        place = {"REMOTE_ADDR": address}
        return web.get("/api/status", auth=("", password), environ_base=place).status_code

    assert status(PASSWORD, "127.0.0.2") == 200
    assert [status("guess", "127.0.0.3") for _ in range(6)] == [401] * 5 + [429]
    assert status(PASSWORD, "127.0.0.2") == 200


def test_the_password_command_prints_a_line_that_signs_in(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("żółta łódź\r\n".encode())))
    line, config = cli("password", 'Ann "Ł"').out, write_site(tmp_path)
    config.write_text(f"{config.read_text()}\n[operators]\n{line}")
    assert post(client(config), "sign-in", name='Ann "Ł"', password="żółta łódź").status_code == 200
    config.write_text(f'{config.read_text()}\nbob = "my secret"')
    refusal = cli("status", "-c", config, code=2).err
    assert "not a password" in refusal and "my secret" not in refusal


def test_long_views_hold_up_neither_the_banner_nor_a_recent_view(moved_site, monkeypatch):
    drawing, finish = threading.Event(), threading.Event()

    def view(page):
        if page.link.since:
            drawing.set()
            assert finish.wait(60)
        return "drawn"

    monkeypatch.setattr("ringwatch.web.app.view", view)
    with serving(moved_site) as url, ThreadPoolExecutor(17) as viewers:
        place = urlsplit(url)

        def get(path):
            connection = HTTPConnection(place.hostname, place.port, timeout=60)
            connection.request("GET", path)
            response = connection.getresponse()
            answer = response.status, words(response.read().decode())
            connection.close()
            return answer

        try:
            long = [viewers.submit(get, "/parts/view?since=3650d") for _ in range(17)]
            assert next(as_completed(long)).result()[0] == 503  # so the other 16 are waiting
            assert drawing.wait(60)
            assert "Alarm" in get("/parts/banner")[1] and get("/parts/view") == (200, "drawn")
        finally:
            finish.set()
        assert sorted(each.result()[0] for each in long) == [200] * 16 + [503]
