"""What the PVs hold, without a network."""

from dataclasses import replace

import pytest

from ringwatch.config.bridge import Epics
from ringwatch.config.load import load_site
from ringwatch.outputs.bridge.pvs import sample
from ringwatch.outputs.present import Observer
from ringwatch.times import now_ms
from tests.outputs.sites import new_alert, record
from tests.support import cli


def message(config, **status):
    now = Observer().look(load_site(config), now_ms())
    rings = [replace(ring, status=replace(ring.status, **status)) for ring in now.rings]
    return sample(Epics(prefix="RW:"), replace(now, rings=rings), 0, "RW:main:MESSAGE").value


@pytest.mark.parametrize(
    ("kind", "start"),
    [("unsolved", "The ring cannot be solved. "), ("unwatched", "Unwatched points: 3. ")],
)
def test_another_alert_does_not_hide_why_values_are_invalid(moved, kind, start):
    record(moved, "raised", now_ms(), new_alert(now_ms(), kind, points=(3,)))
    text = message(moved)
    assert text.startswith(start + "Point 7 has moved") and "+/-" in text and text.isascii()


def test_a_warning_state_without_a_heard_alert_has_its_reason(moved):
    missed = [new_alert(1, level="alarm")]
    assert message(moved, alerts=[], missed=missed) == "Cleared, but not acknowledged: 1 alarm."
    cli("shelve", "-c", moved, "--all", "--for", "1h", "--reason", "work")
    assert message(moved) == "Shelved: 1 alert."
