"""The dashboard and the report in Chromium."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from ringwatch.config.load import load_site
from ringwatch.times import now_ms
from ringwatch.web.access import plan_access
from ringwatch.web.pages.address import VIEWS
from ringwatch.web.server import serving
from tests.sites import add_history, write_site
from tests.support import cli
from tests.web.sites import FINE, HOSTILE, PASSWORD, add_recent, move, with_operator

FITS = "document.documentElement.scrollWidth <= innerWidth"


@pytest.fixture(scope="module")
def url(moved_site):
    with serving(moved_site) as url:
        yield url


def asked(page):
    return {name: values[0] for name, values in parse_qs(urlsplit(page.url).query).items()}


def test_every_view_fits_a_phone_and_loads_nothing_from_elsewhere(page, url):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    marks = ("#plan svg", "#point svg", "#causes svg", "#trends p", "#heat svg", "#harmonics svg")
    marks += ("#sensors td", "#open td")
    page.set_viewport_size({"width": 360, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.goto(f"{url}?since=12h")
    for label, mark in zip(VIEWS.values(), marks, strict=True):
        page.locator("#tabs").get_by_text(label).click()
        expect(page.locator(mark).first).to_be_visible()
        assert page.evaluate(FITS), label
    expect(page).to_have_title("ALARM · test · ringwatch")
    assert all(request.startswith(url) for request in requests)


def test_the_slider_moves_through_time_and_the_link_can_be_shared(page, url):
    page.goto(url)
    alarms, slider = page.locator("#plan .point.alarm"), page.locator("#slider")
    expect(alarms.first).to_be_visible()
    slider.hover()
    page.mouse.down()
    box = slider.bounding_box()
    page.mouse.move(box["x"] + 0.65 * box["width"], box["y"] + 5)
    expect(page.locator("#epoch")).to_contain_text(re.compile(r"epoch 1[23]\d"))  # still held
    page.mouse.up()
    expect(page.locator("#trend .cursor")).to_have_count(1)
    expect(alarms).to_have_count(0)
    number = int(re.search(r"epoch (\d+)", page.locator("#epoch").text_content())[1])
    page.goto(page.url)
    expect(page.locator("#epoch")).to_contain_text(f"epoch {number}○not the latest")
    for step in (1, 2):
        slider.focus()
        page.keyboard.press("ArrowRight")
        expect(page.locator("#epoch")).to_contain_text(f"epoch {number + step}")
        expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    expect(slider).to_be_focused()
    page.get_by_role("link", name="Latest").click()
    expect(alarms.first).to_be_visible()


def test_pointing_clicking_zooming_and_going_back(page, url):
    page.goto(url)
    page.locator("#plan [data-point='17']").click()
    expect(page.locator("#point h2")).to_have_text("Point 17, compensated for temperature")
    page.get_by_role("link", name="As measured").click()
    expect(page.locator("#point h2")).to_have_text("Point 17, as measured")
    plot = page.locator("[data-quantity=radial] > svg")
    plot.hover(position={"x": 900, "y": 80})
    expect(page.locator(".readout").first).to_have_text(re.compile(r"UTC: \+2\.\d\d\s±\s0\.0\d"))
    expect(page.locator(".pointer")).to_have_count(page.locator("#point figure").count())
    expect(page.locator(".readout").last).to_have_text(re.compile(r"UTC: (29|30)\.\d+$"))
    plot.drag_to(plot, source_position={"x": 800, "y": 80}, target_position={"x": 1000, "y": 80})
    assert asked(page).keys() >= {"since", "until"}
    page.go_back()
    assert asked(page) == {"view": "point", "point": "17", "show": "measured"}
    page.goto(f"{url}?view=heat")
    heat = page.locator("[data-quantity=radial] > svg")
    heat.click(position={"x": 1100, "y": 8 + 11 * 4.5})
    expect(page.locator("#point h2")).to_contain_text("Point 5,")
    page.get_by_label("Point", exact=True).fill("9")
    page.keyboard.press("Enter")
    expect(page.locator("#point h2")).to_contain_text("Point 9,")


def test_it_updates_itself_and_says_when_it_cannot(page, tmp_path):
    config = write_site(tmp_path, ring=FINE, events=[move(5, 15, dr_mm=3.0)])
    page.clock.install()

    def after_a_poll(selector, text):
        while text not in "".join(page.locator(selector).all_inner_texts()):
            page.clock.fast_forward(2000)
            page.wait_for_timeout(100)
            assert now_ms() < deadline_ms, f"{selector} never said {text}"

    deadline_ms = now_ms() + 90_000
    with serving(config) as url:
        page.goto(url)
        expect(page.locator("#state")).to_contain_text("does not exist yet")
        add_recent(config, 20)
        after_a_poll("#state", "ALARM")
        after_a_poll("#epoch", "epoch 20")
    after_a_poll("#lost:visible", "NO CONNECTION")
    expect(page).to_have_title(re.compile("^NO CONNECTION"))
    expect(page.locator("#age")).to_be_hidden()
    with serving(config, urlsplit(url).port):
        after_a_poll("#age:visible", "ago")
        expect(page.locator("#lost")).to_be_hidden()


def test_a_server_that_hangs_counts_as_lost(page, url):
    page.clock.install()
    page.goto(url)
    expect(page.locator("#age")).to_be_visible()
    page.route("**/parts/banner*", lambda route: None)
    with page.expect_request("**/parts/banner*"):
        page.clock.fast_forward(2000)
    page.clock.fast_forward(7000)
    expect(page.locator("#lost")).to_be_visible()


def test_behind_a_password(browser, moved_site):
    context = browser.new_context(http_credentials={"username": "me", "password": "open sesame"})
    with serving(moved_site, access=plan_access("localhost", [], "open sesame")) as url:
        page = context.new_page()
        page.goto(url)
        expect(page.locator("#plan")).to_be_visible()
        context.close()


def test_users_text_stays_text(page, tmp_path):
    ring, events = FINE | {"name": HOSTILE}, [move(5, 15, dr_mm=3.0)]
    config = write_site(tmp_path, site=HOSTILE, ring=ring, events=events)
    add_history(config, 1, 20)
    cli("ack", 1, "-c", config, "--by", HOSTILE, "--reason", HOSTILE)
    cli("report", "-c", config, "-o", tmp_path / "report.html")
    assert load_site(config).site == HOSTILE
    with serving(config) as url:
        for address in (f"{url}?view=point", f"{url}?view=alerts", tmp_path / "report.html"):
            page.goto(address if isinstance(address, str) else address.as_uri())
            expect(page.locator("td[data-name=Reason]")).to_have_text(HOSTILE)
            expect(page.locator("h1")).to_contain_text(HOSTILE)
            expect(page.locator("body img, body script")).to_have_count(0)


def test_the_report_stands_alone_and_prints(page, moved_site, tmp_path):
    report, requests = tmp_path / "report.html", []
    cli("report", "-c", moved_site, "-o", report)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert requests == [report.as_uri()]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 1000})  # A4 within its margins
    assert page.evaluate(FITS)
    expect(page.locator(".strip.alarm")).to_have_css("color", "rgb(27, 34, 43)")
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 7


def test_an_operator_silences_an_alarm_and_takes_the_data_away(page, moved_site, tmp_path):
    page.add_init_script("OscillatorNode.prototype.stop = () => (window.sounded = true)")
    with serving(with_operator(moved_site, tmp_path)) as url:
        page.goto(f"{url}?view=alerts")
        page.get_by_role("button", name="Sound is off").click()
        page.wait_for_function("() => window.sounded")
        expect(page.locator("#masthead[data-sound]")).to_have_count(1)
        dialog = page.locator("dialog")
        page.locator("#open-alerts [data-act=ack]").first.click()
        for label, text in (("Name", "anna"), ("Password", "wrong"), ("Reason", "on my way")):
            dialog.get_by_label(label).fill(text)
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text("The name or the password is wrong")
        dialog.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator("#open-alerts .badge.seen")).to_have_count(1)
        page.get_by_role("button", name="Shelve the whole ring").click()
        expect(dialog.get_by_label("Password")).to_be_hidden()
        dialog.get_by_label("Reason").fill("hydrotest")
        page.keyboard.press("Enter")
        expect(page.locator("#state .shelved")).to_contain_text("by anna: hydrotest")
        expect(page.locator("#masthead[data-sound]")).to_have_count(0)
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        assert ",anna," in download.value.path().read_text()
