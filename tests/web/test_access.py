import pytest

from ringwatch.errors import InputError
from ringwatch.web.access import plan_access
from tests.web.sites import client

PATHS = ("/", "/static/dashboard.js", "/parts/banner", "/parts/view", "/api/status", "/nothing")
PASSWORD = "żółta łódź 7"


@pytest.mark.parametrize(
    ("host", "known"),
    [
        ("localhost", True),
        ("LOCALHOST.:8420", True),
        ("127.0.0.1:9000", True),
        ("[::1]:8420", True),
        ("ring.example:443", True),
        ("other.example", False),
        ("localhost.other.example", False),
        ("127.0.0.1.other.example", False),
        ("sub.ring.example", False),
        ("localhost@other.example", False),
        ("192.0.2.7", False),
        ("", False),
    ],
)
def test_only_known_names_are_answered(moved_site, host, known):
    web = client(moved_site, plan_access("127.0.0.1", ["Ring.Example"], None))
    response = web.get("/api/status", environ_overrides={"HTTP_HOST": host})
    assert response.status_code == (200 if known else 400)
    assert ("rings" in response.json) == known


def test_on_every_interface_any_address_is_its_own_but_no_name_is():
    access = plan_access("0.0.0.0", [], PASSWORD)
    assert access.knows_host("192.0.2.7:8420")
    assert not access.knows_host("other.example")


def test_the_password_and_the_headers_cover_every_path(moved_site):
    web = client(moved_site, plan_access("localhost", [], PASSWORD))
    for path in PATHS:
        for wrong in (None, ("me", ""), (PASSWORD, "x"), ("me", PASSWORD[:-1])):
            refused = web.get(path, auth=wrong)
            assert refused.status_code == 401
            assert refused.headers["WWW-Authenticate"].startswith("Basic")
        assert web.get(path, headers={"Authorization": "Bearer x"}).status_code == 401
        with web.get(path, auth=("anyone", PASSWORD)) as response:
            assert response.status_code == (404 if path == "/nothing" else 200)
            policy = response.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy


def test_nothing_can_be_posted(moved_site):
    web = client(moved_site)
    assert {web.post(path).status_code for path in PATHS[:-1]} == {405}


@pytest.mark.parametrize(
    ("host", "names", "password", "cause"),
    [
        ("0.0.0.0", [], None, "needs a password"),
        ("::", [], None, "needs a password"),
        ("192.0.2.7", [], None, "needs a password"),
        ("0.0.0.0", [], "", "at least 8"),
        ("localhost", [], "two\nlines here", "one line"),
        ("", [], None, "not an address"),
        ("ring.example", [], PASSWORD, "Names go in --allow-host"),
        ("localhost", ["*"], None, "not a host name"),
        ("localhost", ["ring.example:80"], None, "not a host name"),
    ],
)
def test_refusals(host, names, password, cause):
    with pytest.raises(InputError, match=cause):
        plan_access(host, names, password)
