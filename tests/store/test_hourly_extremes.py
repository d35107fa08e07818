import numpy as np
import pytest

from ringwatch.store.hourly_extremes import _pack, unpack_extremes


@pytest.mark.parametrize("series", [2, 4])
def test_extremes_come_back_to_a_tenth_of_a_micrometre(series):
    random = np.random.default_rng(1)
    extremes = random.normal(size=(2, series, 50)) * 10.0 ** random.integers(-4, 5, 50)
    extremes[:, 2:, ::3] = np.nan
    for blob in (_pack(extremes), extremes.astype("<f4").tobytes()):  # the second is format 1's
        np.testing.assert_allclose(unpack_extremes(blob, 50), extremes, rtol=1e-6, atol=5e-5)
