import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.sites import LOCAL, RADIAL, at, write_site
from tests.web.sites import FINE, THERMAL, add_recent, blackout, move, silent


@pytest.fixture(scope="session")
def moved_site(tmp_path_factory):
    """200 epochs. The ring warms by 10 K at 30, and point 5 moves 3 mm outward at 150.

    h15 is silent from 50 to 69, and the ring is unsolved from 100 to 109. Nothing may write here.
    """
    warming = {"kind": "temperature", "celsius": 10.0, "start": at(30)}
    events = [warming, silent("h15", 50, 70), *blackout(100, 110), move(5, 150, dr_mm=3.0)]
    folder = tmp_path_factory.mktemp("moved")
    config = write_site(folder, ring=FINE | THERMAL, rules=(RADIAL, LOCAL), events=events)
    return add_recent(config, 200)


@pytest.fixture(scope="module")  # playwright holds the thread's event loop until it is closed
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def context(browser):
    return browser.new_context(viewport={"width": 1280, "height": 900})


@pytest.fixture
def page(context):
    """Fails the test on a script error, a dialog, or a breach of the content security policy."""
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda m: "Content Security Policy" in m.text and faults.append(m.text))
    yield page
    page.close()
    assert not faults
