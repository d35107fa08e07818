"""Sites whose history ends now, and the dashboard on them."""

import html
import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

from werkzeug.security import generate_password_hash

from ringwatch.config.load import load_site
from ringwatch.recording.imported import ingesting
from ringwatch.times import now_ms
from ringwatch.web.access import Access
from ringwatch.web.app import create_app
from ringwatch.web.data.site import Source
from tests.sites import START_MS, at, simulated_epochs

PASSWORD = "open sesame"
INTERVAL_MS = 600_000
HOSTILE = '<img src=x onerror="alert(1)"> & <script>alert(2)'
THERMAL = {"temperatures": ["t1"], "expansion_ppm_per_k": 12.0}
FINE = {"sigma_distance_mm": 0.01, "sigma_sagitta_mm": 0.01}


def store(config, epochs, ring=0):
    site = load_site(config)
    with ingesting(site, site.rings[ring]) as ingest:
        ingest.add(epochs)


def add_recent(config, count, ring=0):
    """Epochs 1 to `count`, the last a minute ago."""
    shift_ms = now_ms() - 60_000 - START_MS - (count - 1) * INTERVAL_MS
    epochs = simulated_epochs(load_site(config), 1, count)
    store(config, (replace(raw, time_ms=raw.time_ms + shift_ms) for raw in epochs), ring)
    return config


def move(point, start, until=None, **mm):
    event = {"kind": "move", "point": point, "start": at(start), **mm}
    return event | ({"until": at(until)} if until else {})


def silent(channel, start, until=None):
    event = {"kind": "silent", "channel": channel, "start": at(start)}
    return event | ({"until": at(until)} if until else {})


def blackout(start, until=None):
    """Too few channels are left to solve the ring."""
    return [silent(channel, start, until) for channel in ("d1", "d2", "d3", "h2", "h3")]


def client(config, access=None):
    app = create_app(Source(config), access or Access())
    app.testing = True
    return app.test_client()


def words(markup):
    """The text that a reader sees."""
    text = re.sub(r"<(style|title)>.*?</\1>|<[^>]+>", " ", markup, flags=re.DOTALL)
    return " ".join(html.unescape(text).replace("−", "-").split())


@cache
def _hashed():
    return generate_password_hash(PASSWORD, "scrypt:32768:8:1")


def with_operator(config, folder):
    """A copy of a site, in which anna may act."""
    copy = Path(shutil.copytree(config.parent, folder / "copy"), config.name)
    copy.write_text(f'{copy.read_text()}\n[operators]\nanna = "{_hashed()}"\n')
    return copy
