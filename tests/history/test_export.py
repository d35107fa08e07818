import io

import pytest

from ringwatch.history.export import Format, write_listing
from ringwatch.history.listings import Listing

UNITS = [*range(-10_100, 10_100), 123_456_785, -99_999_999_995, 20_000.0, -15.0]


@pytest.mark.parametrize(("form", "spec", "unknown"), [("csv", "", ""), ("table", "z17.3f", "-")])
def test_lengths_are_written_as_python_writes_the_millimetres(form, spec, unknown):
    out = io.StringIO()
    write_listing(out, Listing(("dr_compensated_mm",), iter([[[None, *UNITS]]])), Format(form))
    first, *lines = out.getvalue().splitlines()[-len(UNITS) - 1 :]
    assert first.strip() == unknown
    assert lines == [format(units / 1e4, spec) for units in UNITS]
