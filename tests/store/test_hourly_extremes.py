import numpy as np
import pytest

from ringwatch.config.load import load_site
from ringwatch.history.peaks import peaks
from ringwatch.ring.model import between_neighbours
from ringwatch.store.database import reading
from ringwatch.store.hourly_extremes import _pack, unpack_extremes
from ringwatch.store.rings import stored_ring
from ringwatch.times import HOUR_MS
from tests.service.process import query
from tests.sites import START_MS, add_history, write_site
from tests.support import cli

RING = {"points": 8, "baseline_epochs": 1, "expansion_ppm_per_k": 12.0, "temperatures": ["t1"]}
WARMING = {"kind": "temperature", "celsius": 5.0, "period": "1d"}


@pytest.mark.parametrize("series", [2, 4])
def test_extremes_come_back_to_a_tenth_of_a_micrometre(series):
    random = np.random.default_rng(1)
    given = random.normal(size=(2, series, 50)) * 10.0 ** random.integers(-4, 5, 50)
    given[:, 2:, ::3] = np.nan
    for blob in (_pack(given), given.astype("<f4").tobytes()):  # the second is format 1's
        np.testing.assert_allclose(unpack_extremes(blob, 50), given, rtol=1e-6, atol=5e-5)


def stored_peaks(config, hours):
    site = load_site(config)
    factors = between_neighbours(site.rings[0].model())
    with reading(site.database) as db:
        ring, period = stored_ring(db, site.rings[0]), [START_MS + h * HOUR_MS for h in hours]
        both = [peaks(db, ring, *period, factors, compensated=each) for each in (False, True)]
        return np.array([each.extremes for each in both]), both[0].local


def from_the_view(config, hours):
    columns = ("dr_mm", "ds_mm", "dr_compensated_mm", "ds_compensated_mm")
    since, before = (START_MS + h * HOUR_MS for h in hours)
    rows = query(
        config,
        f"SELECT {', '.join(columns)}, local_dr_mm, local_ds_mm FROM displacements "
        f"WHERE time_ms >= {since} AND time_ms < {before} ORDER BY time_ms, point",
    )
    table = np.array(rows).reshape(-1, 8, 3, 2).transpose(2, 0, 3, 1)
    both = [[each.min(axis=0), each.max(axis=0)] for each in table[:2]]
    return np.array(both), np.hypot(table[2, :, 0], table[2, :, 1]).max(axis=0)


@pytest.mark.parametrize(("interval", "rows"), [("20min", 10), ("40min", 5), ("1h", 0)])
@pytest.mark.parametrize("at_once", [1, 100])
def test_only_an_hour_of_several_epochs_has_a_row(tmp_path, interval, rows, at_once):
    config = write_site(tmp_path, ring=RING, events=[WARMING], interval=interval)
    last = int(np.ceil(11 * 3600 / load_site(config).interval_s))
    for first in range(1, last + 1, at_once):
        add_history(config, first, min(first + at_once - 1, last))
    assert query(config, f"SELECT count(*) FROM _hours WHERE hour > {START_MS // HOUR_MS}") == [
        (rows,)
    ]
    for hours in ((1, 11), (2, 3), (3, 4), (1.5, 6.5)):
        for found, expected in zip(
            stored_peaks(config, hours), from_the_view(config, hours), strict=True
        ):
            np.testing.assert_allclose(found, expected, atol=4e-4)


def test_the_extremes_of_a_single_epoch_outlast_it(tmp_path):
    policy = {"keep_all": "1d", "thin_to": "12h"}
    config = write_site(tmp_path, ring=RING, events=[WARMING], interval="1h", retention=policy)
    add_history(config, 1, 24 * 8)
    before = [from_the_view(config, (hour, hour + 1)) for hour in range(120, 144)]
    cli("archive", "-c", config)
    assert query(config, "SELECT count(*) FROM epochs WHERE date(time) = '2026-01-06'")[0][0] < 20
    for hour, expected in enumerate(before, 120):
        for found, wanted in zip(stored_peaks(config, (hour, hour + 1)), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=4e-4)
