"""Views take turns by the length of their period."""

from concurrent.futures import ThreadPoolExecutor

from flask import Flask

from ringwatch.times import DAY_MS
from ringwatch.web.data.period import Period
from ringwatch.web.lanes import Lanes
from tests.web.sites import client


def test_ten_years_delay_neither_a_year_nor_a_month():
    app, lanes = Flask(__name__), Lanes()

    def draw(days):
        with app.test_request_context(), lanes.turn(Period(0, days * DAY_MS)):
            return days

    with ThreadPoolExecutor(3) as viewers:
        with app.test_request_context(), lanes.turn(Period(0, 3650 * DAY_MS)):
            long, *shorter = (viewers.submit(draw, days) for days in (3000, 365, 30))
            assert [view.result(timeout=30) for view in shorter] == [365, 30]
            assert not long.done()
        assert long.result(timeout=30) == 3000


def test_a_view_is_not_drawn_for_a_viewer_who_has_left(moved_site):
    for left, status in ((False, 200), (True, 503)):
        environ = {"waitress.client_disconnected": lambda left=left: left}
        assert client(moved_site).get("/parts/view", environ_base=environ).status_code == status
