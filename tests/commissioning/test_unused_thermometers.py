import pytest

from ringwatch.config.load import load_site
from ringwatch.store.actions import add_action
from ringwatch.store.database import writing
from ringwatch.store.rings import stored_ring
from tests.commissioning.test_wiring_list import LIST, init
from tests.sites import add_history, write_site
from tests.support import cli

BOTH = {"temperatures": ["t1", "t2"]}


def warnings(config):
    return [w for w in cli("check", "-c", config, "--json").json["warnings"] if "nothing uses" in w]


@pytest.mark.parametrize(
    "keys, expected",
    [
        ({}, "from t1, t2, so thermal expansion counts as movement: 2.4 mm"),
        ({"channels": {"h1": {"temperature": "t1", "expansion_mm_per_k": 0.01}}}, "from t2, so"),
        ({"expansion_ppm_per_k": 12.0, "structure_temperatures": ["t2"]}, "from t1: see"),
        ({"expansion_ppm_per_k": 12.0}, None),
    ],
)
def test_check_names_them(tmp_path, keys, expected):
    found = warnings(write_site(tmp_path, ring=BOTH | keys))
    assert [expected in warning for warning in found] == [True] * bool(expected)


def test_a_learnt_model_uses_them(tmp_path):
    config = write_site(tmp_path, ring=BOTH)
    add_history(config, 1, 2)
    assert warnings(config)
    site = load_site(config)
    with writing(site.database) as db:
        ring = stored_ring(db, site.rings[0])
        learn = add_action(db, ring, "learn", "test", "")
        assert not warnings(config)
        add_action(db, ring, "undo", "test", "", details={"action": learn.id})
    assert warnings(config)


def test_init_names_them_and_offers_the_coefficient():
    assert "nothing uses the temperature from t1" in init(LIST).out
    assert "nothing uses" not in init(LIST, "--expansion-ppm-per-k", 12).out
    plain = ("init", "--points", 4, "--radius-m", 5, "--force", "--expansion-ppm-per-k")
    assert "add t1" in cli(*plain, 12).out
    assert "t1" in cli("check", code=2).err
    assert "--expansion-ppm-per-k" in cli(*plain, 0, code=2).err
